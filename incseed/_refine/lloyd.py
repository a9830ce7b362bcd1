"""Textbook Lloyd steps: every row goes to its nearest center, and every center to its mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.centers import CenterSet
from .._core.sums import ClusterSums, ClusterTotals, moved
from .._data.passes import Job
from .._data.points import Block
from .._seeding.seeding import Seeding
from .._util.rows import Rows, are_equal
from .._util.threads import products
from .centers import MOST_REPAIRS, as_rounded, refill
from .state import Outcome, Plan, keep, kept, stored_centers, stored_number
from .summing import SharedSums, StepSearches, Sums

_USUAL_MAX_ITER = 300


class _Iterate(NamedTuple):
    centers: Rows
    step: int = 0
    cost: float = math.inf  # before the last move
    settled: bool = False


class _Assignment(Job[SharedSums[Sums]]):
    """Adds every row of positive weight to the sums of its nearest center."""

    activity = "moving centers"
    takes_sparse = True

    def __init__(self, centers: CenterSet, new_sums: Callable[[], Sums]) -> None:
        self._centers, self._new_sums = centers, new_sums
        self.row_products = products(len(centers), centers.row_values)

    def new_result(self) -> SharedSums[Sums]:
        return SharedSums(self._new_sums())

    def visit(self, block: Block, result: SharedSums[Sums]) -> None:
        rows, weights = block.points, block.all_weights()
        if not weights.all():
            counted = np.flatnonzero(weights)
            rows, weights = rows[counted], weights[counted]
        if len(weights):
            result.add(rows, *self._centers.nearest(rows), weights)


def lloyd(seeding: Seeding, plan: Plan, start: Rows) -> Outcome:
    points, max_iter = seeding.points, plan.max_iter or _USUAL_MAX_ITER
    (n, d), k = points.shape, plan.k
    search = StepSearches(points.sparse, 2 * n)
    new_sums = partial(ClusterSums, k, d, points.sparse)
    now = _Iterate(start)
    with kept(seeding, plan) as state:
        if state:
            now = _Iterate(
                points.in_own_form(stored_centers(state, d, k, k)),
                stored_number(state, "step", np.int64),
                stored_number(state, "cost", np.float64),
                bool(stored_number(state, "settled", np.int64)),
            )
    while now.step < max_iter and not now.settled:
        seeding.scanner.progress.show_steps(now.step, max_iter)
        sums = seeding.scanner.scan(_Assignment(search.index(now.centers), new_sums)).sums
        rows, weights, costs = sums.totals_by_cluster()
        means = moved(now.centers, sums.means(), np.sign(weights))
        del sums
        means = points.space.projected(means, now.centers)
        centers, refilled, _ = refill(seeding, means, rows == 0, f"refill {now.step}")
        cost = math.fsum(costs)
        settled = now.cost - cost <= plan.tol * cost or are_equal(centers, now.centers)
        now = _Iterate(centers, now.step + 1, cost, settled and not len(refilled))
        keep(seeding, plan, now._asdict())
        if now.step == 1:
            search.forget()

    return finished(seeding, now.centers, now.step, search)


def finished(
    seeding: Seeding, centers: Rows, n_steps: int, search: StepSearches | None = None
) -> Outcome:
    """The centers, none without rows while distinct rows last, and their true counts and cost."""
    points = seeding.points
    search = search or StepSearches(points.sparse, points.shape[0])
    for repair in range(MOST_REPAIRS + 1):
        rounded = search.index(as_rounded(centers, points))
        totals = seeding.scanner.scan(_Assignment(rounded, partial(ClusterTotals, len(centers))))
        rows, weights, costs = totals.sums.totals_by_cluster()
        empty = (rows == 0) & (repair < MOST_REPAIRS)
        centers, refilled, _ = refill(seeding, centers, empty, f"repair {repair}")
        if not len(refilled):
            break
    return Outcome(centers, weights, math.fsum(costs), n_steps, estimated=False)
