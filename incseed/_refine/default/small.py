"""Small tables are refined in memory, since samples and batches would only take time there.

Rows move one at a time by Hartigan's method, which goes on from where Lloyd steps would stop.
Rounds of splits and merges relocate centers, and a round is kept only if it lowers the cost.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..._analysis.searching import ExactSearcher, center_set
from ..._core.hartigan import Hartigan
from ..._core.sums import ClusterSums, moved
from ..._data.fetching import all_rows
from ..._util.random import uniforms
from ..._util.rows import as_dense
from ..context import Refinement
from ..lloyd import exact_outcome
from ..plan import Outcome
from .clusters import have_converged


def refine_small_table(task: Refinement) -> Outcome | None:
    """Return None if the table is not small, or if the task asks for more than a low cost."""
    points = task.points
    start = task.start
    n, d = points.shape
    if n * (d + task.plan.k) > task.tuning.small_values:
        return None
    if task.plan.balanced or points.space.normalize or start.n_pinned:
        return None
    own_rows, weights = all_rows(task.scanner)
    rows = as_dense(own_rows).astype(np.float64)
    centers = as_dense(start.centers)
    if start.n_given:
        given = centers[: start.n_given]
        if have_converged(task, given, _sums(rows, weights, given)):
            return None
        empty = _sums(rows, weights, centers).totals_by_cluster()[0] == 0
        centers = as_dense(task.refill(points.in_own_form(centers), empty, "restart")[0])
    search = _LocalSearch(task, rows, weights)
    means = points.in_own_form(search.means_from(centers))
    return exact_outcome(task, means, search.n_steps, ExactSearcher(d, points.sparse, n // 2))


def _sums(rows: np.ndarray, weights: np.ndarray, centers: np.ndarray) -> ClusterSums:
    sums = ClusterSums(len(centers), rows.shape[1], False)
    sums.add(rows, np.arange(len(rows)), *center_set(centers).nearest(rows), weights)
    return sums


class _LocalSearch:
    def __init__(self, task: Refinement, rows: np.ndarray, weights: np.ndarray) -> None:
        self.n_steps = 0
        self._rows = rows
        self._weights = weights
        self._plan = task.plan
        self._tuning = task.tuning
        self._key = task.key("small")
        self._max_iter = task.plan.max_iter or task.tuning.small_max_iter

    def means_from(self, start: np.ndarray) -> np.ndarray:
        tuning = self._tuning
        k = len(start)
        n = len(self._rows)
        best = self._settled(start)
        failures = 0
        for number in itertools.count():
            # With `max_iter`, further rounds follow for as long as they gain.
            goes_on = self._plan.max_iter and failures < tuning.small_patience
            has_room = self.n_steps + tuning.small_round_steps <= self._max_iter
            if k == 1 or not has_room or (number >= tuning.small_rounds and not goes_on):
                break
            luck = uniforms(self._key, number * n, (number + 1) * n)
            halves = best.halved(math.ceil(tuning.split_share * k), luck, tuning.nudge)
            split = self._settled(halves, tuning.small_split_steps)
            trial = self._settled(split.merged(k))
            # The same clusters under other numbers differ in cost by rounding, and are no gain.
            if trial.cost < best.cost * (1 - 1e-9):
                best = trial
                failures = 0
            else:
                failures += 1
        # Steps that gain less than the default `tol` move few rows, and take almost no time.
        self._sweep(best, self._plan.tol if self._plan.tol > tuning.tol else 0, self._max_iter)
        return self._exact_means(*best.clusters())

    def _settled(self, centers: np.ndarray, most_steps: float = math.inf) -> Hartigan:
        """Take one Lloyd step from `centers`, and then sweep until a step gains little."""
        last_step = min(self.n_steps + most_steps, self._max_iter)
        clusters = Hartigan(self._rows, self._weights, centers)
        self.n_steps += 1
        self._sweep(clusters, max(self._plan.tol, self._tuning.tol), last_step)
        return clusters

    def _sweep(self, clusters: Hartigan, tol: float, last_step: float) -> None:
        while self.n_steps < last_step:
            self.n_steps += 1
            if clusters.sweep() <= tol * max(clusters.cost, 0):
                break

    def _exact_means(self, labels: np.ndarray, centers: np.ndarray) -> np.ndarray:
        """Compute the means again, as those of the sweeps carry the rounding of every move."""
        n = len(labels)
        sums = ClusterSums(len(centers), centers.shape[1], False)
        sums.add(self._rows, np.arange(n), labels, np.zeros(n), self._weights)
        centers[labels] = self._rows  # Moving from a row keeps a constant column exactly constant.
        return as_dense(moved(centers, sums.means(), np.sign(sums.totals_by_cluster()[1])))
