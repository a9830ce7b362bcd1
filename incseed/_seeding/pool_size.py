"""How much a pass should keep. These are guesses: a wrong one costs time, and changes no result."""

from __future__ import annotations

import bisect
import math

import numpy as np

from .._data.passes import Scanner
from .pool import most_rows

_ENOUGH_HISTORY = 24  # winners to extrapolate from


class PoolSizer:
    """Sizes the pool of each pass. Too small a one costs another pass, too large a one copies."""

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
        n, d = self._scanner.points.shape[0], self._scanner.points.row_values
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
