"""What a space has to measure on the data, with the same bits however a pass meets the rows."""

from __future__ import annotations

import threading

import numpy as np

from .._core.sums import ClusterSums
from .._util.messages import option
from .._util.rows import Rows, SparseRows, as_dense
from .by_weight import draw_first
from .options import Reading
from .passes import Job, Scanner
from .points import Block
from .space import SCALE_RANGE, Space

_AT_ONCE = 1 << 16  # values


class _Powers:
    """The weighted sums of some columns' offsets, and of their squares."""

    def __init__(self, d: int, sparse: bool) -> None:
        self._sums = ClusterSums(1, d, sparse), ClusterSums(1, d, sparse)
        self.varies = np.zeros(d, bool)

    def add(self, offsets: Rows, weights: np.ndarray) -> None:
        n = len(weights)
        if isinstance(offsets, SparseRows):
            squares: Rows = offsets.with_values(offsets.values**2)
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

    def means_and_variances(self) -> tuple[np.ndarray, np.ndarray]:
        mean, square = (as_dense(sums.means())[0] for sums in self._sums)
        return mean, np.maximum(square - mean * mean, 0)


class _Moments:
    """The powers of the columns whose offsets are dense, and of the others."""

    def __init__(self, n_dense: int, d: int) -> None:
        self.dense = _Powers(n_dense, False)
        self.sparse = _Powers(d, True)
        self._lock = threading.Lock()

    def export(self) -> tuple[_Powers, _Powers]:
        return self.dense, self.sparse

    def merge(self, exported: tuple[_Powers, _Powers]) -> None:
        with self._lock:
            self.dense.merge(exported[0])
            self.sparse.merge(exported[1])


class _Measuring(Job[_Moments]):
    """Sums offsets from `origin`. Those of sparse rows are sparse, except where it is not zero."""

    activity = "measuring the columns"
    takes_sparse = True

    def __init__(self, origin: np.ndarray, sparse: bool) -> None:
        self.origin = origin
        self.full = np.flatnonzero(origin) if sparse else np.arange(len(origin))

    def new_result(self) -> _Moments:
        return _Moments(len(self.full), len(self.origin))

    def visit(self, block: Block, result: _Moments) -> None:
        own = self.new_result()
        rows = block.points
        weights = block.all_weights()
        if isinstance(rows, SparseRows):
            rest = np.where(self.origin[rows.columns] == 0, rows.values, 0).astype(np.float64)
            own.sparse.add(rows.with_values(rest), weights)
        step = max(_AT_ONCE // max(len(self.full), 1), 1)
        for first in range(0, len(rows) if len(self.full) else 0, step):
            part = slice(first, first + step)
            own.dense.add(self._full_columns(rows[part]) - self.origin[self.full], weights[part])
        result.merge(own.export())

    def _full_columns(self, rows: Rows) -> np.ndarray:
        if not isinstance(rows, SparseRows):
            return rows
        table = np.zeros((len(rows), len(self.full)))
        kept = self.origin[rows.columns] != 0
        places = rows.row_of_each_value()[kept], self.full.searchsorted(rows.columns[kept])
        table[places] = rows.values[kept]
        return table


def fit_space(scanner: Scanner, reading: Reading, like: Space | None = None) -> Space:
    """Return the space that `reading` asks for. Scales that `like` has are not measured again."""
    space = scanner.points.space
    if not reading.standardize:
        return space
    if like is not None and like.scales is not None:
        return space._replace(scales=like.scales)
    scanner.check_memory()
    scales = measure_columns(scanner)[1]
    if scales.min() < SCALE_RANGE[0]:
        raise ValueError(
            f"column {scales.argmin()} of {scanner.points.source.name} varies by less than "
            f"{SCALE_RANGE[0]:g}, too little to standardize; scale it up, or leave it out with "
            + option("columns", ...)
        )
    return space._replace(scales=scales)


def measure_columns(scanner: Scanner) -> tuple[np.ndarray, np.ndarray]:
    """Measure each column's weighted mean and standard deviation, in one pass.

    A constant column gets the deviation 1. One below `SCALE_RANGE` may have underflowed.
    """
    # Measuring from a typical row keeps the subtraction of squares harmless far from the origin.
    origin = draw_first(scanner, 0)[1][0].astype(np.float64)
    job = _Measuring(origin, scanner.points.sparse)
    moments = scanner.scan(job)
    offsets, variances = moments.sparse.means_and_variances()
    offsets[job.full], variances[job.full] = moments.dense.means_and_variances()
    varies = moments.sparse.varies
    varies[job.full] = moments.dense.varies
    scales = np.sqrt(variances)
    size = np.abs(origin)
    rounding = np.maximum(scales, SCALE_RANGE[0]) < size * 2.0**-52  # as between 0.1 + 0.2 and 0.3
    scales[rounding] = np.maximum(size[rounding], 1)
    scales[~varies] = 1
    return origin + offsets, scales
