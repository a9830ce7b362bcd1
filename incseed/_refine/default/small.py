"""The default refinement of a small table, where samples and batches would only cost time.

All rows are held in memory, and move by Hartigan's rule. These numbers define the result.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._analysis.searching import center_set
from ..._core.hartigan import Hartigan
from ..._core.sums import ClusterSums, moved
from ..._data.fetching import all_rows
from ..._seeding.seeding import Seeding
from ..._util.random import stream_key, uniforms
from ..._util.rows import Rows, as_dense
from ..centers import refill
from ..lloyd import finished
from ..state import Outcome, Plan
from .anchoring import have_converged
from .tuning import Tuning

_SPLIT_SHARES = (0.5, 0.3, 0.1)  # of the clusters, in the usual rounds
_PATIENCE = 2  # with `max_iter`, further rounds go on until so many in a row have gained nothing
_USUAL_MAX_ITER = 100
_STEPS_WHILE_SPLIT, _ROUND_STEPS = 3, 7  # a round begins only if it may take the latter
_ROUGH_TOL, _TRIAL_TOL = 0.01, 0.001  # the second is for results that are compared
_FREE_TOL = 1e-4  # steps that gain so little move few rows, and cost next to nothing
_NUDGE = 0.5  # of the way to one of its rows, to either side: where a cluster's halves start


def descend_in_memory(seeding: Seeding, plan: Plan, start: Rows, tuning: Tuning) -> Outcome | None:
    """None if the job is not small, or asks for more than a low cost."""
    points = seeding.points
    (n, d), n_init = points.shape, seeding.n_init
    if n * (d + plan.k) > tuning.small_values or plan.balanced or points.space.normalize:
        return None
    rows, weights = all_rows(seeding.scanner)
    rows, start = as_dense(rows).astype(np.float64), as_dense(start)
    if n_init:
        if have_converged(start[:n_init], points, _sums(rows, weights, start[:n_init])):
            return None
        unseen = _sums(rows, weights, start).totals_by_cluster()[0] == 0
        start = as_dense(refill(seeding, points.in_own_form(start), unseen, "restart")[0])
    key = stream_key(seeding.settings.random_state, "refine small")
    descent = _SmallDescent(rows, weights, plan, key)
    means = descent.means_from(start)
    return finished(seeding, points.in_own_form(means), descent.steps)


def _sums(rows: np.ndarray, weights: np.ndarray, centers: np.ndarray) -> ClusterSums:
    sums = ClusterSums(len(centers), rows.shape[1], False)
    sums.add(rows, np.arange(len(rows)), *center_set(centers).nearest(rows), weights)
    return sums


class _SmallDescent:
    def __init__(self, rows: np.ndarray, weights: np.ndarray, plan: Plan, key: int) -> None:
        self._rows, self._weights, self._plan, self._key = rows, weights, plan, key
        self.steps, self._most_steps = 0, plan.max_iter or _USUAL_MAX_ITER

    def means_from(self, start: np.ndarray) -> np.ndarray:
        best, failures, k = self._settled(start, _TRIAL_TOL), 0, len(start)
        draws = len(self._rows) + k
        for number, share in enumerate(self._shares()):
            exhausted = number >= len(_SPLIT_SHARES) and failures >= _PATIENCE
            if exhausted or self.steps + _ROUND_STEPS > self._most_steps or k == 1:
                break
            luck = uniforms(self._key, number * draws, (number + 1) * draws)
            halves = best.halved(math.ceil(share * k), luck, _NUDGE)
            merged = self._settled(halves, _ROUGH_TOL, _STEPS_WHILE_SPLIT).merged(k)
            trial = self._settled(merged, _TRIAL_TOL)
            gained = trial.cost < best.cost * (1 - 1e-9)  # not just the same, numbered otherwise
            best, failures = (trial, 0) if gained else (best, failures + 1)
        self._sweep(best, self._plan.tol * (self._plan.tol > _FREE_TOL), self._most_steps)
        labels, centers = best.clusters()
        sums, n = ClusterSums(k, centers.shape[1], False), len(labels)
        sums.add(self._rows, np.arange(n), labels, np.zeros(n), self._weights)
        centers[labels] = self._rows  # so that a column that is constant stays exactly so
        return as_dense(moved(centers, sums.means(), np.sign(sums.totals_by_cluster()[1])))

    def _shares(self) -> Iterator[float]:
        yield from _SPLIT_SHARES
        yield from itertools.cycle(_SPLIT_SHARES[1:]) if self._plan.max_iter else ()

    def _settled(self, centers: np.ndarray, tol: float, most_steps: float = math.inf) -> Hartigan:
        found, last = Hartigan(self._rows, self._weights, centers), self.steps + most_steps
        self.steps += 1
        self._sweep(found, max(self._plan.tol, tol), min(last, self._most_steps))
        return found

    def _sweep(self, found: Hartigan, tol: float, last_step: float) -> None:
        while self.steps < last_step:
            self.steps += 1
            if found.sweep() <= tol * max(found.cost, 0):
                break
