"""This module measures or estimates the cost of a seeding's centers.

A pass measures the true costs up to some reference centers, and samples rows by their D² to those.
Later centers only lower each D². So the estimate's variance is at most the cost times the sample's
threshold, whatever the tails of the data. Where the cost has fallen so far that this bound is too
large, another pass moves the reference.
"""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np

from .._core.centers import CenterSet
from .._core.costs import LIMBS, add_cost_changes, to_floats, total_cost
from .._data.passes import Job, Scanner
from .._data.points import Block, Points
from .._seeding.seeding import Seeding
from .._util.messages import option, warn
from .._util.random import stream_key
from .._util.rows import Rows
from .._util.threads import products
from .priority_sample import PrioritySample, PrioritySampling, affordable_rows
from .searching import center_set

_FIRST_REFERENCE = 64  # The cost often falls fastest over this many first centers.
_MOST_VARIANCE = 0.012**2
_LEAST_FALL = 2.0  # Even a tiny sample is used until the cost has fallen this many times.
# An update reads all of the sample's values. Narrow data can afford more rows, and needs them,
# because its cost falls faster.
_SAMPLE_VALUES = 1 << 21
_FEWEST_ROWS = 1 << 14
_MOST_ROWS = 1 << 18
_ROUGH_ROWS = 5000
_MOST_BATCH = 512  # An update takes at most this many centers, so that Ctrl-C gets through.
_ROWS_AT_ONCE = 1 << 14


class _Tracked(NamedTuple):
    """This holds a sample, with its distances to the centers that the curve covers."""

    points: Rows
    weights: np.ndarray
    distances: np.ndarray
    total: np.ndarray  # This is the exact sum of weight × distance, in fixed point.
    calibration: float  # This factor makes the estimate at the reference equal the true cost.
    floor: float  # An estimate below this is not to be trusted.


class Costs:
    """This computes the costs of a seeding. No estimate depends on when it is asked for."""

    def __init__(self, seeding: Seeding) -> None:
        self._seeding = seeding
        # The state is replaced as a whole, so that Ctrl-C cannot leave it half updated.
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
        """Measure the true costs from entry `done` on, and draw a new sample, in one pass.

        It measures up to twice as many centers as are done, which keeps the passes few.
        """
        seeding = self._seeding
        goal = max(_FIRST_REFERENCE, 2 * done)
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
        reference = seeding.centers.stored[: seeding.n_init + goal]
        shortest = seeding.n_init + done + 1
        curve = seeding.scanner.scan(PrefixCosts(seeding.points, reference, shortest, sampling))
        costs = curve.costs()
        sample = curve.sample
        assert sample is not None
        points, weights, distances = sample.rows()
        total = total_cost(weights, distances)
        calibration = 1.0
        floor = 0.0
        if sample.threshold:  # Otherwise the sample holds every row that has a cost.
            calibration = costs[-1] / to_floats(total[None])[0]
            floor = min(sample.threshold / _MOST_VARIANCE, costs[-1] / _LEAST_FALL)
        return costs, _Tracked(points, weights, distances, total, calibration, floor)

    def _follow(self, done: int, tracked: _Tracked) -> tuple[np.ndarray, _Tracked | None]:
        """Estimate the costs from entry `done` on, also for centers that are not yet yielded."""
        seeding = self._seeding
        distances = tracked.distances.copy()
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


def true_costs(scanner: Scanner, centers: Rows, shortest: int) -> np.ndarray:
    """Measure the costs of the first `shortest` centers and of each longer prefix, in one pass."""
    return scanner.scan(PrefixCosts(scanner.points, centers, shortest)).costs()


def lower_by(
    centers: CenterSet, points: Rows, weights: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """Lower `distances` by each center in turn; return each change of the cost, in fixed point.

    Memory grows with the number of centers that are nearer to a row than its old distance. So
    `centers` should be at most a few times as many as the centers behind those distances.
    """
    changes = np.zeros((len(centers), LIMBS), np.int64)
    for start in range(0, len(points), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        pairs = centers.pairs_below(points[part], distances[part])
        add_cost_changes(pairs, weights[part], distances[part], changes)
    return changes


class CostCurve:
    """This collects the shortest prefix's cost, each later center's change, and any sample."""

    def __init__(self, length: int, sample: PrioritySample | None) -> None:
        self._changes = np.zeros((length, LIMBS), np.int64)
        self.sample = sample
        self._lock = threading.Lock()

    def add(self, changes: np.ndarray) -> None:
        with self._lock:
            self._changes += changes

    def export(self) -> tuple[np.ndarray, Any]:
        return self._changes, self.sample and self.sample.export()

    def merge(self, exported: tuple[np.ndarray, Any]) -> None:
        self.add(exported[0])
        if self.sample is not None:
            self.sample.merge(exported[1])

    def costs(self) -> np.ndarray:
        return to_floats(np.cumsum(self._changes, axis=0))


class PrefixCosts(Job[CostCurve]):
    """This job measures the costs of the first `shortest` centers and of each longer prefix.

    On its way it can draw a sample, by the rows' distances to all of the centers.
    """

    activity = "measuring the cost"
    takes_sparse = True

    def __init__(
        self, points: Points, centers: Rows, shortest: int, sampling: PrioritySampling | None = None
    ) -> None:
        self.row_products = products(len(centers), points.row_values)
        self._length = len(centers) - shortest + 1
        self._sampling = sampling
        self._head = center_set(centers[:shortest], points)
        self._tails = []
        start = shortest
        while start < len(centers):
            stop = 3 * start - 2 * shortest + 4
            self._tails.append(center_set(centers[start:stop], points))
            start = stop

    def new_result(self) -> CostCurve:
        return CostCurve(self._length, self._sampling.new_result() if self._sampling else None)

    def visit(self, block: Block, result: CostCurve) -> None:
        weights = block.all_weights()
        distances = self._head.nearest(block.points)[1]
        first = total_cost(weights, distances)
        later = [lower_by(tail, block.points, weights, distances) for tail in self._tails]
        result.add(np.concatenate([first[None], *later]))
        if result.sample is not None:
            result.sample.offer(block, weights, distances)
