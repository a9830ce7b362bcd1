"""Choosing the fastest reader that is right for the way a dataset is stored."""

from __future__ import annotations

import math

import h5py
from h5py import h5d

from ...._util.errors import FileError
from ...._util.messages import listing
from ...checks import check_chunk, check_written, size_text
from ...raw import RawFile
from ...readers import ArrayReader
from ..rawfile import ContiguousReader
from .chunks import DecodedReader
from .elsewhere import OtherFiles
from .file import Handles, is_live
from .filters import ChunkFilter, can_decode, require_filters
from .indexed import RowChunksReader, TiledReader, can_index
from .library import LibraryReader
from .types import dtype_of, stored_as
from .written import Written, grid_of

# Below this, a call from Python for each chunk costs more than threads gain.
_SMALL_CHUNK_BYTES = 2048
# Above this, the library's partial reads of an uncompressed chunk beat loading all of it.
_LARGE_CHUNK_BYTES = 2**25
_ONE_THREAD = "slow: read through the HDF5 library, on one thread"


def open_reader(name: str, dataset: h5py.Dataset, handles: Handles) -> ArrayReader:
    """The reader for a dataset that has at least one axis."""
    raw = handles.hold(dataset)
    plist = dataset.id.get_create_plist()
    layout = plist.get_layout()
    dtype = dtype_of(dataset)
    native = stored_as(dataset.id.get_type(), dtype)
    contiguous = layout == h5d.CONTIGUOUS and not plist.get_external_count()
    stored = dataset.id.get_storage_size() if contiguous else 0
    if stored and stored < dataset.size * dataset.id.get_type().get_size():
        raise FileError(f"{name} is damaged: its header claims more values than it holds")
    if raw and native and stored and not dtype.subdtype:
        return ContiguousReader(name, raw, dataset.id.get_offset(), dataset.shape, dtype)

    library = LibraryReader(name, dataset, handles.remote)
    library.facts = ("storage: contiguous and uncompressed", _ONE_THREAD)
    if raw:
        library.guards.append(lambda _: raw.check_not_cut())
    if not dataset.size:
        return library
    if is_live(dataset.file):
        library.watch_extent()
    if layout == h5d.CHUNKED:
        return _open_chunked(library, require_filters(name, plist), raw, native)
    if contiguous and not stored:
        _note_unwritten(library, 0)
    elif layout == h5d.VIRTUAL or plist.get_external_count():
        _watch_other_files(library, handles)
    return library


def _note_unwritten(library: LibraryReader, share_written: float) -> None:
    claimed = math.prod(library.shape) * library.dtype.itemsize
    library.notes = check_written(library.name, claimed, share_written)
    library.clear_first = share_written < 1


def _watch_other_files(library: LibraryReader, handles: Handles) -> None:
    others = OtherFiles(library.name, library.dataset)
    handles.paths.update(dict.fromkeys(others.paths))
    handles.identities.update(dict.fromkeys(others.identities))
    library.guards.append(others.check)
    library.facts = (f"storage: in {listing(others.paths, 3) or 'other datasets'}", _ONE_THREAD)
    if others.chunks:
        library.costly = True
        if len(others.chunks) == len(library.shape):
            library.tile = others.chunks
    _note_unwritten(library, others.share_written)


def _open_chunked(
    library: LibraryReader, filters: list[ChunkFilter], raw: RawFile | None, native: bool
) -> ArrayReader:
    chunks = library.tile
    dtype = library.dtype
    if filters:
        check_chunk(library.name, chunks, dtype)
    size = math.prod(chunks) * dtype.itemsize
    written = Written(library.dataset).share
    total = math.prod(grid_of(library.shape, chunks))
    _note_unwritten(library, written)
    library.costly = bool(filters) or size < _SMALL_CHUNK_BYTES

    reader: ArrayReader = library
    if filters and native and written:
        if size >= _SMALL_CHUNK_BYTES and can_decode(filters, dtype.itemsize):
            reader = DecodedReader(library, filters)
    elif raw and native and written == 1 and can_index(library):
        if chunks[1:] == library.shape[1:]:
            reader = RowChunksReader(library, raw)
        elif size <= _LARGE_CHUNK_BYTES:
            reader = TiledReader(library, raw)

    coding = listing(entry.name for entry in filters) or "uncompressed"
    storage = f"storage: chunks of {chunks}, {size_text(size)} each, {coding}"
    reader.notes = library.notes
    reader.facts = (
        (storage, _ONE_THREAD) if reader is library else (f"{storage}, read on all threads",)
    )
    if filters:
        reader.facts += ("slow: every pass decodes all chunks; an uncompressed copy reads faster",)
    if size < _SMALL_CHUNK_BYTES and total > 10_000:
        reader.facts += (f"slow: {total:,} tiny chunks; chunks of about 1 MiB read faster",)
    return reader
