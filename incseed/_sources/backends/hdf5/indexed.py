"""Uncompressed chunks, read straight from the file, with one call for each run of neighbours."""

from __future__ import annotations

import math
import operator
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._util.errors import FileError
from ...readers import Hyperslab, RowReader, whole
from ..rawfile import RawFile
from .chunks import ChunkedReader
from .library import LibraryReader
from .written import grid_of

_MAX_INDEXED_CHUNKS = 2**21  # 16 MiB of offsets


def can_index(library: LibraryReader) -> bool:
    dataset = library.dataset
    return (
        hasattr(dataset.id, "chunk_iter")
        and math.prod(grid_of(library.shape, library.tile)) <= _MAX_INDEXED_CHUNKS
        # Versions of HDF5 disagree on the offsets and coordinates they report in these cases.
        and dataset.file.userblock_size == 0
        and None not in dataset.maxshape[1:]
    )


class _ChunkIndex:
    """Where each chunk lies in the file. Built on first use, as it takes a call for each chunk."""

    def __init__(self, library: LibraryReader, file: RawFile) -> None:
        self._library, self._file = library, file
        self._lock = threading.Lock()
        self._built = False
        self._offsets: np.ndarray | None = None

    def offsets(self) -> np.ndarray | None:
        """An offset for each place of the grid, or None if the library must do the reading."""
        if not self._built:
            with self._lock:
                if not self._built:
                    self._offsets, self._built = self._build(), True
        return self._offsets

    def _build(self) -> np.ndarray | None:
        library, chunks = self._library, self._library.tile
        offsets = np.full(grid_of(library.shape, chunks), -1, np.int64)
        size = math.prod(chunks) * library.dtype.itemsize

        def record(chunk: Any) -> None:
            offsets[tuple(map(operator.floordiv, chunk.chunk_offset, chunks))] = chunk.byte_offset

        try:
            library.dataset.id.chunk_iter(record)
        except (OSError, RuntimeError, ValueError, TypeError, IndexError, OverflowError):
            return None
        if offsets.max() > self._file.size - size:
            raise FileError(f"{library.name} is damaged: a chunk lies past the end of the file")
        return offsets if offsets.min() >= 0 else None

    def read_runs(self, offsets: np.ndarray, size: int, skip: int, target: np.ndarray) -> None:
        """Fill `target` from chunks of `size` bytes, leaving out `skip` bytes of the first."""
        data = target.reshape(-1).view(np.uint8)
        breaks = (np.flatnonzero(offsets[1:] - offsets[:-1] != size) + 1).tolist()
        for first, last in zip([0, *breaks], [*breaks, len(offsets)], strict=True):
            start = max(first * size, skip)
            offset = int(offsets[first]) + start - first * size
            self._file.read_into(data[start - skip : last * size - skip], offset)


class RowChunksReader(RowReader):
    """Chunks of whole rows, from which any rows can be read without the rest."""

    def __init__(self, library: LibraryReader, file: RawFile) -> None:
        super().__init__(library.name, library.shape, library.dtype)
        self._library, self._index = library, _ChunkIndex(library, file)
        self._chunk_rows = library.tile[0]

    def _fetch(self, start: int, target: np.ndarray) -> None:
        stop, rows = start + len(target), self._chunk_rows
        offsets = self._index.offsets()
        if offsets is None:
            self._library.read((slice(start, stop), *whole(self.shape[1:])), target)
            return
        met = offsets.reshape(-1)[start // rows : -(-stop // rows)]
        self._index.read_runs(met, rows * self._row_bytes, start % rows * self._row_bytes, target)

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        return super().scratch_bytes(extent, direct) + 80 * (extent[0] // self._chunk_rows + 2)


class TiledReader(ChunkedReader):
    """Chunks of any other shape."""

    def __init__(self, library: LibraryReader, file: RawFile) -> None:
        super().__init__(library)
        self._index = _ChunkIndex(library, file)

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        if self._index.offsets() is None:
            self._library.read(box, out)
        else:
            super().read(box, out)

    def _load(self, places: Sequence[range]) -> np.ndarray:
        offsets = self._index.offsets()
        assert offsets is not None
        met = offsets[tuple(slice(run.start, run.stop) for run in places)].reshape(-1)
        stage = np.empty(len(met) * self._chunk_bytes, np.uint8)
        self._index.read_runs(met, self._chunk_bytes, 0, stage)
        return stage
