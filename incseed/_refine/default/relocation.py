"""Moving centers from where they gain little to where they gain much.

Costly clusters are split, and a few steps later as many pairs are merged, the cheapest first. So
gain and loss are both measured, and a split that did not pay is undone.
"""

from __future__ import annotations

import numpy as np

from ..._core.sums import moved
from ..._util.random import uniforms
from ..._util.rows import Rows, concatenate, with_rows
from ..._util.threads import run_each, threads_for
from .clusters import Clusters
from .step import Searcher

_ASIDE = 1e-4  # of the way to another center: a direction for a center that has not moved


def split(now: Clusters, earlier: Rows, chosen: np.ndarray, nudge: float, key: int) -> Clusters:
    """Append a half of each chosen cluster.

    The cut is across the way from its `earlier` center, which leans to its widest direction.
    """
    k = len(now.sizes)
    strangers = now.centers[(uniforms(key, 2 * k, 2 * k + len(chosen)) * k).astype(np.int64)]
    towards = moved(earlier[chosen], strangers, np.full(len(chosen), _ASIDE))
    halves = [  # `moved` overwrites its goals, so each half gets a copy of them
        moved(now.centers[chosen], towards[np.arange(len(chosen))], np.full(len(chosen), share))
        for share in (nudge, -nudge)
    ]
    now.masses[chosen], now.rows[chosen] = 0, -1
    now.sizes[chosen] /= 2
    now.seen[chosen] /= 2
    sides = (uniforms(key, k, 2 * k) < 0.5).astype(np.uint8)
    others = now._replace(centers=sides, sides=sides, parents=np.arange(k))
    others = others.each(lambda array: np.concatenate([array, array[chosen]]))
    others.sides[k:] ^= 1
    return others._replace(
        centers=with_rows(concatenate([now.centers, halves[1]]), chosen, halves[0])
    )


def costliest(now: Clusters, count: int, key: int) -> np.ndarray:
    """The numbers of up to `count` clusters of high cost."""
    count = min(count, int(np.count_nonzero(now.costs)))
    # Luck keeps a cluster that no split improves from taking every turn.
    claims = now.costs * (1 - uniforms(key, 0, len(now.costs)) / 2)
    return np.argsort(-claims, kind="stable")[:count]


def merge_cheapest(
    now: Clusters, anchored: np.ndarray, searcher: Searcher, n_threads: int
) -> tuple[Clusters, np.ndarray]:
    """Merge down to as many clusters as `anchored` has. Also return where each of them was.

    A center keeps its number unless it is merged away, which no anchored one is.
    """
    k, count = len(anchored), len(now.sizes)
    if count == k:
        return now, np.arange(k)
    # Of two halves, the larger one goes on under the number.
    numbers, spares = np.arange(count), np.arange(k, count)
    larger = spares[now.sizes[spares] > now.sizes[now.parents[spares]]]
    numbers[larger], numbers[now.parents[larger]] = now.parents[larger], larger
    # Which of a pair stays: 2 if it is anchored, 1 if it has a number, 0 for a spare half.
    ranks = np.where(numbers < k, 1 + anchored[np.minimum(numbers, k - 1)], 0)

    records, alive = searcher.encode(now.centers, n_threads), np.ones(count, bool)
    neighbors, distances = np.zeros(count, np.int64), np.zeros(count)
    lonely = alive.copy()  # their neighbor is not known, or has changed
    while (excess := int(alive.sum()) - k) > 0:
        if len(set(now.sides[alive])) == 1:
            now.sides[np.flatnonzero(alive)[::2]] ^= 1
            lonely = alive.copy()
        _find_neighbors(
            records, now.sides, alive, lonely, searcher, n_threads, neighbors, distances
        )
        added = _merging_costs(now, neighbors, distances)
        added[~alive | ((ranks == 2) & (ranks[neighbors] == 2))] = np.inf
        first = _cheapest_disjoint(added, neighbors, excess)
        second = neighbors[first]
        stays = (ranks[first] > ranks[second]) | (
            (ranks[first] == ranks[second]) & (now.sizes[first] > now.sizes[second])
        )
        kept, gone = np.where(stays, first, second), np.where(stays, second, first)
        now = _merged(now, kept, gone)
        records = with_rows(records, kept, searcher.encode(now.centers[kept], n_threads))
        alive[gone] = False
        changed = np.isin(np.arange(count), [kept, gone])
        lonely = alive & (changed | changed[neighbors])

    places = _places(numbers, now.parents, alive, k)
    return now.each(lambda array: array[places])._replace(parents=np.arange(k)), places


def _find_neighbors(
    records: Rows,
    sides: np.ndarray,
    alive: np.ndarray,
    lonely: np.ndarray,
    searcher: Searcher,
    n_threads: int,
    neighbors: np.ndarray,
    distances: np.ndarray,
) -> None:
    """OUT: each lonely center's nearest living one of the other side, and its squared distance."""

    def search(side: int) -> None:
        ours = np.flatnonzero(lonely & (sides == side))
        theirs = np.flatnonzero(alive & (sides != side))
        if len(ours):
            labels, distances[ours] = searcher.once(records[theirs]).nearest(records[ours])
            neighbors[ours] = theirs[labels]

    work = np.count_nonzero(lonely) * len(sides) * (records.shape[1] + 4) / 60
    run_each(search, (0, 1), threads_for(work, n_threads))


def _weights(now: Clusters) -> np.ndarray:
    """A batch may miss a small cluster, and a far one is not cheap to lose."""
    seen = now.seen > 0
    lightest_row = np.min(now.sizes[seen] / now.seen[seen]) if seen.any() else 1
    return np.maximum(now.sizes, lightest_row / 2)


def _merging_costs(now: Clusters, neighbors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """What it would cost to merge each cluster with its neighbor, by Ward's rule."""
    sizes = _weights(now)
    return sizes / (sizes + sizes[neighbors]) * sizes[neighbors] * distances


def _cheapest_disjoint(added: np.ndarray, neighbors: np.ndarray, most: int) -> np.ndarray:
    """The cheapest clusters that, with their neighbors, share none with a cheaper pair.

    A far dearer pair must not slip in while cheap ones wait for the next round.
    """
    order = np.argsort(added, kind="stable")[: np.count_nonzero(added < np.inf)]
    order = order[added[order] <= 2 * added[order[: 2 * most][-1]]]
    used: set[int] = set()
    chosen: list[int] = []
    for pair in zip(order.tolist(), neighbors[order].tolist(), strict=True):
        if used.isdisjoint(pair):
            used.update(pair)
            chosen.append(pair[0])
            if len(chosen) == most:
                break
    return np.array(chosen, np.int64)


def _merged(now: Clusters, kept: np.ndarray, gone: np.ndarray) -> Clusters:
    sizes = _weights(now)
    means = moved(now.centers[kept], now.centers[gone], sizes[gone] / (sizes[gone] + sizes[kept]))
    for array in (now.masses, now.sizes, now.seen):
        array[kept] += array[gone]
    now.costs[kept] = np.maximum(now.costs[kept], now.costs[gone])  # or it is split at once
    now.rows[kept] = -1
    return now._replace(centers=with_rows(now.centers, kept, means))


def _places(numbers: np.ndarray, parents: np.ndarray, alive: np.ndarray, k: int) -> np.ndarray:
    """For each number, the living cluster that gets it. A free one goes to its own half first."""
    places = np.full(k, -1)
    numbered, spares = np.flatnonzero(alive & (numbers < k)), np.flatnonzero(alive & (numbers >= k))
    places[numbers[numbered]] = numbered
    heirs = places[parents[spares]] < 0
    places[parents[spares[heirs]]] = spares[heirs]
    places[places < 0] = spares[~heirs]
    return places
