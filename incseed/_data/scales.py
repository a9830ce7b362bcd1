"""Each column's standard deviation, with the same bits however a pass meets the rows."""

from __future__ import annotations

import numpy as np

from .._core.sums import ClusterSums
from .first_row import draw_first
from .passes import Job, Scanner
from .points import SCALE_RANGE, Block
from .._util.rows import Rows, SparseRows, as_dense

_AT_ONCE = 1 << 16  # values


class _Powers:
    """The weighted sums of some columns' offsets, and of their squares."""

    def __init__(self, d: int, sparse: bool) -> None:
        self._sums = ClusterSums(1, d, sparse), ClusterSums(1, d, sparse)
        self.varies = np.zeros(d, bool)

    def add(self, offsets: Rows, weights: np.ndarray) -> None:
        n = len(weights)
        if isinstance(offsets, SparseRows):
            squares = offsets.with_values(offsets.values**2)
            counted = (offsets.values != 0) & (weights[offsets.row_of_each_value()] > 0)
            self.varies[offsets.columns[counted]] = True
        else:
            squares = offsets * offsets
            if not self.varies.all():
                self.varies |= (offsets != 0)[weights > 0].any(axis=0)
        for sums, terms in zip(self._sums, (offsets, squares), strict=True):
            sums.add(terms, np.arange(n), np.zeros(n, np.int64), np.zeros(n), weights)

    def merge(self, other: _Powers) -> None:
        self.varies |= other.varies
        for ours, theirs in zip(self._sums, other._sums, strict=True):
            ours.merge(theirs)

    def variances(self) -> np.ndarray:
        mean, square = (as_dense(sums.means()) for sums in self._sums)
        return np.maximum(square - mean * mean, 0)[0]


class _Moments(Job):
    """Of offsets from `origin`. Those of sparse rows are sparse, except where it is not zero."""

    takes_sparse = True

    def __init__(self, origin: np.ndarray, sparse: bool) -> None:
        super().__init__()
        self.origin, self._sparse = origin, sparse
        self.full = np.flatnonzero(origin) if sparse else np.arange(len(origin))
        self.in_full, self.in_rest = _Powers(len(self.full), False), _Powers(len(origin), True)

    def visit(self, block: Block) -> None:
        own, rows, n = self.part(), block.points, len(block.points)
        weights = np.ones(n) if block.weights is None else np.ascontiguousarray(block.weights)
        if isinstance(rows, SparseRows):
            rest = np.where(self.origin[rows.columns] == 0, rows.values, 0).astype(np.float64)
            own.in_rest.add(rows.with_values(rest), weights)
        step = max(_AT_ONCE // max(len(self.full), 1), 1)
        for first in range(0, n if len(self.full) else 0, step):
            part = slice(first, first + step)
            own.in_full.add(self._full_columns(rows[part]) - self.origin[self.full], weights[part])
        with self.lock:
            self.merge(own)

    def _full_columns(self, rows: Rows) -> np.ndarray:
        if not isinstance(rows, SparseRows):
            return rows
        table, kept = np.zeros((len(rows), len(self.full))), self.origin[rows.columns] != 0
        places = rows.row_of_each_value()[kept], self.full.searchsorted(rows.columns[kept])
        table[places] = rows.values[kept]
        return table

    def part(self) -> _Moments:
        return _Moments(self.origin, self._sparse)

    def merge(self, part: _Moments) -> None:
        self.in_full.merge(part.in_full)
        self.in_rest.merge(part.in_rest)


def measure_scales(scanner: Scanner) -> np.ndarray:
    """One pass. A column that is constant, among the rows of positive weight, gets 1."""
    # Measuring from a typical row keeps the subtraction below harmless far from the origin.
    row = draw_first(scanner, 0)[0]
    origin = scanner.points.read(row, row + 1).points[0].astype(np.float64)
    job = _Moments(origin, scanner.points.sparse)
    scanner.scan(job)
    variances, varies = job.in_rest.variances(), job.in_rest.varies
    variances[job.full], varies[job.full] = job.in_full.variances(), job.in_full.varies
    scales, size = np.sqrt(variances), np.abs(origin)
    rounding = np.maximum(scales, SCALE_RANGE[0]) < size * 2.0**-52  # as between 0.1 + 0.2 and 0.3
    scales[rounding] = np.maximum(size[rounding], 1)
    scales[~varies] = 1
    if scales.min() < SCALE_RANGE[0]:
        raise ValueError(
            f"column {scales.argmin()} of {scanner.points.source.name} varies by less than "
            f"{SCALE_RANGE[0]:g}, too little to standardize; scale it up, or leave it out with "
            "columns= (--columns)"
        )
    return scales
