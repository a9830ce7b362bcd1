"""In a textbook Lloyd step, every row goes to its nearest center, and every center to its mean."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._analysis.searching import ExactSearcher
from .._analysis.summing import sum_by_nearest
from .._core.sums import ClusterSums, ClusterTotals, moved
from .._util.rows import Rows, are_equal
from .._util.stored import Arrays
from .context import Refinement
from .plan import Outcome
from .store import stored_centers, stored_number


class _LloydState(NamedTuple):
    centers: Rows
    step: int = 0
    cost: float = math.inf  # This is the cost before the centers' last move.
    settled: bool = False

    @classmethod
    def from_arrays(cls, task: Refinement, arrays: Arrays) -> _LloydState:
        k, d = task.start.centers.shape
        return cls(
            task.points.in_own_form(stored_centers(arrays, d, k, k)),
            stored_number(arrays, "step", np.int64),
            stored_number(arrays, "cost", np.float64),
            bool(stored_number(arrays, "settled", np.int64)),
        )


def refine_by_lloyd(task: Refinement) -> Outcome:
    points = task.points
    n, d = points.shape
    max_iter = task.plan.max_iter or task.tuning.exact_max_iter
    searcher = ExactSearcher(d, points.sparse, n)
    new_sums = partial(ClusterSums, task.plan.k, d, points.sparse)
    state = task.saved_state(partial(_LloydState.from_arrays, task)) or _LloydState(
        task.start.centers
    )
    while state.step < max_iter and not state.settled:
        task.scanner.progress.show_steps(state.step, max_iter)
        sums = sum_by_nearest(task.scanner, searcher.index(state.centers), new_sums)
        rows, weights, costs = sums.totals_by_cluster()
        means = moved(state.centers, sums.means(), np.sign(weights))
        del sums
        means = points.space.projected(means, state.centers.__getitem__)
        centers, refilled, _ = task.refill(means, rows == 0, f"refill {state.step}")
        cost = math.fsum(costs)
        settled = state.cost - cost <= task.plan.tol * cost or are_equal(centers, state.centers)
        state = _LloydState(centers, state.step + 1, cost, settled and not len(refilled))
        task.save(state)
    return exact_outcome(task, state.centers, state.step, searcher)


def exact_outcome(
    task: Refinement, centers: Rows, n_steps: int, searcher: ExactSearcher
) -> Outcome:
    """Measure the true counts and cost, after refilling any cluster that has no rows."""
    new_totals = partial(ClusterTotals, len(centers))
    # A refilled center can take all the rows of another, so it may take several rounds.
    for repair in range(task.tuning.max_repairs + 1):
        totals = sum_by_nearest(task.scanner, searcher.index(task.as_rounded(centers)), new_totals)
        rows, weights, costs = totals.totals_by_cluster()
        empty = (rows == 0) & (repair < task.tuning.max_repairs)
        centers, refilled, _ = task.refill(centers, empty, f"repair {repair}")
        if not len(refilled):
            break
    return Outcome(centers, weights, math.fsum(costs), n_steps, estimated=False)
