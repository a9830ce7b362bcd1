"""The cost of a seeding's centers, exact or estimated.

A pass measures the true costs up to some reference centers, and samples rows by their D² to those.
Later centers only lower each D². So the estimate's variance is at most the cost times the sample's
threshold, whatever the tails of the data. Where the cost has fallen so far that this bound is too
large, another pass moves the reference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.costs import to_floats, total_cost
from .._seeding.seeding import Seeding
from .._util.messages import option, warn
from .._util.random import stream_key
from .._util.rows import Rows
from .exact_cost import PrefixCosts, lower_by, true_costs
from .priority_sample import PrioritySampling, affordable_rows

_FIRST_REFERENCE = 64  # centers; the cost often falls fastest over these
_MOST_VARIANCE = 0.012**2
_LEAST_FALL = 2.0  # even a tiny sample serves for this long
# An update reads all of the sample's values. Narrow data can afford more rows, and needs them,
# because its cost falls faster.
_SAMPLE_VALUES = 1 << 21
_FEWEST_ROWS, _MOST_ROWS = 1 << 14, 1 << 18
_ROUGH_ROWS = 5000
_MOST_BATCH = 512  # centers; bounds the time between two looks at Ctrl-C


class _Tracked(NamedTuple):
    """A sample, with its distances to the centers that the curve covers."""

    points: Rows
    weights: np.ndarray
    distances: np.ndarray
    total: np.ndarray  # of weight × distance, as limbs
    calibration: float  # makes the estimate at the reference equal to the true cost
    floor: float  # an estimate below this is not to be trusted


class Costs:
    """An entry of the estimated curve depends on the data and the seed, not on when it is read."""

    def __init__(self, seeding: Seeding) -> None:
        self._seeding = seeding
        # Replaced as a whole, so that Ctrl-C cannot split it.
        self._state: tuple[np.ndarray, _Tracked | None] = np.empty(0), None
        self._init_cost: float | None = None

    def last(self, exact: bool) -> float:
        seeding = self._seeding
        centers = seeding.known_centers("cost()")
        if exact:
            return float(true_costs(seeding.scanner, centers, len(centers))[0])
        if seeding.n_yielded:
            return float(self._estimates()[-1])
        if self._init_cost is None:
            self._init_cost = self.last(exact=True)
        return self._init_cost

    def curve(self, exact: bool) -> np.ndarray:
        seeding = self._seeding
        centers = seeding.known_centers("cost_curve()")
        if not seeding.n_yielded:
            return np.empty(0)
        if exact:
            return true_costs(seeding.scanner, centers, seeding.n_init + 1)
        return self._estimates().copy()

    def _estimates(self) -> np.ndarray:
        while len(self._state[0]) < self._seeding.n_yielded:
            curve, tracked = self._state
            more, tracked = (
                self._measure(len(curve)) if tracked is None else self._follow(len(curve), tracked)
            )
            # A true cost may lie above the estimate before it. Users' rules expect no rise.
            more = np.minimum(more, curve[-1]) if len(curve) else more
            self._state = np.concatenate([curve, more]), tracked
        return self._state[0][: self._seeding.n_yielded]

    def _measure(self, done: int) -> tuple[np.ndarray, _Tracked]:
        """True costs from entry `done` on, and a new sample. Doubling keeps the passes few."""
        seeding, goal = self._seeding, max(_FIRST_REFERENCE, 2 * done)
        while seeding.n_found < goal and seeding.method.advance(goal - seeding.n_found):
            pass
        n, d = seeding.points.shape
        wanted = min(max(_SAMPLE_VALUES // d, _FEWEST_ROWS), _MOST_ROWS, n)
        size = min(wanted, affordable_rows(seeding.scanner, sparse=seeding.points.sparse))
        if size < min(wanted, _ROUGH_ROWS) and not done:
            warn(
                option("memory_limit")
                + f" leaves room for a sample of only {size} rows, so estimated costs "
                "are rough; raise it, or pass exact=True"
            )
        key = stream_key(seeding.settings.random_state, f"cost from {done}")
        sampling = PrioritySampling(key, size, seeding.points, seeding.points.sparse)
        reference, shortest = (
            seeding.centers.stored[: seeding.n_init + goal],
            seeding.n_init + done + 1,
        )
        curve = seeding.scanner.scan(PrefixCosts(seeding.points, reference, shortest, sampling))
        costs, sample = curve.costs(), curve.sample
        assert sample is not None
        points, weights, distances = sample.rows()
        total = total_cost(weights, distances)
        calibration, floor = 1.0, 0.0
        if sample.threshold:  # or it holds every row that has a cost
            calibration = costs[-1] / to_floats(total[None])[0]
            floor = min(sample.threshold / _MOST_VARIANCE, costs[-1] / _LEAST_FALL)
        return costs, _Tracked(points, weights, distances, total, calibration, floor)

    def _follow(self, done: int, tracked: _Tracked) -> tuple[np.ndarray, _Tracked | None]:
        """Estimates from entry `done` on, also for centers that are found but not yet yielded."""
        seeding, distances = self._seeding, tracked.distances.copy()
        start = seeding.n_init + done
        stop = min(len(seeding.centers), start + min(done, _MOST_BATCH))
        changes = lower_by(
            seeding.centers.part(start, stop), tracked.points, tracked.weights, distances
        )
        totals = tracked.total + np.cumsum(changes, axis=0)
        costs = to_floats(totals) * tracked.calibration
        if costs[-1] < tracked.floor:
            return costs[costs >= tracked.floor], None
        return costs, tracked._replace(distances=distances, total=totals[-1].copy())
