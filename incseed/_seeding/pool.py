"""The pool holds the rows whose events come first. One pass gathers them."""

from __future__ import annotations

import bisect
import contextlib
import math
import threading
from typing import Any

import numpy as np

from .._core.centers import CenterSet
from .._core.race import RUNNER, copy_rows, sieve
from .._data.passes import Job, Scanner
from .._data.points import Block, Points
from .._data.values import LARGEST_VALUE
from .._util.rows import Rows, new_slots
from .._util.threads import products

_SLACK = 1.25  # a pool grows this far past its quota before it is cut back
_LEAST_QUOTA = 1024
_WINDOWS_AHEAD = 8
_ENOUGH_HISTORY = 24  # winners to extrapolate from


def most_rows(memory: int, row_bytes: int) -> int:
    """The largest `size` of a pool that fits in `memory`, with the arrays that a race makes."""
    return max(int(memory / (_SLACK * (row_bytes + RUNNER.itemsize + 48))), 16)


class Pooling(Job["Pool"]):
    """Sieves the rows for those that may win next, as the race stands when the pass begins."""

    activity = "finding candidates"
    finds_bad_values = True

    def __init__(
        self,
        points: Points,
        centers: CenterSet,
        key: int,
        now: float,
        restarted: np.ndarray,  # runners, in order of rows
        size: int,
        horizon: float,  # a guess at how far the pass needs to look
        screened: bool,  # whether the pass tests events against the centers
    ) -> None:
        self._race = (centers, key, now)
        self._restarted = restarted
        self._screened = screened
        self._pool = size, horizon, points.shape, points.dtype, centers.sparse
        self.takes_sparse = centers.sparse
        self.row_products = products(len(centers), points.shape[1]) if screened else 0

    def new_result(self) -> Pool:
        return Pool(*self._pool)

    def visit(self, block: Block, result: Pool) -> None:
        done = 0
        while done < len(block.points):
            # The horizon is loose at first, so few rows are sieved before it is tightened.
            part = slice(done, done + max(4 * result.rows_seen, 4 * _LEAST_QUOTA))
            weights = None if block.weights is None else block.weights[part]
            self._sieve(block.start + done, block.points[part], weights, result)
            done = part.stop

    def _sieve(self, start: int, points: Rows, weights: np.ndarray | None, pool: Pool) -> None:
        restarted = self._restarted
        if len(restarted):
            first, last = np.searchsorted(restarted["row"], [start, start + len(points)])
            restarted = restarted[first:last]
        runners, tested = sieve(
            points,
            weights,
            start,
            *self._race,
            pool.horizon,
            restarted,
            self._screened,
            LARGEST_VALUE,
        )
        pool.add(runners, points, runners["row"] - start, len(points), tested)


class Pool:
    """Holds every row that may win before `horizon`: about `size` rows.

    A slot has a runner and its point. `due` is never later than the runner's time, and is
    infinite for an empty slot.
    """

    def __init__(
        self, size: int, horizon: float, shape: tuple[int, int], dtype: np.dtype, sparse: bool
    ) -> None:
        self.size = size
        self.horizon = horizon
        self.shape = shape
        self.rows_seen = self.candidates = 0
        capacity = min(int(size * _SLACK) + 1, shape[0])
        self.runners = np.empty(capacity, RUNNER)
        self.points = new_slots(capacity, shape[1], dtype, sparse)
        self._due = np.empty(capacity)
        self._used = 0  # the slots from here on have never been filled
        self._vacant = np.empty(0, np.int64)
        self._soon = self._vacant  # These slots are due by the time `_soon_end`.
        self._soon_end = -math.inf
        self._copying: list[threading.Lock] = []  # each held by a thread that is filling slots
        self._lock = threading.Lock()
        # Setting a sparse row may move the others.
        self._moving = threading.Lock() if sparse else contextlib.nullcontext()

    @property
    def due(self) -> np.ndarray:
        return self._due[: self._used]

    def due_by(self, now: float, end: float) -> np.ndarray:
        """The slots that are due by `end`. One look at all of them serves several windows."""
        if end > self._soon_end:
            self._soon_end = end + _WINDOWS_AHEAD * (end - now)
            self._soon = np.flatnonzero(self.due <= self._soon_end)
        return self._soon[self._due.take(self._soon) <= end]

    def add(
        self, runners: np.ndarray, points: Rows, positions: np.ndarray, seen: int, tested: int
    ) -> None:
        """Keep those runners that are early enough, each with `points[position]`."""
        with (copying := threading.Lock()):
            with self._lock:
                self.rows_seen += seen
                self.candidates += tested
                early, slots = self._reserve(runners["time"])
                self._copying = [lock for lock in (*self._copying, copying) if lock.locked()]
            copy_rows(as_rows(runners), early, as_rows(self.runners), slots)
            with self._moving:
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
        slots = self._vacant[: len(early)]
        self._vacant = self._vacant[len(early) :]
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

    def export(self) -> tuple[Any, ...]:
        """The filled slots, which alone travel."""
        slots = np.flatnonzero(self.due < self.horizon)
        filled = self.runners[slots], self.points[slots]
        return self.horizon, *filled, self.rows_seen, self.candidates

    def merge(self, exported: tuple[Any, ...]) -> None:
        horizon, runners, points, seen, tested = exported
        self._lower_horizon(horizon)
        self.add(runners, points, np.arange(len(runners)), seen, tested)


class PoolSizer:
    """Guesses how many rows each pass should keep. A wrong guess changes no result.

    A pool that is too small needs another pass, and one that is too large copies rows in vain.
    """

    def __init__(self, scanner: Scanner, won: int) -> None:
        self._scanner = scanner
        self.won = won
        self._history: list[tuple[int, float]] = []  # winners so far, and the last one's time
        self._aim: int | None = None  # the winners that the last pass was meant to reach
        self._misses = 0  # passes in a row that fell short of that

    def count(self, times: np.ndarray) -> None:
        self.won += len(times)
        self._history.append((self.won, float(times[-1])))

    def plan_pass(self, wanted: int | None, now: float) -> tuple[int, float, bool]:
        """The pool's size, its first horizon, and whether the pass tests events against centers."""
        costly = self._scanner.costly
        most = most_rows(self._scanner.budget.method, self._scanner.points.row_bytes)
        usual = 4000 if costly else 1000
        if self._aim is None:  # the first pass only reads: a test can wait until its row is due
            self._aim = 0
            return min(self._first_size(wanted or usual), most), math.inf, False
        more = wanted or max(3 * self.won, usual)
        self._misses = self._misses + 1 if self.won < self._aim else 0
        self._aim = self.won + more
        # Every row kept could win as things stand. So many cover a cost that falls like 1/k.
        size = max(more * min(3 + 1.5 * more / self.won, 32), 4096)
        size *= 4 ** min(self._misses + costly, 20)
        horizon = math.inf if costly or self._misses else self._likely_time(self._aim, now)
        return min(int(size), most), horizon, True

    def _first_size(self, more: int) -> int:
        if self._scanner.costly:
            return max(64 * more, 1 << 16)
        # Between what most data needs, and what can be kept for a quarter of the pass's price.
        n = self._scanner.points.shape[0]
        d = self._scanner.points.row_values
        cheap = n * d / (24 * (d + 16))
        return max(int(math.sqrt(36 * more * cheap)), 8 * more, 4096)

    def _likely_time(self, aim: int, now: float) -> float:
        """A time by which there should be `aim` winners: times grow as a power of their number."""
        if not self._history:
            return math.inf
        won, time = self._history[-1]
        earlier, then = self._history[bisect.bisect(self._history, (won // 4, 0.0))]
        if earlier * 4 < _ENOUGH_HISTORY or 2 * earlier > won or not 0 < now < 2 * time:
            return math.inf
        power = math.log(time / then) / math.log(won / earlier)
        noise = 2 / math.sqrt(earlier)
        growth = (power + noise / 2) * math.log(aim / won) + noise
        # Never a short step: the last few of the distinct rows take far longer than that law says.
        return max(now, time) * math.exp(min(max(growth, 1), 50)) if power < 4 else math.inf


def as_rows(records: np.ndarray) -> np.ndarray:
    """View each record as a row of float64, which NumPy copies far faster than fields."""
    return records.view(np.float64).reshape(len(records), records.itemsize // 8)
