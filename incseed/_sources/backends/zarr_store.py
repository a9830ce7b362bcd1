"""zarr stores as trees, read through the zarr package."""

from __future__ import annotations

import math
import os
import posixpath
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.checks import ceil_div
from ..._util.errors import Explained, FileError
from ..._util.messages import printable
from ..._util.urls import Location
from ..base import Inputs, Opening
from ..checks import check_chunk, check_written, one_line
from ..paths import ZARR_MARKS, is_zarr_store
from ..readers import ArrayReader, Hyperslab
from ..tree import Array, Group, Node, Unreadable

_METADATA = {*ZARR_MARKS, ".zattrs", ".zmetadata"}
_MAX_COUNTED_CHUNKS = 2**16  # zarr's own count visits every chunk that could exist


def open_zarr(opening: Opening) -> Node:
    if not isinstance(path := opening.given, Location):
        return node_of(opening.given)
    import zarr

    name = printable(path)
    try:
        return node_of(zarr.open(_store_at(path), mode="r"))
    except (ValueError, KeyError, TypeError) as error:
        raise FileError(f"{name} cannot be read as a zarr store: {one_line(error)}") from error


def _store_at(path: Any) -> Any:
    if isinstance(path, Path):
        return str(path)
    from .zarr_remote import store_at

    return store_at(path)


def _listed_folder(item: Any) -> Any:
    """The folder of an array or group: a local one, or one behind a URL that we opened."""
    remote = getattr(item.store, "remote_folder", None)
    return remote / item.path if remote else folder_of(item)


def node_of(item: Any, path: str = "/", parent: _ZarrGroup | None = None) -> Node:
    return (_ZarrArray if hasattr(item, "shape") else _ZarrGroup)(item, path, parent)


def folder_of(item: Any) -> Path | None:
    """Where an array or group is on the local disk, if it is."""
    root = getattr(item.store, "root", None)
    if type(item.store).__name__.endswith("DirectoryStore"):  # zarr 2
        root = Path(item.store.path)
    return root.absolute() / item.path if isinstance(root, Path) else None


def zarr_identity(array: Any) -> Hashable:
    folder = folder_of(array)
    return folder.resolve() if folder else (id(array.store), array.path)


class _ZarrNode(Node):
    live = True

    def __init__(self, item: Any, path: str, parent: _ZarrGroup | None) -> None:
        super().__init__(path, parent)
        self._item = item
        self.attrs = dict(item.attrs)
        self._read: list[Hashable] = parent._read if parent else []

    def inputs(self) -> Inputs:
        folder = folder_of(self._item)
        return Inputs((folder,) if folder else (), tuple(self._read))


class _ZarrGroup(_ZarrNode, Group):
    def names(self) -> Iterable[str]:
        folder = _listed_folder(self._item)
        if folder is None:
            return sorted(self._item)
        # zarr's own listing fails as a whole on one array that it cannot read.
        return sorted(
            path.name for path in folder.iterdir() if path.is_dir() and is_zarr_store(path)
        )

    def child(self, name: str) -> Node | None:
        try:
            return node_of(self._item[name], posixpath.join(self.path, name), self)
        except (KeyError, ValueError, TypeError) as error:
            folder = _listed_folder(self._item)
            if name == ".." or not (folder and is_zarr_store(folder / name)):
                return None
            return Unreadable("unreadable", f"cannot be read by zarr: {one_line(error)}", FileError)


class _ZarrArray(_ZarrNode, Array):
    def __init__(self, item: Any, path: str, parent: _ZarrGroup | None) -> None:
        super().__init__(item, path, parent)
        self.shape = tuple(item.shape)
        self.dtype = item.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self._item.chunks)

    @property
    def fill_value(self) -> Any:
        return self._item.fill_value

    def dimension(self, axis: int) -> str | None:
        metadata = getattr(self._item, "metadata", None)
        names = getattr(metadata, "dimension_names", None) or self.attrs.get("_ARRAY_DIMENSIONS")
        return names[axis] if names and len(names) == len(self.shape) else None

    def reader(self, name: str) -> ArrayReader:
        self._read.append(zarr_identity(self._item))
        return _ZarrReader(name, self._item)


class _ZarrReader(ArrayReader):
    costly = True

    def __init__(self, name: str, array: Any) -> None:
        self.name = name
        self.shape = tuple(array.shape)
        self.dtype = array.dtype
        self.tile = tuple(array.chunks)
        check_chunk(name, self.tile, self.dtype)
        if "pickle" in _codecs(array).lower():
            raise ValueError(
                f"{name} is encoded with pickle, which is never run; use another codec"
            )
        if size := math.prod(self.shape) * self.dtype.itemsize:
            notes = check_written(name, size, _share_stored(array))
            self.notes = tuple(f"{note} (zarr also omits chunks of that value)" for note in notes)
        self.facts = (f"storage: zarr chunks of {self.tile}",)
        self._array = array

    def prefetch(self, box: Hyperslab, wait: bool = False) -> None:
        if hasattr(self._array.store, "remote_folder"):
            from .zarr_remote import fetch_chunks

            fetch_chunks(self._array, box, wait)

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        self.prefetch(box, wait=True)
        try:
            out[...] = self._array[box]
        except (Explained, MemoryError):
            raise
        except Exception as error:  # each codec has its own
            raise FileError(f"{self.name} cannot be decoded: {one_line(error)}") from error

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        # zarr may hold all chunks of a read at once, encoded and decoded.
        padded = [
            (ceil_div(length, tile) + (length < full)) * tile
            for length, tile, full in zip(extent, self.tile, self.shape, strict=True)
        ]
        return (math.prod(extent) + 2 * math.prod(padded)) * self.dtype.itemsize


def _codecs(array: Any) -> str:
    metadata = getattr(array, "metadata", array)  # zarr 2 keeps them on the array
    return repr([getattr(metadata, key, None) for key in ("codecs", "filters", "compressor")])


def _share_stored(array: Any) -> float:
    folder = folder_of(array)
    total = math.prod(ceil_div(a, b) for a, b in zip(array.shape, array.chunks, strict=True))
    if hasattr(array.store, "remote_folder"):
        return _share_listed(array, total)
    if folder is None:
        listable = type(array.store).__name__ in ("MemoryStore", "ZipStore")  # not remote ones
        return array.nchunks_initialized / total if listable and total <= _MAX_COUNTED_CHUNKS else 1
    sharded = getattr(array, "shards", None)
    stored = 0
    for below, _, names in os.walk(folder):
        for name in set(names) - _METADATA:
            stored += _chunks_in_shard(array, Path(below, name)) if sharded else 1
    return stored / total


def _share_listed(array: Any, total: int) -> float:
    """A web server may list nothing, and a shard does not show its chunks to a listing."""
    folder = _listed_folder(array)
    if folder.on_web:
        return 1
    stored = sum(path.is_file() and path.name not in _METADATA for path in folder.rglob("*"))
    each = math.prod(getattr(array, "shards", None) or array.chunks) // math.prod(array.chunks)
    return min(stored * each / total, 1)


def _chunks_in_shard(array: Any, path: Path) -> int:
    """A shard's index has an offset and a length for each chunk, all ones if it is absent."""
    count = math.prod(array.shards) // math.prod(array.chunks)
    codec = array.metadata.codecs[0]
    checksum = 4 * (len(codec.index_codecs) - 1)
    start = path.stat().st_size - 16 * count - checksum
    if start < 0:
        return 0
    start *= getattr(codec.index_location, "value", codec.index_location) == "end"
    stored = 0
    for first in range(0, count, 2**16):
        pairs = np.fromfile(path, "i8", 2 * min(count - first, 2**16), offset=start + 16 * first)
        stored += int(np.count_nonzero(pairs[::2] != -1))
    return stored
