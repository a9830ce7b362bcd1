"""Shows a job the sampled rows: by a pass, or from a copy where that beats reading again."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.race import copy_rows
from .._core.sums import by_cluster
from .._passes import Job, Scanner
from .._points import Block, Points
from .._scratch import ScratchStore
from .._sparse import Rows, new_store
from .._threads import MOST_PRODUCTS, run_steps
from .cells import Cells
from .lottery import EVERY_BUCKET, N_BUCKETS, Lottery

_MOST_PIECE_ROWS = 1 << 16
_CACHED_BYTES = 1 << 21
# What a copy keeps beside each row.
_NOTE = np.dtype([("weight", np.float64), ("cell", np.int32), ("bucket", np.int32)])


class Piece(NamedTuple):
    points: Rows
    weights: np.ndarray | None
    cells: np.ndarray | None = None  # if they are known


class BatchJob(Job):
    """Is shown the sampled rows of some buckets."""

    takes_sparse = True

    def __init__(self, lottery: Lottery, buckets: tuple[int, ...]) -> None:
        super().__init__()
        self.lottery, self.buckets = lottery, buckets

    def add(self, piece: Piece) -> None:
        """Threads call this at the same time."""
        raise NotImplementedError

    def visit(self, block: Block) -> None:
        positions, buckets = self.lottery.draw(block)
        if len(self.buckets) < N_BUCKETS:
            positions = positions[np.isin(EVERY_BUCKET, self.buckets)[buckets]]
        if len(positions):
            points = block.points[positions] if len(positions) < len(block.points) else block.points
            self.add(Piece(points, self.lottery.weights(block, positions)))


Reader = Callable[[], tuple[Rows, np.ndarray]]  # of some rows and their notes


def _ranges(count: int, most: int) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(np.linspace(0, count, -(-count // most) + 1).astype(int).tolist())


class _Held:
    """In memory. Pieces come in order of cells, so that a few centers serve each."""

    def __init__(self, points: Points, room: int) -> None:
        self._size, self._lock = 0, threading.Lock()
        self._new_store = partial(
            new_store, d=points.shape[1], dtype=points.dtype, sparse=points.sparse
        )
        self._points, self._notes = self._new_store(room), np.empty(room, _NOTE)
        self._sparse = points.sparse
        self._order: np.ndarray | None = None

    def append(self, points: Rows, positions: np.ndarray, notes: np.ndarray) -> None:
        with self._lock:
            slots = np.arange(self._size, self._size + len(notes))
            if slots[-1] >= len(self._notes):
                raise OverflowError
            self._notes[slots[0] : slots[-1] + 1] = notes
            self._size += len(notes)
            if self._sparse:  # setting a row may move the others
                return copy_rows(points, positions, self._points, slots)
        copy_rows(points, positions, self._points, slots)

    def readers(self, buckets: tuple[int, ...], most: int) -> Iterator[Reader]:
        if self._order is None:
            cells = self._notes["cell"][: self._size].astype(np.int64)
            self._order = by_cluster(cells, cells.max(initial=0) + 1)[0]
            self._buckets = self._notes["bucket"].take(self._order).astype(np.uint8)
        slots = self._order[np.isin(EVERY_BUCKET, buckets).take(self._buckets)]
        return (partial(self._read, slots[a:b]) for a, b in _ranges(len(slots), most))

    def _read(self, slots: np.ndarray) -> tuple[Rows, np.ndarray]:
        if self._sparse:
            return self._points[slots], self._notes.take(slots)
        rows = self._new_store(len(slots))
        copy_rows(self._points, slots, rows, np.arange(len(slots)))
        return rows, self._notes.take(slots)


class _Spilled:
    """In scratch space, by bucket."""

    def __init__(self, points: Points, room: int) -> None:
        self._d, self._dtype = points.shape[1], points.dtype
        self._files = [(ScratchStore(0), ScratchStore(0), threading.Lock()) for _ in EVERY_BUCKET]

    def append(self, points: Rows, positions: np.ndarray, notes: np.ndarray) -> None:
        order, starts = by_cluster(notes["bucket"].astype(np.int64), N_BUCKETS)
        for number in np.roll(EVERY_BUCKET, hash(threading.get_ident()) % 7):  # to seldom wait
            some = order[starts[number] : starts[number + 1]]
            rows, (row_file, note_file, lock) = points[positions[some]], self._files[number]
            if len(some):
                with lock:
                    row_file.append(rows)
                    note_file.append(notes.take(some))

    def readers(self, buckets: tuple[int, ...], most: int) -> Iterator[Reader]:
        for bucket in buckets:
            count = self._files[bucket][1].size // _NOTE.itemsize
            yield from (partial(self._read, bucket, a, b) for a, b in _ranges(count, most))

    def _read(self, bucket: int, start: int, stop: int) -> tuple[Rows, np.ndarray]:
        arrays = np.empty((stop - start, self._d), self._dtype), np.empty(stop - start, _NOTE)
        for array, file in zip(arrays, self._files[bucket][:2], strict=True):
            file.read_into(array, start * array[0].nbytes)
        return arrays


class _Copying(Job):
    takes_sparse = True

    def __init__(self, lottery: Lottery, cells: Cells | None, copy: _Held | _Spilled) -> None:
        super().__init__()
        self._lottery, self._cells, self._copy = lottery, cells, copy

    def visit(self, block: Block) -> None:
        positions, buckets = self._lottery.draw(block)
        if len(positions):
            notes, weights = (
                np.zeros(len(positions), _NOTE),
                self._lottery.weights(block, positions),
            )
            notes["bucket"], notes["weight"] = buckets, 1 if weights is None else weights
            if self._cells is not None:
                notes["cell"] = self._cells.of(block.points, positions)
            self._copy.append(block.points, positions, notes)


class Sample:
    def __init__(self, scanner: Scanner, key: int, size: int | None, cells: Cells | None) -> None:
        self._scanner, self.cells = scanner, cells
        self.lottery = Lottery.of(scanner, key, size)
        self.size = min(size or scanner.points.shape[0], scanner.points.shape[0])
        self._copy: _Held | _Spilled | None = None
        self._kind = None if size is None else self._choose_kind()

    def _room(self) -> int:
        """More rows come less than once in 10¹⁵ times."""
        if self.lottery.takes_all:
            return self._scanner.points.shape[0]
        return int(self.size + 8 * math.sqrt(self.size) + 64)

    def _choose_kind(self) -> type[_Held | _Spilled] | None:
        scanner, points = self._scanner, self._scanner.points
        if scanner.runtime.client is not None:
            return None
        if self._room() * (points.row_bytes + 48) <= scanner.spare_memory:
            return _Held
        pays = scanner.costly or self.cells is not None or 2 * self.size < points.shape[0]
        return _Spilled if pays and not points.sparse else None

    def _make_copy(self) -> None:
        kind, self._kind = self._kind, None
        if kind is not None:
            copy = kind(self._scanner.points, self._room())
            try:
                self._scanner.scan(_Copying(self.lottery, self.cells, copy))
            except OverflowError:
                return
            self._copy = copy

    def show(self, job: BatchJob) -> None:
        self._make_copy()
        scanner, row_bytes = self._scanner, self._scanner.points.row_bytes
        if self._copy is None:
            scanner.scan(job)
            return
        rows = self.size * len(job.buckets) // N_BUCKETS
        threads = scanner.n_threads if rows * job.row_products > 1 << 24 else 1
        held = isinstance(self._copy, _Held)
        # A search's own scratch is a few MB at most.
        fitting = scanner.runtime.memory_limit // (6 if held else 2) // (160 + 2 * row_bytes)
        threads = max(min(threads, fitting // 256), 1)
        most = min(MOST_PRODUCTS // job.row_products, fitting // threads, _MOST_PIECE_ROWS)
        if held and self.cells is not None:
            most = min(most, _CACHED_BYTES // row_bytes)
        most = max(min(most, rows // (2 * threads) * 21 // 20) if threads > 1 else most, 16)

        def add(read: Reader) -> Iterator[None]:
            points, notes = read()
            weights = notes["weight"].copy() if self.lottery.weighted else None
            job.add(Piece(points, weights, notes["cell"].astype(np.int64)))
            yield

        run_steps(add, self._copy.readers(job.buckets, most), threads)
