"""The default refinement. Each step is a function of the state before it, the data and the seed."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from ..._core.sums import moved
from ..._seeding.seeding import Seeding
from ..._util.random import stream_key
from ..._util.rows import Rows, are_equal
from ..state import Outcome, Plan, keep, kept
from .anchoring import count_anchored
from .balance import rebalance, warn_if_unbalanced
from .clusters import ANCHORED, FREE, STEADY, Clusters, Descent
from .finishing import Finishing
from .lottery import N_BUCKETS
from .relocation import costliest, merge_cheapest, split
from .sample import Sample
from .schedule import EarlyStep, Schedule
from .small import descend_in_memory
from .step import Everywhere
from .sweeps import Sweeps
from .tuning import Tuning

_LEAST_WARM_GAIN = 0.002  # of the cost


def descend(seeding: Seeding, plan: Plan, start: Rows, n_inherited: int, tuning: Tuning) -> Outcome:
    """The first `n_inherited` centers are centroids from before the data grew."""
    if not n_inherited and (small := descend_in_memory(seeding, plan, start, tuning)):
        return small
    n, d = seeding.points.shape
    with kept(seeding, plan) as state:
        now = Descent.from_state(state, plan.k, seeding.points) if state else None
    rows = np.where(np.arange(plan.k) < n_inherited, -1, seeding.centers.rows[: plan.k])
    first, schedule = Clusters.start(start, rows), Schedule.of(plan, n, d, tuning)
    exact_audit = schedule.cheap and n <= schedule.size
    sample = Sample(
        seeding.scanner, seeding.settings.random_state, start, schedule.size, exact_audit, tuning
    )
    with contextlib.closing(sample):
        sweeps = Sweeps(seeding.scanner, sample, start, schedule, tuning)
        if now is None:
            count = 0 if plan.balanced else count_anchored(seeding, start, n_inherited, sweeps)
            now = Descent(first, np.where(np.arange(plan.k) < count, STEADY, FREE).astype(np.uint8))
        if now.anchored.any():
            sweeps.probe_more()
        warm = bool(now.anchored.all())
        schedule = schedule.warm(plan) if warm else schedule
        now = _Steps(seeding, plan, schedule, sweeps, tuning).take_all(now)
        # An approximate search moves even converged centers, at times to a slightly lower cost.
        least_gain = _LEAST_WARM_GAIN if warm and not isinstance(sweeps.searcher, Everywhere) else 0
        outcome = Finishing(seeding, sample, sweeps).outcome(
            now.clusters, None if plan.balanced else first, least_gain, now.step
        )
    if plan.balanced:
        warn_if_unbalanced(outcome.counts, sample.lottery.size)
    return outcome


class _Steps:
    def __init__(
        self, seeding: Seeding, plan: Plan, schedule: Schedule, sweeps: Sweeps, tuning: Tuning
    ) -> None:
        self._seeding, self._plan, self._schedule, self._tuning = seeding, plan, schedule, tuning
        self._sweeps, self._points = sweeps, seeding.points

    def take_all(self, now: Descent) -> Descent:
        while now.step < self._schedule.max_iter and not now.settled:
            self._seeding.scanner.progress.show_steps(now.step, self._schedule.max_iter)
            now = self._step(now)
            keep(self._seeding, self._plan, now.fields())
        return now

    def _step(self, now: Descent) -> Descent:
        steps, searcher = self._schedule.early, self._sweeps.searcher
        early = steps[now.step] if now.step < len(steps) else None
        if now.step == 1 and isinstance(searcher, Everywhere):
            searcher.forget()
        new, unseen = self._moved(now, early)
        places = np.arange(len(unseen))
        if early and early.merges:
            searcher, threads = searcher.narrowed(early.probing), self._seeding.scanner.n_threads
            new, places = merge_cheapest(new, now.anchored != FREE, searcher, threads)
        earlier = _Rearranged(now.clusters.centers, places)
        new = new._replace(centers=self._points.space.projected(new.centers, earlier))
        lost = unseen[places] & (new.rows < 0)
        if early and not now.step and 2 * np.count_nonzero(lost) > len(lost):
            # Most of the start is far from the rows, and splits can only double what is not.
            new = new.refilled(self._seeding, lost & (now.anchored == FREE), "restart")
        after = now._replace(clusters=new, step=now.step + 1)
        return self._relocated(after, earlier, early) if early else self._settle(now, after, unseen)

    def _moved(self, now: Descent, early: EarlyStep | None) -> tuple[Clusters, np.ndarray]:
        """The clusters after a step on its batch, and which of them that had no row of."""
        old, buckets = now.clusters, self._schedule.buckets(now.step)
        sums = (
            self._sweeps.rough_sums(old.centers, buckets, early.probing)
            if early
            else self._sweeps.true_sums(old.centers)
        )
        rows, weights, costs = sums.totals_by_cluster()
        # The first batch met the seeds, and says little about the clusters that follow.
        fading = self._tuning.fading if len(buckets) < N_BUCKETS and now.step > 1 else 0
        masses = fading * old.masses + weights
        shares = weights / np.where(masses > 0, masses, 1)
        shares[np.flatnonzero(now.anchored == STEADY)] *= len(buckets) / N_BUCKETS
        new = Clusters(
            moved(old.centers, self._points.in_own_form(sums.means()), shares),
            masses,
            fading * old.sizes + weights,
            fading * old.seen + rows,
            costs,
            old.sides.copy(),
            np.where(rows > 0, -1, old.rows),
            old.parents,
        )
        return new, rows == 0

    def _relocated(self, now: Descent, earlier: Any, early: EarlyStep) -> Descent:
        key = stream_key(self._seeding.settings.random_state, f"refine split {now.step}")
        if early.balances:
            return now._replace(clusters=rebalance(now.clusters, earlier, self._tuning, key))
        count = math.ceil(early.split_share * np.count_nonzero(now.anchored == FREE))
        if not count:
            return now
        chosen, anchored = costliest(now.clusters, count, key), now.anchored.copy()
        anchored[chosen] = np.minimum(anchored[chosen], ANCHORED)
        halved = split(now.clusters, earlier, chosen, self._tuning.nudge, key)
        return now._replace(clusters=halved, anchored=anchored)

    def _settle(self, before: Descent, now: Descent, unseen: np.ndarray) -> Descent:
        """The state that follows a step on the whole sample."""
        # A step can miss a small cluster. Whether an anchored center has one is left to the end.
        unseen = unseen & (now.clusters.rows < 0) & (now.anchored == FREE)
        clusters = now.clusters.refilled(self._seeding, unseen, f"refill {now.step}")
        cost = math.fsum(clusters.costs)
        settled = before.cost - cost <= self._plan.tol * cost
        settled = settled or are_equal(clusters.centers, before.clusters.centers)
        return now._replace(
            clusters=clusters, cost=cost, settled=settled and clusters is now.clusters
        )


class _Rearranged:
    """`centers[places]`, of which only a few are ever fetched."""

    def __init__(self, centers: Rows, places: np.ndarray) -> None:
        self._centers, self._places = centers, places

    def __getitem__(self, some: np.ndarray) -> Rows:
        return self._centers[self._places[some]]
