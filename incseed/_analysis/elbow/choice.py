"""This module chooses k for one sample."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ..._data.opener import Opener
from ..._data.options import Reading, check_runtime
from ..._data.passes import Scanner
from ..._seeding.exact import add_centers
from ..searching import center_set
from .borders import crowding, thinning, with_islands
from .ladder import Ladder, find_isolated, is_far
from .partition import Cloud, Partition

_PLAIN_SCORE = 3.3  # Of several values of k that score this high, the largest is best.
LEAST_THINNING = 2.0
_THRIFT = 0.1  # Scores are divided by this power of k, as some large k do well by chance.
_EMPTY_BORDER = 0.01  # A border with under this share of the weight counts as about empty.
CLOSE = 0.8  # A score of this share of another is nearly as good.
_SHORTLIST = 6
_FEW_DISTINCT = 32  # More distinct rows than this may be rounded values that form clusters.
_SPARE_CLUSTERS = 16  # Islands are looked for among this many clusters beyond the chosen k.
_FIRST_STEPS = 6  # The seeds get this many Lloyd steps,
FINAL_STEPS = 20  # and the chosen centers this many.


class Candidate(NamedTuple):
    """A candidate is a value of k, with the evidence for it."""

    k: int
    score: float
    clarity: float
    thinning: float


def is_real(found: Candidate) -> bool:
    """Tell whether k shows real structure. Thinning alone is not enough: a sphere is hollow."""
    return found.thinning >= LEAST_THINNING and (found.score >= 0.7 or found.clarity >= 1.1)


class Choice(NamedTuple):
    ladder: Ladder
    largest_k: int  # This is the largest k that could have been chosen.
    candidates: list[Candidate]  # The best comes first.
    centers: np.ndarray | None  # They are those of the best k, or None if there is no structure.
    settled: bool  # This is set if more centers would show nothing new.
    islands: int = 0  # This counts the clusters that a gap shows and the curve does not.
    outliers: int = 0  # This counts the sampled rows that were left out.


def largest_k_for(n_centers: int) -> int:
    """Return the largest k that so many centers can show. The curve must go on past an elbow."""
    return n_centers * 3 // 4


def choose(cloud: Cloud, n_centers: int, seed: int) -> Choice:
    """Look for an elbow well below `n_centers`."""
    n = len(cloud.points)
    rows = cloud.copies.sum()
    repeated = (cloud.copies == 1).sum() <= max(n // 10, 1)
    if n == 1 or (repeated and n <= _FEW_DISTINCT and rows >= 2 * n):
        return _each_row(cloud)
    grain = _grain(cloud.points)
    choice = _search(cloud._replace(grain=grain), n_centers, seed)
    if choice.centers is None and repeated and not grain and n <= 2 * n_centers and rows >= 5 * n:
        return _each_row(cloud)
    return choice


def _grain(points: np.ndarray) -> float:
    """Return the smallest step to which the columns are rounded, or 0 if one is not rounded."""
    least = math.inf
    for gaps in (np.diff(np.unique(column)) for column in points.T):
        if gaps.size and np.mean(gaps < 1.01 * gaps.min()) < 0.75:
            return 0.0
        least = min(least, float(gaps.min(initial=np.inf)))
    return least


def _each_row(cloud: Cloud) -> Choice:
    """Make a cluster of each distinct row, for data that repeats a few rows over and over."""
    n = len(cloud.points)
    ladder = Ladder(cloud, cloud.partition(np.arange(n)))
    return Choice(ladder, n, [Candidate(n, *[math.inf] * 3)], cloud.points, settled=True)


def _search(cloud: Cloud, n_centers: int, seed: int) -> Choice:
    n = len(cloud.points)
    count = min(n_centers, max(n // 2, min(n - 1, 8)))
    top = cloud.partition(cloud.nearest(_spread_centers(cloud, count, seed))[0])
    isolated = find_isolated(cloud, top)
    core = cloud.only(~isolated)
    # Seeds cost far more than means, so without these steps the curve would level off at its end.
    ladder = Ladder(core, core.polish(core.partition(top.labels[~isolated]), _FIRST_STEPS))
    largest_k = max(min(largest_k_for(count), n // 3, len(ladder.costs) - 1), 1)
    ranked = _rank(ladder, largest_k)
    real = [found for found in ranked if is_real(found)]
    plain = [found.k for found in real if found.score >= _PLAIN_SCORE and found.clarity >= 2]
    at_bend = best = ladder.partition(max(plain, default=ranked[0].k if real else 1))
    while best.k < largest_k:
        fine = ladder.partition(min(best.k + _SPARE_CLUSTERS, largest_k), 0)
        grown = with_islands(core, fine, best)
        if not best.k < grown.k <= largest_k:
            break
        best = core.polish(grown, 4)
    settled = count < n_centers or (
        1 < best.k <= largest_k - _SPARE_CLUSTERS
        and thinning(core, ladder.partition(largest_k, 0), best) < LEAST_THINNING
    )
    if best.k == 1:
        return Choice(ladder, largest_k, ranked, None, settled)
    clarity = float(ladder.bends()[best.k - 1])
    first = _judge(ladder, best, clarity)
    ranked = [first, *(found for found in ranked if found.k != best.k)]

    # Most rows in tiny groups are just the tails of a cluster, and belong in its mean.
    labels, distances = cloud.nearest(best.centers)
    outliers = isolated & is_far(distances, best.cost / best.masses.sum())
    kept = cloud.only(~outliers)
    centers = kept.polish(kept.partition(labels[~outliers]), FINAL_STEPS).centers
    left_out = int(cloud.copies[outliers].sum())
    return Choice(ladder, largest_k, ranked, centers, settled, best.k - at_bend.k, left_out)


def _judge(ladder: Ladder, partition: Partition, clarity: float) -> Candidate:
    """Score a k. A good one bends the curve, and has emptier borders than k + 1 has."""
    cloud = ladder.cloud
    k = partition.k
    here = crowding(cloud, partition)[0]
    beyond = crowding(cloud, ladder.partition(k + 1))[1]
    score = clarity * math.sqrt((beyond + _EMPTY_BORDER) / (here + _EMPTY_BORDER)) / k**_THRIFT
    thin = thinning(cloud, partition, ladder.whole)
    score *= 0.8 + 0.2 * math.tanh((thin - LEAST_THINNING) / 2)
    return Candidate(k, score, clarity, thin)


def _rank(ladder: Ladder, largest_k: int) -> list[Candidate]:
    """List the best k of each bend of the curve, by falling score."""
    bends = ladder.bends()
    hopes = bends / np.arange(1, len(bends) + 1) ** _THRIFT
    around = np.array([hopes[at - at // 7 : at + at // 7 + 1].max() for at in range(largest_k)])
    order = np.argsort(-hopes[1:largest_k], kind="stable") + 1
    order = order[hopes[order] >= CLOSE * around[order]]
    # Beside a sharp bend, the faint ones are not worth their time.
    order = order[(bends[order] >= 1.5) | (hopes[order] >= 0.3 * hopes[order[:1]].sum())]
    peaks = order[(hopes[order] >= hopes[order - 1]) & (hopes[order] >= hopes[order + 1])]
    tried = [
        _judge(ladder, ladder.partition(int(at) + 1), float(bends[at]))
        for at in {*order[:_SHORTLIST], *peaks[:_SHORTLIST], *range(1, min(largest_k, 2))}
    ]
    tried = [found for found in tried if is_real(found) or found.k <= max(largest_k // 4, 2)]

    def is_shadow(found: Candidate, other: Candidate) -> bool:
        step = abs(found.k - other.k)
        if step < 0.15 * other.k:
            return found.score < other.score
        return step == 1 and found.score < CLOSE * other.score and found.clarity < other.clarity

    levels = (found for found in tried if not any(is_shadow(found, other) for other in tried))
    return sorted(levels, key=lambda found: (-found.score, found.k))


def _spread_centers(cloud: Cloud, count: int, seed: int) -> np.ndarray:
    """Draw centers by k-means++. Half of them favor far rows, so that small clusters get one."""
    first = _more_centers(cloud, cloud.weights, cloud.points[:0], (count + 1) // 2, seed)
    distances = cloud.nearest(first)[1]
    weights = cloud.weights * distances
    if not weights.any():
        return first
    return _more_centers(cloud, weights / weights.max(), first, count // 2, seed + 1)


def _more_centers(
    cloud: Cloud, weights: np.ndarray, init: np.ndarray, count: int, seed: int
) -> np.ndarray:
    runtime = check_runtime(n_threads=cloud.n_threads)
    centers = center_set(init)
    with contextlib.ExitStack() as cleanup:
        opener = Opener(Reading(), runtime, cleanup)
        points = opener.points(opener.source(cloud.points), weights)
        count = add_centers(Scanner(points, runtime), centers, count, seed)
    return centers.points[: len(init) + count]
