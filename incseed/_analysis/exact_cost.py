"""The true cost of prefixes of the centers, in one pass."""

from __future__ import annotations

import copy

import numpy as np

from .._core.centers import CenterSet
from .._core.costs import LIMBS, add_cost_changes, to_floats, total_cost
from .._data.passes import Job
from .._data.points import Block, Points
from .._seeding.seeding import Seeding
from .._util.rows import Rows
from .._util.threads import products
from .searching import center_set
from .priority_sample import Sample, weights_of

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


class PrefixCosts(Job):
    """Costs of the first `shortest` centers and of each longer prefix.

    On its way it can fill a sample, drawn by the rows' distances to all of the centers.
    """

    takes_sparse = True

    def __init__(
        self, points: Points, centers: Rows, shortest: int, sample: Sample | None = None
    ) -> None:
        super().__init__()
        self.row_products = products(len(centers), points.row_values)
        self._head, self._tails = center_set(centers[:shortest], points), []
        start = shortest
        while start < len(centers):
            stop = 3 * start - 2 * shortest + 4
            self._tails.append(center_set(centers[start:stop], points))
            start = stop
        self._sample = sample
        self._changes = np.zeros((len(centers) - shortest + 1, LIMBS), np.int64)

    def visit(self, block: Block) -> None:
        weights = weights_of(block)
        distances = self._head.nearest(block.points)[1]
        first = total_cost(weights, distances)
        later = [lower_by(tail, block.points, weights, distances) for tail in self._tails]
        with self.lock:
            self._changes += np.concatenate([first[None], *later])
        if self._sample is not None:
            self._sample.offer(block, weights, distances)

    def curve(self) -> np.ndarray:
        return to_floats(np.cumsum(self._changes, axis=0))

    def part(self) -> PrefixCosts:
        part = copy.copy(self)
        part._sample = self._sample and self._sample.part()
        part._changes = np.zeros_like(self._changes)
        return part

    def merge(self, part: PrefixCosts) -> None:
        self._changes += part._changes
        if self._sample is not None and part._sample is not None:
            self._sample.merge(part._sample)


def exact_costs(
    run: Seeding, centers: Rows, shortest: int, sample: Sample | None = None
) -> np.ndarray:
    job = PrefixCosts(run.points, centers, shortest, sample)
    with run.working():
        run.scanner.scan(job)
    return job.curve()
