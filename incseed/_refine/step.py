"""The half of a Lloyd step that reads rows: each goes to its nearest center's sums."""

from __future__ import annotations

import itertools
import threading
from typing import Any

import numpy as np

from .._core.centers import CenterSet
from .._core.race import copy_rows
from .._core.sums import ClusterSums, by_cluster
from .._sparse import Rows, new_store
from .._threads import products
from .cells import Shortlists
from .lottery import Lottery
from .sample import BatchJob, Piece

_WITNESSES = 3  # per cluster
_STRIPES = 8  # ranges of clusters, each with a lock


class Witnesses:
    """A few rows of each cluster, near its center: the likeliest to stay when that center moves."""

    def __init__(self, centers: CenterSet, dtype: np.dtype) -> None:
        self._distances = np.full(_WITNESSES * len(centers), np.inf)
        self._points = new_store(len(self._distances), centers.d, dtype, centers.sparse)

    def offer(self, points: Rows, labels: np.ndarray, distances: np.ndarray) -> None:
        slots = _WITNESSES * labels + np.arange(len(labels)) % _WITNESSES
        better = np.flatnonzero(distances < self._distances[slots])
        better = better[np.argsort(distances[better])]
        slots, firsts = np.unique(slots[better], return_index=True)
        self._distances[slots] = distances[better[firsts]]
        copy_rows(points, better[firsts], self._points, slots)

    def vouch(self, centers: CenterSet) -> np.ndarray:
        """Which of these centers are the nearest to some witness."""
        slots = np.flatnonzero(self._distances < np.inf)
        return np.bincount(centers.nearest(self._points, slots)[0], minlength=len(centers)) > 0


class Step(BatchJob):
    """A part has no witnesses, so that only centers and sums travel."""

    def __init__(
        self,
        lottery: Lottery,
        buckets: tuple[int, ...],
        centers: CenterSet,
        shortlists: Shortlists | None,
        witnesses: Witnesses | None = None,
    ) -> None:
        super().__init__(lottery, buckets)
        self.row_products = products(len(centers), centers.row_values)
        if shortlists is not None:
            self.row_products = shortlists.row_products
        self.centers, self.shortlists, self.witnesses = centers, shortlists, witnesses
        self._sums: ClusterSums | None = None
        self._locks = [threading.Lock() for _ in range(1 if centers.sparse else _STRIPES)]

    @property
    def sums(self) -> ClusterSums:
        with self.lock:
            if self._sums is None:
                self._sums = ClusterSums(len(self.centers), self.centers.d, self.centers.sparse)
            return self._sums

    def add(self, piece: Piece) -> None:
        points, weights, cells = piece
        if self.shortlists is None:
            labels, distances = self.centers.nearest(points)
        else:
            labels, distances = self.shortlists.nearest(points, cells)
        sums, k = self.sums, len(self.centers)
        order, starts = by_cluster(labels, k)  # which keeps each cluster's sums in the cache
        edges = starts[np.arange(len(self._locks) + 1) * k // len(self._locks)].tolist()
        waiting = list(zip(self._locks, itertools.pairwise(edges), strict=True))
        while waiting:
            free = next((i for i, (lock, _) in enumerate(waiting) if not lock.locked()), 0)
            lock, (start, stop) = waiting.pop(free)
            with lock:
                sums.add(points, order[start:stop], labels, distances, weights)
        if self.witnesses is not None:
            with self.lock:
                self.witnesses.offer(points, labels, distances)

    def part(self) -> Step:
        return Step(self.lottery, self.buckets, self.centers, self.shortlists)

    def merge(self, part: Step) -> None:
        if part._sums is not None:
            self.sums.merge(part._sums)

    def __sizeof__(self) -> int:
        return self._sums.nbytes if self._sums is not None else 0

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        del state["_locks"]
        if self._sums is not None:  # on its way back, and only to be merged
            state.update(centers=None, shortlists=None)
        return state
