"""A `Cloud` is a sample in memory, and a `Partition` is one clustering of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.clusters import summarize
from ..searching import center_set, nearest_on_threads


class Partition(NamedTuple):
    """A partition is a clustering in which no cluster is empty."""

    labels: np.ndarray
    centers: np.ndarray  # These are the clusters' means.
    masses: np.ndarray
    scatters: np.ndarray  # This is each cluster's cost.

    @property
    def k(self) -> int:
        return len(self.centers)

    @property
    def cost(self) -> float:
        return float(self.scatters.sum())


def _without_gaps(labels: np.ndarray) -> np.ndarray:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


class Cloud(NamedTuple):
    """A cloud holds the distinct rows of a sample."""

    points: np.ndarray
    weights: np.ndarray  # All are positive.
    copies: np.ndarray  # Each point stands for this many equal rows of the sample.
    n_threads: int
    grain: float = 0.0  # The values were rounded to this step, if that makes rows repeat.

    def only(self, kept: np.ndarray) -> Cloud:
        if kept.all():
            return self
        return Cloud(self.points[kept], self.weights[kept], self.copies[kept], *self[3:])

    def nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        search = center_set(centers).nearest
        return nearest_on_threads(search, self.points, len(centers), self.n_threads)

    def partition(self, labels: np.ndarray) -> Partition:
        """Make the clusters that the labels name, numbered without gaps."""
        labels = _without_gaps(labels)
        return Partition(labels, *summarize(self.points, self.weights, labels, labels.max() + 1))

    def polish(self, partition: Partition, steps: int) -> Partition:
        """Take Lloyd steps until one gains next to nothing or would empty a cluster."""
        for _ in range(steps):
            labels = self.nearest(partition.centers)[0]
            if np.array_equal(labels, partition.labels):
                break
            before = partition
            partition = self.partition(labels)
            if partition.k < before.k:
                return before
            if before.cost - partition.cost < 0.002 * partition.cost / partition.k:
                break
        return partition
