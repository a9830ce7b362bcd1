"""Priority sampling draws rows that depend on the seed alone, and not on how a pass is cut."""

from __future__ import annotations

import threading

import numpy as np

from .._core.race import copy_rows
from .._data.passes import Job, Scanner
from .._data.points import Block, Points
from .._util.random import uniforms
from .._util.rows import Rows, new_slots

_SLACK = 1.5  # A sample grows this far past its size before it is cut back.


def affordable_rows(
    scanner: Scanner, copies: int = 2, extra_bytes: int = 96, sparse: bool = False
) -> int:
    """Count the sampled rows that fit in memory. The defaults cover only the sample itself."""
    points = scanner.points
    row_bytes = points.row_bytes if sparse else points.shape[1] * points.dtype.itemsize
    row_bytes = copies * row_bytes + extra_bytes
    return max(scanner.budget.analysis // row_bytes, 16)


class PrioritySampling(Job["PrioritySample"]):
    """This job draws a sample by weight alone."""

    activity = "sampling rows"

    def __init__(self, key: int, size: int, points: Points, sparse: bool) -> None:
        self._sample = (key, size, points.shape[1], points.dtype, sparse)
        self.takes_sparse = sparse

    def new_result(self) -> PrioritySample:
        return PrioritySample(*self._sample)

    def visit(self, block: Block, result: PrioritySample) -> None:
        result.offer(block, block.all_weights(), np.ones(len(block.points)))


class PrioritySample:
    """This keeps the `size` rows of highest weight × distance / uniform (Duffield et al.)."""

    def __init__(self, key: int, size: int, d: int, dtype: np.dtype, sparse: bool = False) -> None:
        self.key = key
        self.size = size
        self.threshold = 0.0  # This is the highest priority that was turned away.
        self._used = 0
        self._lock = threading.Lock()
        capacity = int(size * _SLACK) + 1
        self._points = new_slots(capacity, d, dtype, sparse)
        self._facts = np.empty((capacity, 3))  # The columns are priority, weight and distance.

    def offer(self, block: Block, weights: np.ndarray, distances: np.ndarray) -> None:
        luck = uniforms(self.key, block.start, block.start + len(weights))
        priorities = weights * distances / luck
        chosen = np.flatnonzero(priorities > self.threshold)
        facts = np.column_stack([priorities[chosen], weights[chosen], distances[chosen]])
        with self._lock:
            self._add(block.points, chosen, facts)

    def _add(self, points: Rows, positions: np.ndarray, facts: np.ndarray) -> None:
        if self._used + len(facts) > len(self._facts):
            self._cut(facts[:, 0])
        high = facts[:, 0] > self.threshold
        slots = slice(self._used, self._used + int(high.sum()))
        copy_rows(points, positions[high], self._points, np.arange(slots.start, slots.stop))
        self._facts[slots] = facts[high]
        self._used = slots.stop

    def _cut(self, arriving: np.ndarray) -> None:
        """Raise the threshold until `size` rows pass it, and close the gaps in place."""
        held = self._facts[: self._used, 0]
        priorities = np.concatenate([held, arriving])
        if len(priorities) > self.size:
            priorities.partition(-self.size - 1)
            self.threshold = max(self.threshold, float(priorities[-self.size - 1]))
        kept = held > self.threshold
        count = int(kept.sum())
        gaps = np.flatnonzero(~kept[:count])
        movers = count + np.flatnonzero(kept[count:])
        self._points[gaps] = self._points[movers]
        self._facts[gaps] = self._facts[movers]
        self._used = count

    def rows(self) -> tuple[Rows, np.ndarray, np.ndarray]:
        """Return the points, weights and distances, in no set order.

        Each weight is divided by its row's chance of being here, so weighted sums are unbiased.
        """
        self._cut(np.empty(0))
        _, weights, distances = self._facts[: self._used].T
        weights = np.maximum(weights, self.threshold / distances)
        return self._points[: self._used], weights, distances.copy()

    def export(self) -> tuple[float, Rows, np.ndarray]:
        return self.threshold, self._points[: self._used], self._facts[: self._used]

    def merge(self, exported: tuple[float, Rows, np.ndarray]) -> None:
        threshold, points, facts = exported
        self.threshold = max(self.threshold, threshold)
        self._add(points, np.arange(len(facts)), facts)
