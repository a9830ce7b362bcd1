"""The one way to get rows by their numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._util.rows import Rows, concatenate
from .passes import Relay, Scanner, Stream
from .passes.local import Span
from .points import Block
from .values import all_skipped

_SEEK_BYTES = 1 << 16  # to read so much costs about as much as to start another read
_SORTED_AT_ONCE = 1 << 12


class Fetched(NamedTuple):
    """Some of the wanted rows."""

    positions: np.ndarray  # among the wanted rows
    points: Rows
    weights: np.ndarray | None  # None if all are 1


Zeros = Callable[[int, Any], np.ndarray]  # makes a 1-D array of so many values of a dtype


class _Fetch(Stream[Fetched]):
    def __init__(self, rows: np.ndarray, sparse: bool, zeros: Zeros) -> None:
        self.takes_sparse = sparse
        self._count = len(rows)
        self._words = zeros(len(rows), np.int64)  # a row and its position, in one sortable word
        for start in range(0, len(rows), _SORTED_AT_ONCE):
            part = rows[start : start + _SORTED_AT_ONCE].astype(np.int64)
            self._words[start : start + len(part)] = part * len(rows) + start + np.arange(len(part))
        self._words.sort()

    def items(self, block: Block) -> Iterator[Fetched]:
        size = len(block.points)
        first, last = self._words.searchsorted(
            [block.start * self._count, (block.start + size) * self._count]
        )
        for start in range(first, last, size):  # rows may repeat, so in copies of a block's size
            rows, positions = np.divmod(self._words[start : min(start + size, last)], self._count)
            rows -= block.start
            weights = None if block.weights is None else block.weights[rows]
            yield Fetched(positions, block.points[rows], weights)

    def spans(self, together: int) -> Iterator[Span]:
        """Spans around the wanted rows: one for those in each `together` rows of the data."""
        rows = self._words // self._count
        firsts = np.flatnonzero(np.diff(rows // together, prepend=-1))
        return zip(rows[firsts].tolist(), (rows[np.roll(firsts, -1) - 1] + 1).tolist(), strict=True)


def fetch_each(
    scanner: Scanner,
    rows: np.ndarray,
    put: Callable[[Fetched], None],
    sparse: bool = False,
    zeros: Zeros = np.zeros,
) -> None:
    """Show `put` the points of `rows`, which may repeat, in any order and on several threads.

    It takes a pass, unless they are few enough to seek.
    """
    if not len(rows):
        return
    job = _Fetch(rows, sparse, zeros)
    points = scanner.points
    plan = scanner.plan(job)
    together = max(points.source.band_rows, _SEEK_BYTES // points.row_bytes)
    many = 4 * len(rows) * together > points.shape[0]
    if many or scanner.owes_digest or scanner.runtime.client is not None:
        scanner.scan(job, Relay(put))
    else:
        scanner.skim(job, Relay(put), job.spans(min(together, plan.span_rows)), plan)


def fetch(scanner: Scanner, rows: np.ndarray, zeros: Zeros = np.zeros) -> np.ndarray:
    """The points of `rows`, as one array."""
    d = scanner.points.shape[1]
    points = zeros(len(rows) * d, scanner.points.dtype).reshape(-1, d)
    fetch_each(scanner, rows, lambda fetched: points.__setitem__(*fetched[:2]), zeros=zeros)
    return points


def fetch_in_own_form(scanner: Scanner, rows: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Return the points of `rows`, which stay sparse if the blocks are, and their weights."""
    parts: list[Fetched] = []
    fetch_each(scanner, rows, parts.append, scanner.points.sparse)
    order = np.argsort(np.concatenate([part.positions for part in parts]))
    weights = [
        np.ones(len(part.points)) if part.weights is None else part.weights for part in parts
    ]
    return concatenate([part.points for part in parts])[order], np.concatenate(weights)[order]


class _Collect(Stream[tuple[int, Rows, np.ndarray]]):
    takes_sparse = True

    def items(self, block: Block) -> Iterator[tuple[int, Rows, np.ndarray]]:
        weights = block.all_weights()
        counted = np.flatnonzero(weights)
        yield block.start, block.points[counted], weights[counted]


def all_rows(scanner: Scanner) -> tuple[Rows, np.ndarray]:
    """The rows of positive weight in order, and their weights, of a table that is small."""
    blocks = sorted(scanner.scan(_Collect()).export(), key=lambda block: block[0])
    _, points, weights = zip(*blocks, strict=True)
    if not any(map(len, weights)):
        raise all_skipped(scanner.points.source)
    return concatenate(points), np.concatenate(weights)
