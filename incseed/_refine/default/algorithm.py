"""This module shows the default refinement from top to bottom. `Tuning` has its numbers.

It combines known methods:

- It trains on a sample, as faiss does. Skewed data is drawn by sensitivity sampling (Bachem, Lucic
  and Krause, 2017).
- Its first steps are mini-batch k-means (Sculley, 2010), in which older batches decay.
- Between those steps it splits costly clusters, and then merges cheap pairs by Ward's rule. Adding
  and then removing centers is the idea of breathing k-means (Fritzke, 2020).
- With many centers of many columns, it searches an inverted file (IVF) of scalar-quantized centers.
- Small tables get Hartigan's method instead.

Each step is a function of the state before it, the data and the seed. So a checkpoint needs only
that state, and neither threads nor the file's layout change a bit of the result.
"""

from __future__ import annotations

import contextlib
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._analysis.searching import center_set
from ..._core.centers import CenterSet
from ..._data.passes import Reduction
from ..._data.points import Block
from ..._util.messages import option, warn
from ..._util.rows import Rows, are_equal
from ..._util.stored import Arrays, stored_array
from ..context import Refinement
from ..plan import Outcome
from ..store import stored_number
from .assigner import Assigner, choose_searcher
from .clusters import Clusters, costliest, have_converged, merge_cheapest, rebalanced, split
from .samples import HoldoutSearch, Samples, draw_samples
from .sampling import ReferenceCenters
from .schedule import MinibatchStep, Schedule
from .small import refine_small_table


def refine_by_default(task: Refinement) -> Outcome:
    if outcome := refine_small_table(task):
        return outcome
    plan = task.plan
    tuning = task.tuning
    state = task.saved_state(partial(RefineState.from_arrays, task))

    # 1. Choose the size of the sample and the number of steps, by the work that a step takes.
    schedule = Schedule.of(plan, *task.points.shape, tuning)

    # 2. Draw the training sample, and a holdout that can judge the result.
    with contextlib.closing(draw_samples(task, schedule)) as samples:
        # 3. Choose between the exact search and the inverted file.
        assigner = Assigner(task, samples, choose_searcher(task, samples, schedule))

        # 4. Pin the centers that come converged, since rows may have been labelled by them.
        state = state or RefineState.first(task, _count_pinned(task, samples, assigner))
        if state.pinned.any() and not assigner.searcher.is_exact:
            # Near convergence, rows that the search misplaces would outweigh what a step gains.
            careful = schedule._replace(effort=tuning.warm_effort * schedule.effort)
            assigner = Assigner(task, samples, choose_searcher(task, samples, careful))
        if state.pinned.all():
            schedule = schedule.for_converged_start(plan, tuning)

        # 5. Take mini-batch steps, with splits and merges, and then Lloyd steps on the sample.
        while state.step < schedule.max_iter and not state.settled:
            task.scanner.progress.show_steps(state.step, schedule.max_iter)
            if state.step < len(schedule.minibatch_steps):
                state = _minibatch_step(task, state, schedule.minibatch_steps[state.step], assigner)
            else:
                state = _full_step(task, state, assigner)
            task.save(state)

        # 6. Refill empty clusters. Return the start instead, unless the holdout shows a gain.
        clusters, search = _repaired(task, state.clusters, samples, assigner)
        # An approximate search moves even converged centers, so a tiny gain must not replace them.
        is_warm = state.pinned.all() and not assigner.searcher.is_exact
        least_gain = tuning.min_warm_gain if is_warm else 0
        if not (plan.balanced or samples.holdout.prefers(search, samples.start_search, least_gain)):
            start = Clusters.around(task.start.centers, task.start.rows)
            clusters, search = _repaired(task, start, samples, assigner)

        # 7. Estimate the counts and the cost.
        counts = _estimated_counts(task, clusters, samples)
        cost = samples.holdout.cost(search)
    if plan.balanced:
        _warn_if_unbalanced(task, counts, samples.training.sampler.size)
    estimated = not samples.holdout.sampler.takes_all
    return Outcome(clusters.centers, counts, cost, state.step, estimated)


class RefineState(NamedTuple):
    """This is all that a step needs of the steps before it. Each step replaces it as a whole."""

    clusters: Clusters
    pinned: np.ndarray  # These of the k centers came converged, and are never merged away.
    damped: np.ndarray  # These pinned ones have not been split, and a batch moves them less.
    step: int = 0
    cost: float = math.inf  # This is the cost that the last step on the whole sample found.
    settled: bool = False

    @classmethod
    def first(cls, task: Refinement, n_pinned: int) -> RefineState:
        pinned = np.arange(task.plan.k) < n_pinned
        return cls(Clusters.around(task.start.centers, task.start.rows), pinned, pinned)

    @classmethod
    def from_arrays(cls, task: Refinement, arrays: Arrays) -> RefineState:
        return cls(
            Clusters.from_arrays(task, arrays),
            stored_array(arrays, "pinned", np.uint8, (task.plan.k,), 0, 1).astype(bool),
            stored_array(arrays, "damped", np.uint8, (task.plan.k,), 0, 1).astype(bool),
            stored_number(arrays, "step", np.int64),
            stored_number(arrays, "cost", np.float64),
            bool(stored_number(arrays, "settled", np.int64)),
        )


def _count_pinned(task: Refinement, samples: Samples, assigner: Assigner) -> int:
    """Count the leading centers to pin: those that the start pins, or a converged `init`."""
    start = task.start
    if task.plan.balanced:
        return 0
    if start.n_given > start.n_pinned:
        given = start.centers[: start.n_given]
        if have_converged(
            task, given, assigner.batch_sums(given, samples.training.sampler.all_buckets)
        ):
            return len(given)
    return start.n_pinned


def _minibatch_step(
    task: Refinement, state: RefineState, step: MinibatchStep, assigner: Assigner
) -> RefineState:
    """Move the centers by one batch. Then merge, split or rebalance clusters, as `step` says."""
    tuning = task.tuning
    old = state.clusters
    share = len(step.buckets) / tuning.n_buckets
    # The first batch was assigned to the seeds, and says little about the clusters that follow.
    decay = tuning.decay if share < 1 and state.step > 1 else 0
    # A damped center moves only by the batch's share of the sample, so noise does not shake it.
    damping = np.ones(len(old.sizes))
    damping[np.flatnonzero(state.damped)] = share
    clusters, empty = old.updated(
        task, assigner.batch_sums(old.centers, step.buckets), decay, damping
    )

    places = np.arange(len(empty))
    if step.merges:
        clusters, places = merge_cheapest(clusters, state.pinned, assigner.searcher, task)

    def earlier(numbers: np.ndarray) -> Rows:
        return old.centers[places[numbers]]

    clusters = clusters.projected(task, earlier)
    lost = empty[places] & (clusters.rows < 0)
    if state.step == 0 and 2 * np.count_nonzero(lost) > len(lost):
        # Most of the start is far from all rows, and splits could only double the few others.
        clusters = clusters.refilled(task, lost & ~state.pinned, "restart")

    key = task.key(f"split {state.step + 1}")
    damped = state.damped
    count = math.ceil(tuning.split_share * np.count_nonzero(~state.pinned))
    if step.balances:
        clusters = rebalanced(clusters, earlier, key, tuning)
    elif step.splits and count:
        chosen = costliest(clusters, count)
        clusters = split(clusters, chosen, earlier, key, tuning)
        damped = damped.copy()
        damped[chosen] = False
    return state._replace(clusters=clusters, damped=damped, step=state.step + 1)


def _full_step(task: Refinement, state: RefineState, assigner: Assigner) -> RefineState:
    """Take one Lloyd step on the true values of the whole sample."""
    old = state.clusters
    moved, empty = old.updated(task, assigner.full_sums(old.centers))
    moved = moved.projected(task, old.centers.__getitem__)
    # The sample can miss a small cluster, so pinned centers and those on rows stay where they are.
    empty &= (moved.rows < 0) & ~state.pinned
    clusters = moved.refilled(task, empty, f"refill {state.step + 1}")
    cost = math.fsum(clusters.costs)
    settled = state.cost - cost <= task.plan.tol * cost or are_equal(clusters.centers, old.centers)
    return state._replace(
        clusters=clusters, step=state.step + 1, cost=cost, settled=settled and clusters is moved
    )


def _repaired(
    task: Refinement, clusters: Clusters, samples: Samples, assigner: Assigner
) -> tuple[Clusters, HoldoutSearch]:
    """Refill the clusters that have no row in the data. Also return the holdout's search."""
    holdout = samples.holdout
    # A refilled center can take all the rows of another, so it may take several rounds.
    for repair in range(task.tuning.max_repairs + 1):
        centers = task.as_rounded(clusters.centers)
        search = holdout.search(ReferenceCenters(centers, task.points, holdout.sampler.size // 2))
        if holdout.sampler.takes_all:
            counted = clusters._replace(sizes=holdout.totals(search).totals_by_cluster()[1])
            empty = counted.sizes == 0
        else:
            counted, empty = _find_empty(task, clusters, centers, assigner)
        empty &= repair < task.tuning.max_repairs
        clusters = counted.refilled(task, empty, f"repair {repair}")
        if clusters is counted:
            break
    return clusters, search


def _find_empty(
    task: Refinement, clusters: Clusters, centers: Rows, assigner: Assigner
) -> tuple[Clusters, np.ndarray]:
    """Look for a row of each cluster: among the witnesses, then the sample, then all the data."""
    has_sizes = clusters.seen.any()
    if has_sizes and (assigner.surely_not_empty(centers) | (clusters.rows >= 0)).all():
        return clusters, np.zeros(len(centers), bool)
    rows, weights, _ = assigner.totals(centers).totals_by_cluster()
    doubtful = np.flatnonzero((rows == 0) & (clusters.rows < 0))
    # Witnesses must not change the result, so the sizes stay wherever those could have sufficed.
    if len(doubtful) or not has_sizes:
        clusters = clusters._replace(sizes=weights, rows=clusters.rows.copy())
    if len(doubtful):
        clusters.rows[doubtful] = _find_members(task, centers, doubtful)
    return clusters, (rows == 0) & (clusters.rows < 0)


def _find_members(task: Refinement, centers: Rows, numbers: np.ndarray) -> np.ndarray:
    """Find the nearest row of each center in `numbers`, or -1 if that row belongs to another."""
    nearest = task.scanner.scan(_NearestRows(center_set(centers[numbers], task.points))).value
    index = center_set(centers, task.points, len(numbers))
    rows = np.full(len(numbers), -1)
    for label, (_, row, point) in nearest.items():
        if index.nearest(point)[0][0] == numbers[label]:
            rows[label] = row
    return rows


_Members = dict[int, tuple[float, int, Rows]]  # A label maps to D², a row number and a row.


class _NearestRows(Reduction[_Members]):
    """This job finds the nearest row in each center's cluster. Ties go to the first row."""

    activity = "moving centers"
    takes_sparse = True

    def __init__(self, centers: CenterSet) -> None:
        self._centers = centers
        self.row_products = centers.row_products
        self.start = {}

    def measure(self, block: Block) -> _Members:
        labels, distances = self._centers.nearest(block.points)
        order = np.argsort(distances, kind="stable")
        if block.weights is not None:
            order = order[block.weights[order] > 0]
        return {
            labels[at]: (distances[at], block.start + at, block.points[np.array([at])])
            for at in order[np.unique(labels[order], return_index=True)[1]].tolist()
        }

    def combine(self, first: _Members, second: _Members) -> _Members:
        return first | {
            label: entry
            for label, entry in second.items()
            if label not in first or entry[:2] < first[label][:2]
        }


def _estimated_counts(task: Refinement, clusters: Clusters, samples: Samples) -> np.ndarray:
    """Scale the clusters' sampled weights to the data's. A cluster that has a row never gets 0."""
    counts = clusters.sizes.copy()
    total = samples.holdout.weight
    if not (samples.holdout.sampler.takes_all or samples.training.sampler.takes_all):
        counts *= total / (math.fsum(counts) or total)
    weights = task.points.weights
    for cluster in np.flatnonzero((counts == 0) & (clusters.rows >= 0)).tolist():
        row = int(clusters.rows[cluster])
        counts[cluster] = 1 if weights is None else weights.read(row, row + 1)[0]
    return counts


def _warn_if_unbalanced(task: Refinement, counts: np.ndarray, n_sampled: int) -> None:
    """Warn if the imbalance factor is high, beyond what the noise of a sample adds to it."""
    shares = counts / math.fsum(counts)
    factor = len(shares) * math.fsum(shares * shares)
    if factor - len(shares) / n_sampled > task.tuning.max_imbalance:
        warn(
            option("balanced", True)
            + f" reached an imbalance factor of only {factor:.2f}, where 1 is even: the "
            f"largest cluster has {len(shares) * shares.max():.1f} times the mean weight. Equal "
            "rows and heavy rows cannot be parted, and heavy tails resist it; remove duplicates, "
            "transform skewed columns, or raise " + option("max_iter")
        )
