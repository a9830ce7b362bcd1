"""Each column's standard deviation, with the same bits however a pass meets the rows."""

from __future__ import annotations

import numpy as np

from ._core.moments import DIGIT_BITS, N_DIGITS, column_sums, top_places
from ._methods.first import draw_first
from ._passes import Job, Scanner
from ._points import SCALE_RANGE, Block
from ._sparse import SparseRows


class _Sums:
    """For each column, the two sums of `column_sums`."""

    def __init__(self, d: int) -> None:
        self.largest = np.zeros((d, 2))
        self.digits = np.zeros((d, 2, N_DIGITS), np.int64)

    def add(self, columns: np.ndarray | slice, largest: np.ndarray, digits: np.ndarray) -> None:
        both = np.maximum(self.largest[columns], largest)
        ours = _lowered(self.digits[columns], self.largest[columns], both)
        self.digits[columns], self.largest[columns] = ours + _lowered(digits, largest, both), both

    def totals(self) -> np.ndarray:
        top, total = top_places(self.largest), np.zeros(self.largest.shape)
        for place in reversed(range(N_DIGITS)):
            total += np.ldexp(self.digits[..., place].astype(float), DIGIT_BITS * (top - place))
        return total


def _lowered(digits: np.ndarray, largest: np.ndarray, new_largest: np.ndarray) -> np.ndarray:
    """The digits from a higher first place on."""
    rise = top_places(new_largest) - top_places(largest)
    origins = np.arange(N_DIGITS) - rise[..., None]
    return np.where(origins < 0, 0, np.take_along_axis(digits, np.maximum(origins, 0), -1))


class _Moments(Job):
    takes_sparse = True

    def __init__(self, origin: np.ndarray) -> None:
        super().__init__()
        self.origin, self.values, self.weight = origin, _Sums(len(origin)), _Sums(1)

    def visit(self, block: Block) -> None:
        rows, (n, d) = block.points, block.points.shape
        weights = np.ones(n) if block.weights is None else np.ascontiguousarray(block.weights)
        used: np.ndarray | slice = slice(None)
        layout: tuple[np.ndarray, np.ndarray, np.ndarray | None]
        if isinstance(rows, SparseRows):  # only the columns that matter here, of perhaps millions
            matters = self.origin != 0
            matters[rows.columns] = True
            used, columns = np.flatnonzero(matters), np.cumsum(matters, dtype=np.int32) - 1
            layout = rows.values, rows.starts, columns[rows.columns]
        else:
            layout = rows.reshape(-1), np.arange(n + 1) * d, None
        origin = self.origin[used]
        values = column_sums(*layout, weights, origin) if len(origin) else None
        weight = column_sums(np.ones(n), np.arange(n + 1), None, weights, np.zeros(1))
        with self.lock:
            self.weight.add(slice(None), *weight)
            if values:
                self.values.add(used, *values)

    def part(self) -> _Moments:
        return _Moments(self.origin)

    def merge(self, part: _Moments) -> None:
        for ours, theirs in ((self.values, part.values), (self.weight, part.weight)):
            ours.add(slice(None), theirs.largest, theirs.digits)


def measure_scales(scanner: Scanner) -> np.ndarray:
    """One pass. A column that is constant, among the rows of positive weight, gets 1."""
    # Measuring from a typical row keeps the subtraction below harmless far from the origin.
    row = draw_first(scanner, 0)[0]
    job = _Moments(scanner.points.read(row, row + 1).points[0].astype(np.float64))
    scanner.scan(job)
    mean, square = (job.values.totals() / job.weight.totals()[0, 0]).T
    scales = np.sqrt(np.maximum(square - mean * mean, 0))
    size = np.abs(job.origin)
    rounding = np.maximum(scales, SCALE_RANGE[0]) < size * 2.0**-52  # as between 0.1 + 0.2 and 0.3
    scales[rounding] = np.maximum(size[rounding], 1)
    scales[job.values.largest[:, 0] == 0] = 1
    if scales.min() < SCALE_RANGE[0]:
        raise ValueError(
            f"column {scales.argmin()} of {scanner.points.source.name} varies by less than "
            f"{SCALE_RANGE[0]:g}, too little to standardize; scale it up, or leave it out with "
            "columns= (--columns)"
        )
    return scales
