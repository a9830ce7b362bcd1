"""Drives the race: passes fill a pool, and short windows of time turn it into winners."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core.centers import CenterSet
from .._core.race import RUNNER, draw_winners, open_winners, screen
from .._core.simd import SMALLEST_DISTANCE
from .._data.passes import Scanner
from .._util.checks import ceil_div
from .._util.rows import Rows, Slots
from .._util.threads import LONGEST_CALL, run_each, threads_for
from .pool import Pool, Pooling, PoolSizer

_MOST_AT_ONCE = 8192  # winners


class Race:
    """Finds the winning events after `now`. Not to be used again after an exception.

    Nothing here affects who wins: sizes of pools and windows only trade time for memory.
    """

    def __init__(
        self, scanner: Scanner, centers: CenterSet, key: int, now: float, restarts: list[np.ndarray]
    ) -> None:
        self.scanner = scanner
        self.centers = centers
        self.key = key
        self.now = now  # events up to here are decided
        self.restarts = list(restarts)  # runners of drawn rows; the last of a row counts
        self.candidates = 0
        self._pool: Pool | None = None
        self._opened = 0
        self._span = 0.0  # of the next window
        self._sizer = PoolSizer(scanner, len(centers))

    def open(self, wanted: int | None) -> tuple[np.ndarray, Rows] | None:
        """Return the rows and points of the next centers, for the caller to append at once."""
        # Larger windows amortise their overhead, but have more pairs of close runners unless many
        # centers are open. Their time is bounded for the sake of Ctrl-C.
        useful = min(16 + 2 * self._opened, 192 + self._opened // 6)
        batch = int(min(useful, 8 + LONGEST_CALL / self._nanoseconds_per_row(), _MOST_AT_ONCE))
        target = min(batch, wanted + 8) if wanted else batch
        window = self._next_window(target, wanted)
        if window is None:
            return None
        pool, slots, end = window
        if len(slots) > 2 * target:
            end = float(np.partition(pool.due[slots], 2 * target)[2 * target])
            slots = slots[pool.due[slots] <= end]
        runners = pool.runners.take(slots)
        points = pool.points[slots]
        most = wanted or len(slots) + 1
        positions, winners = open_winners(
            runners, self._close_pairs(runners, points), most, self.now, end, pool.horizon
        )
        pool.runners.put(slots, runners)
        pool.due[slots] = runners["time"]
        self._opened += len(winners)
        self._count(winners, end if len(winners) < most else None)
        return winners["row"], points[positions]

    def _close_pairs(self, runners: np.ndarray, points: Rows) -> np.ndarray:
        """Each runner with those within its height."""
        indexer = self.centers.indexer.for_few()
        items = points.astype(np.float64)
        limits = np.nextafter(runners["height"], np.inf)
        n = len(runners)
        per_row = indexer.nanoseconds(n, self.scanner.points.row_values)

        def pairs_of(part: slice) -> np.ndarray:
            return indexer.search(items, points[part], None).pairs(limits[part], None)

        return pairs_on_threads(pairs_of, n, per_row, self.scanner.n_threads)

    def draw(
        self, count: int, wanted: int | None, keep: Callable[[Slots, np.ndarray], None]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Draw `count` rows by weight × D², with replacement, and open none; `wanted` counts draws.

        Return their runners as they were when they won, and their D². `keep(points, slots)` is
        shown their points, in order.
        """
        drawn = []
        drawn_at = []
        while count:
            window = self._next_window(count + count // 8, wanted)
            if window is None:
                return None
            pool, slots, end = window
            if len(slots) > count:
                slots = slots[np.argsort(pool.due[slots], kind="stable")[:count]]
            runners = pool.runners.take(slots)
            distances = self._distances(pool.points, slots)
            positions, winners = draw_winners(runners, distances, count, self.now, end)
            pool.runners.put(slots, runners)
            self.restarts.append(runners.take(np.flatnonzero(np.bincount(positions))))
            self._count(winners, end if len(winners) < count else None)
            keep(pool.points, slots[positions])
            drawn.append(winners)
            drawn_at.append(distances[positions])
            count -= len(winners)
            del pool, window  # or two pools would be in memory during the next pass
        return joined(drawn), np.concatenate(drawn_at)

    def _distances(self, points: Slots, slots: np.ndarray) -> np.ndarray:
        threads = threads_for(len(slots) * self._nanoseconds_per_row(), self.scanner.n_threads)
        parts = np.array_split(slots, threads) if threads > 1 else [slots]
        found = run_each(lambda part: self.centers.nearest(points, part)[1], parts, threads)
        return np.concatenate(found)

    def _nanoseconds_per_row(self) -> float:
        return self.centers.indexer.nanoseconds(len(self.centers), self.scanner.points.row_values)

    def _count(self, winners: np.ndarray, decided: float | None) -> None:
        if self._sizer.won == 1 and winners["height"][0] < SMALLEST_DISTANCE:
            raise ValueError(
                f"the rows of {self.scanner.points.source.name} differ by less than 1e-110, "
                "too little to square in float64; scale the data up"
            )
        self._sizer.count(winners["time"])
        # Short of the last winner's time, in case another event shares it.
        self.now = math.nextafter(winners["time"][-1], 0) if decided is None else decided

    def _next_window(
        self, target: int, wanted: int | None
    ) -> tuple[Pool, np.ndarray, float] | None:
        """The slots of about `target` events that no center rules out, and the window's end."""
        while True:
            pool = self._pool or self.fill(wanted)
            last = math.nextafter(pool.horizon, 0)
            end = min(self.now + self._span, last)
            slots = pool.due_by(self.now, end)
            if slots.size:
                slots = self._screen(pool, slots, end, target)
                self._span *= min(max(target / max(slots.size, 1), 0.25), 4)
                if slots.size:
                    return pool, slots, end
                self.now = end
            elif not self._fit_span(pool, target):
                if pool.horizon == math.inf:
                    return None
                self.now, self._pool = last, None
                del pool  # or two pools would be in memory during the next pass

    def _fit_span(self, pool: Pool, target: int) -> bool:
        """Make the next window reach `target` rows; return False if the pool has none."""
        times = pool.due[pool.due < pool.horizon]
        if times.size:
            position = min(target, times.size - 1)
            times.partition(position)
            self._span = max(float(times[position]) - self.now, self.now * 2**-40) * 1.001
        return bool(times.size)

    def _screen(self, pool: Pool, slots: np.ndarray, end: float, target: int) -> np.ndarray:
        d = self.scanner.points.row_values
        self.candidates += slots.size
        nanoseconds: float = slots.size * (80 + 2 * d)
        nanoseconds += min(target, slots.size) * self._nanoseconds_per_row()
        threads = threads_for(nanoseconds, self.scanner.n_threads)
        longest = slots.size * self._nanoseconds_per_row()
        count = threads * math.ceil(longest / (threads * LONGEST_CALL))

        def screen_part(first: int) -> np.ndarray:
            part = slots[first::count].copy()
            return screen(
                pool.runners, pool.due, pool.points, part, self.centers, self.now, end, pool.horizon
            )

        return np.concatenate(run_each(screen_part, range(count), threads))

    def fill(self, wanted: int | None) -> Pool:
        """Make a pass, unless the pool of the last one is still good."""
        if self._pool is None:
            points = self.scanner.points
            self.restarts = [latest_runners(self.restarts)]
            size, horizon, screened = self._sizer.plan_pass(wanted, self.now)
            state = self.centers, self.key, self.now, self.restarts[0]
            pool = self.scanner.scan(Pooling(points, *state, size, horizon, screened))
            self.candidates += pool.candidates
            self._pool, self._span = pool, 0.0
        return self._pool


def latest_runners(history: list[np.ndarray]) -> np.ndarray:
    """The last runner of each row, in order of rows."""
    if not history:
        return np.empty(0, RUNNER)
    runners = joined(history)[::-1]
    return runners[np.unique(runners["row"], return_index=True)[1]]


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Concatenate records as bytes, since NumPy would copy them field by field."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def pairs_on_threads(
    pairs_of: Callable[[slice], np.ndarray], n_rows: int, row_nanoseconds: float, n_threads: int
) -> np.ndarray:
    """The pairs of all rows, as `Search.pairs` gives them, from those of consecutive parts."""
    threads = threads_for(n_rows * row_nanoseconds, n_threads)
    step = ceil_div(n_rows, threads)

    def numbered(first: int) -> np.ndarray:
        pairs = pairs_of(slice(first, first + step))
        pairs["slot"] += first
        return pairs

    return joined(run_each(numbered, range(0, n_rows, step), threads))
