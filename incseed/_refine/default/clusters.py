"""The default refinement relocates centers by splitting and merging clusters.

Lloyd steps cannot move a center across a gap, from where it gains little to where it gains much.
So costly clusters are split, and a few steps later as many pairs are merged, the cheapest first.
Gain and loss are both measured that way, and a split that did not pay is undone.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.searching import Searcher, center_set
from ..._core.sums import ClusterSums, CodeSums, moved
from ..._data.space import EarlierCenters
from ..._tuning import Tuning
from ..._util.random import uniforms
from ..._util.rows import Rows, concatenate, with_rows
from ..._util.stored import Arrays, stored_array
from ..._util.threads import run_each, threads_for
from ..context import Refinement
from ..store import stored_centers


class Clusters(NamedTuple):
    """Each array has an entry for each cluster. While some are split, there are more than k."""

    centers: Rows
    masses: np.ndarray  # This is the weight in each center's mean, in which older batches decay.
    sizes: np.ndarray  # This is the same, except that a split halves it instead of resetting it.
    seen: np.ndarray  # This is the same as `sizes`, counted in sampled rows.
    costs: np.ndarray  # This is each cluster's cost in the last batch.
    sides: np.ndarray  # A center may merge with the nearest one of the other side, 0 or 1.
    rows: np.ndarray  # This is the row of the data that a center equals, or -1 once it has moved.
    parents: np.ndarray  # This is the cluster's own number, or that of the one it was split from.

    @classmethod
    def around(cls, centers: Rows, rows: np.ndarray) -> Clusters:
        """Make clusters that have seen no rows yet."""
        masses, sizes, seen, costs = np.zeros((4, len(rows)))
        sides = np.zeros(len(rows), np.uint8)
        return cls(centers, masses, sizes, seen, costs, sides, rows, np.arange(len(rows)))

    @classmethod
    def from_arrays(cls, task: Refinement, arrays: Arrays) -> Clusters:
        n, d = task.points.shape
        k = task.plan.k
        centers = task.points.in_own_form(stored_centers(arrays, d, k, 2 * k))
        shape = (len(centers),)
        masses, sizes, seen, costs = (
            stored_array(arrays, name, np.float64, shape, 0, 1e300)
            for name in ("masses", "sizes", "seen", "costs")
        )
        sides = stored_array(arrays, "sides", np.uint8, shape, 0, 1)
        rows = stored_array(arrays, "rows", np.int64, shape, -1, n - 1)
        parents = stored_array(arrays, "parents", np.int64, shape, 0, k - 1)
        if len(set(parents[k:].tolist())) < len(centers) - k:
            raise ValueError("its 'parents' repeat")
        return cls(centers, masses, sizes, seen, costs, sides, rows, parents)

    def each(self, change: Callable[[Any], Any]) -> Clusters:
        return Clusters._make(map(change, self))

    def selected(self, places: np.ndarray) -> Clusters:
        """Keep the clusters at `places`, numbered in that order."""
        return self.each(lambda array: array[places])._replace(parents=np.arange(len(places)))

    def updated(
        self,
        task: Refinement,
        sums: ClusterSums | CodeSums,
        decay: float = 0,
        damping: np.ndarray | float = 1,
    ) -> tuple[Clusters, np.ndarray]:
        """Move each center to the mean of its batch and of its earlier rows, which `decay`.

        `damping` shortens each move. Also return a mask of the clusters that got no row.
        """
        rows, weights, costs = sums.totals_by_cluster()
        masses = decay * self.masses + weights
        shares = weights / np.where(masses > 0, masses, 1) * damping
        clusters = Clusters(
            moved(self.centers, task.points.in_own_form(sums.means()), shares),
            masses,
            decay * self.sizes + weights,
            decay * self.seen + rows,
            costs,
            self.sides.copy(),
            np.where(rows > 0, -1, self.rows),
            self.parents,
        )
        return clusters, rows == 0

    def projected(self, task: Refinement, earlier: EarlierCenters) -> Clusters:
        """Scale the centers to unit length, if the rows are normalized."""
        return self._replace(centers=task.points.space.projected(self.centers, earlier))

    def refilled(self, task: Refinement, empty: np.ndarray, purpose: str) -> Clusters:
        """Move the centers of empty clusters to rows. Return `self` if none moved."""
        centers, places, new_rows = task.refill(self.centers, empty, purpose)
        if not len(places):
            return self
        rows = self.rows.copy()
        rows[places] = new_rows
        return self._replace(centers=centers, rows=rows)


def have_converged(task: Refinement, centers: Rows, sums: ClusterSums | CodeSums) -> bool:
    """Tell whether the Lloyd step that gave `sums` would gain little for most of the centers."""
    points = task.points
    rows, weights, costs = sums.totals_by_cluster()
    means = points.in_own_form(sums.means())
    before, after = (
        center_set(each, points).distances(means, np.arange(len(centers)))
        for each in (centers, points.space.projected(means, centers.__getitem__))
    )
    gains = weights * (before - after) / np.where(costs > 0, costs, np.inf)
    # Noise alone lets the mean of m rows seem to gain 1 / m.
    converged = (rows > 0) & (gains - 1 / np.maximum(rows, 1) < task.tuning.converged_gain)
    return bool(2 * np.count_nonzero(converged) > len(centers))


def costliest(clusters: Clusters, count: int) -> np.ndarray:
    """Choose up to `count` clusters to split. One without any cost has nothing to gain."""
    count = min(count, int(np.count_nonzero(clusters.costs)))
    return np.argsort(-clusters.costs, kind="stable")[:count]


def split(
    clusters: Clusters, chosen: np.ndarray, earlier: EarlierCenters, key: int, tuning: Tuning
) -> Clusters:
    """Cut each chosen cluster in two, and append the second halves. This overwrites `clusters`.

    The halves part along the center's last move, which tends to follow the cluster's longest axis.
    """
    k = len(clusters.sizes)
    count = len(chosen)
    # A center of only heavy rows sees the same rows in every batch, and stops moving. So each
    # direction gets a little of the way to a random other center.
    others = clusters.centers[(uniforms(key, k, k + count) * k).astype(np.int64)]
    goals = moved(earlier(chosen), others, np.full(count, tuning.sidestep))
    first, second = (  # `moved` overwrites its goals, so each half gets a copy of them.
        moved(clusters.centers[chosen], goals[np.arange(count)], np.full(count, share))
        for share in (tuning.nudge, -tuning.nudge)
    )
    clusters.masses[chosen] = 0
    clusters.rows[chosen] = -1
    clusters.sizes[chosen] /= 2
    clusters.seen[chosen] /= 2
    sides = (uniforms(key, 0, k) < 0.5).astype(np.uint8)
    # The centers are joined below, so `sides` only fills their place here.
    halved = clusters._replace(centers=sides, sides=sides, parents=np.arange(k))
    halved = halved.each(lambda array: np.concatenate([array, array[chosen]]))
    halved.sides[k:] ^= 1  # Two halves are on opposite sides, so they can merge again.
    centers = with_rows(concatenate([clusters.centers, second]), chosen, first)
    return halved._replace(centers=centers)


def rebalanced(clusters: Clusters, earlier: EarlierCenters, key: int, tuning: Tuning) -> Clusters:
    """Split the heaviest clusters, and give their second halves the numbers of the lightest."""
    sizes = clusters.sizes
    k = len(sizes)
    lightest = np.argsort(sizes, kind="stable")[: k // 2]
    heaviest = np.argsort(-sizes, kind="stable")[: k // 2]
    uneven = sizes[heaviest] > tuning.uneven * sizes[lightest]
    places = np.arange(k)
    places[lightest[uneven]] = k + np.arange(np.count_nonzero(uneven))
    return split(clusters, heaviest[uneven], earlier, key, tuning).selected(places)


def merge_cheapest(
    clusters: Clusters, pinned: np.ndarray, searcher: Searcher, task: Refinement
) -> tuple[Clusters, np.ndarray]:
    """Merge pairs of clusters until k are left. Also return the place that each of those had.

    A center keeps its number unless it is merged away, and no `pinned` one is merged away.
    """
    k = len(pinned)
    count = len(clusters.sizes)
    if count == k:
        return clusters, np.arange(k)
    n_threads = task.scanner.n_threads
    # Of two halves, the larger one inherits the number.
    numbers = np.arange(count)
    halves = np.arange(k, count)
    larger = halves[clusters.sizes[halves] > clusters.sizes[clusters.parents[halves]]]
    numbers[larger] = clusters.parents[larger]
    numbers[clusters.parents[larger]] = larger
    # Of a pair, the higher rank stays: 2 is pinned, 1 has a number, and 0 is a smaller half.
    ranks = np.where(numbers < k, 1 + pinned[np.minimum(numbers, k - 1)], 0)

    encoded = searcher.encode(clusters.centers, n_threads)
    alive = np.ones(count, bool)
    neighbors = np.zeros(count, np.int64)
    distances = np.zeros(count)
    stale = alive.copy()  # The neighbors of these are not known, or have changed.
    while (excess := int(alive.sum()) - k) > 0:
        if len(set(clusters.sides[alive])) == 1:
            clusters.sides[np.flatnonzero(alive)[::2]] ^= 1
            stale = alive.copy()
        _find_neighbors(
            encoded, clusters.sides, alive, stale, searcher, n_threads, neighbors, distances
        )
        added = _merging_costs(clusters, neighbors, distances)
        added[~alive | ((ranks == 2) & (ranks[neighbors] == 2))] = np.inf
        first = _cheapest_disjoint(added, neighbors, excess, task.tuning)
        second = neighbors[first]
        stays = (ranks[first] > ranks[second]) | (
            (ranks[first] == ranks[second]) & (clusters.sizes[first] > clusters.sizes[second])
        )
        kept = np.where(stays, first, second)
        gone = np.where(stays, second, first)
        clusters = _merged(clusters, kept, gone)
        encoded = with_rows(encoded, kept, searcher.encode(clusters.centers[kept], n_threads))
        alive[gone] = False
        changed = np.isin(np.arange(count), [kept, gone])
        stale = alive & (changed | changed[neighbors])

    places = _places(numbers, clusters.parents, alive, k)
    return clusters.selected(places), places


def _find_neighbors(
    encoded: Rows,
    sides: np.ndarray,
    alive: np.ndarray,
    stale: np.ndarray,
    searcher: Searcher,
    n_threads: int,
    neighbors: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Fill `neighbors` and `distances` with each stale center's nearest one of the other side.

    A search among all centers would only find each center itself, which is why there are two sides.
    """

    def search(side: int) -> None:
        ours = np.flatnonzero(stale & (sides == side))
        theirs = np.flatnonzero(alive & (sides != side))
        if len(ours):
            labels, distances[ours] = searcher.index_encoded(encoded[theirs]).nearest(encoded[ours])
            neighbors[ours] = theirs[labels]

    nanoseconds = np.count_nonzero(stale) * len(sides) * (encoded.shape[1] + 4) / 60
    run_each(search, (0, 1), threads_for(nanoseconds, n_threads))


def _merging_weights(clusters: Clusters) -> np.ndarray:
    """Count a cluster that the batches missed as half a row, so merging it still has a cost."""
    seen = clusters.seen > 0
    lightest_row = np.min(clusters.sizes[seen] / clusters.seen[seen]) if seen.any() else 1
    return np.maximum(clusters.sizes, lightest_row / 2)


def _merging_costs(clusters: Clusters, neighbors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return what merging each cluster with its neighbor would add to the cost, by Ward's rule."""
    sizes = _merging_weights(clusters)
    return sizes / (sizes + sizes[neighbors]) * sizes[neighbors] * distances


def _cheapest_disjoint(
    added: np.ndarray, neighbors: np.ndarray, most: int, tuning: Tuning
) -> np.ndarray:
    """Choose up to `most` clusters to merge with their neighbors: cheapest first, none twice."""
    order = np.argsort(added, kind="stable")[: np.count_nonzero(added < np.inf)]
    # A far costlier pair must not slip in while cheap ones wait for the next round.
    order = order[added[order] <= tuning.max_merge_ratio * added[order[:most][-1]]]
    used: set[int] = set()
    chosen: list[int] = []
    for pair in zip(order.tolist(), neighbors[order].tolist(), strict=True):
        if used.isdisjoint(pair):
            used.update(pair)
            chosen.append(pair[0])
            if len(chosen) == most:
                break
    return np.array(chosen, np.int64)


def _merged(clusters: Clusters, kept: np.ndarray, gone: np.ndarray) -> Clusters:
    sizes = _merging_weights(clusters)
    shares = sizes[gone] / (sizes[gone] + sizes[kept])
    means = moved(clusters.centers[kept], clusters.centers[gone], shares)
    for array in (clusters.masses, clusters.sizes, clusters.seen):
        array[kept] += array[gone]
    # With the sum of the two costs, the merged cluster would be split again at once.
    clusters.costs[kept] = np.maximum(clusters.costs[kept], clusters.costs[gone])
    clusters.rows[kept] = -1
    return clusters._replace(centers=with_rows(clusters.centers, kept, means))


def _places(numbers: np.ndarray, parents: np.ndarray, alive: np.ndarray, k: int) -> np.ndarray:
    """Find the living cluster that gets each number. A freed number goes to its own half first."""
    places = np.full(k, -1)
    numbered = np.flatnonzero(alive & (numbers < k))
    halves = np.flatnonzero(alive & (numbers >= k))
    places[numbers[numbered]] = numbered
    heirs = places[parents[halves]] < 0
    places[parents[halves[heirs]]] = halves[heirs]
    places[places < 0] = halves[~heirs]
    return places
