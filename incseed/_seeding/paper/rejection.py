"""Rejection sampling: a MultiTree proposes rows, and a MonotoneLSH judges them.

Each center is drawn in proportion to weight × Q², where Q is the smaller of the tree distance and
the index's distance to the centers so far. Proposals come in rounds, drawn from bounds on Q² as
they were at the round's start, so that one pass can fetch them all. The constants below decide
where rounds end, and so are part of the sequence.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.centers import CenterSet
from ..._data.options import Settings
from ..._data.passes import Scanner
from ..._data.points import Block
from ..._util.random import stream_key
from ..._util.stored import Arrays, stored_array
from ..._util.threads import MOST_PRODUCTS
from .feed import Box
from .lsh import HashIndex
from .multi_tree import Forest
from .on_trees import MethodOnTrees
from .proposals import Proposals, distances_to

_FIRST_SIZE = 1 << 15
_USUAL_SIZE = 1 << 20  # rounds grow to this size or _USUAL_VALUES, and further only for many rows
_USUAL_VALUES = 1 << 25
_LARGEST_SIZE = 1 << 22
_POOR_YIELD = 128  # proposals per center
_QUERY_PRODUCTS = MOST_PRODUCTS // 1024  # a query is slow, and small blocks keep Ctrl-C prompt


class Round(NamedTuple):
    number: int
    n_open: int  # centers at its start
    n_measured: int  # every row's bound is at most its squared distance in an index of so many
    spent: int  # proposals in earlier rounds, since that was measured
    cursor: int  # proposals before this one have had their turn; an earlier place would do too


class RejectionMethod(MethodOnTrees):
    """The paper's rejection sampling. With `like`, its index has that one's tables."""

    def __init__(
        self,
        scanner: Scanner,
        centers: CenterSet,
        settings: Settings,
        box: Box | None = None,
        like: HashIndex | None = None,
    ) -> None:
        super().__init__(scanner, centers, settings, box)
        self._like = like
        # With the centers, this is the whole state; the rest is cache.
        self._round = Round(0, max(self.n_init, 1), 1, 0, 0)
        # The state also for any fewer of the centers that the last `advance` added.
        self.earlier_round = self._round
        self._index: HashIndex | None = None
        self._n_measured = 1
        self._proposals: tuple[int, Proposals] | None = None  # with their round's number

    def _ceiling_from(self, first: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return functools.partial(distances_to, first)

    def _size(self, number: int) -> int:
        n, d = self.scanner.points.shape
        largest = max(min(_USUAL_SIZE, _USUAL_VALUES // d), n // 16, 256)
        return min(_FIRST_SIZE * 4 ** min(number, 8), largest, _LARGEST_SIZE, 4 * n)

    def _structures(self) -> tuple[Forest, HashIndex]:
        tree, box = self._build()
        if self._index is None:
            assert self.settings.c is not None
            seed = self.settings.random_state
            if self._like is not None:
                box = self._like.box
                seed = self._like.seed
            self._index = HashIndex(self.centers, box, self.settings.c, seed)
        return tree, self._index

    def _propose(self, tree: Forest, index: HashIndex) -> Proposals | None:
        """The current round's proposals, or None if no row is left."""
        now = self._round
        if self._proposals is None or self._proposals[0] != now.number:
            self._proposals = None
            self._open_until(tree, now.n_open)
            if not tree.any_left():
                return None
            if self._n_measured < now.n_measured:
                index.index_until(now.n_measured)
                self._feed.scan(functools.partial(_measure, tree, index), _QUERY_PRODUCTS)
                self._n_measured = now.n_measured
            key = stream_key(self.settings.random_state, f"proposals {now.number}")
            self._proposals = now.number, Proposals(tree, self._feed, key, self._size(now.number))
        self._open_until(tree, len(self.centers))
        index.index_until(len(self.centers))
        return self._proposals[1]

    def _next_round(self) -> Round:
        now = self._round
        count = len(self.centers)
        size = self._size(now.number)
        accepted = count - now.n_open
        if not accepted and now.n_measured == count:  # then the bounds were exact
            raise OSError(f"{self.scanner.points.source.name} changed while it was being read")
        spent = now.spent + size
        # Measuring takes a query per row, so it waits until loose bounds have cost about as much.
        overdue = spent >= self.scanner.points.shape[0] or size == self._size(now.number + 1)
        if not accepted or (overdue and accepted * _POOR_YIELD < size):
            return Round(now.number + 1, count, count, 0, 0)
        return Round(now.number + 1, count, now.n_measured, spent, 0)

    def prepare(self, wanted: int | None) -> None:
        self._propose(*self._structures())

    def advance(self, wanted: int | None) -> bool:
        before = len(self.centers)
        tree, index = self._structures()
        at_once = max((1 << 18) // max(self.centers.d, 64), 1)
        while len(self.centers) == before:
            if self._round.cursor == self._size(self._round.number):
                self._round = self._next_round()
            proposals = self._propose(tree, index)
            if proposals is None:
                return False
            self.earlier_round = self._round
            start = self._round.cursor
            stop = min(start + at_once, self._size(self._round.number))
            cursor = proposals.test(index, start, stop, min(wanted or 64, at_once))
            del proposals  # or two rounds would be in memory at once
            self._n_open = len(self.centers)
            self.candidates += cursor - start
            self._round = self._round._replace(cursor=cursor)
        return True

    def state(self) -> Arrays:
        return {"round": np.array(self._round, np.int64)}

    def restore(self, state: Arrays) -> None:
        self._check_rows()
        saved = Round(*stored_array(state, "round", np.int64, (5,), 0, 2**56).tolist())
        if not (
            max(self.n_init, 1) <= saved.n_open <= max(len(self.centers), 1)
            and 1 <= saved.n_measured <= saved.n_open
            and len(self.centers) - saved.n_open <= self._size(saved.number)
            and saved.cursor <= self._size(saved.number)
        ):
            raise ValueError("its 'round' does not fit its centers")
        self._round = self.earlier_round = saved

    def close(self) -> None:
        self._index = self._proposals = None
        self._n_measured = 1
        super().close()


def _measure(tree: Forest, index: HashIndex, block: Block) -> None:
    tree.lower_ceilings(block.start, index.search_all(block.array)[1])
