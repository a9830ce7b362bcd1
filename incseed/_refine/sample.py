"""The rows that steps are taken on. Which they are depends on the data and the seed alone."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._core.costs import to_floats, total_cost
from .._core.lots import draw_lots
from .._core.race import copy_rows
from .._core.sums import by_cluster
from .._passes import Job, Scanner
from .._points import Block, Points
from .._scratch import ScratchStore
from .._sparse import Rows, new_store
from .._threads import MOST_PRODUCTS, run_steps

N_BUCKETS = 8
EVERY_BUCKET = tuple(range(N_BUCKETS))
_MOST_PIECE_ROWS = 1 << 16


class Lottery(NamedTuple):
    """A row is in the sample with the chance min(rate × weight, 1), and in one of its buckets."""

    key: int
    rate: float
    weighted: bool  # if not, a row has weight 1 or is skipped, and sums are multiplied by `factor`

    @classmethod
    def of(cls, scanner: Scanner, key: int, size: int | None) -> Lottery:
        """For about `size` rows, or all."""
        points, n = scanner.points, scanner.points.shape[0]
        weighted = points.weights is not None
        if size is None or n <= size:
            return cls(key, math.inf, weighted)
        if points.skip_missing and scanner.rows_skipped is None:
            scanner.scan(None)
        total = float(n)
        if points.weights is not None:
            parts = (np.ascontiguousarray(part) for _, part in points.weights.blocks())
            limbs = sum(total_cost(part, np.ones(len(part))) for part in parts)
            total = float(to_floats(np.array([limbs]))[0])
        usable = max(n - (scanner.rows_skipped or 0), 1)
        return cls(key, size / total * (n / usable) if usable > size else math.inf, weighted)

    @property
    def takes_all(self) -> bool:
        return self.rate == math.inf

    @property
    def factor(self) -> float:
        return 1.0 if self.weighted or self.takes_all else 1 / self.rate

    def draw(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the sampled rows, and their buckets."""
        weights = None if block.weights is None else np.ascontiguousarray(block.weights)
        return draw_lots(self.key, block.start, len(block.points), weights, self.rate, N_BUCKETS)

    def weights(self, block: Block, positions: np.ndarray) -> np.ndarray | None:
        """Each divided by its row's chance."""
        if not self.weighted or block.weights is None:
            return None
        return np.maximum(block.weights[positions], 1 / self.rate)


class BatchJob(Job):
    """Is shown the sampled rows of some buckets, by a pass or from a copy of them."""

    takes_sparse = True

    def __init__(self, lottery: Lottery, buckets: tuple[int, ...]) -> None:
        super().__init__()
        self.lottery, self.buckets = lottery, buckets

    def add(self, points: Rows, weights: np.ndarray | None) -> None:
        """Threads call this at the same time."""
        raise NotImplementedError

    def visit(self, block: Block) -> None:
        positions, buckets = self.lottery.draw(block)
        if len(self.buckets) < N_BUCKETS:
            positions = positions[np.isin(EVERY_BUCKET, self.buckets)[buckets]]
        if len(positions):
            points = block.points[positions] if len(positions) < len(block.points) else block.points
            self.add(points, self.lottery.weights(block, positions))


class _HeldBucket:
    def __init__(self, points: Points, room: int) -> None:
        self.size, self._lock = 0, threading.Lock()
        self._points = new_store(room, points.shape[1], points.dtype, points.sparse)
        self._weights = np.empty(room) if points.weights else None

    def append(self, points: Rows, positions: np.ndarray, weights: np.ndarray | None) -> None:
        with self._lock:
            start, stop = self.size, self.size + len(positions)
            if stop > len(self._points):
                raise OverflowError
            copy_rows(points, positions, self._points, np.arange(start, stop))
            if self._weights is not None:
                self._weights[start:stop] = weights
            self.size = stop

    def read(self, start: int, stop: int) -> tuple[Rows, np.ndarray | None]:
        part = slice(start, stop)
        return self._points[part], None if self._weights is None else self._weights[part]


class _SpilledBucket:
    def __init__(self, points: Points, room: int) -> None:
        self.size, self._lock = 0, threading.Lock()
        self._d, self._dtype = points.shape[1], points.dtype
        self._points = ScratchStore(0)
        self._weights = ScratchStore(0) if points.weights else None

    def append(self, points: Rows, positions: np.ndarray, weights: np.ndarray | None) -> None:
        rows = points[positions]
        with self._lock:
            self._points.append(rows)
            if self._weights is not None and weights is not None:
                self._weights.append(weights)
            self.size += len(rows)

    def read(self, start: int, stop: int) -> tuple[Rows, np.ndarray | None]:
        rows = np.empty((stop - start, self._d), self._dtype)
        self._points.read_into(rows, start * rows[0].nbytes)
        if self._weights is None:
            return rows, None
        weights = np.empty(len(rows))
        self._weights.read_into(weights, 8 * start)
        return rows, weights


_Bucket = _HeldBucket | _SpilledBucket


class _Copying(Job):
    takes_sparse = True

    def __init__(self, lottery: Lottery, buckets: list[_Bucket]) -> None:
        super().__init__()
        self._lottery, self._buckets = lottery, buckets

    def visit(self, block: Block) -> None:
        positions, buckets = self._lottery.draw(block)
        order, starts = by_cluster(buckets, N_BUCKETS)
        for number in np.roll(EVERY_BUCKET, hash(threading.get_ident()) % 7):  # to seldom wait
            some = positions[order[starts[number] : starts[number + 1]]]
            if len(some):
                self._buckets[number].append(block.points, some, self._lottery.weights(block, some))


class Sample:
    """Keeps a copy of its rows, in memory or in scratch space, where that beats reading again."""

    def __init__(self, scanner: Scanner, key: int, size: int | None) -> None:
        self._scanner = scanner
        self.lottery = Lottery.of(scanner, key, size)
        self.size = min(size or scanner.points.shape[0], scanner.points.shape[0])
        self._buckets: list[_Bucket] | None = None
        self._kind = None if size is None else self._choose_kind()

    def _room(self) -> int:
        """In a bucket; more rows come less than once in 10¹⁵ times."""
        expected = (
            self._scanner.points.shape[0] if self.lottery.takes_all else self.size
        ) / N_BUCKETS
        return int(expected + 8 * math.sqrt(expected) + 64)

    def _choose_kind(self) -> Callable[[Points, int], _Bucket] | None:
        scanner, points = self._scanner, self._scanner.points
        if scanner.runtime.client is not None:
            return None
        if N_BUCKETS * self._room() * (points.row_bytes + 8) <= scanner.spare_memory:
            return _HeldBucket
        pays = scanner.costly or 2 * self.size < points.shape[0]
        return _SpilledBucket if pays and not points.sparse else None

    def _copy(self) -> None:
        kind, self._kind = self._kind, None
        if kind is not None:
            buckets = [kind(self._scanner.points, self._room()) for _ in EVERY_BUCKET]
            try:
                self._scanner.scan(_Copying(self.lottery, buckets))
            except OverflowError:
                return
            self._buckets = buckets

    def show(self, job: BatchJob) -> None:
        self._copy()
        if self._buckets is None:
            self._scanner.scan(job)
            return
        buckets, scanner = [self._buckets[number] for number in job.buckets], self._scanner
        rows = sum(bucket.size for bucket in buckets)
        threads = scanner.n_threads if rows * job.row_products > 1 << 24 else 1
        held = isinstance(buckets[0], _HeldBucket)
        # A search's own scratch is a few MB at most; a spilled piece is read into memory.
        row_bytes = 160 + scanner.points.row_bytes * (1 if held else 2)
        fitting = scanner.runtime.memory_limit // (6 if held else 2) // row_bytes
        threads = max(min(threads, fitting // 256), 1)
        most = min(MOST_PRODUCTS // job.row_products, fitting // threads, _MOST_PIECE_ROWS)
        most = max(min(most, rows // (2 * threads) + 1) if threads > 1 else most, 16)

        def pieces() -> Iterator[tuple[_Bucket, int, int]]:
            for bucket in buckets:
                edges = (
                    np.linspace(0, bucket.size, -(-bucket.size // most) + 1).astype(int).tolist()
                )
                yield from ((bucket, a, b) for a, b in itertools.pairwise(edges))

        def add(piece: tuple[_Bucket, int, int]) -> Iterator[None]:
            job.add(*piece[0].read(*piece[1:]))
            yield

        run_steps(add, pieces(), threads)
