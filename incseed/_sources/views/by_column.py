"""A sparse matrix that is compressed by column, sorted by row into scratch space on first use."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..._util.checks import ceil_div
from ..._util.scratch import ScratchStore
from ..base import whole_bands
from ..checks import MAX_UNWRITTEN_BYTES
from ..readers import ArrayReader, RowReader
from .sparse import Vector, check_parts, damaged

_BINS = 2**16
_BAND_ROWS = 2**16  # NumPy sorts 16-bit keys in linear time
_BYTES_PER_ENTRY = 16  # of a scratch store's memory, which is a small share of the limit
_FEWEST_ENTRIES = 2**12
_MOST_ENTRIES = 2**22


def by_rows(
    name: str, shape: tuple[int, int], parts: Sequence[ArrayReader], scratch: ScratchStore
) -> list[ArrayReader]:
    """From the three arrays of a CSC matrix, those of the same matrix as CSR."""
    check_parts(name, shape, parts, shape[1])
    if 8 * shape[0] > MAX_UNWRITTEN_BYTES and 100 * parts[0].shape[0] < shape[0]:
        raise ValueError(  # nothing is stored for a row, so a tiny file can claim any number
            f"{name} claims {shape[0]:,} rows but holds {parts[0].shape[0]:,} values; the limit "
            f"for such a matrix is {MAX_UNWRITTEN_BYTES // 8:,} rows, so leave out the empty ones"
        )
    sorter = _EntrySorter(name, shape, parts, scratch)
    return [_Sorted(sorter, array) for array in ("values", "columns", "starts")]


class _EntrySorter:
    """Deals the entries out to bands of rows that fit in memory, and then sorts each band."""

    def __init__(
        self, name: str, shape: tuple[int, int], parts: Sequence[ArrayReader], scratch: ScratchStore
    ) -> None:
        self.name = name
        self.scratch = scratch
        self.data = parts[0]
        self._shape = shape
        self._parts = parts
        self._step = min(max(scratch.memory // _BYTES_PER_ENTRY, _FEWEST_ENTRIES), _MOST_ENTRIES)
        self._bin_rows = ceil_div(shape[0], min(_BINS, self._step // 2))
        stored = self.data.shape[0]
        self.arrays = {  # the length and dtype of each
            "starts": (shape[0] + 1, np.dtype(np.int64)),
            "values": (stored, self.data.dtype),
            "columns": (stored, np.dtype(np.int32)),
            "rows": (stored, np.min_scalar_type(max(self._bin_rows, _BAND_ROWS) - 1)),
        }
        self._offsets: dict[str, int] = {}
        self._lock = threading.Lock()
        self._done = False

    def sort(self) -> None:
        with self._lock:
            if not self._done:
                self._sort()
                self._done = True

    def offset(self, array: str, position: int) -> int:
        return self._offsets[array] + position * self.arrays[array][1].itemsize

    def _put(self, array: str, position: int, values: np.ndarray) -> None:
        self.scratch.write(values.astype(self.arrays[array][1]), self.offset(array, position))

    def _get(self, array: str, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start, self.arrays[array][1])
        self.scratch.read_into(values, self.offset(array, start))
        return values

    def _rows(self, starts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The rows of all entries, in steps, and where each step starts."""
        indices = Vector(self._parts[1])
        for first in range(int(starts[0]), int(starts[-1]), self._step):
            rows = indices.get(first, min(first + self._step, int(starts[-1]))).astype(np.int64)
            if rows.min() < 0 or rows.max() >= self._shape[0]:
                raise damaged(self.name, f"it has row numbers outside 0 to {self._shape[0] - 1}")
            yield first, rows

    def _sort(self) -> None:
        starts = self._parts[2].rows(0, self._shape[1] + 1).astype(np.int64)
        if starts[0] < 0 or starts[-1] > self.data.shape[0] or (np.diff(starts) < 0).any():
            raise damaged(self.name, "the offsets of its columns are out of order")
        for array, (length, dtype) in self.arrays.items():
            self._offsets[array] = self.scratch.reserve(length * dtype.itemsize)
        bins, before = self._bands(starts)
        first_rows = np.minimum(bins * self._bin_rows, self._shape[0])
        self._deal(starts, bins, before)
        for (first, last), (low, high) in zip(
            pairwise(first_rows.tolist()), pairwise(before.tolist()), strict=True
        ):
            rows = self._get("rows", low, high)
            order = np.argsort(rows, kind="stable")
            for array in ("values", "columns"):
                self._put(array, low, self._get(array, low, high)[order])
            counts = np.bincount(rows, minlength=last - first)
            self._put("starts", first, np.cumsum(np.append(low, counts)))

    def _bands(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bin of rows at which each band starts, and the number of entries before it."""
        counts = np.zeros(ceil_div(self._shape[0], self._bin_rows), np.int64)
        for _, rows in self._rows(starts):
            counts += np.bincount(rows // self._bin_rows, minlength=len(counts))
        before = np.append(0, np.cumsum(counts))
        # An empty bin counts as one entry, so that each has an edge of its own.
        edges = before + np.arange(len(before))
        full = edges.searchsorted([start for start, _ in whole_bands(edges.tolist(), self._step)])
        long = np.arange(0, len(counts), max(_BAND_ROWS // self._bin_rows, 1))
        bins = np.unique([*full, *long, len(counts)])
        return bins, before[bins]

    def _deal(self, starts: np.ndarray, bins: np.ndarray, before: np.ndarray) -> None:
        band_of_bin = np.repeat(np.arange(len(bins) - 1).astype(np.uint16), np.diff(bins))
        data = Vector(self.data)
        filled = before[:-1].copy()
        for first, rows in self._rows(starts):
            last = first + len(rows)
            bands = band_of_bin[rows // self._bin_rows]
            order = np.argsort(bands, kind="stable")
            counts = np.bincount(bands)
            lengths = np.diff(starts.clip(first, last))
            dealt = {
                "values": data.get(first, last)[order],
                "columns": np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)[order],
                "rows": (rows - (bins * self._bin_rows)[bands])[order],
            }
            ends = np.cumsum(counts)
            for band in np.flatnonzero(counts):
                run = slice(ends[band] - counts[band], ends[band])
                for array, values in dealt.items():
                    self._put(array, int(filled[band]), values[run])
            filled[: len(counts)] += counts


class _Sorted(RowReader):
    spooled = True

    def __init__(self, sorter: _EntrySorter, array: str) -> None:
        length, dtype = sorter.arrays[array]
        super().__init__(sorter.name, (length,), dtype)
        self.facts = ("storage: by column (CSC), sorted by row into scratch space on first use",)
        self.notes = sorter.data.notes
        self._sorter = sorter
        self._array = array

    def _fetch(self, start: int, target: np.ndarray) -> None:
        self._sorter.sort()
        self._sorter.scratch.read_into(target, self._sorter.offset(self._array, start))
