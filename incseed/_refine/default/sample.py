"""Draws the sample and the audit, and shows jobs the sample: by a pass, or from a copy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..._analysis.inverted_file import Cells, cells_may_pay, count_guides
from ..._analysis.searching import center_set
from ..._core import simd
from ..._data.passes import Job, Scanner
from ..._data.points import Block
from ..._util.random import stream_key
from ..._util.rows import Rows
from ..._util.threads import MOST_PRODUCTS, run_steps
from .audit import Audit
from .lottery import EVERY_BUCKET, HEAVY, N_BUCKETS, Lottery, Piece
from .sensitivity import Anchors, Sensitivity, Survey
from .buckets import Reader, Store
from .tuning import Tuning

# These numbers define the result.
_AUDIT_VALUES, _FEWEST_AUDITED, _MOST_AUDITED = 1 << 21, 1 << 13, 1 << 15
_AUDITED_PER_SPREAD = 1 << 13  # more rows make up for skew, up to eight times the most
_MOST_SKEW = 48  # a row more sensitive than so many times the mean must not be left to chance
_MOST_SPREAD = 4  # of a sample by weight; see `Audit.spread`
_MOST_SPREAD_BY_FEW = 32  # beyond it, all centers serve as anchors, at a search of all rows

_MOST_PIECE_ROWS = 1 << 16
_NOTE_BYTES, _AUDIT_NOTE_BYTES = 9, 25  # what a copy keeps beside each row
_PROBE_BYTES = 64  # what a record has besides its values, usually at most


class BatchJob(Job):
    """Is shown the sampled rows of some buckets, and the heavy ones."""

    takes_sparse = True
    takes_records = False  # whether a piece may hold its rows as the records of `Cells`

    def __init__(self, lottery: Lottery, buckets: tuple[int, ...]) -> None:
        super().__init__()
        self.lottery, self.buckets = lottery, buckets

    def add(self, piece: Piece) -> None:
        """Threads call this at the same time."""
        raise NotImplementedError

    def visit(self, block: Block) -> None:
        piece = self.lottery.draw(block, self.lottery.factors(block), self.buckets)
        if len(piece.weights):
            self.add(piece)


class _Drawing(Job):
    """Copies the audit's rows, and the sample's if it is given a store; and perhaps surveys."""

    takes_sparse, merges_on_workers = True, False

    def __init__(self, audit: Lottery, audited: Store | list[Piece], survey: Survey | None) -> None:
        super().__init__()
        self._audit, self._audited, self._survey = audit, audited, survey
        self.copies: list[tuple[Lottery, Store]] = []
        self.row_products = audit.sensitivity.anchors.row_products if audit.sensitivity else 0

    def visit(self, block: Block) -> None:
        if self._survey is not None:
            self._survey.visit(block)
        factors = self._audit.factors(block)
        piece = self._audit.draw(block, factors)
        # A store copies the rows, but a part keeps them, and a block does not last.
        kept = isinstance(self._audited, list) and piece.points is block.points
        self._audited.append(
            piece._replace(points=piece.points[np.arange(len(piece.weights))]) if kept else piece
        )
        for lottery, store in self.copies:
            store.append(Piece(*lottery.draw(block, factors)[:3]))

    def part(self) -> _Drawing:
        return _Drawing(self._audit, [], self._survey and self._survey.part())

    def merge(self, part: _Drawing) -> None:
        if self._survey is not None and part._survey is not None:
            self._survey.merge(part._survey)
        assert isinstance(part._audited, list)
        for piece in part._audited:
            self._audited.append(piece)


class _Copying(BatchJob):
    def __init__(self, lottery: Lottery, store: Store, cells: Cells | None) -> None:
        super().__init__(lottery, EVERY_BUCKET)
        self._store, self._cells = store, cells
        self.row_products = cells.pivots.size if cells else 0

    def add(self, piece: Piece) -> None:
        points = self._cells.encode(piece.points) if self._cells else piece.points
        self._store.append(Piece(points, piece.weights, piece.buckets))


class Sample:
    """Making it takes one pass, and another if rows by weight do not carry the cost."""

    def __init__(
        self, scanner: Scanner, seed: int, start: Rows, size: int, exact_audit: bool, tuning: Tuning
    ) -> None:
        self._scanner, self._tuning = scanner, tuning
        points, k = scanner.points, len(start)
        n, d = points.shape
        self._copy: Store | None = None
        self._coded: Store | None = None
        self.lottery = Lottery.by_weight(scanner, stream_key(seed, "refine"), size)

        spare, coded = scanner.spare_memory, tuning.cells and cells_may_pay(k, d)
        self._audit_memory, self._memory = spare // 8, spare * 7 // 8
        codes = self.lottery.size * (d + _PROBE_BYTES) * 3 // 2
        self._coded_memory = min(codes, self._memory * 3 // 4) if coded and tuning.coded_copy else 0

        audited = min(max(_AUDIT_VALUES // d, _FEWEST_AUDITED), _MOST_AUDITED)
        audited = n if exact_audit else max(audited, count_guides(k) * coded)
        survey = Survey(self._anchors(start[:1], n))
        self._draw(Lottery.by_weight(scanner, stream_key(seed, "refine audit"), audited), survey)
        self.usual_weight = 1 / self.lottery.rate
        self.start = self._anchors(start, audited // 4)
        self.audited_start = self.audit.search(self.start)
        if tuning.sensitivity:
            self._follow_the_cost(start, survey.farthest)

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

    def _draw(self, lottery: Lottery, survey: Survey | None) -> None:
        scanner, points = self._scanner, self._scanner.points
        store = Store(self._audit_memory, lottery.size, points.row_bytes + _AUDIT_NOTE_BYTES)
        job = _Drawing(lottery, store, survey)
        # Most steps on cells need only codes, and then a cheap pass can serve the others.
        # Narrow rows nearly always reach so far from one center that they are drawn again.
        again = survey is not None and points.shape[1] < simd.NARROW and not scanner.costly
        if not again and self._copy_pays(small_enough=not self._coded_memory and self._fits()):
            self._copy = self._new_copy(self._memory - self._coded_memory, points.row_bytes)
            job.copies.append((self.lottery, self._copy))
        scanner.scan(job)
        if survey is not None:
            self.weight = survey.weight
        if not self.weight:
            raise ValueError(
                f"on_missing='skip' leaves no row of positive weight in {points.source.name}; "
                "leave out the columns that have missing values with columns= (--columns)"
            )
        if (
            survey is not None
            and not lottery.takes_all
            and 2 * lottery.rate * self.weight < lottery.size
        ):
            # Skipped rows had most of the weight that the rates were set by.
            gain = lottery.size / (lottery.rate * self.weight)
            self.lottery = self.lottery._replace(rate=gain * self.lottery.rate)
            return self._draw(lottery._replace(rate=gain * lottery.rate), None)
        self.audit = Audit(lottery, store, self.weight, self._share)

    def _new_copy(self, memory: int, row_bytes: int) -> Store:
        return Store(memory, self.lottery.size, row_bytes + _NOTE_BYTES)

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
            self.show(_Copying(self.lottery, store, cells))
            self._coded = store
        elif cells is None and self._copy is None and self._copy_pays(self._fits()):
            store = self._new_copy(self._memory, self._scanner.points.row_bytes)
            self.show(_Copying(self.lottery, store, None))
            self._copy = store

    def drop_codes(self) -> None:
        if self._coded is not None:
            self._coded.close()
        self._coded = None

    def show(self, job: BatchJob) -> None:
        store = self._coded if job.takes_records and self._coded else self._copy
        if store is None:
            self._scanner.scan(job)
            return

        def add(read: Reader) -> Iterator[None]:
            job.add(read())
            yield

        run_steps(add, *self._share(store, (*job.buckets, HEAVY), job.row_products))

    def _share(
        self, store: Store, buckets: Iterable[int], row_products: int
    ) -> tuple[list[Reader], int]:
        scanner, rows = self._scanner, store.count(buckets)
        threads = scanner.n_threads if rows * row_products > 1 << 24 else 1
        # A search's own scratch is a few MB at most.
        fitting = scanner.runtime.memory_limit // 5 // (160 + 2 * store.row_bytes)
        threads = max(min(threads, fitting // 256), 1)
        most = min(MOST_PRODUCTS // (row_products + 1), fitting // threads, _MOST_PIECE_ROWS)
        if threads > 1:
            most = min(most, rows // (2 * threads) * 21 // 20)
        return store.readers(buckets, max(most, 16)), threads

    def close(self) -> None:
        self.drop_codes()
        for part in (self._copy, self.audit):
            if part is not None:
                part.close()
        self._copy = None
