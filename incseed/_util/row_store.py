"""Rows in scratch space, by number: those of streams, of samples and of greedy seeding."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from .rows import Rows, SparseRows
from .scratch import ScratchStore

CONVERTED_BYTES = 1 << 20  # at once, where rows are read as another dtype than they were stored in


class _Stretch(NamedTuple):
    """Rows of one dtype that lie one after another."""

    offset: int
    dtype: np.dtype


class RowStore:
    """Dense rows of one shape, but any dtype. One thread appends; any number may read."""

    def __init__(self, scratch: ScratchStore) -> None:
        self.scratch = scratch
        self._shape: tuple[int, ...] = ()  # of a row
        self._dtype: np.dtype | None = None
        self._stretches: list[_Stretch] = []
        self._edges = [0]  # the first row of each stretch, and the number of rows
        self._end = 0  # of the last stretch, in bytes

    def __len__(self) -> int:
        return self._edges[-1]

    def append(self, rows: np.ndarray) -> None:
        self._shape = rows.shape[1:]
        self._dtype = rows.dtype
        if not len(rows):
            return
        offset = self.scratch.append(rows)
        if not self._stretches or (offset, rows.dtype) != (self._end, self._stretches[-1].dtype):
            self._stretches.append(_Stretch(offset, rows.dtype))
            self._edges.append(len(self))
        self._edges[-1] += len(rows)
        self._end = offset + rows.nbytes

    def _find(self, row: int) -> tuple[int, np.dtype, int]:
        """A row's offset and dtype, and the row at which its stretch stops."""
        at = bisect_right(self._edges, row) - 1
        offset, dtype = self._stretches[at]
        offset += (row - self._edges[at]) * math.prod(self._shape) * dtype.itemsize
        return offset, dtype, self._edges[at + 1]

    def read(self, start: int, out: np.ndarray) -> np.ndarray:
        """Fill the C-contiguous array `out` with the rows from `start` on."""
        done = 0
        while done < len(out):
            offset, dtype, stop = self._find(start + done)
            target = out[done : stop - start]
            if dtype == out.dtype:
                self.scratch.read_into(target, offset)
            else:
                target = target[: max(CONVERTED_BYTES // (8 * target[0].size), 1)]
                stored = np.empty(target.shape, dtype)
                self.scratch.read_into(stored, offset)
                target[...] = stored
            done += len(target)
        return out

    def __getitem__(self, rows: slice) -> np.ndarray:
        """A copy of rows start:stop, in the dtype of the last that were stored."""
        return self.read(rows.start, np.empty((rows.stop - rows.start, *self._shape), self._dtype))

    def __setitem__(self, row: int, values: np.ndarray) -> None:
        """Replace one row, or add the next."""
        if row == len(self):
            self.append(values[None])
        else:
            offset, dtype, _ = self._find(row)
            self.scratch.write(values.astype(dtype, copy=False), offset)


class SparseRowStore:
    """A copy of sparse rows."""

    def __init__(self, rows: SparseRows, scratch: ScratchStore) -> None:
        self._d = rows.d
        self._parts = [RowStore(scratch) for _ in range(3)]
        for store, part in zip(self._parts, (rows.starts, rows.columns, rows.values), strict=True):
            store.append(part)

    def __getitem__(self, rows: slice) -> SparseRows:
        starts = self._parts[0][rows.start : rows.stop + 1]
        columns, values = (part[int(starts[0]) : int(starts[-1])] for part in self._parts[1:])
        return SparseRows(starts - starts[0], columns, values, self._d)


def stored(rows: Rows, scratch: ScratchStore) -> RowStore | SparseRowStore:
    """A copy of the rows in scratch space, which reads them when it is sliced."""
    if isinstance(rows, SparseRows):
        return SparseRowStore(rows, scratch)
    store = RowStore(scratch)
    store.append(rows)
    return store
