"""The points of greedy seeding's sample, and which of them each candidate would serve."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._core.centers import CenterSet
from .._core.finder import Finder
from .._core.race import copy_rows
from .._data.passes import Job, Scanner
from .._data.points import Block
from .._util.scratch import ScratchStore
from .._util.rows import Rows, is_sparse, new_store
from .._util.threads import run_each, threads_for
from .runners import joined

_ROWS_AT_FIRST = 8192  # what the smallest sample takes in memory, with its index and spare room
_LEAST_MEMORY = 1 << 22


class DrawnPoints(ABC):
    """A queue: positions count from the oldest point that is kept."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._first = self._stop = 0  # in the storage

    def append(self, points: Rows, slots: np.ndarray) -> None:
        self.put(self.lengthen(len(slots)) + np.arange(len(slots)), points, slots)

    def lengthen(self, count: int) -> int:
        """Add so many positions, to be filled by `put`, and return the first."""
        self._stop += count
        return self._stop - count - self._first

    def keep_last(self, count: int) -> None:
        self._first = self._stop - count

    @abstractmethod
    def put(self, positions: np.ndarray, points: Rows, slots: np.ndarray) -> None: ...

    @abstractmethod
    def take(self, positions: np.ndarray) -> Rows: ...

    @abstractmethod
    def pairs(self, start: int, stop: int, reaches: np.ndarray) -> np.ndarray:
        """As `Search.pairs` gives them, with start:stop as the rows and all points as the items."""


class _InMemory(DrawnPoints):
    """One index serves all rounds. Points that have left stay in it for a while, with no reach."""

    def __init__(self, scanner: Scanner) -> None:
        super().__init__(scanner)
        self._store = self._new_store(0)
        self._finder = Finder()
        self._stale = 0  # points before the storage's first that the index still has

    def _new_store(self, size: int) -> Rows:
        points = self._scanner.points
        return new_store(size, points.shape[1], points.dtype, points.sparse)

    def lengthen(self, count: int) -> int:
        if self._stop + count > len(self._store):
            size = self._stop - self._first
            room = (size + count) * 3 // 2
            store = self._store if room <= len(self._store) else self._new_store(room)
            store[:size] = self._store[self._first : self._stop]
            self._stale += self._first
            self._store, self._first, self._stop = store, 0, size
        return super().lengthen(count)

    def put(self, positions: np.ndarray, points: Rows, slots: np.ndarray) -> None:
        copy_rows(points, slots, self._store, self._first + positions)

    def take(self, positions: np.ndarray) -> Rows:
        return self._store[self._first + positions]

    def pairs(self, start: int, stop: int, reaches: np.ndarray) -> np.ndarray:
        first, store = self._first, self._store
        reaches = np.concatenate([np.zeros(first), reaches])
        if self._stale:
            self._finder.drop(self._stale, reaches)
            self._stale = 0
        items = store.first(self._stop) if is_sparse(store) else store[: self._stop]
        per_row = self._finder.nanoseconds(len(items), self._scanner.points.row_values)
        threads = threads_for((stop - start) * per_row, self._scanner.n_threads)
        step = -(-(stop - start) // threads)

        def pairs_from(low: int) -> np.ndarray:
            rows = store[first + low : first + min(low + step, stop)].astype(np.float64)
            pairs = self._finder.search(items, rows, None, reaches).pairs(None, reaches)
            pairs["slot"] += low - start
            pairs["item"] -= first
            return pairs

        return joined(run_each(pairs_from, range(start, stop, step), threads))


class _InScratch(DrawnPoints):
    """For rows so wide that only a few fit in memory. The file is a ring of slots."""

    def __init__(self, scanner: Scanner, memory: int) -> None:
        super().__init__(scanner)
        self._row_bytes = scanner.points.row_bytes
        self._at_once = max(memory // (20 * scanner.points.shape[1]), 16)
        self._file = ScratchStore(0)
        self._offsets = np.empty(0, np.int64)  # by position
        self._free = np.empty(0, np.int64)

    def lengthen(self, count: int) -> int:
        more = max(count - len(self._free), 0)
        fresh = self._file.reserve(more * self._row_bytes) + self._row_bytes * np.arange(more)
        self._offsets = np.concatenate([self._offsets, self._free[:count], fresh])
        self._free = self._free[count:]
        return super().lengthen(count)

    def keep_last(self, count: int) -> None:
        self._free = np.concatenate([self._free, self._offsets[:-count]])
        self._offsets = self._offsets[-count:]
        super().keep_last(count)

    def put(self, positions: np.ndarray, points: Rows, slots: np.ndarray) -> None:
        for offset, slot in zip(self._offsets[positions].tolist(), slots, strict=True):
            self._file.write(points[slot], offset)

    def take(self, positions: np.ndarray) -> np.ndarray:
        points = self._scanner.points
        taken = np.empty((len(positions), points.shape[1]), points.dtype)
        for row, offset in zip(taken, self._offsets[positions].tolist(), strict=True):
            self._file.read_into(row, offset)
        return taken

    def pairs(self, start: int, stop: int, reaches: np.ndarray) -> np.ndarray:
        parts, step = [], self._at_once
        for first in range(start, stop, step):
            candidates = CenterSet(self._scanner.points.shape[1])
            candidates.append(self.take(np.arange(first, min(first + step, stop))))
            for low in range(0, len(reaches), step):
                some = reaches[low : low + step]
                pairs = candidates.pairs_below(self.take(low + np.arange(len(some))), some)
                pairs["slot"], pairs["item"] = pairs["item"] + first - start, pairs["slot"] + low
                parts.append(pairs)
        pairs = joined(parts)
        return pairs.take(np.argsort(pairs["slot"], kind="stable"))


class _Fetch(Job):
    """Puts the points of some rows at their positions. A part keeps them for the driver."""

    merges_on_workers = False
    takes_sparse = True

    def __init__(self, rows: np.ndarray, target: DrawnPoints | None) -> None:
        super().__init__()
        self._rows, self._order, self._target = rows, np.argsort(rows), target
        self._sorted = rows[self._order]
        self._kept: list[tuple[np.ndarray, Rows, np.ndarray]] = []

    def visit(self, block: Block) -> None:
        first, last = self._sorted.searchsorted([block.start, block.start + len(block.points)])
        positions, slots = self._order[first:last], self._sorted[first:last] - block.start
        with self.lock:
            if self._target is not None:
                self._target.put(positions, block.points, slots)
            else:
                distinct, slots = np.unique(slots, return_inverse=True)
                self._kept.append((positions, block.points[distinct], slots))

    def part(self) -> _Fetch:
        return _Fetch(self._rows, None)

    def merge(self, part: _Fetch) -> None:
        assert self._target is not None
        for kept in part._kept:
            self._target.put(*kept)


def drawn_points(scanner: Scanner, rows: np.ndarray) -> DrawnPoints:
    """Holding these rows at first, which takes a pass if there are any."""
    memory = max(scanner.runtime.memory_limit // 8, _LEAST_MEMORY)
    fits = scanner.points.sparse or _ROWS_AT_FIRST * scanner.points.row_bytes <= memory
    points = _InMemory(scanner) if fits else _InScratch(scanner, memory)
    if len(rows):
        points.lengthen(len(rows))
        scanner.scan(_Fetch(rows, points))
    return points
