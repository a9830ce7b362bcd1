"""Any file system of fsspec."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ...._util.scratch import ScratchStore
from ...._util.urls import Url
from ..failures import ChangedError, PassingError

Sink = Callable[[int, bytes], None]  # takes bytes, and their offset within what was asked for

_POURED_BYTES = 2**18
# What file systems call it, the most telling first.
_VERSIONS = ("generation", "ETag", "etag", "blob_id", "xet_hash")
_TIMES = ("mtime", "last_modified", "LastModified", "updated", "modify", "created")


class Entry(NamedTuple):
    """An object or a folder, as it was when it was first seen."""

    key: str  # the driver's own name for it
    size: int = 0
    version: str = ""  # empty if the store tells none
    is_folder: bool = False
    in_ranges: bool = True  # whether a part of it can be had without the rest


Listing = dict[str, Entry | None]  # by relative name; None for an object of unknown size


class Driver:
    def __init__(self, fs: Any) -> None:
        self.fs = fs

    def key_of(self, url: Url, pins: dict[str, str]) -> str:
        """`pins` holds the revisions that a run has settled on."""
        return self.fs._strip_protocol(url.text)

    def look(self, key: str, head: ScratchStore) -> Entry:
        """The entry as it is now. Any first bytes that come with it go to `head`."""
        self.fs.invalidate_cache()
        return entry_of(self._passing(self.fs.info, key), key)

    def list(self, key: str, deep: bool) -> Listing | None:
        """What is in a folder. If `deep`, all objects below it; None unless that is quick."""
        self.fs.invalidate_cache()
        is_bucket = bool({"gs", "s3"} & set(self.fs.protocol))
        if deep and not is_bucket:  # fsspec's own walk passes over errors
            return None
        infos = self._passing(self.fs.find if deep else self.fs.ls, key, detail=True)
        found = listing_of(infos.values() if deep else infos, key)
        if is_bucket:
            return found
        # Others may spell a version differently here than when they are asked about one object.
        return {name: entry if entry and entry.is_folder else None for name, entry in found.items()}

    def fetch(self, entry: Entry, start: int, stop: int, sink: Sink) -> None:
        data = self._passing(self.fs.cat_file, entry.key, start=start, end=stop)
        if self.look(entry.key, ScratchStore(0)) != entry:
            raise ChangedError
        deliver(data, entry, start, stop, sink)

    def _passing(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return call(*arguments, **options)
        except (ConnectionError, TimeoutError) as error:
            raise PassingError(error) from None


def deliver(data: bytes, entry: Entry, start: int, stop: int, sink: Sink) -> None:
    if len(data) == entry.size:  # as from a server that ignores ranges
        data = data[start:stop]
    if len(data) != stop - start:
        raise PassingError(f"{len(data):,} bytes came in place of {stop - start:,}")
    sink(0, data)


async def pour(body: Any, at: int, size: int, sink: Sink) -> None:
    """Pass on `size` bytes of a stream, which starts at `at` ≤ 0 from the first of them."""
    while at < size:
        data = await body.read(_POURED_BYTES)
        if not data:
            raise PassingError("the answer ended early")
        if at + len(data) > 0:
            sink(max(at, 0), data[max(-at, 0) : size - at])
        at += len(data)


def entry_of(info: dict[str, Any], key: str) -> Entry:
    if info["type"] == "directory":
        return Entry(key, is_folder=True)
    version = next((str(info[name]) for name in _VERSIONS + _TIMES if info.get(name)), "")
    return Entry(key, int(info["size"]), version.strip('"'))


def listing_of(infos: Iterable[dict[str, Any]], folder: str) -> Listing:
    """Without the empty objects by which tools mark a folder."""
    prefix = folder.rstrip("/") + "/"
    found = Listing()
    for info in infos:
        key = info["name"].rstrip("/") if info["type"] == "directory" else info["name"]
        if key.startswith(prefix) and not key.endswith(("/", "_$folder$")):
            name = key[len(prefix) :]
            entry = entry_of(info, key)
            known = found.get(name)
            if not known or (entry.size, entry.is_folder) > (known.size, known.is_folder):
                found[name] = entry
    return found
