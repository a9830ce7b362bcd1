"""Some rows of a larger table, as a worker is given them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._sparse import SparseRows
from .array import as_dense, deliver
from .base import Source
from .density import Density


class RowWindow(Source):
    """Holds `values` as the rows from `first_row` on, of a table of n rows."""

    def __init__(self, values: np.ndarray | SparseRows, first_row: int, n: int, name: str) -> None:
        self.name, self.shape, self.dtype = name, (n, values.shape[1]), values.dtype
        self.sparse, self._first_row = isinstance(values, SparseRows), first_row
        self._values: Any = values if self.sparse else as_dense(values)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        rows = self._values[start - self._first_row : stop - self._first_row]
        return rows.toarray(out) if self.sparse else deliver(rows, out)

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        return self._values[start - self._first_row : stop - self._first_row]

    def density(self) -> Density:
        starts = self._values.starts
        return Density.measure(len(starts) - 1, lambda start, stop: starts[start : stop + 1])
