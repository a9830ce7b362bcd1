"""Moving centers from where they gain little to where they gain much.

Costly clusters are split before a step, and after it as many pairs are merged, the cheapest first.
So gain and loss are both measured, and a split that did not pay is undone. Both choices lean
towards even sizes: the mean of few rows is noisy, and so seems worth more than it is.
"""

from __future__ import annotations

import operator

import numpy as np

from .._analysis.prefix import center_set
from .._points import Points
from .._random import uniforms
from .._threads import run_each, threads_for
from .state import Progress

_NUDGE = 0.02  # the halves start so little apart that only the plane between them counts


def merge_cheapest(
    now: Progress, k: int, points: Points, row_weight: float, n_threads: int
) -> tuple[Progress, np.ndarray]:
    """Down to k clusters, in place. Also return the number that each had before."""
    numbers = np.arange(len(now.centers))
    while len(now.centers) > k:
        if now.sides.all() or not now.sides.any():
            now.sides[::2] ^= 1
        neighbors, distances = _nearest_across(now, points, n_threads)
        # A batch may miss a small cluster, and a far one is not cheap to lose.
        sizes = now.sizes + row_weight / 2
        added = sizes / (sizes + sizes[neighbors]) * sizes[neighbors] * distances
        added *= np.sqrt(np.sqrt((sizes + sizes[neighbors]) / (sizes.max() or 1)))
        gone = _disjoint(np.argsort(added, kind="stable"), neighbors, len(now.centers) - k)
        kept = neighbors[gone]
        shares = sizes[gone] / (sizes[gone] + sizes[kept])
        now.centers[kept] += shares[:, None] * (now.centers[gone] - now.centers[kept])
        now.masses[kept] += now.masses[gone]
        now.sizes[kept] += now.sizes[gone]
        now.costs[kept] = np.maximum(now.costs[kept], now.costs[gone])  # or it is split at once
        now.on_rows[kept] = 0

        count = len(now.centers) - len(gone)
        staying = np.bincount(gone, minlength=len(numbers)) == 0
        holes, movers = gone[gone < count], count + np.flatnonzero(staying[count:])
        for array in (numbers, *now.arrays):
            array[holes] = array[movers]
        now = now.each(operator.itemgetter(slice(count)))
        numbers = numbers[:count]
    return now, numbers


def _nearest_across(now: Progress, points: Points, n_threads: int) -> tuple[np.ndarray, np.ndarray]:
    k, d = now.centers.shape
    neighbors, distances = np.empty(k, np.int64), np.empty(k)

    def search(side: int) -> None:
        ours, theirs = np.flatnonzero(now.sides == side), np.flatnonzero(now.sides != side)
        others = center_set(now.centers[theirs], points)
        others.finder.expected = 0
        labels, distances[ours] = others.nearest(now.centers, ours)
        neighbors[ours] = theirs[labels]

    run_each(search, (0, 1), threads_for(k * k * (d + 4) / 60, n_threads))
    return neighbors, distances


def _disjoint(order: np.ndarray, neighbors: np.ndarray, most: int) -> np.ndarray:
    """The first clusters in order that share none with an earlier pair, as do their neighbors."""
    used: set[int] = set()
    chosen: list[int] = []
    for pair in zip(order.tolist(), neighbors[order].tolist(), strict=True):
        if len(chosen) < most and used.isdisjoint(pair):
            used.update(pair)
            chosen.append(pair[0])
    return np.array(chosen, np.int64)


def split_costliest(
    now: Progress, earlier: np.ndarray, numbers: np.ndarray, count: int, key: int
) -> Progress:
    """Across the way that each has just moved, which leans to its widest direction.

    `earlier[numbers]` are the centers before that move.
    """
    k = len(now.centers)
    luck, sides = uniforms(key, 0, k), (uniforms(key, k, 2 * k) < 0.5).astype(np.uint8)
    # Luck keeps a cluster that no split improves from taking every turn.
    claims = now.costs * np.sqrt(now.sizes / (now.sizes.max() or 1)) * (1 - luck / 2)
    chosen = np.argsort(-claims, kind="stable")[:count]
    nudges = _NUDGE * (now.centers[chosen] - earlier[numbers[chosen]])
    now.masses[chosen] = now.on_rows[chosen] = 0
    now.sizes[chosen] /= 2
    now = now._replace(sides=sides).each(lambda array: np.concatenate([array, array[chosen]]))
    now.centers[chosen] -= nudges
    now.centers[k:] += nudges
    now.sides[k:] ^= 1
    return now
