"""Draws the sample and the audit, and shows jobs the sample: by a pass, or from a copy."""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._analysis.inverted_file import Cells, cells_may_pay, count_guides
from ..._analysis.searching import center_set
from ..._core import simd
from ..._data.passes import Job, Relay, Scanner, Stream
from ..._data.passes.job import R
from ..._data.points import Block
from ..._data.values import all_skipped
from ..._util.random import stream_key
from ..._util.rows import Rows
from ..._util.threads import MOST_PRODUCTS, run_steps
from .audit import Audit
from .buckets import Buckets, Reader
from .lottery import EVERY_BUCKET, HEAVY, N_BUCKETS, Drawn, Lottery
from .sensitivity import Anchors, Sensitivity, Survey
from .tuning import Tuning

# These numbers define the result.
_AUDIT_VALUES, _FEWEST_AUDITED, _MOST_AUDITED = 1 << 21, 1 << 13, 1 << 15
_AUDITED_PER_SPREAD = 1 << 13  # more rows make up for skew, up to eight times the most
_MOST_SKEW = 48  # a row more sensitive than so many times the mean must not be left to chance
_MOST_SPREAD = 4  # of a sample by weight; see `Audit.spread`
_MOST_SPREAD_BY_FEW = 32  # beyond it, all centers serve as anchors, at a search of all rows

_MOST_ROWS_AT_ONCE = 1 << 16
_NOTE_BYTES, _AUDIT_NOTE_BYTES = 9, 25  # what a copy keeps beside each row
_PROBE_BYTES = 64  # what a record has besides its values, usually at most


class BatchJob(Job[R]):
    """A job that is shown the sampled rows of some buckets, and the heavy ones."""

    activity = "moving centers"
    takes_sparse = True
    takes_records = False  # whether it may be shown the records of `Cells` in place of rows

    def __init__(self, lottery: Lottery, buckets: tuple[int, ...]) -> None:
        self.lottery, self.buckets = lottery, buckets

    @abstractmethod
    def add(self, drawn: Drawn, result: R) -> None:
        """Threads call this at the same time."""

    def visit(self, block: Block, result: R) -> None:
        drawn = self.lottery.draw(block, self.lottery.factors(block), self.buckets)
        if len(drawn.weights):
            self.add(drawn, result)


class _BlockDraws(NamedTuple):
    audited: Drawn
    sampled: Drawn | None  # may be a view of the block
    surveyed: tuple[np.ndarray, float] | None


class _Drawing(Stream[_BlockDraws]):
    """Draws the audit; the sample too if it is given, and a survey if its center is."""

    activity = "sampling rows"
    takes_sparse = True

    def __init__(self, audit: Lottery, sample: Lottery | None, center: Anchors | None) -> None:
        self._audit, self._sample, self._center = audit, sample, center
        self.row_products = audit.sensitivity.anchors.row_products if audit.sensitivity else 0

    def items(self, block: Block) -> Iterator[_BlockDraws]:
        factors = self._audit.factors(block)
        audited = self._audit.draw(block, factors)
        if audited.points is block.points:
            audited = audited._replace(points=block.points[np.arange(len(block.points))])
        sampled = None if self._sample is None else Drawn(*self._sample.draw(block, factors)[:3])
        surveyed = None if self._center is None else Survey.measure(block, self._center)
        yield _BlockDraws(audited, sampled, surveyed)


class _Copying(BatchJob[Relay[Drawn]]):
    """Hands on the sample, as records if there are `cells`."""

    def __init__(self, lottery: Lottery, cells: Cells | None) -> None:
        super().__init__(lottery, EVERY_BUCKET)
        self._cells, self.row_products = cells, cells.pivots.size if cells else 0

    def new_result(self) -> Relay[Drawn]:
        return Relay()

    def add(self, drawn: Drawn, result: Relay[Drawn]) -> None:
        points = self._cells.encode(drawn.points) if self._cells else drawn.points
        result.merge([Drawn(points, drawn.weights, drawn.buckets)])


class Sample:
    """Making it takes one pass, and another if rows by weight do not carry the cost."""

    def __init__(
        self, scanner: Scanner, seed: int, start: Rows, size: int, exact_audit: bool, tuning: Tuning
    ) -> None:
        self._scanner, self._tuning = scanner, tuning
        points, k = scanner.points, len(start)
        n, d = points.shape
        self._copy: Buckets | None = None
        self._coded: Buckets | None = None
        self.lottery = Lottery.by_weight(scanner, stream_key(seed, "refine"), size)

        coded = tuning.cells and cells_may_pay(k, d)
        self._memory, self._audit_memory = scanner.budget.refining(scanner.reading_bytes)
        codes = self.lottery.size * (d + _PROBE_BYTES) * 3 // 2
        self._coded_memory = min(codes, self._memory * 3 // 4) if coded and tuning.coded_copy else 0

        audited = min(max(_AUDIT_VALUES // d, _FEWEST_AUDITED), _MOST_AUDITED)
        audited = n if exact_audit else max(audited, count_guides(k) * coded)
        self._survey, center = Survey(), self._anchors(start[:1], n)
        self._draw(Lottery.by_weight(scanner, stream_key(seed, "refine audit"), audited), center)
        self.usual_weight = 1 / self.lottery.rate
        self.start = self._anchors(start, audited // 4)
        self.audited_start = self.audit.search(self.start)
        if tuning.sensitivity:
            self._follow_the_cost(start, self._survey.farthest)

    def _anchors(self, centers: Rows, expected: int) -> Anchors:
        found = center_set(centers, self._scanner.points)
        found.finder.expected = expected
        return Anchors(found)

    def _follow_the_cost(self, start: Rows, farthest: float) -> None:
        """Draw both samples again, if some rows matter much more than their weight says."""
        audit, (n, d), k = self.audit, self._scanner.points.shape, len(start)

        def judged(count: int) -> tuple[Sensitivity, np.ndarray]:
            found = audit.search(self._anchors(start[:count], n))
            sensitivity = Sensitivity.estimated(found.centers, audit.totals(found), farthest)
            return sensitivity, sensitivity.at(*found.of(N_BUCKETS))

        affordable = n * k * (d + 16) <= self._tuning.cheap_products // 4
        sensitivity, factors = judged(k if affordable else simd.FEW_CENTERS)
        highest = max(sensitivity.floors.max(), sensitivity.slope * farthest)
        even = audit.spread(self.audited_start, 1, None) <= _MOST_SPREAD
        if even and highest * self.weight <= _MOST_SKEW:
            return
        spread = audit.spread(self.audited_start, 2, factors)
        if spread > _MOST_SPREAD_BY_FEW and len(sensitivity.anchors) < k:
            sensitivity, factors = judged(k)
            spread = audit.spread(self.audited_start, 2, factors)

        def redrawn(lottery: Lottery, size: int) -> Lottery:
            takes_all = lottery.takes_all or size >= n
            rate = min(size, n) if takes_all else audit.rate_for(factors, size)
            return Lottery(lottery.key, min(size, n), rate, takes_all, sensitivity)

        audited = max(int(min(spread * _AUDITED_PER_SPREAD, 8 * _MOST_AUDITED)), audit.lottery.size)
        self.lottery, lottery = (
            redrawn(self.lottery, self.lottery.size),
            redrawn(audit.lottery, audited),
        )
        self.close()
        self._draw(lottery, None)
        self.audited_start = self.audit.search(self.start)

    def _draw(self, lottery: Lottery, center: Anchors | None) -> None:
        """One pass for the audit, by `lottery`. With a `center`, it is the first, and surveys."""
        scanner, points, lock = self._scanner, self._scanner.points, threading.Lock()
        audited = Buckets(self._audit_memory, lottery.size, points.row_bytes + _AUDIT_NOTE_BYTES)
        # Most steps on cells need only codes, and then a cheap pass can serve the others.
        # Narrow rows nearly always reach so far from one center that they are drawn again.
        again = center is not None and points.shape[1] < simd.NARROW and not scanner.costly
        if not again and self._copy_pays(small_enough=not self._coded_memory and self._fits()):
            self._copy = self._new_copy(self._memory - self._coded_memory, points.row_bytes)

        def keep(draws: _BlockDraws) -> None:
            audited.append(draws.audited)
            if self._copy is not None and draws.sampled is not None:
                self._copy.append(draws.sampled)
            if draws.surveyed is not None:
                with lock:
                    self._survey.add(*draws.surveyed)

        scanner.scan(_Drawing(lottery, self.lottery if self._copy else None, center), Relay(keep))
        self.weight = self._survey.weight
        if not self.weight:
            raise all_skipped(points.source)
        if center and not lottery.takes_all and 2 * lottery.rate * self.weight < lottery.size:
            # Skipped rows had most of the weight that the rates were set by.
            gain = lottery.size / (lottery.rate * self.weight)
            self.lottery, self._copy = self.lottery._replace(rate=gain * self.lottery.rate), None
            return self._draw(lottery._replace(rate=gain * lottery.rate), None)
        self.audit = Audit(lottery, audited, self.weight, self._share)

    def _new_copy(self, memory: int, row_bytes: int) -> Buckets:
        return Buckets(memory, self.lottery.size, row_bytes + _NOTE_BYTES)

    def _fits(self) -> bool:
        row_bytes = self._scanner.points.row_bytes + _NOTE_BYTES
        return self.lottery.size * row_bytes <= self._memory * 3 // 4

    def _copy_pays(self, small_enough: bool) -> bool:
        scanner, lottery = self._scanner, self.lottery
        dear = scanner.costly or lottery.sensitivity or 2 * lottery.size < scanner.points.shape[0]
        return scanner.runtime.client is None and bool(small_enough or dear)

    def prepare(self, cells: Cells | None) -> None:
        """Make the copy that batches are read from, if there is none yet."""
        local = self._scanner.runtime.client is None
        if cells is not None and self._coded is None and local and self._coded_memory:
            memory = self._coded_memory if self._copy else self._memory
            store = self._new_copy(memory, cells.record_bytes)
            self.show(_Copying(self.lottery, cells), Relay(store.append))
            self._coded = store
        elif cells is None and self._copy is None and self._copy_pays(self._fits()):
            store = self._new_copy(self._memory, self._scanner.points.row_bytes)
            self.show(_Copying(self.lottery, None), Relay(store.append))
            self._copy = store

    def drop_codes(self) -> None:
        if self._coded is not None:
            self._coded.close()
        self._coded = None

    def show(self, job: BatchJob[R], given: R | None = None) -> R:
        """Run a job as `Scanner.scan` does, but on a copy of the sample if there is one."""
        store = self._coded if job.takes_records and self._coded else self._copy
        if store is None:
            return self._scanner.scan(job, given)
        result = job.new_result() if given is None else given

        def add(read: Reader) -> Iterator[None]:
            job.add(read(), result)
            yield

        run_steps(add, *self._share(store, (*job.buckets, HEAVY), job.row_products))
        return result

    def _share(
        self, store: Buckets, buckets: Iterable[int], row_products: int
    ) -> tuple[list[Reader], int]:
        scanner, rows = self._scanner, store.count(buckets)
        threads = scanner.n_threads if rows * row_products > 1 << 24 else 1
        # A search's own scratch is a few MB at most.
        fitting = scanner.budget.batches // (160 + 2 * store.row_bytes)
        threads = max(min(threads, fitting // 256), 1)
        most = min(MOST_PRODUCTS // (row_products + 1), fitting // threads, _MOST_ROWS_AT_ONCE)
        if threads > 1:
            most = min(most, rows // (2 * threads) * 21 // 20)
        return store.readers(buckets, max(most, 16)), threads

    def close(self) -> None:
        self.drop_codes()
        for part in (self._copy, self.audit):
            if part is not None:
                part.close()
        self._copy = None
