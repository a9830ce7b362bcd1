"""The half of a Lloyd step that reads rows: each is added to the sums of its nearest center."""

from __future__ import annotations

import itertools
import threading
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from .._core.centers import CenterSet
from .._core.finder import Finder
from .._core.sums import ClusterTotals, by_cluster
from .._util.rows import Rows
from .._util.threads import run_in_turns

_STRIPES = 8  # ranges of clusters, each with a lock
_STRIPED_COLUMNS = 16

Sums = TypeVar("Sums", bound=ClusterTotals)


class SharedSums(Generic[Sums]):
    """Sums by cluster, to which threads add at the same time."""

    def __init__(self, sums: Sums) -> None:
        self.sums = sums
        self._locks = [threading.Lock() for _ in range(_STRIPES)]

    def add(
        self, rows: Rows, labels: np.ndarray, distances: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' positions in order of their clusters, and where each cluster starts."""
        sums, k = self.sums, self.sums.k
        order, starts = by_cluster(labels, k)  # which keeps each cluster's sums in the cache
        # Sparse sums share one table, and those of narrow rows take little time.
        striped = isinstance(rows, np.ndarray) and rows.shape[1] >= _STRIPED_COLUMNS
        locks = self._locks if striped else self._locks[:1]
        edges = starts[np.arange(len(locks) + 1) * k // len(locks)].tolist()
        run_in_turns(
            (lock, partial(sums.add, rows, order[start:stop], labels, distances, weights))
            for lock, (start, stop) in zip(locks, itertools.pairwise(edges), strict=True)
        )
        return order, starts

    def export(self) -> Sums:
        return self.sums

    def merge(self, exported: Sums) -> None:
        self.sums.merge(exported)


class StepSearches:
    """Exact searches for step after step. Centers change little, so each inherits a filter."""

    def __init__(self, sparse: bool, rows: int) -> None:
        """About so many `rows` are searched with each filter."""
        self._sparse, self._rows = sparse, rows
        self._last: Finder | None = None

    def once(self, centers: Rows) -> CenterSet:
        """A search apart from the steps', for about as many rows as there are centers."""
        found = CenterSet(centers.shape[1], self._sparse)
        found.append(centers)
        return found

    def index(self, centers: Rows) -> CenterSet:
        """The search of the next step."""
        found = self.once(centers)
        found.finder.expected = self._rows
        found.finder.sketcher = self._last.sketcher if self._last else None
        self._last = found.finder
        return found

    def forget(self) -> None:
        """Drop the filter: means lie otherwise than seeds do, and may suit another."""
        self._last = None
