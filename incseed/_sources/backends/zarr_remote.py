"""A zarr store behind a URL. zarr's own would take a refusal for a chunk that was left out."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np
import zarr

from ..._util.checks import ceil_div
from ..._util.threads import run_each
from ..readers import Hyperslab
from ..remote.path import AT_ONCE, RemotePath


class _Objects(Mapping[str, bytes]):
    """A store as zarr 2 takes it. Groups are listed by their folder, not through this."""

    def __init__(self, folder: RemotePath) -> None:
        self.folder = folder

    def part(self, key: str, part: slice) -> bytes | None:
        if key not in self:
            return None
        file = (self.folder / key).raw()
        start, stop, _ = part.indices(file.size)
        file.read_into(data := np.empty(max(stop - start, 0), np.uint8), start)
        return data.tobytes()

    def __contains__(self, key: object) -> bool:
        return (self.folder / str(key)).is_file()

    def __getitem__(self, key: str) -> bytes:
        if (data := self.part(key, slice(None))) is None:
            raise KeyError(key)
        return data

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0


def store_at(folder: RemotePath) -> Any:
    objects = _Objects(folder)
    if zarr.__version__.startswith("2."):
        stores: Any = zarr.storage  # zarr 3's types know no KVStore
        store = stores.KVStore(objects)
        store.remote_folder = folder
        return store

    class RemoteStore(zarr.storage.MemoryStore):
        remote_folder = folder

        async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
            asked = asdict(byte_range) if byte_range else {}
            start = (
                -asked["suffix"] if "suffix" in asked else asked.get("start", asked.get("offset"))
            )
            data = await asyncio.to_thread(objects.part, key, slice(start, asked.get("end")))
            buffer = (prototype or zarr.core.buffer.default_buffer_prototype()).buffer
            return None if data is None else buffer.from_bytes(data)

        async def exists(self, key: str) -> bool:
            return await asyncio.to_thread(objects.__contains__, key)

    return RemoteStore(read_only=True)


def fetch_chunks(array: Any, box: Hyperslab, wait: bool) -> None:
    """Wait here, if at all: Ctrl-C does not reach a thread that waits inside zarr."""
    tile = getattr(array, "shards", None) or array.chunks
    grid = (range(s.start // n, ceil_div(s.stop, n)) for s, n in zip(box, tile, strict=True))
    root: RemotePath = array.store.remote_folder

    def key(place: tuple[int, ...]) -> str:
        if not hasattr(array, "metadata"):  # zarr 2
            return array._chunk_key(place)
        return f"{array.path}/{array.metadata.encode_chunk_key(place)}".lstrip("/")

    paths = [root / key(place) for place in product(*grid)]
    stored = run_each(RemotePath.is_file, paths, AT_ONCE if root.on_web else 1)
    files = [path.raw() for path, found in zip(paths, stored, strict=True) if found]
    for file in files:
        file.prefetch([(0, file.size)])
    for file in files if wait else ():
        file.wait()
