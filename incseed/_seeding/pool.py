"""The rows whose events come first, gathered in one pass."""

from __future__ import annotations

import contextlib
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from .._core.centers import CenterSet
from .._core.race import RUNNER, copy_rows, sieve
from .._data.passes import Job
from .._data.points import LARGEST_VALUE, Block
from .._util.rows import Rows, new_store
from .._util.threads import products
from .runners import as_rows

_SLACK = 1.25  # a pool grows this far past its quota before it is cut back
_LEAST_QUOTA = 1024
_WINDOWS_AHEAD = 8


class Field(NamedTuple):
    """The race as it stands when a pass begins."""

    centers: CenterSet
    key: int
    now: float
    horizon: float  # a guess at how far the pass needs to look
    restarted: np.ndarray  # runners, in order of rows
    screened: bool  # whether the pass tests events against the centers


def most_rows(memory: int, row_bytes: int) -> int:
    """The largest `size` of a pool that fits in `memory`, with the arrays that a race makes."""
    return max(int(memory / (_SLACK * (row_bytes + RUNNER.itemsize + 48))), 16)


class Pool(Job):
    """Holds every row that may win before `horizon`: about `size` rows.

    A slot has a runner and its point. `due` is never later than the runner's time, and is
    infinite for an empty slot.
    """

    finds_bad_values = True

    def __init__(self, field: Field, size: int, shape: tuple[int, int], dtype: np.dtype) -> None:
        super().__init__()
        self.field, self.size, self.shape, self.dtype = field, size, shape, dtype
        self.horizon = field.horizon
        self.rows_seen = self.candidates = 0
        self.takes_sparse = field.centers.sparse
        if field.screened:
            self.row_products = products(len(field.centers), shape[1])
        capacity = min(int(size * _SLACK) + 1, shape[0])
        self.runners = np.empty(capacity, RUNNER)
        self.points = new_store(capacity, shape[1], dtype, self.takes_sparse)
        self._due = np.empty(capacity)
        self._used = 0  # the slots from here on have never been filled
        self._vacant = np.empty(0, np.int64)
        self._soon, self._soon_end = self._vacant, -math.inf  # the slots that are due by then
        self._copying: list[threading.Lock] = []  # each held by a thread that is filling slots
        self._moving = threading.Lock()

    @property
    def due(self) -> np.ndarray:
        return self._due[: self._used]

    def due_by(self, now: float, end: float) -> np.ndarray:
        """Those slots, once the pass is over. One look at all serves several windows."""
        if end > self._soon_end:
            self._soon_end = end + _WINDOWS_AHEAD * (end - now)
            self._soon = np.flatnonzero(self.due <= self._soon_end)
        return self._soon[self._due.take(self._soon) <= end]

    def visit(self, block: Block) -> None:
        done = 0
        while done < len(block.points):
            # The horizon is loose at first, so few rows are sieved before it is tightened.
            part = slice(done, done + max(4 * self.rows_seen, 4 * _LEAST_QUOTA))
            weights = None if block.weights is None else block.weights[part]
            self._sieve(Block(block.start + done, block.points[part], weights, None))
            done = part.stop

    def _sieve(self, block: Block) -> None:
        centers, key, now, _, restarted, screened = self.field
        if len(restarted):
            bounds = np.searchsorted(
                restarted["row"], [block.start, block.start + len(block.points)]
            )
            restarted = restarted[bounds[0] : bounds[1]]
        (start, points, weights, _), end = block, self.horizon
        runners, tested = sieve(
            points, weights, start, centers, key, now, end, restarted, screened, LARGEST_VALUE
        )
        self._add(runners, points, runners["row"] - start, len(points), tested)

    def _add(
        self, runners: np.ndarray, points: Rows, positions: np.ndarray, seen: int, tested: int
    ) -> None:
        """Keep those runners that are early enough, each with `points[position]`."""
        with (copying := threading.Lock()):
            with self.lock:
                self.rows_seen += seen
                self.candidates += tested
                early, slots = self._reserve(runners["time"])
                self._copying = [lock for lock in (*self._copying, copying) if lock.locked()]
            copy_rows(as_rows(runners), early, as_rows(self.runners), slots)
            # Setting a sparse row may move the others.
            with self._moving if self.takes_sparse else contextlib.nullcontext():
                copy_rows(points, positions[early], self.points, slots)

    def _quota(self) -> int:
        """Rows to keep at this point of the pass.

        Keeping `size` from the start would copy many rows only to drop them, and keeping a fair
        share would leave few if the early blocks hold most events. This lies between.
        """
        if self.size >= self.shape[0]:
            return self.size
        share = (self.rows_seen / self.shape[0]) ** (2 / 3)
        return min(self.size, max(int(self.size * share), _LEAST_QUOTA))

    def _reserve(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the times to keep, and a slot for each."""
        quota = self._quota()
        if self._used - len(self._vacant) + len(times) > quota * _SLACK:
            every_time = np.concatenate([self.due, times])
            every_time.partition(quota)
            self._lower_horizon(float(every_time[quota]))
        early = np.flatnonzero(times < self.horizon)
        slots, self._vacant = self._vacant[: len(early)], self._vacant[len(early) :]
        if len(slots) < len(early):
            used = self._used + len(early) - len(slots)
            slots = np.concatenate([slots, np.arange(self._used, used)])
            self._used = used
        self._due[slots] = times[early]
        return early, slots

    def _lower_horizon(self, horizon: float) -> None:
        for copying in self._copying:  # a slot must not be given away while it is being filled
            with copying:
                pass
        self.horizon = min(self.horizon, horizon)
        self._vacant = np.flatnonzero(self.due >= self.horizon)
        self._due[self._vacant] = math.inf

    def part(self) -> Pool:
        return Pool(self.field, self.size, self.shape, self.dtype)

    def merge(self, part: Pool) -> None:
        self._lower_horizon(part.horizon)
        slots = np.flatnonzero(part.due < self.horizon)
        self._add(part.runners[slots], part.points, slots, part.rows_seen, part.candidates)

    def __sizeof__(self) -> int:
        return self.points[: self._used].nbytes + self._used * (RUNNER.itemsize + 8)

    def __getstate__(self) -> dict[str, Any]:
        """Only filled slots travel. The copy has no room for more, but its `part` has."""
        slots = np.flatnonzero(self.due < self.horizon)
        state = super().__getstate__()
        state.update(runners=self.runners[slots], points=self.points[slots])
        state.update(_due=self._due[slots], _used=len(slots), _vacant=slots[:0], _copying=[])
        state.pop("_moving", None)
        if self.rows_seen:  # on its way back, and only to be merged
            state.pop("field", None)
        return state
