"""An indexer updates the index of a growing list of items, and fits a filter once that pays."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from . import filters
from .dense_index import DenseIndex
from .dense_search import DenseSearch
from .search import PlainSearch, Search
from .simd import speeds
from .sketches import Sketcher
from .sparse_index import SparseIndex, SparseSearch

_FEWEST_INDEXED_PRODUCTS = 1 << 16
_PATIENCE = 10  # A filter is fitted once the searches take this many times as long as fitting.

# Given positions in a search, it returns those rows' heights in the race. All that matters then is
# whether some item is nearer than a row's height.
Heights = Callable[[np.ndarray], np.ndarray]


def _fit(
    index: DenseIndex,
    items: np.ndarray,
    points: np.ndarray,
    slots: np.ndarray | None,
    reaches: np.ndarray | None,
    heights: Heights | None,
    rank: int,
) -> Sketcher:
    n_rows = len(points if slots is None else slots)
    some = np.linspace(0, n_rows - 1, min(n_rows, filters.TRIAL_ROWS)).astype(np.int64)
    rows = points[some if slots is None else slots[some]]
    if reaches is not None:
        # About as many items arrive as rows are searched, and one thread sketches them.
        return filters.fit_sketcher(items, rows, reaches[None, : len(items)], 1 / 3)
    if heights is None and len(items) > 4 * filters.TRIAL_ROWS:
        # One block of a sorted file is unlike the rest, but the items come from all over it.
        held = filters.TRIAL_ROWS * 2 // 3
        rows = np.concatenate([rows[::3], items[-held:]])
        items = items[:-held]
        index = DenseIndex(index.sketcher)
        index.extend(items, None)
    search = DenseSearch(index, rows, items, len(rows))
    distances = search.ranked(min(rank, len(items)))[1][:, -1]
    if heights is None:
        return filters.fit_sketcher(items, rows, distances[:, None])
    # The first guess rejects rows whose height is well above their nearest distance. The other
    # heights are modelled as uniform below that distance.
    scanned = max(float(np.mean(heights(some) < 1.5 * distances)), 0.05)
    limits = distances * np.minimum(np.linspace(0, 1.5, len(rows)), 1)
    return filters.fit_sketcher(items, rows, limits[:, None], scanned)


class Indexer:
    """Threads may search at the same time, but not while the items change."""

    def __init__(self, sketcher: Sketcher | None = None) -> None:
        """`sketcher` may be a filter that was fitted to similar items."""
        self.sketcher = sketcher  # It is None until a filter has been fitted.
        self.expected = 0  # This many rows are still to be searched for, if that is known.
        self._index: Any = None
        self._fitted = 0  # This is the number of items when the index was begun.
        self._work = 0.0  # Earlier indexes did this work since the last filter was fitted.
        self._lock = threading.Lock()

    def search(
        self,
        items: Any,
        points: Any,
        slots: np.ndarray | None,
        reaches: np.ndarray | None = None,
        heights: Heights | None = None,
        rank: int = 1,
    ) -> Search:
        """Begin a search for `points`, or for those at `slots`, which have the form of `items`.

        The filter is fitted for finding the `rank` nearest items, unless the items have `reaches`
        or the rows have `heights`.
        """
        n_rows = len(points if slots is None else slots)
        index = self._index
        if self.sketcher and index and index.count == len(items) == self._fitted:
            return DenseSearch(index, points, items, n_rows)
        if index is None and isinstance(items, np.ndarray):
            pairs = max(n_rows, self.expected) * len(items)
            if pairs * (items.shape[1] + 16) < _FEWEST_INDEXED_PRODUCTS:
                return PlainSearch(points, items, n_rows)
        with self._lock:
            index = self._index
            self._index = None  # Ctrl-C may leave the index half updated.
            if not isinstance(items, np.ndarray):
                index = index or SparseIndex(items.d)
                index.extend(items, reaches)
                self._index = index
                return SparseSearch(index, points, items, n_rows)
            index = self._dense_index(index, items, reaches)
            if n_rows and self._is_due(index, n_rows, items.shape[1]):
                self.sketcher = _fit(index, items, points, slots, reaches, heights, rank)
                index = DenseIndex(self.sketcher)
                self._fitted = len(items)
                self._work = 0.0
                index.extend(items, reaches)
            self._index = index
        return DenseSearch(index, points, items, n_rows)

    def _dense_index(
        self, index: DenseIndex | None, items: np.ndarray, reaches: np.ndarray | None
    ) -> DenseIndex:
        if index is None or (self.sketcher is None and len(items) >= 4 * self._fitted):
            self._work += index.work if index else 0
            index = DenseIndex(self.sketcher or filters.plain_sketcher(items))
            self._fitted = max(self._fitted, len(items))
        index.extend(items, reaches)
        return index

    def _is_due(self, index: DenseIndex, n_rows: int, d: int) -> bool:
        if self.sketcher is not None:
            # The work in trees is not counted, so they are fitted again whenever the items grow.
            if index.count < (3 if self.has_trees else 2) * self._fitted:
                return False
            if self.has_trees:
                return True
        work = self._work + index.work + max(n_rows, self.expected) * index.count * (d + 2)
        return work >= _PATIENCE * speeds()[0] * filters.fitting_cycles(index.count, d)

    @property
    def has_trees(self) -> bool:
        return self.sketcher is not None and self.sketcher.leaf > 0

    def for_few(self) -> Indexer:
        """Return an indexer for a few items like these, which keeps this one's filter."""
        few = Indexer(self.sketcher or getattr(self._index, "sketcher", None))
        few._fitted = 1 << 62
        return few

    def nanoseconds(self, count: int, row_values: int) -> float:
        """Estimate the time that one row's search among `count` items takes."""
        plain = count * (row_values + 4) / 30
        if isinstance(self._index, SparseIndex):
            return 500 + 3 * plain
        return plain / 4 + 200 if self.has_trees else plain + 30

    def drop(self, first: int, reaches: np.ndarray) -> None:
        """Forget the items before `first`, and number the others from 0."""
        index = self._index
        self._index = None
        if index is not None:
            index.drop(first, reaches)
        self._index = index
