"""Uncompressed chunks, read straight from the file, with one call for each run of neighbours."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...._util.checks import ceil_div
from ...._util.errors import FileError
from ...raw import RawFile
from ...readers import Hyperslab, RowReader, whole
from .chunks import ChunkedReader
from .index import is_listable
from .library import LibraryReader


def can_index(library: LibraryReader) -> bool:
    dataset = library.dataset
    return (
        is_listable(dataset)
        # Versions of HDF5 disagree on the offsets and coordinates they report in these cases.
        and dataset.file.userblock_size == 0
        and None not in dataset.maxshape[1:]
    )


def _offsets(library: LibraryReader, file: RawFile) -> np.ndarray | None:
    """An offset for each place of the grid, or None if the library must do the reading."""
    places = library.index.places()
    if places is None:
        return None
    if places.last > file.size - math.prod(library.tile) * library.dtype.itemsize:
        raise FileError(f"{library.name} is damaged: a chunk lies past the end of the file")
    return places.offsets if places.complete else None


def _read_runs(
    file: RawFile, offsets: np.ndarray, size: int, skip: int, target: np.ndarray
) -> None:
    """Fill `target` from chunks of `size` bytes, leaving out `skip` bytes of the first."""
    data = target.reshape(-1).view(np.uint8)
    breaks = (np.flatnonzero(offsets[1:] - offsets[:-1] != size) + 1).tolist()
    for first, last in zip([0, *breaks], [*breaks, len(offsets)], strict=True):
        start = max(first * size, skip)
        offset = int(offsets[first]) + start - first * size
        file.read_into(data[start - skip : last * size - skip], offset)


class RowChunksReader(RowReader):
    """Chunks of whole rows, from which any rows can be read without the rest."""

    def __init__(self, library: LibraryReader, file: RawFile) -> None:
        super().__init__(library.name, library.shape, library.dtype)
        self._library = library
        self._file = file
        self._chunk_rows = library.tile[0]

    def _fetch(self, start: int, target: np.ndarray) -> None:
        stop = start + len(target)
        rows = self._chunk_rows
        offsets = _offsets(self._library, self._file)
        if offsets is None:
            self._library.read((slice(start, stop), *whole(self.shape[1:])), target)
            return
        met = offsets.reshape(-1)[start // rows : ceil_div(stop, rows)]
        _read_runs(self._file, met, rows * self._row_bytes, start % rows * self._row_bytes, target)

    def prefetch(self, box: Hyperslab) -> None:
        self._library.prefetch(box)

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        return super().scratch_bytes(extent, direct) + 80 * (extent[0] // self._chunk_rows + 2)


class TiledReader(ChunkedReader):
    """Chunks of any other shape."""

    def __init__(self, library: LibraryReader, file: RawFile) -> None:
        super().__init__(library)
        self._file = file

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        if _offsets(self._library, self._file) is None:
            self._library.read(box, out)
        else:
            super().read(box, out)

    def _load(self, places: Sequence[range]) -> np.ndarray:
        offsets = _offsets(self._library, self._file)
        assert offsets is not None
        met = offsets[tuple(slice(run.start, run.stop) for run in places)].reshape(-1)
        stage = np.empty(len(met) * self._chunk_bytes, np.uint8)
        _read_runs(self._file, met, self._chunk_bytes, 0, stage)
        return stage
