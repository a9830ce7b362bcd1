"""Rows that hold only their non-zero values, as they pass from a source to the kernels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Row i has `values[starts[i] : starts[i + 1]]`, in those `columns`.

    Within a row, columns rise strictly and lie in 0 to d - 1: compiled code relies on it. A value
    may be zero, or NaN if it is missing. All three arrays are C-contiguous.
    """

    starts: np.ndarray  # int64, from 0
    columns: np.ndarray  # int32
    values: np.ndarray  # float32 or float64
    d: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.d

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.columns.nbytes + self.values.nbytes

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, rows: slice | np.ndarray) -> SparseRows:
        """A run of rows as a view, or the rows at these positions as a copy."""
        entries: slice | np.ndarray
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(len(self))
            starts = self.starts[start : max(start, stop) + 1]
            entries, starts = slice(starts[0], starts[-1]), starts - starts[0]
        else:
            lengths = self.starts[rows + 1] - self.starts[rows]
            starts = np.concatenate([[0], np.cumsum(lengths)])
            entries = np.repeat(self.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])
        return SparseRows(starts, self.columns[entries], self.values[entries], self.d)

    def row_of_each_value(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def toarray(self, out: np.ndarray | None = None) -> np.ndarray:
        if out is None:
            out = np.zeros(self.shape, self.dtype)
        else:
            out.fill(0)
        out[self.row_of_each_value(), self.columns] = self.values
        return out
