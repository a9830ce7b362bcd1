"""The search for an elbow takes more and more centers, until the choice is settled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._data.passes import Scanner
from ..._data.points import Points
from ..._data.values import all_skipped
from ..._util.messages import option, warn
from ..._util.random import stream_key, uniforms
from ..._util.rows import SparseRows, as_dense, as_sparse
from ..priority_sample import PrioritySampling, affordable_rows
from .choice import FINAL_STEPS, Candidate, Choice, choose, is_real, largest_k_for
from .evidence import Evidence
from .explanation import explain, scale_hint
from .partition import Cloud

_FIRST_CENTERS = 448
_WIDENING = 3
_USUAL_LARGEST_K = 1000  # Without clusters the search ends here, unless max_k is larger.
_LARGEST_K = 3000  # The search never goes further, as merging takes time in k².
_FEWEST_ROWS = 20_000
_ROWS_PER_CENTER = 24
_ROUGH_ROWS = 2000
_LEAST_WEIGHT = 1e-100  # This is relative to the largest. A product of two must not underflow.
_SHORTEST_CURVE = 20
_MOST_CANDIDATES = 5
_SKETCH_COLUMNS = 512  # A CountSketch of this width keeps distances within about 3%.


class Finding(NamedTuple):
    """This is the result of a search. The public `Elbow` describes its fields."""

    k: int | None
    curve: np.ndarray
    explanation: str
    candidates: tuple[Candidate, ...]
    evidence: Evidence


def find_elbow(scanner: Scanner, seed: int, max_k: int | None) -> Finding:
    points = scanner.points
    most_rows = affordable_rows(scanner, copies=4, extra_bytes=400)
    n, d = points.shape
    sketched = points.sparse and d > 2 * _SKETCH_COLUMNS and most_rows < min(n, _FEWEST_ROWS)
    if sketched:
        extra_bytes = 400 + 4 * _SKETCH_COLUMNS * points.dtype.itemsize
        most_rows = affordable_rows(scanner, 4, extra_bytes, sparse=True)
    most_rows = min(most_rows, n)
    if most_rows < min(n, _ROUGH_ROWS):
        warn(
            option("memory_limit") + f" leaves room for a sample of only {most_rows} rows, so the "
            "elbow may miss clusters; raise it"
        )
    # A small max_k must not cut the search short: the answer would then depend on it.
    goal = min(max(max_k or 0, _USUAL_LARGEST_K), _LARGEST_K)
    n_centers = _FIRST_CENTERS
    sample = None
    while True:
        size = min(max(_FEWEST_ROWS, _ROWS_PER_CENTER * n_centers), most_rows)
        if sample is None or sample.size < size:
            sample = _SortedSample(scanner, stream_key(seed, "elbow"), size, sketched)
        choice = choose(sample.cloud, n_centers, stream_key(seed, "elbow seeding"))
        if choice.settled or largest_k_for(n_centers) >= goal:
            return _report(points, sample, choice, max_k)
        n_centers *= _WIDENING


class _SortedSample:
    """This sample by weight is merged and sorted, so that the rows' order does not matter."""

    def __init__(self, scanner: Scanner, key: int, size: int, sketched: bool) -> None:
        self.size = size
        rows, weights, _ = scanner.scan(
            PrioritySampling(key, size, scanner.points, sketched)
        ).rows()
        if not len(rows):
            raise all_skipped(scanner.points.source)
        points = _count_sketch(as_sparse(rows), key + 1) if sketched else as_dense(rows)
        # Sorting along a skew line puts equal rows side by side, and is faster than np.unique.
        line = uniforms(0, 0, points.shape[1])
        heights = np.einsum("ij,j->i", points, line)
        order = np.lexsort((weights, heights))
        if _has_false_ties(points, heights, order):
            order = np.lexsort((weights, *points.T))
        points = points[order]
        weights = weights[order]
        starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
        copies = np.diff(starts, append=len(points))
        weights = np.add.reduceat(weights, starts)

        self.weight_scale = float(weights.max())
        weights = np.maximum(weights / self.weight_scale, _LEAST_WEIGHT)
        self.cloud = Cloud(points[starts], weights, copies, scanner.n_threads)
        self.wide_rows = as_sparse(rows)[order[starts]] if sketched else None


def _count_sketch(rows: SparseRows, key: int) -> np.ndarray:
    """Add each of many sparse columns, with a random sign, to one of a few dense ones."""
    places = (uniforms(key % 2**64, 0, rows.d) * 2 * _SKETCH_COLUMNS).astype(int)[rows.columns]
    sketch = np.zeros((len(rows), _SKETCH_COLUMNS), rows.dtype)
    np.add.at(sketch, (rows.row_of_each_value(), places // 2), rows.values * (-1) ** places)
    return sketch


def _has_false_ties(points: np.ndarray, heights: np.ndarray, order: np.ndarray) -> bool:
    ties = np.flatnonzero(np.diff(heights[order]) == 0)
    return bool((points[order[ties]] != points[order[ties + 1]]).any())


def _report(points: Points, sample: _SortedSample, choice: Choice, max_k: int | None) -> Finding:
    ranked = choice.candidates
    centers = choice.centers
    last = min(choice.largest_k, max_k or choice.largest_k)
    if centers is not None:  # Far past the last bend, the curve has nothing to show.
        levels = [found.k * 3 // 2 for found in ranked[:_MOST_CANDIDATES] if is_real(found)]
        last = min(last, max(3 * ranked[0].k, *levels, _SHORTEST_CURVE, max_k or 0))
    shown = [found for found in ranked if found.k <= last][:_MOST_CANDIDATES]
    shown = shown or [Candidate(1, 0.0, 0.0, 0.0)]
    explanation = explain(choice, shown, last)
    if not points.space.has_own_units and sample.wide_rows is None:
        explanation += scale_hint(choice.ladder.cloud)
    k: int | None = shown[0].k
    if centers is None or not 1 < len(centers) <= last:
        k = None
        centers = choice.ladder.partition(shown[0].k, FINAL_STEPS).centers
    sketched = None if sample.wide_rows is None else (sample.cloud, sample.wide_rows)
    weighed = sample.cloud._replace(weights=sample.cloud.weights * sample.weight_scale)
    evidence = Evidence(
        choice.ladder, centers, sketched, points.space, points.center_dtype, weighed
    )
    costs = evidence.costs(last, (found.k for found in shown))
    curve = np.minimum.accumulate(costs) * sample.weight_scale
    return Finding(k, curve, explanation, tuple(shown), evidence)
