"""This module draws rows by Poisson sampling, and stores a copy of the sample.

Each row is drawn on its own, by a hash of its number. So a sample depends only on the data and the
seed, and any pass can draw it again. A drawn row's weight is divided by its chance, which keeps
weighted sums unbiased.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.searching import center_set
from ..._core import simd
from ..._core.costs import LIMBS, to_floats, total_cost
from ..._core.poisson import poisson_sample
from ..._core.sums import ClusterTotals, by_cluster
from ..._data.passes import Scanner
from ..._data.points import Block, Points
from ..._tuning import Tuning
from ..._util.checks import ceil_div
from ..._util.row_store import stored
from ..._util.rows import Rows, Slots, SparseRows, SparseSlots, as_dense, concatenate, rows_at
from ..._util.scratch import ScratchStore
from ..._util.threads import MOST_PRODUCTS, run_in_turns

_MOST_SLAB_BYTES = 1 << 23
_JOINED_BYTES = 1 << 20  # Copying less than this is faster than a call for each slab.
_MOST_ROWS_AT_ONCE = 1 << 16
_FEWEST_SHARED_PRODUCTS = 1 << 24

# Each call yields the importances of some rows, and how many rows each of those stands for.
Importances = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]


class SampledRows(NamedTuple):
    points: Rows
    weights: np.ndarray  # Each is divided by its row's chance.
    buckets: np.ndarray  # The dtype is uint8.
    chances: np.ndarray | None = None  # Only the holdout keeps the chances and the row numbers.
    rows: np.ndarray | None = None

    def each(self, change: Callable[[Any], Any]) -> SampledRows:
        return SampledRows._make(None if column is None else change(column) for column in self)

    def cut(self, rows: slice) -> SampledRows:
        return self.each(lambda column: column[rows])

    @classmethod
    def joined(cls, parts: list[SampledRows]) -> SampledRows:
        if len(parts) == 1:
            return parts[0]
        columns = zip(*parts, strict=True)
        return cls._make(None if pieces[0] is None else concatenate(pieces) for pieces in columns)


class ReferenceCenters:
    """This searches a few centers or many exactly, in the way that is fastest for their number."""

    def __init__(self, centers: Rows, points: Points, n_rows: int) -> None:
        self._index = center_set(centers, points, n_rows)
        self._few = len(centers) <= simd.FEW_CENTERS and centers.shape[1] < simd.NARROW
        self.row_products = self._index.row_products

    def __len__(self) -> int:
        return len(self._index)

    def nearest(self, points: Rows) -> tuple[np.ndarray, np.ndarray]:
        if self._few:
            return simd.nearest_of_few(as_dense(points), self._index.points)
        if len(self) == 1:
            labels = np.zeros(len(points), np.int64)
            return labels, self._index.distances(points, labels)
        return self._index.nearest(points)


class Sensitivity(NamedTuple):
    """This bounds how much a unit of a row's weight can matter to the cost. The total is about 1.

    Drawing rows by this is sensitivity sampling (Bachem, Lucic and Krause, 2017). A row matters
    more if it is far from its nearest reference center, or if that center has few rows.
    """

    references: ReferenceCenters
    floors: np.ndarray  # A row gets at least the floor of its nearest reference center.
    slope: float  # It gets this much more for each unit of squared distance.

    @classmethod
    def estimated(
        cls, references: ReferenceCenters, totals: ClusterTotals, farthest: float, tuning: Tuning
    ) -> Sensitivity:
        """Estimate it from a sample's totals by reference center, and a bound on any row's D²."""
        by_weight, by_cost, evenly = tuning.sample_shares
        rows, weights, costs = totals.totals_by_cluster()
        seen = rows > 0
        total = math.fsum(weights)
        unseen = tuning.unseen_rows * np.min(weights[seen] / rows[seen])
        floors = by_weight / total + evenly / len(rows) / np.where(seen, weights, unseen)
        # A sample can miss all rows that cost anything.
        cost = math.fsum(costs) or farthest * total * 2.0**-60
        return cls(references, floors, min(by_cost / cost, 1e100) if cost else 0)

    def of(self, points: Rows) -> np.ndarray:
        return self.at(*self.references.nearest(points))

    def at(self, labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
        factors = self.slope * distances
        factors += self.floors.take(labels)
        return np.minimum(factors, 1e100, out=factors)


class PoissonSampler(NamedTuple):
    """This draws a row with the chance min(rate × importance, 1), into a random bucket.

    A row's importance is its weight, times its sensitivity if there is one. A *heavy* row is so
    important that no batch can do without it, and goes to an extra bucket after the others.
    """

    key: int
    size: int  # It draws about this many rows.
    rate: float
    takes_all: bool  # If it draws every row, the rate only tells which rows are heavy.
    n_buckets: int
    heavy_draws: float
    sensitivity: Sensitivity | None = None

    @classmethod
    def by_weight(cls, scanner: Scanner, key: int, size: int, tuning: Tuning) -> PoissonSampler:
        points = scanner.points
        usable = n = points.shape[0]
        if n > size:
            if points.skip_missing and scanner.rows_skipped is None:
                scanner.check()
            usable = max(n - (scanner.rows_skipped or 0), 1)
        rate = share = min(size / usable, 1)
        if (weights := points.weights) is not None:

            def importances() -> Iterable[tuple[np.ndarray, np.ndarray]]:
                return ((part, np.ones(len(part))) for _, part in weights.blocks())

            # If all rows are taken, the rate only marks heavy rows, and that for n / 2 will do.
            rate = rate_for(importances, n * share if share < 1 else n / 2)
        return cls(key, min(size, usable), rate, share == 1, tuning.n_buckets, tuning.heavy_draws)

    @property
    def all_buckets(self) -> tuple[int, ...]:
        return tuple(range(self.n_buckets))

    @property
    def heavy_bucket(self) -> int:
        return self.n_buckets

    def sensitivities(self, block: Block) -> np.ndarray | None:
        return self.sensitivity and self.sensitivity.of(block.points)

    def draw(
        self, block: Block, sensitivities: np.ndarray | None, buckets: tuple[int, ...]
    ) -> SampledRows:
        """Return the block's sampled rows that are in `buckets`, or are heavy."""
        n = len(block.points)
        importances = weights = None if block.weights is None else block.all_weights()
        if sensitivities is not None:
            importances = sensitivities if weights is None else weights * sensitivities
        odds = (weights, math.inf) if self.takes_all else (importances, self.rate)
        positions, dealt = poisson_sample(self.key, block.start, n, *odds, self.n_buckets)
        draws = self.rate * _at(importances, positions)
        dealt[draws >= self.heavy_draws] = self.heavy_bucket
        if len(buckets) < self.n_buckets:
            wanted = np.isin(np.arange(self.n_buckets + 1), (*buckets, self.heavy_bucket))[dealt]
            positions, dealt, draws = (column[wanted] for column in (positions, dealt, draws))
        chances = np.ones(len(draws)) if self.takes_all else np.minimum(draws, 1)
        return SampledRows(
            block.points if len(positions) == n else rows_at(block.points, positions),
            _at(weights, positions) / chances,
            dealt.astype(np.uint8),
            chances,
            block.start + positions,
        )


def _at(values: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    return np.ones(len(positions)) if values is None else values[positions]


def rate_for(importances: Importances, size: float) -> float:
    """Solve for a rate that draws at least 95% of `size` rows.

    A row whose chance reaches 1 is drawn only once. Each round gives its surplus to the others.
    """
    rate = 0.0
    for _ in range(24):
        limbs = np.zeros((2, LIMBS), np.int64)
        for part, counts in importances():
            sure = part * rate >= 1
            limbs[0] += total_cost(counts, sure.astype(np.float64))
            limbs[1] += total_cost(counts, np.where(sure, 0, part))
        drawn, rest = to_floats(limbs).tolist()
        if not rest or drawn + rate * rest > 0.95 * size:
            break
        rate = min((size - drawn) / rest, 1e200)
    return rate


Reader = Callable[[], SampledRows]


class _Bucket:
    """One bucket's rows are kept in slabs of a fixed size, of which the last is being filled."""

    def __init__(self) -> None:
        self.slabs: list[tuple[int, SampledRows]] = []  # These are full, and have their lengths.
        self.open: SampledRows | None = None
        self.used = 0
        self.lock = threading.Lock()


class SampleCopy:
    """This stores sampled rows by bucket: in memory while there is room, then in scratch space.

    Threads may append at the same time, until the first read. Rows come back in another order.
    """

    def __init__(
        self, scanner: Scanner, sampler: PoissonSampler, memory: int, row_bytes: int
    ) -> None:
        self._scanner = scanner
        self._row_bytes = row_bytes
        self._buckets = [_Bucket() for _ in range(sampler.n_buckets + 1)]
        fitting = min(memory // (2 * len(self._buckets)), _MOST_SLAB_BYTES) // row_bytes
        # One slab is enough for a small bucket, even if chance makes that somewhat larger.
        expected = ceil_div(sampler.size * 8, sampler.n_buckets * 7) + 64
        self._slab_rows = max(min(fitting, expected), 1)
        self._room = memory - len(self._buckets) * self._slab_rows * row_bytes
        self._file = ScratchStore(0)
        self._lock = threading.Lock()

    def append(self, sampled: SampledRows) -> None:
        order, edges = by_cluster(sampled.buckets.astype(np.int64), len(self._buckets))
        run_in_turns(
            (bucket.lock, partial(self._fill, bucket, sampled, order[start:stop]))
            for bucket, (start, stop) in zip(self._buckets, pairwise(edges.tolist()), strict=True)
            if start < stop
        )

    def count(self, buckets: Iterable[int]) -> int:
        return sum(count for count, _ in self._slabs(buckets))

    def readers(self, buckets: Iterable[int], row_products: int) -> tuple[list[Reader], int]:
        """Cut the rows of `buckets` into parts, for work of `row_products` multiply-adds a row.

        Return a reader for each part, always in the same order, and how many threads to use.
        """
        rows = self.count(buckets)
        # A row is held twice at most, and a search needs about 160 bytes for it.
        fitting = self._scanner.budget.batches // (160 + 2 * self._row_bytes)
        threads = self._scanner.n_threads if rows * row_products > _FEWEST_SHARED_PRODUCTS else 1
        threads = max(min(threads, fitting // 256), 1)
        most = min(MOST_PRODUCTS // (row_products + 1), fitting // threads, _MOST_ROWS_AT_ONCE)
        if threads > 1:  # Each thread gets at least two parts, so that they finish together.
            most = min(most, rows // (2 * threads) * 21 // 20)
        return self._parts(buckets, max(most, 16)), threads

    def close(self) -> None:
        self._buckets.clear()
        self._file.close()

    def _parts(self, buckets: Iterable[int], most_rows: int) -> list[Reader]:
        """Long slabs are cut evenly, and short ones are joined."""
        parts: list[list[tuple[SampledRows, slice]]] = []
        room = 0
        for count, slab in self._slabs(buckets):
            step = ceil_div(count, ceil_div(count, most_rows))
            for start in range(0, count, step):
                rows = slice(start, min(start + step, count))
                if rows.stop - start > room:
                    parts.append([])
                    room = min(most_rows, _JOINED_BYTES // self._row_bytes)
                parts[-1].append((slab, rows))
                room -= rows.stop - start
        return [partial(_read, part) for part in parts]

    def _slabs(self, buckets: Iterable[int]) -> Iterator[tuple[int, SampledRows]]:
        for bucket in (self._buckets[number] for number in buckets):
            if bucket.used:
                self._seal(bucket, may_spill=False)
            yield from bucket.slabs

    def _fill(self, bucket: _Bucket, sampled: SampledRows, positions: np.ndarray) -> None:
        while len(positions):
            room = self._slab_rows - bucket.used
            self._put(bucket, sampled, positions[:room])
            positions = positions[room:]
            if bucket.used == self._slab_rows:
                self._seal(bucket, may_spill=True)

    def _put(self, bucket: _Bucket, sampled: SampledRows, positions: np.ndarray) -> None:
        bucket.open = bucket.open or sampled.each(self._new_column)
        slots = slice(bucket.used, bucket.used + len(positions))
        columns: tuple[Any, ...] = bucket.open
        for part, column in zip(sampled, columns, strict=True):
            if isinstance(part, np.ndarray):
                part.take(positions, 0, column[slots], "clip")  # "raise" would need a buffer.
            elif part is not None:
                column[slots] = part[positions]
        bucket.used = slots.stop

    def _new_column(self, like: Rows) -> Slots:
        if isinstance(like, SparseRows):
            return SparseSlots(self._slab_rows, like.d, like.dtype)
        return np.empty((self._slab_rows, *like.shape[1:]), like.dtype)

    def _seal(self, bucket: _Bucket, may_spill: bool) -> None:
        if bucket.open is None:
            return
        slab = bucket.open.cut(slice(0, bucket.used))
        with self._lock:
            self._room -= sum(column.nbytes for column in slab if column is not None)
            spills = may_spill and self._room < 0
        if spills:  # Its memory then serves the next slab, which saves the page faults.
            slab = slab.each(partial(stored, scratch=self._file))
        else:
            bucket.open = None
        bucket.slabs.append((bucket.used, slab))
        bucket.used = 0


def _read(part: list[tuple[SampledRows, slice]]) -> SampledRows:
    return SampledRows.joined([slab.cut(rows) for slab, rows in part])
