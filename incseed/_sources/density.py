"""How the stored values of a sparse table are spread over its rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._util.checks import ceil_div

_KNOTS = 2**14
_ROWS_PER_STEP = 2**16


class Density(NamedTuple):
    """`counts[i]` values lie before row `knots[i]`, from row 0 to row n."""

    knots: np.ndarray
    counts: np.ndarray
    longest: int  # the most values in one row

    @classmethod
    def measure(cls, n: int, offsets: Callable[[int, int], np.ndarray]) -> Density:
        """`offsets(start, stop)` gives where those rows start, and where the last one ends."""
        knots = np.append(np.arange(0, n, ceil_div(n, _KNOTS)), n)
        counts = np.empty_like(knots)
        longest = 0
        for start in range(0, n, _ROWS_PER_STEP):
            starts = offsets(start, min(start + _ROWS_PER_STEP, n))
            met = (knots >= start) & (knots < start + len(starts))
            counts[met] = starts[knots[met] - start]
            longest = max(longest, int(np.diff(starts).max()))
        return cls(knots, counts - counts[0], longest)

    def followed_by(self, other: Density) -> Density:
        knots = np.append(self.knots, self.knots[-1] + other.knots[1:])
        counts = np.append(self.counts, self.counts[-1] + other.counts[1:])
        kept: slice | Sequence[int] = slice(None)
        if len(knots) > 2 * _KNOTS:
            kept = np.unique(knots.searchsorted(np.linspace(0, knots[-1], _KNOTS))).tolist()
        return Density(knots[kept], counts[kept], max(self.longest, other.longest))

    def of_rows(self, start: int, stop: int) -> Density:
        """The density of rows start:stop, whose ends count with all values up to the next knot."""
        met = slice(self.knots.searchsorted(start, "right") - 1, self.knots.searchsorted(stop) + 1)
        counts = self.counts[met]
        return Density(self.knots[met].clip(start, stop) - start, counts - counts[0], self.longest)

    def most(self, rows: int) -> int:
        """A bound on the values in any so many consecutive rows."""
        rows = min(rows, int(self.knots[-1]))
        # A run that starts between two knots starts, at the latest, just before the second.
        ends = self.knots.searchsorted(np.minimum(self.knots[1:] - 1 + rows, self.knots[-1]))
        return min(rows * self.longest, int((self.counts[ends] - self.counts[:-1]).max()))
