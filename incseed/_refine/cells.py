"""Fixed cells of space, each with a short list of the centers that its rows may go to.

Cells and lists come from canonical distances alone, and so are the same on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._analysis.prefix import center_set
from .._core.centers import CenterSet
from .._core.finder import ListedSearch
from .._core.simd import distance_table
from .._core.sums import ClusterSums, by_cluster
from .._points import Points
from .._sparse import Rows
from .._threads import products, run_each, threads_for

# These numbers define the result.
_FEWEST_CENTERS = 2048
_NARROWEST, _WIDEST = 16, 4096  # below, trees are as fast; above, lists take too long to make
_CELLS_PER_ROOT = 4  # times the square root of k
_PIVOT_STEPS = 3
_TRIAL_SEEDS = 256
_MOST_LOSS = 0.006  # the share of a trial seed's squared distance that lists add, on average
_FEWEST_OTHERS, _MOST_OTHERS_SHARE = 32, 8  # longer lists than k / 8 save too little

_AT_ONCE = 16  # pivots, which stay in the cache while the centers pass


class Lists(NamedTuple):
    """Cell c has the centers `members[edges[c]:edges[c + 1]]`."""

    members: np.ndarray
    edges: np.ndarray


class _Margins:
    """How much farther each center is from a pivot than from its nearest one."""

    def __init__(self, pivots: CenterSet, centers: np.ndarray, n_threads: int) -> None:
        self._pivots, self._centers = pivots.points, centers
        self._threads = threads_for(len(pivots) * (centers.size + 32 * len(centers)) / 4, n_threads)
        parts = run_each(pivots.nearest, np.array_split(centers, self._threads), self._threads)
        self._homes, self._at_home = map(np.concatenate, zip(*parts, strict=True))

    def listed(self, cells: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
        """For each length, a mask of each cell's own centers and of up to so many others."""
        margins = distance_table(self._centers, self._pivots[cells])
        margins -= self._at_home
        sure = self._homes == cells[:, None]
        margins[sure] = np.inf
        sure[np.arange(len(cells)), margins.argmin(axis=1)] = True  # even if all tie
        ordered = np.sort(margins) if len(lengths) > 1 else np.partition(margins, lengths[0])
        return [sure | (margins < ordered[:, length, None]) for length in lengths]

    def in_turns(self, work: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
        parts = [slice(first, first + _AT_ONCE) for first in range(0, count, _AT_ONCE)]
        return np.concatenate(run_each(work, parts, self._threads))


class Cells:
    """A row is in the cell of its nearest pivot."""

    def __init__(self, pivots: CenterSet, others: int, points: Points) -> None:
        self._pivots, self._others = pivots, others
        self._for_rows = center_set(pivots.points, points)

    @classmethod
    def fit(cls, centers: CenterSet, k: int, points: Points, n_threads: int) -> Cells | None:
        """Most of the first k centers make the pivots, and the others try the lists.

        None if those would have to be long.
        """
        if k < _FEWEST_CENTERS or not _NARROWEST <= centers.d <= _WIDEST:
            return None
        seeds, trial = np.split(centers.dense(0, k, np.float64), [k - _TRIAL_SEEDS])
        pivots = _means(seeds, _CELLS_PER_ROOT * math.isqrt(k))
        lengths = [_FEWEST_OTHERS]
        while lengths[-1] * 5 // 4 <= k // _MOST_OTHERS_SHARE:
            lengths.append(lengths[-1] * 5 // 4)
        margins, cells = _Margins(pivots, seeds, n_threads), pivots.nearest(trial)[0]

        def losses(part: slice) -> np.ndarray:
            table = distance_table(seeds, trial[part]) + np.finfo(float).tiny
            masks = margins.listed(cells[part], lengths)
            found = np.array([table.min(axis=1, where=mask, initial=np.inf) for mask in masks])
            return (1 - table.min(axis=1) / found).T

        for length, column in zip(lengths, margins.in_turns(losses, len(trial)).T, strict=True):
            if math.fsum(column) <= _MOST_LOSS * len(trial):
                return cls(pivots, length, points)
        return None

    def of(self, points: Rows, slots: np.ndarray | None = None) -> np.ndarray:
        return self._for_rows.nearest(points, slots)[0]

    def lists(self, centers: np.ndarray, n_threads: int) -> Lists:
        k, cells = len(centers), np.arange(len(self._pivots))
        margins = _Margins(self._pivots, centers, n_threads)

        def places(part: slice) -> np.ndarray:
            return part.start * k + np.flatnonzero(margins.listed(cells[part], [self._others])[0])

        owners, members = np.divmod(margins.in_turns(places, len(cells)), k)
        return Lists(members.astype(np.int32), owners.searchsorted(np.arange(len(cells) + 1)))


def _means(rows: np.ndarray, count: int) -> CenterSet:
    means = rows[:count].copy()
    for _ in range(_PIVOT_STEPS):
        sums = ClusterSums(count, rows.shape[1], False)
        sums.add(rows, np.arange(len(rows)), *center_set(means).nearest(rows), None)
        sums.move(means, np.ones(count))
    return center_set(means)


class Shortlists:
    """Finds each row's nearest center among those of its cell."""

    def __init__(self, cells: Cells, centers: CenterSet, lists: Lists) -> None:
        self._cells, self._centers, self._lists = cells, centers, lists
        self._search = ListedSearch(centers.stored, *lists)
        met = len(lists.edges) + int(np.diff(lists.edges).max())
        self.row_products = products(len(centers) if centers.sparse else met, centers.row_values)

    def __reduce__(self) -> tuple[type, tuple[Cells, CenterSet, Lists]]:
        return Shortlists, (self._cells, self._centers, self._lists)

    def nearest(self, points: Rows, cells: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        cells = self._cells.of(points) if cells is None else cells
        groups = by_cluster(cells, len(self._lists.edges) - 1)
        return self._search.nearest(self._centers.in_own_form(points), *groups)
