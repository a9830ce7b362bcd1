"""Textbook Lloyd steps: every row goes to its nearest center, and every center to its mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.sums import ClusterSums, ClusterTotals, moved
from .._seeding.seeding import Seeding
from .._util.rows import Rows, are_equal
from .centers import MOST_REPAIRS, as_rounded, refill, to_unit_length
from .default.lottery import EVERY_BUCKET, Lottery
from .state import Outcome, Plan, keep, kept, stored_centers, stored_number
from .default.step import Everywhere, Step

_USUAL_MAX_ITER = 300


class _Iterate(NamedTuple):
    centers: Rows
    step: int = 0
    cost: float = math.inf  # before the last move
    settled: bool = False


def lloyd(run: Seeding, plan: Plan, start: Rows) -> Outcome:
    points, max_iter = run.points, plan.max_iter or _USUAL_MAX_ITER
    (n, d), k = points.shape, plan.k
    every_row, search = Lottery(0, n, 0, takes_all=True), Everywhere(points.sparse, 2 * n)

    def sum_up(centers: Rows, new_sums: Callable[[], ClusterTotals]) -> Any:
        job = Step(every_row, EVERY_BUCKET, search, search.index(centers), new_sums)
        run.scanner.scan(job)
        return job.sums

    now = _Iterate(start)
    with kept(run, plan) as state:
        if state:
            now = _Iterate(
                points.in_own_form(stored_centers(state, d, k, k)),
                stored_number(state, "step", np.int64),
                stored_number(state, "cost", np.float64),
                bool(stored_number(state, "settled", np.int64)),
            )
    while now.step < max_iter and not now.settled:
        run.scanner.progress.show_steps(now.step, max_iter)
        sums = sum_up(now.centers, partial(ClusterSums, k, d, points.sparse))
        rows, weights, costs = sums.totals_by_cluster()
        means = moved(now.centers, sums.means(), np.sign(weights))
        del sums
        means = to_unit_length(means, now.centers, points)
        centers, refilled, _ = refill(run, means, rows == 0, f"refill {now.step}")
        cost = math.fsum(costs)
        settled = now.cost - cost <= plan.tol * cost or are_equal(centers, now.centers)
        now = _Iterate(centers, now.step + 1, cost, settled and not len(refilled))
        keep(run, plan, now._asdict())
        if now.step == 1:
            search.forget()

    centers = now.centers
    for repair in range(MOST_REPAIRS + 1):
        totals = sum_up(as_rounded(centers, points), partial(ClusterTotals, k))
        rows, weights, costs = totals.totals_by_cluster()
        empty = (rows == 0) & (repair < MOST_REPAIRS)
        centers, refilled, _ = refill(run, centers, empty, f"repair {repair}")
        if not len(refilled):
            break
    return Outcome(centers, weights, math.fsum(costs), now.step, estimated=False)
