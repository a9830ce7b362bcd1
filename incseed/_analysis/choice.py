"""The choice of k for one sample."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .._options import check_runtime, check_settings
from .._points import open_points
from .._run import Run
from .ladder import Ladder, find_strays, is_far
from .partition import Cloud, Partition, effective_rows
from .valleys import find_islands, has_valleys

_LEAST_BEND = 1.5
_CHANCE_BEND = 6.0  # over the rows per cluster: what a curve of few rows bends by chance
_FEW_DISTINCT = 32  # more distinct rows than this may be rounded values that form clusters
_MOST_CANDIDATES = 12
_SPARE_CLUSTERS = 16  # so many more than chosen are searched for islands
_TRIAL_STEPS, _FINAL_STEPS = 4, 20  # of Lloyd's


class Choice(NamedTuple):
    ladder: Ladder
    centers: np.ndarray | None  # None if there is no elbow
    curve: np.ndarray
    clarity: float
    reach: int  # the largest k that could have been chosen
    settled: bool  # whether more centers would show nothing new
    islands: int = 0  # clusters that a gap shows, and the curve does not
    outliers: int = 0  # sampled rows that were left out


def reach_of(n_centers: int) -> int:
    """The largest k that so many centers can show: the curve must go on past an elbow."""
    return n_centers * 3 // 4


def choose(cloud: Cloud, n_centers: int, seed: int) -> Choice:
    """Look for an elbow well below `n_centers`."""
    n, rows = len(cloud.points), cloud.copies.sum()
    repeated = (cloud.copies == 1).sum() <= max(n // 10, 1)
    if n == 1 or (repeated and n <= _FEW_DISTINCT and rows >= 2 * n):
        return _each_row(cloud)
    choice = _search(cloud, n_centers, seed)
    if choice.centers is None and repeated and n <= 2 * n_centers and rows >= 5 * n:
        return choice if _looks_rounded(cloud.points) else _each_row(cloud)
    return choice


def _looks_rounded(points: np.ndarray) -> bool:
    """Whether each column's values mostly lie one step apart: such rows repeat by chance."""
    steps = (np.diff(np.unique(column)) for column in points.T)
    return all(np.mean(gaps < 1.01 * gaps.min()) >= 0.75 for gaps in steps if gaps.size)


def _each_row(cloud: Cloud) -> Choice:
    """For data that repeats a few rows over and over."""
    n = len(cloud.points)
    ladder = Ladder(cloud, cloud.partition(np.arange(n)))
    return Choice(ladder, cloud.points, ladder.costs, math.inf, n, settled=True)


def _search(cloud: Cloud, n_centers: int, seed: int) -> Choice:
    n = len(cloud.points)
    count = min(n_centers, max(n // 2, min(n - 1, 8)))
    top = cloud.partition(cloud.nearest(_spread_centers(cloud, count, seed))[0])
    strays = find_strays(cloud, top)
    core = cloud.only(~strays)
    ladder = Ladder(core, core.partition(top.labels[~strays]))
    reach = max(min(reach_of(count), n // 3, len(ladder.costs) - 1), 1)
    bends, curve = ladder.bends()[:reach], ladder.costs[:reach]
    at_bend = _best_bend(core, ladder, bends)
    best = _with_islands(core, ladder, at_bend, reach)
    settled = count < n_centers or (
        1 < best.k <= reach - _SPARE_CLUSTERS
        and not has_valleys(core, ladder.partition(reach), best)
    )
    if best.k == 1:
        return Choice(ladder, None, curve, 0.0, reach, settled)

    # Most strays are just the tails of a cluster, and belong in its mean.
    labels, distances = cloud.nearest(best.centers)
    outliers = strays & is_far(distances, best.cost / best.masses.sum())
    kept = cloud.only(~outliers)
    centers = kept.polish(kept.partition(labels[~outliers]), _FINAL_STEPS).centers
    clarity, left_out = float(bends[best.k - 1]), int(cloud.copies[outliers].sum())
    return Choice(ladder, centers, curve, clarity, reach, settled, best.k - at_bend.k, left_out)


def _spread_centers(cloud: Cloud, count: int, seed: int) -> np.ndarray:
    """Half by k-means++. The rest favor far rows even more, so small clusters get one too."""
    first = _more_centers(cloud, cloud.weights, None, (count + 1) // 2, seed)
    distances = cloud.nearest(first)[1]
    weights = cloud.weights * distances
    if not weights.any():
        return first
    return _more_centers(cloud, weights / weights.max(), first, count // 2, seed + 1)


def _more_centers(
    cloud: Cloud, weights: np.ndarray, init: np.ndarray | None, count: int, seed: int
) -> np.ndarray:
    settings, runtime = check_settings(random_state=seed), check_runtime(n_threads=cloud.n_threads)
    points = open_points(cloud.points, None, weights, settings, runtime)
    with contextlib.closing(Run(points, points.check_init(init), settings, runtime)) as run:
        count = run.find(count, expect_more=False)
        return run.centers.points[: run.n_init + count]


def _best_bend(cloud: Cloud, ladder: Ladder, bends: np.ndarray) -> Partition:
    """The sharpest bend with valleys; then any later one that adds valleys of its own."""
    least = _LEAST_BEND + _CHANCE_BEND * np.arange(1, len(bends) + 1) / effective_rows(
        cloud.weights
    )
    sharp = np.flatnonzero(bends >= least)
    candidates = (sharp[np.argsort(-bends[sharp], kind="stable")] + 1)[:_MOST_CANDIDATES].tolist()
    whole = ladder.partition(1)
    partitions = (cloud.polish(ladder.partition(k), _TRIAL_STEPS) for k in candidates)
    best = next((found for found in partitions if has_valleys(cloud, found, whole)), None)
    if best is None:
        return whole
    for k in sorted(candidates):
        if k > best.k:
            finer = cloud.polish(ladder.partition(k), _TRIAL_STEPS)
            if has_valleys(cloud, finer, best):
                best = finer
    return best


def _with_islands(cloud: Cloud, ladder: Ladder, best: Partition, reach: int) -> Partition:
    """Add clusters so small that halving a large one would lower the cost as much."""
    while best.k < reach:
        fine = ladder.partition(min(best.k + _SPARE_CLUSTERS, reach))
        labels = best.labels.copy()
        for island in find_islands(cloud, fine, best):
            labels[fine.labels == island] = best.k + island
        grown = cloud.partition(labels)
        if not best.k < grown.k <= reach:
            break
        best = cloud.polish(grown, _TRIAL_STEPS)
    return best
