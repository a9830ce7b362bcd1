"""A refinement has two samples: the centers are fitted to one, and judged on the other."""

from __future__ import annotations

import math
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._analysis.inverted_file import count_training_rows, index_may_pay
from ..._analysis.searching import Searcher
from ..._core import simd
from ..._core.costs import LIMBS, exact_sum, to_floats, total_cost
from ..._core.sums import ClusterTotals
from ..._data.passes import Job, Relay, Stream
from ..._data.passes.job import R
from ..._data.points import Block
from ..._data.values import all_skipped
from ..._tuning import Tuning
from ..._util.random import scrambled
from ..._util.rows import Rows, rows_at
from ..._util.threads import run_each, run_steps
from ..context import Refinement
from .sampling import (
    PoissonSampler,
    Reader,
    ReferenceCenters,
    SampleCopy,
    SampledRows,
    Sensitivity,
    rate_for,
)
from .schedule import Schedule

_TRAINING_EXTRA_BYTES = 9  # A copy keeps a weight and a bucket beside each row.
_HOLDOUT_EXTRA_BYTES = 25  # The holdout's copy also keeps a chance and a row number.
_PROBE_BYTES = 64  # An encoded row usually has at most this much besides its values.


class Samples(NamedTuple):
    training: TrainingSample
    holdout: Holdout
    start_search: HoldoutSearch  # This finds the holdout's nearest starting centers.

    def close(self) -> None:
        self.training.close()
        self.holdout.close()


def draw_samples(task: Refinement, schedule: Schedule) -> Samples:
    """Draw both samples by weight, in one pass.

    If a few far rows dominate the cost, both are drawn again by sensitivity, in a second pass.
    """
    scanner = task.scanner
    tuning = task.tuning
    n, d = task.points.shape
    training = PoissonSampler.by_weight(scanner, task.key("training"), schedule.sample_size, tuning)
    size = _holdout_size(task, schedule)
    holdout = PoissonSampler.by_weight(scanner, task.key("holdout"), size, tuning)
    start = ReferenceCenters(task.start.centers, task.points, holdout.size // 4)

    # Narrow rows nearly always have to be drawn again, so a copy of the first sample is wasted.
    worth_a_copy = d >= simd.NARROW or scanner.costly
    survey = _Survey(ReferenceCenters(task.start.centers[:1], task.points, n))
    samples = _draw(task, training, holdout, start, survey, worth_a_copy)

    if not holdout.takes_all and 2 * holdout.rate * survey.weight < holdout.size:
        # Skipped rows had most of the weight that the rates were computed from.
        gain = holdout.size / (holdout.rate * survey.weight)
        training, holdout = (each._replace(rate=gain * each.rate) for each in (training, holdout))
        samples.close()
        samples = _draw(task, training, holdout, start, survey)

    if samplers := _by_sensitivity(task, samples, survey):
        samples.close()
        samples = _draw(task, *samplers, start, survey, usual_weight=1 / training.rate)
    return samples


def _holdout_size(task: Refinement, schedule: Schedule) -> int:
    n, d = task.points.shape
    if schedule.is_cheap and n <= schedule.sample_size:
        return n  # The counts and the cost are then exact.
    fewest, most = task.tuning.holdout_rows
    size = min(max(task.tuning.holdout_values // d, fewest), most)
    if index_may_pay(task.plan.k, d, task.tuning):  # The coarse centroids are fitted to its rows.
        return max(size, count_training_rows(task.plan.k, task.tuning))
    return size


def _by_sensitivity(
    task: Refinement, samples: Samples, survey: _Survey
) -> tuple[PoissonSampler, PoissonSampler] | None:
    """Return samplers by sensitivity for both samples, or None if those by weight are good."""
    tuning = task.tuning
    holdout = samples.holdout
    n = task.points.shape[0]
    k = task.plan.k

    def sensitivity_by(count: int) -> tuple[Sensitivity, np.ndarray]:
        search = holdout.search(ReferenceCenters(task.start.centers[:count], task.points, n))
        totals = holdout.totals(search)
        sensitivity = Sensitivity.estimated(search.centers, totals, survey.farthest, tuning)
        return sensitivity, sensitivity.at(*search.nearest(tuning.n_buckets))

    # Each row of the data must find its nearest reference center, so try a few of them first.
    sensitivity, factors = sensitivity_by(tuning.few_references)
    highest = max(sensitivity.floors.max(), sensitivity.slope * survey.farthest)
    is_even = holdout.variance(samples.start_search, 1, None) <= tuning.max_variance
    if is_even and highest * survey.weight <= tuning.max_sensitivity:
        return None
    variance = holdout.variance(samples.start_search, 2, factors)
    if variance > tuning.max_variance_by_few and len(sensitivity.references) < k:
        sensitivity, factors = sensitivity_by(k)
        variance = holdout.variance(samples.start_search, 2, factors)

    def redrawn(sampler: PoissonSampler, size: int) -> PoissonSampler:
        takes_all = sampler.takes_all or size >= n
        rate = min(size, n) if takes_all else holdout.rate_for(factors, size)
        return sampler._replace(
            size=min(size, n), rate=rate, takes_all=takes_all, sensitivity=sensitivity
        )

    # An estimate of the cost needs rows in proportion to the variance.
    needed = int(min(variance * tuning.holdout_rows[0], tuning.max_skewed_holdout))
    return (
        redrawn(samples.training.sampler, samples.training.sampler.size),
        redrawn(holdout.sampler, max(needed, holdout.sampler.size)),
    )


def _draw(
    task: Refinement,
    training_sampler: PoissonSampler,
    holdout_sampler: PoissonSampler,
    start: ReferenceCenters,
    survey: _Survey,
    worth_a_copy: bool = True,
    usual_weight: float | None = None,
) -> Samples:
    """Make one pass, which stores the holdout, and the training sample if a copy of that pays."""
    scanner = task.scanner
    memory, holdout_memory = scanner.budget.refining(scanner.reading_bytes)
    training = TrainingSample(task, training_sampler, memory, usual_weight)
    copy = training.begin_copy() if worth_a_copy else None
    row_bytes = task.points.row_bytes + _HOLDOUT_EXTRA_BYTES
    held = SampleCopy(scanner, holdout_sampler, holdout_memory, row_bytes)

    def store(draws: _BlockDraws) -> None:
        held.append(draws.holdout)
        if copy is not None and draws.training is not None:
            copy.append(draws.training)
        if draws.surveyed is not None:
            survey.add(*draws.surveyed)

    center = None if survey.weight else survey.center  # Only the first pass surveys.
    drawing = _Drawing(holdout_sampler, training_sampler if copy else None, center)
    scanner.scan(drawing, Relay(store))
    if not survey.weight:
        raise all_skipped(task.points.source)
    holdout = Holdout(holdout_sampler, held, survey.weight, task.tuning)
    return Samples(training, holdout, holdout.search(start))


class _Survey:
    """A survey measures what no sample can: the total weight, and the largest D² to one center."""

    def __init__(self, center: ReferenceCenters) -> None:
        self.center = center
        self.farthest = 0.0
        self._weight = np.zeros(LIMBS, np.int64)
        self._lock = threading.Lock()

    @staticmethod
    def measure(block: Block, center: ReferenceCenters) -> tuple[np.ndarray, float]:
        """Return one block's arguments for `add`."""
        distances = center.nearest(block.points)[1]
        weights = np.array([float(len(distances))])
        if block.weights is not None:
            weights = block.all_weights()
            distances = distances[weights > 0]
        return total_cost(weights, np.ones(len(weights))), float(distances.max(initial=0))

    def add(self, weight: np.ndarray, farthest: float) -> None:
        with self._lock:
            self._weight += weight
            self.farthest = max(self.farthest, farthest)

    @property
    def weight(self) -> float:
        return float(to_floats(self._weight[None])[0])


class _BlockDraws(NamedTuple):
    holdout: SampledRows
    training: SampledRows | None  # It may be a view of the block.
    surveyed: tuple[np.ndarray, float] | None


class _Drawing(Stream[_BlockDraws]):
    """This job draws the holdout, and if asked also the training sample and the survey's sums."""

    activity = "sampling rows"
    takes_sparse = True

    def __init__(
        self,
        holdout: PoissonSampler,
        training: PoissonSampler | None,
        center: ReferenceCenters | None,
    ) -> None:
        self._holdout = holdout
        self._training = training
        self._center = center
        if holdout.sensitivity:
            self.row_products = holdout.sensitivity.references.row_products

    def items(self, block: Block) -> Iterator[_BlockDraws]:
        sensitivities = self._holdout.sensitivities(block)
        buckets = self._holdout.all_buckets
        holdout = self._holdout.draw(block, sensitivities, buckets)
        if holdout.points is block.points:  # On a Dask cluster, these rows outlive the block.
            holdout = holdout._replace(points=block.points[np.arange(len(block.points))])
        training = None
        if self._training is not None:
            training = SampledRows(*self._training.draw(block, sensitivities, buckets)[:3])
        surveyed = None if self._center is None else _Survey.measure(block, self._center)
        yield _BlockDraws(holdout, training, surveyed)


class BatchJob(Job[R]):
    """This job sees the training rows of some buckets, and the heavy rows."""

    activity = "moving centers"
    takes_sparse = True

    def __init__(
        self, sampler: PoissonSampler, buckets: tuple[int, ...], searcher: Searcher
    ) -> None:
        self.sampler = sampler
        self.buckets = buckets
        self.searcher = searcher

    @abstractmethod
    def add(self, sampled: SampledRows, encoded: Rows, result: R) -> None:
        """Add rows, which are also given as `searcher` encodes them. Threads call this at once."""

    def add_plain(self, sampled: SampledRows, result: R) -> None:
        if len(sampled.weights):
            self.add(sampled, self.searcher.encode(sampled.points), result)

    def visit(self, block: Block, result: R) -> None:
        sensitivities = self.sampler.sensitivities(block)
        self.add_plain(self.sampler.draw(block, sensitivities, self.buckets), result)


class _Copying(BatchJob[Relay[SampledRows]]):
    """This job passes on the whole sample, encoded."""

    def __init__(self, sampler: PoissonSampler, searcher: Searcher) -> None:
        super().__init__(sampler, sampler.all_buckets, searcher)
        self.row_products = searcher.encoding_products

    def new_result(self) -> Relay[SampledRows]:
        return Relay()

    def add(self, sampled: SampledRows, encoded: Rows, result: Relay[SampledRows]) -> None:
        result.merge([SampledRows(encoded, sampled.weights, sampled.buckets)])


class TrainingSample:
    """This runs jobs on the rows that the centers are fitted to.

    A job reads them from an encoded copy, from a plain copy, or by drawing them again in a pass.
    All three give the same rows, and `run` chooses the fastest.
    """

    def __init__(
        self, task: Refinement, sampler: PoissonSampler, memory: int, usual_weight: float | None
    ) -> None:
        self.sampler = sampler
        self.usual_weight = usual_weight or 1 / sampler.rate  # A typical row has this weight.
        self._scanner = task.scanner
        self._is_local = task.scanner.runtime.client is None
        self._memory = memory
        self._plain: SampleCopy | None = None
        self._encoded: tuple[Searcher, SampleCopy] | None = None
        d = task.points.shape[1]
        self._encoded_memory = 0
        if self._is_local and task.tuning.coded_copy and index_may_pay(task.plan.k, d, task.tuning):
            needed = sampler.size * (d + _PROBE_BYTES) * 3 // 2
            self._encoded_memory = min(needed, memory * 3 // 4)

    def begin_copy(self) -> SampleCopy | None:
        """Return an empty plain copy for the drawing pass to fill, if that pays."""
        # With an encoded copy, few steps need plain rows, and a pass can serve those.
        if self._copy_pays(serves_most_steps=not self._encoded_memory):
            memory = self._memory - self._encoded_memory
            self._plain = self._new_copy(memory, self._scanner.points.row_bytes)
        return self._plain

    def run(self, job: BatchJob[R], needs_plain_rows: bool) -> R:
        """Run a job, and return its result. A copy is made first, if it pays."""
        searcher = job.searcher
        if needs_plain_rows or (self._encoded and self._encoded[0] is not searcher):
            self._drop_encoded()
        if searcher.is_exact and self._plain is None and self._copy_pays(serves_most_steps=True):
            self._plain = self._copied(searcher, self._memory, self._scanner.points.row_bytes)
        if searcher.is_exact or needs_plain_rows or not self._encoded_memory:
            return self._run_on_plain_rows(job, job.new_result())
        if self._encoded is None:
            memory = self._encoded_memory if self._plain else self._memory
            self._encoded = searcher, self._copied(searcher, memory, searcher.encoded_bytes)
        result = job.new_result()
        _read_batch(self._encoded[1], job, lambda rows: job.add(rows, rows.points, result))
        return result

    def close(self) -> None:
        self._drop_encoded()
        if self._plain is not None:
            self._plain.close()

    def _run_on_plain_rows(self, job: BatchJob[R], result: R) -> R:
        if self._plain is None:
            return self._scanner.scan(job, result)
        _read_batch(self._plain, job, lambda rows: job.add_plain(rows, result))
        return result

    def _copy_pays(self, serves_most_steps: bool) -> bool:
        """A plain copy pays if passes are slow, or if it fits in memory and most steps read it."""
        points = self._scanner.points
        size = self.sampler.size
        fits = size * (points.row_bytes + _TRAINING_EXTRA_BYTES) <= self._memory * 3 // 4
        slow = self._scanner.costly or self.sampler.sensitivity or 2 * size < points.shape[0]
        return self._is_local and bool(slow or (fits and serves_most_steps))

    def _new_copy(self, memory: int, row_bytes: int) -> SampleCopy:
        return SampleCopy(self._scanner, self.sampler, memory, row_bytes + _TRAINING_EXTRA_BYTES)

    def _copied(self, searcher: Searcher, memory: int, row_bytes: int) -> SampleCopy:
        copy = self._new_copy(memory, row_bytes)
        self._run_on_plain_rows(_Copying(self.sampler, searcher), Relay(copy.append))
        return copy

    def _drop_encoded(self) -> None:
        if self._encoded is not None:
            self._encoded[1].close()
        self._encoded = None


def _read_batch(copy: SampleCopy, job: BatchJob[R], add: Callable[[SampledRows], None]) -> None:
    def add_part(read: Reader) -> Iterator[None]:
        add(read())
        yield

    run_steps(add_part, *copy.readers((*job.buckets, job.sampler.heavy_bucket), job.row_products))


class _Estimate(NamedTuple):
    value: float
    error: float  # This is its standard error.


class Holdout:
    """The holdout's rows judge centers. They are drawn apart from the training sample.

    Its rows are in a fixed order: the heavy ones first, and then bucket by bucket. So an estimate
    can read 1, 2, 4, ... buckets, and stop as soon as its answer is clear.
    """

    def __init__(
        self, sampler: PoissonSampler, copy: SampleCopy, weight: float, tuning: Tuning
    ) -> None:
        self.sampler = sampler
        self.weight = weight  # This is the weight of all rows of the data.
        self._copy = copy
        self._tuning = tuning
        self._order = (sampler.heavy_bucket, *sampler.all_buckets)
        facts = [(part.weights, part.chances, part.rows) for part in self._parts()]
        none = np.empty(0), np.empty(0), np.empty(0, np.int64)
        self._weights, self._chances, self._rows = map(
            np.concatenate, zip(none, *facts, strict=True)
        )

    def search(self, centers: ReferenceCenters) -> HoldoutSearch:
        return HoldoutSearch(self._copy, self._order, centers)

    def some_rows(self, count: int) -> Rows:
        """Return up to `count` rows, in a random order that is the same on every machine."""
        keys = scrambled(self._rows)
        last = np.sort(keys)[:count][-1]

        def chosen(part: SampledRows) -> SampledRows:
            assert part.rows is not None
            positions = np.flatnonzero(scrambled(part.rows) <= last)
            return SampledRows(rows_at(part.points, positions), part.weights[:0], part.buckets[:0])

        points = SampledRows.joined([*map(chosen, self._parts())]).points
        return rows_at(points, np.argsort(keys[keys <= last]))

    def cost(self, search: HoldoutSearch) -> float:
        """Estimate the cost of the searched centers on all rows of the data."""
        for n_buckets in self._stages():
            cost = self._total(n_buckets, search.nearest(n_buckets)[1])
            if cost.error < self._tuning.cost_precision * cost.value:
                break
        return cost.value

    def prefers(self, new: HoldoutSearch, old: HoldoutSearch, least_gain: float) -> bool:
        """Tell whether the new centers surely cost less than the old, by more than that share."""
        for n_buckets in self._stages():
            to_beat = (1 - least_gain) * old.nearest(n_buckets)[1]
            gain = self._total(n_buckets, to_beat, less=new.nearest(n_buckets)[1])
            if gain.value > self._tuning.significance * gain.error:
                return True
        return False

    def totals(self, search: HoldoutSearch) -> ClusterTotals:
        labels, distances = search.nearest(self.sampler.n_buckets)
        totals = ClusterTotals(len(search.centers))
        totals.add(labels, np.arange(len(labels)), labels, distances, self._weights)
        return totals

    def variance(
        self, search: HoldoutSearch, n_buckets: int, sensitivities: np.ndarray | None
    ) -> float:
        """Return the relative second moment of one drawn row's estimate of the cost.

        It is 1 if all rows tell the same. A sample by these sensitivities, or by weight if there
        are none, needs that many times more rows for the same precision.
        """
        weights = self._first_buckets(n_buckets)[0]
        distances = search.nearest(n_buckets)[1]
        cost = exact_sum(weights * distances)
        if not cost:
            return 1.0
        chances = 1 / self.weight if sensitivities is None else sensitivities[: len(weights)]
        estimates = np.minimum(distances / cost / chances, 1e30)
        return exact_sum((weights * distances / cost) * estimates)

    def rate_for(self, sensitivities: np.ndarray, size: int) -> float:
        """Return the rate that draws about `size` rows of the data by these sensitivities."""
        importances = [(self._weights * self._chances * sensitivities, 1 / self._chances)]
        return max(rate_for(lambda: importances, size), size)

    def close(self) -> None:
        self._copy.close()

    def _parts(self) -> Iterator[SampledRows]:
        return (read() for read in self._copy.readers(self._order, 0)[0])

    def _stages(self) -> list[int]:
        """List the numbers of buckets after which an estimate may stop."""
        count = self.sampler.n_buckets
        powers = [1 << bit for bit in range((count - 1).bit_length())]
        return [count] if self.sampler.takes_all else [*powers, count]

    def _first_buckets(self, n_buckets: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' weights and chances as if only the first buckets had been drawn."""
        count = self._copy.count(self._order[: n_buckets + 1])
        shares = np.full(count, n_buckets / self.sampler.n_buckets)
        shares[: self._copy.count(self._order[:1])] = 1  # The heavy rows are always there.
        return self._weights[:count] / shares, self._chances[:count] * shares

    def _total(
        self, n_buckets: int, values: np.ndarray, less: np.ndarray | None = None
    ) -> _Estimate:
        """Estimate the sum of weight × (values - less) over all rows, by the ratio estimator."""
        weights, chances = self._first_buckets(n_buckets)
        total = exact_sum(weights * values)
        seen = exact_sum(weights)
        if not seen:
            return _Estimate(0, math.inf)
        if less is not None:
            total -= exact_sum(weights * less)
            values = values - less
        if chances.min() == 1:
            return _Estimate(total, 0)
        residuals = weights * (values - total / seen)
        largest = np.abs(residuals).max() or 1
        error = largest * math.sqrt(exact_sum((residuals / largest) ** 2 * (1 - chances)))
        return _Estimate(total * (self.weight / seen), error)


class HoldoutSearch:
    """This finds the nearest centers of the holdout's rows, only for the buckets asked for."""

    def __init__(self, copy: SampleCopy, order: tuple[int, ...], centers: ReferenceCenters) -> None:
        self.centers = centers
        self._copy = copy
        self._order = order
        self._results = np.empty(0, np.int64), np.empty(0)
        self._n_done = 0

    def nearest(self, n_buckets: int) -> tuple[np.ndarray, np.ndarray]:
        """Return labels and squared distances for the heavy rows and the first buckets."""
        order = self._order[: n_buckets + 1]
        if buckets := order[self._n_done :]:
            readers, threads = self._copy.readers(buckets, self.centers.row_products)
            more = run_each(lambda read: self.centers.nearest(read().points), readers, threads)
            labels, distances = map(np.concatenate, zip(self._results, *more, strict=True))
            self._results = labels, distances
            self._n_done = len(order)
        count = self._copy.count(order)
        return self._results[0][:count], self._results[1][:count]
