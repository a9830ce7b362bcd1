"""The steps of a refinement. Each is a function of the state before it, the data and the seed."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from .._analysis.prefix import center_set
from .._core import simd
from .._core.centers import CenterSet
from .._core.sketches import Sketcher
from .._methods.exact import ExactMethod
from .._options import check_count, check_flag
from .._random import stream_key
from .._seeding import Seeding
from .._sparse import as_dense
from .cells import Cells, Shortlists
from .lottery import EVERY_BUCKET, N_BUCKETS
from .relocation import merge_cheapest, split_costliest
from .sample import Sample
from .state import Plan, Progress
from .step import Step, Witnesses

# These numbers define the result.
_BATCHES = (1,) * 8 + (2,) * 4  # the buckets in each of the first steps; later ones take all
_MORE_BATCHES, _ROWS_FOR_MORE = (2,) * 4, 192  # per center; so large a sample repays them
_LEAST_SAMPLE = 1 << 16
_FEWEST_ROWS, _MOST_ROWS = 64, 256  # per center; in between, two for each column
_FEWEST_BATCH_ROWS = 6  # per center
_FADING = 0.3  # what earlier batches count for, after each step
_SPLIT_SHARES = (0.15, 0.1, 0.05)  # for four steps each; the last for all later ones
_CHEAP = 1 << 31  # multiply-adds that are spent on further steps without asking
_MOST_WHOLE_STEPS, _MOST_EXACT_STEPS, _TOL = 100, 300, 1e-4
_MOST_REPAIRS = 8


class Outcome(NamedTuple):
    centers: np.ndarray  # in the user's units and dtype
    counts: np.ndarray
    cost: float
    n_iter: int
    estimated: bool


def refine(run: Seeding, k: int, max_iter: Any, tol: Any, exact: Any) -> Outcome:
    """Of the run's first k centers."""
    exact = check_flag("exact", exact)
    if max_iter is not None:
        max_iter = check_count("max_iter", max_iter, 1)
    if tol is None:
        tol = _TOL if max_iter is None else 0
    if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not 0 <= float(tol) < math.inf:
        raise ValueError(f"tol must be None or a finite number of at least 0, not {tol!r}")
    n, d = run.points.shape
    size = max(k * min(max(2 * d, _FEWEST_ROWS), _MOST_ROWS), _LEAST_SAMPLE)
    cheap_steps = min(_CHEAP // (min(size, n) * k * (d + 16)), _MOST_WHOLE_STEPS)
    usual = _MOST_EXACT_STEPS if exact else len(_batches(k, min(size, n))) + max(cheap_steps, 1)
    plan = Plan(k, exact, min(max_iter or usual, 2**52), float(tol))
    with run.working():
        run.scanner.progress.close()
        run.method.close()  # its caches make room for the sample
        key = stream_key(run.settings.random_state, "refine")
        cells = None
        if not exact and cheap_steps <= 1:
            cells = Cells.fit(run.centers, k, run.points, run.scanner.n_threads)
        sample = Sample(run.scanner, key, None if exact else size, cells)
        try:
            return _Refinement(run, plan, sample).finish(exact or (n <= size and cheap_steps > 1))
        finally:
            run.scanner.progress.close()


def _batches(k: int, size: int) -> tuple[int, ...]:
    return _BATCHES + _MORE_BATCHES * (size >= _ROWS_FOR_MORE * k)


class _Refinement:
    def __init__(self, run: Seeding, plan: Plan, sample: Sample) -> None:
        self._run, self._plan, self._sample, self._points = run, plan, sample, run.points
        self._sketcher: Sketcher | None = None
        self._witnesses: Witnesses | None = None
        # With few steps to take, the larger batches are the ones to keep.
        batches = () if plan.exact else _batches(plan.k, sample.size)
        batches = batches[max(len(batches) + 1 - plan.max_iter, 0) :]
        fewest = -(-_FEWEST_BATCH_ROWS * N_BUCKETS * plan.k // sample.size)
        self._batches = [min(max(size, fewest), N_BUCKETS) for size in batches]

    def _key(self, purpose: str) -> int:
        return stream_key(self._run.settings.random_state, f"refine {purpose}")

    def _first_state(self) -> Progress:
        run, k = self._run, self._plan.k
        try:
            saved = Progress.from_state(run.refinement, self._plan, run.centers.d)
        except ValueError as error:
            run.refinement = {}
            raise ValueError(
                f"the checkpoint's refinement is damaged: {error}; refine again to start anew"
            ) from error
        on_rows = (run.centers.rows[:k] >= 0).astype(np.uint8)
        return saved or Progress.start(run.centers.dense(0, k, np.float64), on_rows)

    def finish(self, counts_exactly: bool) -> Outcome:
        run, now = self._run, self._first_state()
        while not now.done:
            run.scanner.progress.show_steps(now.step, self._plan.max_iter)
            now = self._step(now)
            run.refinement = now.to_state(self._plan)
            run.save_progress(only_if_due=True)
        return self._outcome(now, counts_exactly)

    def _search_set(self, centers: np.ndarray, fresh: bool = False) -> CenterSet:
        found = center_set(centers, self._points)
        found.finder.expected = 2 * self._sample.size
        found.finder.sketcher = None if fresh else self._sketcher
        return found

    def _shortlists(self, centers: np.ndarray, searched: CenterSet) -> Shortlists | None:
        cells = self._sample.cells
        if cells is None:
            return None
        return Shortlists(cells, searched, cells.lists(centers, self._run.scanner.n_threads))

    def _sum_up(
        self,
        centers: CenterSet,
        buckets: tuple[int, ...],
        shortlists: Shortlists | None = None,
        witnessed: bool = False,
    ) -> Step:
        self._witnesses = Witnesses(centers, self._points.dtype) if witnessed else None
        step = Step(self._sample.lottery, buckets, centers, shortlists, self._witnesses)
        self._sample.show(step)
        self._sketcher = centers.finder.sketcher
        return step

    def _step(self, now: Progress) -> Progress:
        plan, number, batches = self._plan, now.step, self._batches
        early = number < len(batches)
        first, size = sum(batches[:number]), batches[number] if early else N_BUCKETS
        buckets = tuple((first + i) % N_BUCKETS for i in range(size))
        # Means lie otherwise than seeds do, and may suit another filter.
        searched = self._search_set(now.centers, fresh=number == 1)
        shortlists = self._shortlists(now.centers, searched)
        sums = self._sum_up(searched, buckets, shortlists, not (early or plan.exact)).sums
        rows, weights, costs = sums.totals_by_cluster()
        del searched, shortlists

        # The first batch met the seeds, and says little about the clusters that follow.
        fading = _FADING if size < N_BUCKETS and number > 1 else 0
        masses, sizes = fading * now.masses + weights, fading * now.sizes + weights
        centers = now.centers.copy()
        sums.move(centers, weights / np.where(masses > 0, masses, 1))
        del sums
        on_rows = np.where(rows > 0, np.uint8(0), now.on_rows)
        after = Progress(centers, masses, sizes, costs, now.sides.copy(), on_rows, number + 1)
        row_weight = math.fsum(weights) / max(int(rows.sum()), 1)
        threads = self._run.scanner.n_threads
        after, numbers = merge_cheapest(after, plan.k, self._points, row_weight, threads)
        self._to_unit_length(after.centers, now.centers, numbers)
        if number + 1 < len(batches):
            count = math.ceil(_SPLIT_SHARES[min(number // 4, 2)] * plan.k)
            return split_costliest(after, now.centers, numbers, count, self._key(f"split {number}"))
        if early:
            return after

        cost = math.fsum(costs)
        refilled = self._refill(after, rows == 0, f"refill {number}")
        settled = now.cost - cost <= plan.tol * cost or np.array_equal(centers, now.centers)
        return after._replace(
            cost=cost, done=number + 1 == plan.max_iter or (settled and not refilled)
        )

    def _to_unit_length(
        self, centers: np.ndarray, earlier: np.ndarray, numbers: np.ndarray
    ) -> None:
        """In place, if rows are. A center whose rows cancel stays where it was."""
        points = self._points
        if points.normalize:
            centers[:] = points.in_data_units(centers)
            zero = ~centers.any(axis=1)
            simd.normalize(centers, centers)
            if points.scales is not None:
                centers /= points.scales
            centers[zero] = earlier[numbers[zero]]

    def _doubtful(self, now: Progress, unseen: np.ndarray) -> np.ndarray:
        """A sample can miss a small cluster, but a center that is a row is sure to have one."""
        return unseen if self._sample.lottery.takes_all else unseen & (now.on_rows == 0)

    def _refill(self, now: Progress, unseen: np.ndarray, purpose: str) -> bool:
        """Put empty clusters' centers on rows, by k-means++ from the others; say if any was."""
        empty = self._doubtful(now, unseen)
        if not empty.any() or empty.all():
            return False
        others = center_set(now.centers[~empty], self._points)
        others.finder.expected, count = 0, len(others)
        settings = self._run.settings._replace(random_state=self._key(purpose))
        method = ExactMethod(self._run.scanner, others, settings)
        while len(others) < len(empty) and method.advance(len(empty) - len(others)):
            pass
        places = np.flatnonzero(empty)[: len(others) - count]
        now.centers[places] = as_dense(others.stored[count : count + len(places)])
        now.on_rows[places] = 1
        return len(places) > 0

    def _outcome(self, now: Progress, counts_exactly: bool) -> Outcome:
        """The user's centers are rounded, and have moved since the last step, so look again."""
        points, lottery = self._points, self._sample.lottery
        now = now._replace(centers=now.centers.copy(), on_rows=now.on_rows.copy())
        weights, cost = now.sizes, now.cost
        recount = counts_exactly or (lottery.takes_all and not weights.all())  # one was refilled
        for repair in range(_MOST_REPAIRS + 1):
            shown = points.in_data_units(now.centers).astype(points.center_dtype)
            centers = self._search_set(points.check_init(shown))
            unseen = None if recount or not self._witnesses else ~self._witnesses.vouch(centers)
            if unseen is not None and not self._doubtful(now, unseen).any():
                break
            rows, *totals = self._sum_up(centers, EVERY_BUCKET).sums.totals_by_cluster()
            # Witnesses only save time, so the figures must not show whether there were any.
            if recount or repair:
                weights, cost = totals[0], math.fsum(totals[1])
            if repair == _MOST_REPAIRS or not self._refill(now, rows == 0, f"repair {repair}"):
                break
        counts = weights * lottery.factor
        if not lottery.weighted:
            counts = np.rint(counts).astype(np.int64)
            counts = counts if lottery.takes_all else np.maximum(counts, now.on_rows)
        return Outcome(shown, counts, cost * lottery.factor, now.step, not counts_exactly)
