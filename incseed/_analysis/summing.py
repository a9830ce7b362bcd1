"""The assignment half of a Lloyd step adds each row to the sums of its nearest center."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from .._core.centers import CenterSet
from .._core.sums import ClusterTotals, by_cluster
from .._data.passes import Job, Scanner
from .._data.points import Block
from .._util.rows import Rows
from .._util.threads import run_in_turns

_STRIPES = 8  # The clusters are cut into this many ranges, each with its own lock.
_STRIPED_COLUMNS = 16

Sums = TypeVar("Sums", bound=ClusterTotals)


class SharedSums(Generic[Sums]):
    """Several threads may add to these sums by cluster at the same time."""

    def __init__(self, sums: Sums) -> None:
        self.sums = sums
        self._locks = [threading.Lock() for _ in range(_STRIPES)]

    def add(
        self, rows: Rows, labels: np.ndarray, distances: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add rows. Return their positions sorted by cluster, and where each cluster starts."""
        sums = self.sums
        order, starts = by_cluster(labels, sums.k)  # This keeps each cluster's sums in the cache.
        # Sparse sums share one table, and those of narrow rows take little time.
        striped = isinstance(rows, np.ndarray) and rows.shape[1] >= _STRIPED_COLUMNS
        locks = self._locks if striped else self._locks[:1]
        edges = starts[np.arange(len(locks) + 1) * sums.k // len(locks)].tolist()
        run_in_turns(
            (lock, partial(sums.add, rows, order[start:stop], labels, distances, weights))
            for lock, (start, stop) in zip(locks, itertools.pairwise(edges), strict=True)
        )
        return order, starts

    def export(self) -> Sums:
        return self.sums

    def merge(self, exported: Sums) -> None:
        self.sums.merge(exported)


class _Assignment(Job[SharedSums[Sums]]):
    activity = "moving centers"
    takes_sparse = True

    def __init__(self, centers: CenterSet, new_sums: Callable[[], Sums]) -> None:
        self._centers = centers
        self._new_sums = new_sums
        self.row_products = centers.row_products

    def new_result(self) -> SharedSums[Sums]:
        return SharedSums(self._new_sums())

    def visit(self, block: Block, result: SharedSums[Sums]) -> None:
        rows = block.points
        weights = block.all_weights()
        if not weights.all():
            counted = np.flatnonzero(weights)
            rows = rows[counted]
            weights = weights[counted]
        if len(weights):
            result.add(rows, *self._centers.nearest(rows), weights)


def sum_by_nearest(scanner: Scanner, centers: CenterSet, new_sums: Callable[[], Sums]) -> Sums:
    """Add every row of positive weight to the sums of its nearest center, in one pass."""
    return scanner.scan(_Assignment(centers, new_sums)).sums
