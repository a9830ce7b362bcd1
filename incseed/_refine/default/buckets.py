"""A copy of sampled rows, by bucket: in memory while there is room, and then in scratch space."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._core.sums import by_cluster
from ..._util.row_store import stored
from ..._util.rows import Rows, Slots, SparseRows, SparseSlots, concatenate
from ..._util.scratch import ScratchStore
from ..._util.threads import run_in_turns
from .lottery import HEAVY, Drawn

_MOST_SLAB_BYTES = 1 << 23
_JOINED_BYTES = 1 << 20  # copying less than this costs less than a call for each slab

Reader = Callable[[], Drawn]


class _Bucket:
    def __init__(self) -> None:
        self.slabs: list[tuple[int, Drawn]] = []  # full ones, with their lengths
        self.open: Drawn | None = None
        self.used = 0
        self.lock = threading.Lock()


class Buckets:
    """Threads may append at the same time, until it is read. Rows come back in another order."""

    def __init__(self, memory: int, rows: int, row_bytes: int) -> None:
        """Plan for about so many rows, of about that size."""
        self.row_bytes = row_bytes
        fitting = min(memory // (2 * HEAVY + 2), _MOST_SLAB_BYTES) // row_bytes
        self._slab_rows = max(min(fitting, rows // 7 + 64), 1)
        self._room = memory - (HEAVY + 1) * self._slab_rows * row_bytes
        self._buckets = [_Bucket() for _ in range(HEAVY + 1)]
        self._file, self._lock = ScratchStore(0), threading.Lock()

    def append(self, drawn: Drawn) -> None:
        order, edges = by_cluster(drawn.buckets.astype(np.int64), HEAVY + 1)
        run_in_turns(
            (bucket.lock, partial(self._fill, bucket, drawn, order[start:stop]))
            for bucket, (start, stop) in zip(self._buckets, pairwise(edges.tolist()), strict=True)
            if start < stop
        )

    def _fill(self, bucket: _Bucket, drawn: Drawn, positions: np.ndarray) -> None:
        while len(positions):
            room = self._slab_rows - bucket.used
            self._put(bucket, drawn, positions[:room])
            positions = positions[room:]
            if bucket.used == self._slab_rows:
                self._seal(bucket, may_spill=True)

    def _put(self, bucket: _Bucket, drawn: Drawn, positions: np.ndarray) -> None:
        bucket.open = bucket.open or _each(self._new_column, drawn)
        slots = slice(bucket.used, bucket.used + len(positions))
        columns: tuple[Any, ...] = bucket.open
        for part, column in zip(drawn, columns, strict=True):
            if isinstance(part, np.ndarray):
                part.take(positions, 0, column[slots], "clip")  # "raise" would need a buffer
            elif part is not None:
                column[slots] = part[positions]
        bucket.used = slots.stop

    def _new_column(self, like: Rows) -> Slots:
        if isinstance(like, SparseRows):
            return SparseSlots(self._slab_rows, like.d, like.dtype)
        return np.empty((self._slab_rows, *like.shape[1:]), like.dtype)

    def _seal(self, bucket: _Bucket, may_spill: bool) -> None:
        if bucket.open is not None:
            slab = _cut(bucket.open, slice(0, bucket.used))
            with self._lock:
                self._room -= sum(part.nbytes for part in slab if part is not None)
                spills = may_spill and self._room < 0
            bucket.slabs.append(
                (bucket.used, _each(partial(stored, scratch=self._file), slab) if spills else slab)
            )
            # The memory of a spilled slab serves the next, which saves the page faults.
            bucket.open, bucket.used = bucket.open if spills else None, 0

    def _slabs(self, buckets: Iterable[int]) -> Iterator[tuple[int, Drawn]]:
        for bucket in (self._buckets[number] for number in buckets):
            if bucket.used:
                self._seal(bucket, may_spill=False)
            yield from bucket.slabs

    def count(self, buckets: Iterable[int]) -> int:
        return sum(count for count, _ in self._slabs(buckets))

    def readers(self, buckets: Iterable[int], most_rows: int) -> list[Reader]:
        """Readers of these buckets' rows, always in the same order. Short slabs are joined."""
        runs: list[list[tuple[Drawn, slice]]] = []
        room = 0
        for count, slab in self._slabs(buckets):
            step = -(-count // -(-count // most_rows))
            for start in range(0, count, step):
                rows = slice(start, min(start + step, count))
                if rows.stop - start > room:
                    runs.append([])
                    room = min(most_rows, _JOINED_BYTES // self.row_bytes)
                runs[-1].append((slab, rows))
                room -= rows.stop - start
        return [partial(_read, run) for run in runs]

    def close(self) -> None:
        self._buckets.clear()
        self._file.close()


def _read(run: list[tuple[Drawn, slice]]) -> Drawn:
    return joined([_cut(slab, rows) for slab, rows in run])


def joined(parts: list[Drawn]) -> Drawn:
    if len(parts) == 1:
        return parts[0]
    columns = zip(*parts, strict=True)
    return Drawn._make(None if parts[0] is None else concatenate(parts) for parts in columns)


def _each(change: Callable[[Any], Any], drawn: Drawn) -> Drawn:
    return Drawn._make(None if part is None else change(part) for part in drawn)


def _cut(drawn: Drawn, rows: slice) -> Drawn:
    return _each(lambda part: part[rows], drawn)
