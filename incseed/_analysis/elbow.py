"""The search for an elbow: sample the data, choose, and widen the search until it is settled."""

from __future__ import annotations

import math

import numpy as np

from .._options import check_count
from .._random import stream_key, uniforms
from .._run import Run
from .._warn import warn
from .choice import Choice, choose, reach_of
from .partition import Cloud
from .result import Candidate, Elbow
from .sample import Sample, affordable_rows

_FIRST_CENTERS = 448
_WIDENING = 3
_USUAL_REACH = 1000  # data without clusters ends the search here, unless max_k is larger
_MOST_REACH = 3000  # merging takes time in k²
_FEWEST_ROWS = 20_000
_ROWS_PER_CENTER = 24
_ROUGH_ROWS = 2000
_LEAST_WEIGHT = 1e-100  # relative to the largest; products of two must not underflow
_SHORTEST_CURVE = 20


def find_elbow(run: Run, max_k: int | None) -> Elbow:
    if max_k is not None:
        max_k = check_count("max_k", max_k, 1)
    n = run.points.shape[0]
    most_rows = min(affordable_rows(run.scanner, copies=4, extra_bytes=400), n)
    if most_rows < min(n, _ROUGH_ROWS):
        warn(
            f"memory_limit leaves room for a sample of only {most_rows} rows, so elbow() may "
            "miss clusters; raise it"
        )
    seed = stream_key(run.settings.random_state, "elbow seeding")
    n_centers, drawn = _FIRST_CENTERS, None
    with run.working():
        while True:
            size = min(max(_FEWEST_ROWS, _ROWS_PER_CENTER * n_centers), most_rows)
            if drawn is None or drawn.size < size:
                drawn = _Drawn(run, size)
            choice = choose(drawn.cloud, n_centers, seed)
            # An elbow that is found may yet give way to a later one, so a small max_k must not
            # cut that search short: the answer would then depend on it.
            goal = max_k or _USUAL_REACH
            if choice.centers is not None:
                goal = max(goal, _USUAL_REACH)
            if choice.settled or reach_of(n_centers) >= min(goal, _MOST_REACH):
                return _report(run, drawn, choice, max_k)
            n_centers *= _WIDENING


class _Drawn:
    """A sample by weight, without repeats, and sorted so that the rows' order does not matter."""

    def __init__(self, run: Run, size: int) -> None:
        self.size, d = size, run.points.shape[1]
        sample = Sample(stream_key(run.settings.random_state, "elbow"), size, d, run.points.dtype)
        run.scanner.scan(sample)
        points, weights, _ = sample.result()
        if not len(points):
            raise ValueError(
                f"on_missing='skip' leaves no row of positive weight in {run.points.source.name}; "
                "leave out the columns that have missing values with columns= (--columns)"
            )
        # Sorting along a skew line puts equal rows side by side, and is faster than np.unique.
        line = uniforms(0, 0, d)
        heights = np.einsum("ij,j->i", points, line)
        order = np.lexsort((weights, heights))
        if _has_false_ties(points, heights, order):
            order = np.lexsort((weights, *points.T))
        points, weights = points[order], weights[order]
        starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
        copies = np.diff(starts, append=len(points))
        weights = np.add.reduceat(weights, starts)

        self.weight_scale = float(weights.max())
        weights = np.maximum(weights / self.weight_scale, _LEAST_WEIGHT)
        self.cloud = Cloud(points[starts], weights, copies, run.scanner.n_threads)


def _has_false_ties(points: np.ndarray, heights: np.ndarray, order: np.ndarray) -> bool:
    ties = np.flatnonzero(np.diff(heights[order]) == 0)
    return bool((points[order[ties]] != points[order[ties + 1]]).any())


def _report(run: Run, drawn: _Drawn, choice: Choice, max_k: int | None) -> Elbow:
    centers, clarity = choice.centers, choice.clarity
    k = None if centers is None else len(centers)
    curve = np.minimum.accumulate(choice.curve) * drawn.weight_scale
    if k is None:
        explanation = (
            f"No elbow up to k = {len(curve[:max_k])}: the data shows no clusters with "
            "thinner regions between them."
        )
        if choice.reach == 1:
            explanation = "No elbow: there are too few distinct rows to tell clusters from chance."
    elif k == 1:
        k, explanation = None, "No elbow: all sampled rows are equal."
    elif max_k is not None and k > max_k:
        k, explanation = None, f"No elbow up to max_k = {max_k}, but there is one at k = {k}."
    elif clarity == math.inf:
        explanation = f"The cost falls to zero at k = {k}: the sample has only {k} distinct rows."
    else:
        curve = curve[: max(3 * k, _SHORTEST_CURVE)]
        explanation = (
            f"The cost falls {clarity:,.1f} times as steeply before k = {k} as after it, and the "
            "data thins out between the clusters"
        )
        if choice.islands:
            explanation = (
                f"Gaps part the data into {k} clusters, though the cost curve alone does not show "
                "them all"
            )
        if choice.outliers:
            plural = "s" * (choice.outliers > 1)
            explanation += f" (leaving out {choice.outliers} far outlier{plural})"
        explanation += "."
    if k is None or centers is None:
        centers, clarity = np.empty((0, run.points.shape[1])), 0.0
    centers = centers.astype(run.points.center_dtype)
    curve, ladder = curve[:max_k], choice.ladder
    bends = ladder.bends()[: len(curve)]
    ranked = sorted(range(1, len(curve) + 1), key=lambda at: (at != k, -bends[at - 1]))[:5]
    candidates = tuple(Candidate(at, float(bends[at - 1])) for at in ranked)

    def centers_at(count: int) -> np.ndarray:
        return ladder.partition(count).centers.astype(centers.dtype)

    return Elbow(k, centers, curve, clarity, explanation, ranked[0], candidates, centers_at)
