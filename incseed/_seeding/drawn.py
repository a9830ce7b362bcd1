"""The points of greedy seeding's sample, and which of them each candidate would serve."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod

import numpy as np

from .._core.centers import CenterSet
from .._core.indexer import Indexer
from .._core.race import copy_rows
from .._data.fetching import Fetched, fetch_each
from .._data.passes import Scanner
from .._util.row_store import RowStore
from .._util.rows import Rows, Slots, SparseSlots, new_slots
from .._util.scratch import ScratchStore
from .race import joined, pairs_on_threads

_ROWS_AT_FIRST = 8192  # what the smallest sample takes in memory, with its index and spare room


class DrawnPoints(ABC):
    """A queue: positions count from the oldest point that is kept."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._first = self._stop = 0  # in the storage

    def append(self, points: Rows | Slots, slots: np.ndarray) -> None:
        self.put(self.lengthen(len(slots)) + np.arange(len(slots)), points, slots)

    def lengthen(self, count: int) -> int:
        """Add so many positions, to be filled by `put`, and return the first."""
        self._stop += count
        return self._stop - count - self._first

    def keep_last(self, count: int) -> None:
        self._first = self._stop - count

    @abstractmethod
    def put(self, positions: np.ndarray, points: Rows | Slots, slots: np.ndarray) -> None: ...

    @abstractmethod
    def take(self, positions: np.ndarray) -> Rows: ...

    @abstractmethod
    def pairs(self, start: int, stop: int, reaches: np.ndarray) -> np.ndarray:
        """Pairs as `Search.pairs` gives them: start:stop are the rows, all points the items."""


class _InMemory(DrawnPoints):
    """One index serves all rounds. Points that have left stay in it for a while, with no reach."""

    def __init__(self, scanner: Scanner) -> None:
        super().__init__(scanner)
        self._store = self._new_store(0)
        self._indexer = Indexer()
        self._stale = 0  # points before the storage's first that the index still has

    def _new_store(self, size: int) -> Slots:
        points = self._scanner.points
        return new_slots(size, points.shape[1], points.dtype, points.sparse)

    def lengthen(self, count: int) -> int:
        if self._stop + count > len(self._store):
            size = self._stop - self._first
            room = (size + count) * 3 // 2
            store = self._store if room <= len(self._store) else self._new_store(room)
            store[:size] = self._store[self._first : self._stop]
            self._stale += self._first
            self._store, self._first, self._stop = store, 0, size
        return super().lengthen(count)

    def put(self, positions: np.ndarray, points: Rows | Slots, slots: np.ndarray) -> None:
        copy_rows(points, slots, self._store, self._first + positions)

    def take(self, positions: np.ndarray) -> Rows:
        return self._store[self._first + positions]

    def pairs(self, start: int, stop: int, reaches: np.ndarray) -> np.ndarray:
        first = self._first
        store = self._store
        reaches = np.concatenate([np.zeros(first), reaches])
        if self._stale:
            self._indexer.drop(self._stale, reaches)
            self._stale = 0
        items = store.first(self._stop) if isinstance(store, SparseSlots) else store[: self._stop]
        per_row = self._indexer.nanoseconds(len(items), self._scanner.points.row_values)
        rows = store[first + start : first + stop].astype(np.float64)

        def pairs_of(part: slice) -> np.ndarray:
            return self._indexer.search(items, rows[part], None, reaches).pairs(None, reaches)

        pairs = pairs_on_threads(pairs_of, stop - start, per_row, self._scanner.n_threads)
        pairs["item"] -= first
        return pairs


class _InScratch(DrawnPoints):
    """The queue for rows so wide that few fit in memory. New points reuse freed slots."""

    def __init__(self, scanner: Scanner) -> None:
        super().__init__(scanner)
        self._at_once = max(scanner.budget.draws // (20 * scanner.points.shape[1]), 16)
        self._store = RowStore(ScratchStore(0))
        self._slots = np.empty(0, np.int64)  # by position
        self._free: list[int] = []

    def lengthen(self, count: int) -> int:
        self._slots = np.concatenate([self._slots, np.zeros(count, np.int64)])
        return super().lengthen(count)

    def keep_last(self, count: int) -> None:
        self._free += self._slots[:-count].tolist()
        self._slots = self._slots[-count:]
        super().keep_last(count)

    def put(self, positions: np.ndarray, points: Rows | Slots, slots: np.ndarray) -> None:
        assert isinstance(points, np.ndarray)
        for position, slot in zip(positions, slots, strict=True):
            self._slots[position] = own = self._free.pop() if self._free else len(self._store)
            self._store[own] = points[slot]

    def take(self, positions: np.ndarray) -> np.ndarray:
        points = self._scanner.points
        taken = np.empty((len(positions), points.shape[1]), points.dtype)
        for row, slot in zip(taken, self._slots[positions].tolist(), strict=True):
            self._store.read(slot, row[None])
        return taken

    def pairs(self, start: int, stop: int, reaches: np.ndarray) -> np.ndarray:
        parts = []
        step = self._at_once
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


def drawn_points(scanner: Scanner, rows: np.ndarray) -> DrawnPoints:
    """A queue that holds these rows at first."""
    sparse = scanner.points.sparse
    lock = threading.Lock()
    fits = sparse or _ROWS_AT_FIRST * scanner.points.row_bytes <= scanner.budget.draws
    drawn = _InMemory(scanner) if fits else _InScratch(scanner)

    def put(fetched: Fetched) -> None:
        with lock:
            drawn.put(fetched.positions, fetched.points, np.arange(len(fetched.positions)))

    drawn.lengthen(len(rows))
    fetch_each(scanner, rows, put, sparse)
    return drawn
