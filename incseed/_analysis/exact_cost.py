"""The true cost of prefixes of the centers, in one pass."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from .._core.centers import CenterSet
from .._core.costs import LIMBS, add_cost_changes, to_floats, total_cost
from .._data.passes import Job, Scanner
from .._data.points import Block, Points
from .._util.rows import Rows
from .._util.threads import products
from .priority_sample import PrioritySample, PrioritySampling
from .searching import center_set

_ROWS_AT_ONCE = 1 << 14


def lower_by(
    centers: CenterSet, points: Rows, weights: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """Lower `distances` by each center in turn; return what each adds to the cost, as limbs.

    Memory grows with the centers that are nearer to a row than its distance was, so there should
    be no more than a few times as many as have made those distances.
    """
    changes = np.zeros((len(centers), LIMBS), np.int64)
    for start in range(0, len(points), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        pairs = centers.pairs_below(points[part], distances[part])
        add_cost_changes(pairs, weights[part], distances[part], changes)
    return changes


class CostCurve:
    """The cost of the shortest prefix and what each further center adds; and perhaps a sample."""

    def __init__(self, length: int, sample: PrioritySample | None) -> None:
        self._changes, self.sample = np.zeros((length, LIMBS), np.int64), sample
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
    """Measures the costs of the first `shortest` centers and of each longer prefix.

    On its way it can draw a sample, by the rows' distances to all of the centers.
    """

    activity = "measuring the cost"
    takes_sparse = True

    def __init__(
        self, points: Points, centers: Rows, shortest: int, sampling: PrioritySampling | None = None
    ) -> None:
        self.row_products = products(len(centers), points.row_values)
        self._length, self._sampling = len(centers) - shortest + 1, sampling
        self._head, self._tails = center_set(centers[:shortest], points), []
        start = shortest
        while start < len(centers):
            stop = 3 * start - 2 * shortest + 4
            self._tails.append(center_set(centers[start:stop], points))
            start = stop

    def new_result(self) -> CostCurve:
        return CostCurve(self._length, self._sampling.new_result() if self._sampling else None)

    def visit(self, block: Block, result: CostCurve) -> None:
        weights, distances = block.all_weights(), self._head.nearest(block.points)[1]
        first = total_cost(weights, distances)
        later = [lower_by(tail, block.points, weights, distances) for tail in self._tails]
        result.add(np.concatenate([first[None], *later]))
        if result.sample is not None:
            result.sample.offer(block, weights, distances)


def true_costs(scanner: Scanner, centers: Rows, shortest: int) -> np.ndarray:
    """The costs of the first `shortest` centers and of each longer prefix."""
    return scanner.scan(PrefixCosts(scanner.points, centers, shortest)).costs()
