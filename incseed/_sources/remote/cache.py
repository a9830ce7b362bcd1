"""The pieces of objects that were fetched, or are on their way. No two overlap."""

from __future__ import annotations

import threading
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._util import system
from ..._util.checks import ceil_div
from ..._util.errors import FileError
from ..raw import Range
from .drivers.base import Sink
from .failures import NoRoomError
from .shelf import Shelf, Slot
from .workers import Errand, Workers

_BLOCK_BYTES = 2**14  # for a read that was not announced, which is mostly of a header
_LONGEST_GAP = 2**15  # between two ranges that are fetched as one
_SMALLEST_PIECE = 2**18
_LARGEST_PIECE = 2**23
_MOST_IN_FLIGHT = 10  # as many connections as botocore keeps
_PIECES_AHEAD = 16
_START = attrgetter("start")
_STOP = attrgetter("stop")


class Fetchable(NamedTuple):
    """One version of an object."""

    key: Hashable
    name: str
    size: int
    in_ranges: bool
    fetch: Callable[[int, int, Sink], None]


class Piece(NamedTuple):
    start: int
    stop: int
    errand: Errand[Slot]
    reach: int  # of the unannounced read that asked for it


class Cache:
    def __init__(self, memory: int) -> None:
        """Half of `memory` is for requests in flight, and half for pieces if the disk is full."""
        self.piece_bytes = min(max(memory // 16, _SMALLEST_PIECE), _LARGEST_PIECE)
        self.workers = Workers(min(max(memory // 2 // _SMALLEST_PIECE, 2), _MOST_IN_FLIGHT))
        self._shelf = Shelf(max(memory // 2, 4 * _SMALLEST_PIECE))
        self._lock = threading.Lock()
        self._pieces = defaultdict[Hashable, list[Piece]](list)
        self._revolving = deque[tuple[list[Piece], Piece]]()
        self._revolving_bytes = 0

    @property
    def ahead_bytes(self) -> int:
        """How far to fetch ahead, so that nothing is dropped before it is read."""
        room = max(self._shelf.lasting, self._shelf.revolving // 2)
        return min(_PIECES_AHEAD * self.piece_bytes, room)

    def prefetch(self, target: Fetchable, ranges: Iterable[Range]) -> None:
        """Ranges that cannot all be held are left to the reads."""
        wanted = list(_merged(ranges, target.size))
        with self._lock:
            gaps = [gap for start, stop in wanted for gap in self._gaps(target, start, stop)]
            room = self._shelf.lasting + self._shelf.revolving // 2
            if sum(stop - start for start, stop in gaps) <= room:
                self._request(target, gaps, 0)

    def read_into(self, target: Fetchable, out: np.ndarray, offset: int) -> None:
        """Fill an array of bytes."""
        end = offset + len(out)
        while offset < end:
            for piece in self.demand(target, offset, min(end, offset + self.ahead_bytes)):
                count = min(piece.stop, end) - offset
                slot = self.arrived(piece)
                slot.read_into(out[:count], offset - piece.start)
                out = out[count:]
                offset += count

    def arrived(self, piece: Piece) -> Slot:
        return piece.errand.result(self.workers.closed)

    def demand(self, target: Fetchable, start: int, stop: int) -> list[Piece]:
        """The pieces that hold a range. They are fetched before all others."""
        with self._lock:
            met = self._met(target, start, stop)
            gaps = self._gaps(target, start, stop)
            if gaps:
                # A read that goes on from another is likely to be followed by more.
                before = self._met(target, gaps[0][0] - 1, gaps[0][0])
                reach = max(stop - start, _BLOCK_BYTES, *(2 * piece.reach for piece in before))
                reach = min(reach, self.ahead_bytes)
                end = max(stop, gaps[0][0] + reach)
                # Near the end lies a footer, which is read backwards.
                first = max(min(start, target.size - _BLOCK_BYTES), 0)
                new = self._request(target, self._gaps(target, first, min(end, target.size)), reach)
                met = sorted(
                    met + [p for p in new if p.start < stop and p.stop > start], key=_START
                )
        for piece in reversed(met):
            if piece.errand.is_waiting:
                self.workers.start(piece.errand, first=True)
        return met

    def adopt(self, target: Fetchable, size: int, fill: Callable[[int, int, Sink], None]) -> None:
        """Take the first bytes of an object, which came with its entry."""
        with self._lock:
            if self._pieces[target.key]:
                return
            piece = self._add(target._replace(fetch=fill), 0, size, 0)
        piece.errand.run()

    def _met(self, target: Fetchable, start: int, stop: int) -> list[Piece]:
        pieces = self._pieces[target.key]
        met = slice(bisect_right(pieces, start, key=_STOP), bisect_left(pieces, stop, key=_START))
        found = pieces[met]
        if any(piece.errand.failure for piece in found):  # so that they are tried anew
            found = pieces[met] = [piece for piece in found if not piece.errand.failure]
        return found

    def _gaps(self, target: Fetchable, start: int, stop: int) -> list[Range]:
        met = self._met(target, start, stop)
        edges = zip([start, *map(_STOP, met)], [*map(_START, met), stop], strict=True)
        return [(first, last) for first, last in edges if first < last]

    def _request(self, target: Fetchable, gaps: list[Range], reach: int) -> list[Piece]:
        if gaps and not target.in_ranges:
            gaps = self._gaps(target, 0, target.size)
        new = []
        for start, stop in gaps:
            count = ceil_div(stop - start, self.piece_bytes) if target.in_ranges else 1
            edges = [start + (stop - start) * at // count for at in range(count + 1)]
            new += [self._add(target, edges[at], edges[at + 1], reach) for at in range(count)]
        for piece in new:
            self.workers.start(piece.errand)
        return new

    def _add(self, target: Fetchable, start: int, stop: int, reach: int) -> Piece:
        shelf = self._shelf
        size = stop - start
        pieces = self._pieces[target.key]
        # An object that comes only whole would otherwise be fetched for each read.
        revolves = size > shelf.lasting and (target.in_ranges or size <= shelf.revolving // 2)
        piece = Piece(
            start, stop, Errand(partial(self._fill, target, start, stop, revolves)), reach
        )
        pieces.insert(bisect_left(pieces, start, key=_START), piece)
        if revolves:
            self._revolve(pieces, piece)
        else:
            shelf.lasting = max(shelf.lasting - size, 0)
        return piece

    def _revolve(self, pieces: list[Piece], piece: Piece) -> None:
        self._revolving.append((pieces, piece))
        self._revolving_bytes += piece.stop - piece.start
        while self._revolving_bytes > self._shelf.revolving:
            pieces, old = self._revolving.popleft()
            self._revolving_bytes -= old.stop - old.start
            at = bisect_left(pieces, old.start, key=_START)
            if pieces[at : at + 1] == [old]:
                del pieces[at]

    def _fill(self, target: Fetchable, start: int, stop: int, revolves: bool) -> Slot:
        shelf = self._shelf
        size = stop - start
        try:
            if shelf.on_disk or size > shelf.revolving // 2:
                target.fetch(start, stop, (slot := shelf.slot(size, revolves, True)).write)
                return slot
        except NoRoomError:
            shelf.leave_disk()
            if not target.in_ranges and size > shelf.revolving // 2:
                raise FileError(
                    f"the server sends {target.name} only whole, and scratch space has no room for "
                    f"its {size:,} bytes; set {system.SCRATCH_VARIABLE} to a folder with room"
                ) from None
        with self._lock:
            for piece in () if revolves else self._met(target, start, stop):
                self._revolve(self._pieces[target.key], piece)
        target.fetch(start, stop, (slot := shelf.slot(size, True, False)).write)
        return slot

    def close(self) -> None:
        self.workers.closed.set()
        with self._lock:
            self._pieces.clear()
            self._revolving.clear()


def _merged(ranges: Iterable[Range], size: int) -> Iterator[Range]:
    run = None
    for start, stop in sorted((max(start, 0), min(stop, size)) for start, stop in ranges):
        if start >= stop:
            continue
        if run and start - run[1] <= _LONGEST_GAP:
            run = run[0], max(run[1], stop)
            continue
        yield from [run] if run else ()
        run = start, stop
    yield from [run] if run else ()
