"""A ladder has a good clustering for every k, which it finds by merging too many clusters.

Adding centers one by one gets stuck with two in one cluster and none in another, and that noise
hides the elbow. From above every cluster has a center already, and the spare ones merge first.
"""

from __future__ import annotations

import numpy as np

from ..._core.clusters import ward_merges
from .partition import Cloud, Partition

_POLISH_EVERY = 6  # Lloyd steps follow whenever one in this many clusters has merged away.
_SPANS = 1.5, 2.0  # Slopes are also measured over these factors of k.
_FAR = 64.0  # An outlier's squared distance is this many times a cluster's mean squared radius.


class Ladder:
    """Entry k - 1 of each array belongs to k clusters."""

    def __init__(self, cloud: Cloud, top: Partition) -> None:
        self.cloud = cloud
        # Each rung has a k at which Lloyd steps were taken, its labels, and the merges that follow.
        self._rungs: list[tuple[int, np.ndarray, np.ndarray]] = []
        self.costs = np.empty(top.k)
        self._merge_costs = np.zeros(top.k)  # This is the cost of merging down to k - 1.
        partition = top
        while True:
            k = partition.k
            steps = min(max(k // _POLISH_EVERY, 1), k - 1)
            pairs, costs = (
                part[:steps] for part in ward_merges(partition.centers, partition.masses)
            )
            self._rungs.append((k, partition.labels.astype(np.int16), pairs))
            self.costs[k - 1] = partition.cost
            self._merge_costs[k - steps : k] = costs[::-1]
            if k == 1:
                self.whole = partition
                break
            partition = self.partition(k - steps)
            # The merges share the rise that Lloyd's steps leave, or the curve would have teeth.
            shares = np.cumsum(costs) / (costs.sum() or 1)
            rise = max(partition.cost - self.costs[k - 1], 0)
            self.costs[k - 1 - steps : k - 1] = self.costs[k - 1] + rise * shares[::-1]

    def partition(self, k: int, lloyd_steps: int | None = None) -> Partition:
        if lloyd_steps is None:
            lloyd_steps = 1 if k > 128 else 2 if k > 24 else 6
        above, labels, pairs = next(rung for rung in reversed(self._rungs) if rung[0] >= k)
        owners = np.arange(above)
        for kept, gone in pairs[: above - k][::-1].tolist():
            owners[gone] = owners[kept]
        return self.cloud.polish(self.cloud.partition(owners[labels]), lloyd_steps)

    def bends(self) -> np.ndarray:
        """Divide the curve's slope before each k by its slope after it, on logarithmic axes.

        This is a geometric mean over ranges of k: the shortest tells k from its neighbors, and the
        longer ones see past noise. It is 1 for a power law, as data without clusters gives, and 0
        at the ends.
        """
        k = np.arange(1, len(self.costs) + 1)
        tiny = np.finfo(np.float64).tiny
        x = np.log(k)
        y = np.log(np.maximum(self.costs, tiny))
        steps = (np.log(np.maximum(self.costs + self._merge_costs, tiny)) - y)[1:] / np.diff(x)
        slopes = np.tile([steps[:-1], steps[1:]], (1 + len(_SPANS), 1, 1))
        # Near the top, merging has not yet moved the spare centers, and the curve is too flat.
        end = len(k) * 3 // 5
        at = np.arange(1, end)
        for row, span in enumerate(np.log(_SPANS), 1):
            low = np.clip(x[at] - span, 0, x[at - 1])
            high = np.clip(x[at] + span, x[at + 1], x[end])
            slopes[row][:, at - 1] = [
                (np.interp(to, x, y) - y[at]) / (x[at] - to) for to in (low, high)
            ]
        # A steep fall that ended before k is no evidence for k.
        slopes[1:, 0] = np.minimum(slopes[1:, 0], 2 * slopes[0, 0])
        before, after = np.log(np.maximum(slopes, 1e-3)).mean(axis=0)
        bends = np.zeros(len(k))
        bends[1:-1] = np.exp(before - after)
        return bends


def fewest_rows(cloud: Cloud) -> int:
    """Return the size below which a group of rows is no cluster."""
    return int(np.clip(cloud.copies.sum() // 25, 2, 5))


def is_far(squared_distance: np.ndarray | float, squared_radius: float) -> np.ndarray:
    return np.asarray(squared_distance > _FAR * squared_radius)


def find_isolated(cloud: Cloud, top: Partition) -> np.ndarray:
    """Mark points in groups that stay tiny until they merge over a long distance.

    Each would take a center of its own, and put a false bend in the curve.
    """
    fewest = fewest_rows(cloud)
    cost = top.cost
    mass = top.masses.sum()
    counts = np.bincount(top.labels, cloud.copies)
    masses = top.masses.copy()
    scatters = top.scatters.copy()
    members = [[cluster] for cluster in range(top.k)]
    is_isolated = np.zeros(top.k, bool)
    for (a, b), added in zip(*ward_merges(top.centers, top.masses), strict=True):
        radius = max(cost / mass, scatters[a] / masses[a], scatters[b] / masses[b])
        lost = []
        if min(counts[a], counts[b]) < fewest:
            far = is_far(added / masses[a] + added / masses[b], radius)
            lost = [side for side in (a, b) if counts[side] < fewest and far]
        for side in lost:
            is_isolated[members[side]] = True
            counts[side] = 0
        added = 0.0 if lost else added
        cost += added
        scatters[a] += scatters[b] + added
        masses[a] += masses[b]
        counts[a] += counts[b]
        members[a] += members[b]
    isolated = is_isolated[top.labels]
    # Where much of the data is like that, it is not the exception.
    if cloud.copies[isolated].sum() > max(cloud.copies.sum() / 10, 1):
        isolated[:] = False
    return isolated
