"""Greedy k-means++: the best of several D² draws, by its gain on a sample.

The sample is the recent draws themselves. In a span of time T a row is drawn weight × D² × T times
on average, so the sum over draws of gain / (D² × T) estimates the weighted gain over all rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._core.centers import CenterSet
from .._core.greedy import pick_centers
from .._core.race import RUNNER
from .._data.options import Settings
from .._data.passes import Scanner
from .._util.rows import Rows
from .._util.stored import Arrays, stored_array
from .drawn import DrawnPoints, drawn_points
from .exact import LATEST_TIME, ExactMethod
from .race import Race, latest_runners

# These numbers define the sequence: changing one needs a new stream version.
_LEAST_SAMPLE = 2048
# Per center. Narrow rows need the larger sample to match full greedy seeding, and it is cheap.
_SAMPLE_VALUES = 1024
_FEWEST_SAMPLE_ROWS = 8
_MOST_SAMPLE_ROWS = 32
_LEAST_DRAWS = 256  # per round; those that are not candidates only renew the sample
_MOST_PICKS = 16  # per round
_MOST_CANDIDATES = 512  # per round, unless one pick needs more


class _Draws(NamedTuple):
    """The draws of the last rounds, oldest first."""

    batches: tuple[tuple[float, int], ...] = ()  # the time of the draw before each, and its size
    rows: np.ndarray = np.empty(0, np.int64)
    drawn_at: np.ndarray = np.empty(0)  # D² then
    distances: np.ndarray = np.empty(0)  # D² now

    def renewed(self, since: float, rows: np.ndarray, drawn_at: np.ndarray, least: int) -> _Draws:
        """The sample with one more batch, less the oldest ones as far as `least` draws stay."""
        batches = (*self.batches, (since, len(rows)))
        oldest = gone = 0
        while len(self.rows) + len(rows) - gone - batches[oldest][1] >= least:
            oldest, gone = oldest + 1, gone + batches[oldest][1]
        columns = zip(self[1:], (rows, drawn_at, drawn_at), strict=True)
        return _Draws(
            batches[oldest:], *(np.concatenate([old[gone:], new]) for old, new in columns)
        )


class _GreedyState(NamedTuple):
    """The state after a round, replaced as a whole so that Ctrl-C cannot split it."""

    time: float
    restarts: list[np.ndarray]
    sample: _Draws
    n_centers: int = 0  # with the picks
    picks: tuple[Rows, np.ndarray] | None = None  # points and rows


class GreedyMethod(ExactMethod):
    def __init__(self, scanner: Scanner, centers: CenterSet, settings: Settings) -> None:
        super().__init__(scanner, centers, settings)
        self._last = _GreedyState(0.0, [], _Draws())
        self._points: DrawnPoints | None = None  # the sample's; a cache, like the race

    def _new_race(self, centers: CenterSet) -> Race:
        race = super()._new_race(centers)
        race.now, race.restarts = math.nextafter(self._last.time, 0), list(self._last.restarts)
        return race

    def _winners_for(self, wanted: int | None) -> int | None:
        more = wanted or max(3 * len(self.centers), 100)
        return more * (self.settings.n_local_trials + 16) + 8 * _LEAST_SAMPLE

    def _append_picks(self) -> bool:
        if self._last.picks is None or len(self.centers) >= self._last.n_centers:
            return False
        self.centers.append(*self._last.picks)
        return True

    def _add_centers(self, race: Race, wanted: int | None) -> bool:
        if self._append_picks():  # left over from Ctrl-C
            return True
        m = len(self.centers)
        trials = self.settings.n_local_trials
        last = self._last
        most_picks = max(1, min(m // 2, _MOST_PICKS, _MOST_CANDIDATES // trials))
        n_candidates = trials * (most_picks + (most_picks > 1))  # picks rule some out
        count = max(n_candidates, _LEAST_DRAWS if last.sample.batches else _LEAST_SAMPLE)
        points = self._points
        self._points = None
        points = points or drawn_points(self.scanner, last.sample.rows)
        draws = race.draw(count, self._winners_for(wanted), points.append)
        if draws is None:
            return False

        runners, drawn_at = draws
        time = float(runners["time"][-1])
        candidates = runners[:n_candidates]
        per_center = min(
            max(_SAMPLE_VALUES // self.centers.d, _FEWEST_SAMPLE_ROWS), _MOST_SAMPLE_ROWS
        )
        least = max(_LEAST_SAMPLE, per_center * m, count)
        sample = last.sample.renewed(last.time, runners["row"], drawn_at, least)
        first = len(sample.rows) - count
        points.keep_last(len(sample.rows))
        picks = first + pick_centers(
            pairs=points.pairs(first, first + n_candidates, sample.distances),
            rows=sample.rows,
            drawn_at=sample.drawn_at,
            distances=sample.distances,
            first_candidate=first,
            heights=candidates["height"],
            exposures=candidates["weight"] * (time - sample.batches[0][0]),
            trials=trials,
            most=most_picks,
        )
        picked = points.take(picks), sample.rows[picks]
        self._last = _GreedyState(time, list(race.restarts), sample, m + len(picks), picked)
        self._points = points
        return self._append_picks()

    def state(self) -> Arrays:
        self._append_picks()
        time, restarts, sample = self._last[:3]
        state = {"time": np.array(time)}
        if sample.batches:
            restarted = latest_runners(restarts)
            for name in ("row", "counter", "time", "height", "weight"):
                state[f"restarted_{name}"] = restarted[name]
            state["batch_since"] = np.array([since for since, _ in sample.batches])
            state["batch_sizes"] = np.array([size for _, size in sample.batches], np.int64)
            for name in ("rows", "drawn_at", "distances"):
                state[f"sample_{name}"] = getattr(sample, name)
        return state

    def restore(self, state: Arrays) -> None:
        time = float(stored_array(state, "time", np.float64, (), 0, LATEST_TIME))
        if time == 0:
            return
        n = self.scanner.points.shape[0]
        restarted = np.zeros(
            len(stored_array(state, "restarted_row", np.int64, (None,), 0, n - 1)), RUNNER
        )
        for name, high in (
            ("row", n),
            ("counter", 2**64),
            ("time", LATEST_TIME),
            ("height", 1e240),
            ("weight", 1e60),
        ):
            restarted[name] = stored_array(
                state, f"restarted_{name}", RUNNER[name], restarted.shape, 0, high
            )
        sizes = stored_array(state, "batch_sizes", np.int64, (None,), 1, 2**20)
        size = int(sizes.sum())
        since = stored_array(state, "batch_since", np.float64, sizes.shape, 0, time)
        sample = _Draws(
            tuple(zip(since.tolist(), sizes.tolist(), strict=True)),
            stored_array(state, "sample_rows", np.int64, (size,), 0, n - 1),
            stored_array(state, "sample_drawn_at", np.float64, (size,), 1e-250, 1e240),
            stored_array(state, "sample_distances", np.float64, (size,), 0, 1e240),
        )
        self._last = _GreedyState(time, [restarted], sample)

    def close(self) -> None:
        self._points = None
        super().close()
