"""The search for an elbow: sample the data, choose, and widen the search until it is settled."""

from __future__ import annotations

import numpy as np

from ..._data.options import check_count
from ..._util.random import stream_key, uniforms
from ..._seeding.seeding import Seeding
from ..._util.rows import Rows
from ..._util.messages import warn
from .choice import FINAL_STEPS, Candidate, Choice, choose, is_real, reach_of
from .partition import Cloud
from ..._api.elbow import Elbow, Origin, explain, scale_hint
from ..priority_sample import Sample, affordable_rows

_FIRST_CENTERS = 448
_WIDENING = 3
_USUAL_REACH = 1000  # data without clusters ends the search here, unless max_k is larger
_MOST_REACH = 3000  # merging takes time in k²
_FEWEST_ROWS = 20_000
_ROWS_PER_CENTER = 24
_ROUGH_ROWS = 2000
_LEAST_WEIGHT = 1e-100  # relative to the largest; products of two must not underflow
_SHORTEST_CURVE = 20
_MOST_CANDIDATES = 5
_SKETCH_COLUMNS = 512  # distances stay within about 3%


def find_elbow(run: Seeding, max_k: int | None) -> Elbow:
    if max_k is not None:
        max_k = check_count("max_k", max_k, 1)
    n, d = run.points.shape
    most_rows = affordable_rows(run.scanner, copies=4, extra_bytes=400)
    sketched = run.points.sparse and d > 2 * _SKETCH_COLUMNS and most_rows < min(n, _FEWEST_ROWS)
    if sketched:
        extra_bytes = 400 + 4 * _SKETCH_COLUMNS * run.points.dtype.itemsize
        most_rows = affordable_rows(run.scanner, 4, extra_bytes, sparse=True)
    most_rows = min(most_rows, n)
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
                drawn = _Drawn(run, size, sketched)
            choice = choose(drawn.cloud, n_centers, seed)
            # A small max_k must not cut the search short: the answer would then depend on it.
            goal = min(max(max_k or 0, _USUAL_REACH), _MOST_REACH)
            if choice.settled or reach_of(n_centers) >= goal:
                return _report(run, drawn, choice, max_k)
            n_centers *= _WIDENING


class _Drawn:
    """A sample by weight, without repeats, and sorted so that the rows' order does not matter."""

    def __init__(self, run: Seeding, size: int, sketched: bool) -> None:
        self.size, key = size, stream_key(run.settings.random_state, "elbow")
        sample = Sample(key, size, run.points.shape[1], run.points.dtype, sketched)
        run.scanner.scan(sample)
        rows, weights, _ = sample.result()
        if not len(rows):
            raise ValueError(
                f"on_missing='skip' leaves no row of positive weight in {run.points.source.name}; "
                "leave out the columns that have missing values with columns= (--columns)"
            )
        points = _sketch(rows[:], key + 1) if sketched else rows
        # Sorting along a skew line puts equal rows side by side, and is faster than np.unique.
        line = uniforms(0, 0, points.shape[1])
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
        self.wide_rows = rows[order[starts]] if sketched else None


def _sketch(rows: Rows, key: int) -> np.ndarray:
    """Add each of many sparse columns, with a random sign, to one of a few dense ones."""
    places = (uniforms(key % 2**64, 0, rows.d) * 2 * _SKETCH_COLUMNS).astype(int)[rows.columns]
    sketch = np.zeros((len(rows), _SKETCH_COLUMNS), rows.dtype)
    np.add.at(sketch, (rows.row_of_each_value(), places // 2), rows.values * (-1) ** places)
    return sketch


def _has_false_ties(points: np.ndarray, heights: np.ndarray, order: np.ndarray) -> bool:
    ties = np.flatnonzero(np.diff(heights[order]) == 0)
    return bool((points[order[ties]] != points[order[ties + 1]]).any())


def _report(run: Seeding, drawn: _Drawn, choice: Choice, max_k: int | None) -> Elbow:
    points, ranked, centers = run.points, choice.candidates, choice.centers
    curve = np.minimum.accumulate(choice.ladder.costs[: choice.reach]) * drawn.weight_scale
    if centers is not None:  # far past the last level, the curve has nothing to show
        levels = [found.k for found in ranked[:_MOST_CANDIDATES] if is_real(found)]
        end = max(3 * ranked[0].k, *(k * 3 // 2 for k in levels), _SHORTEST_CURVE, max_k or 0)
        curve = curve[:end]
    curve = curve[:max_k]
    shown = [found for found in ranked if found.k <= len(curve)][:_MOST_CANDIDATES]
    shown = shown or [Candidate(1, 0.0, 0.0, 0.0)]
    explanation = explain(choice, shown, len(curve))
    if points.scales is None and drawn.wide_rows is None:
        explanation += scale_hint(choice.ladder.cloud)
    units = points.in_data_units(np.ones((1, points.shape[1])))
    if centers is None or not 1 < len(centers) <= len(curve):
        k, clarity, centers = None, 0.0, choice.ladder.partition(shown[0].k, FINAL_STEPS).centers
    else:
        k, clarity = shown[0].k, shown[0].clarity
    wide = None if drawn.wide_rows is None else (drawn.cloud, drawn.wide_rows)
    origin = Origin(choice.ladder, centers, wide, units, points.center_dtype, run.input_files)
    centers = origin.for_user(centers) if k else np.empty((0, points.shape[1]), points.center_dtype)
    return Elbow(k, centers, curve, clarity, explanation, shown[0].k, tuple(shown), origin)
