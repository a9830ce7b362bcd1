"""The rows that steps are taken on. Which they are depends on the data and the seed alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._core.costs import to_floats, total_cost
from .._core.lots import draw_lots
from .._passes import Scanner
from .._points import Block
from .._weights import Weights

N_BUCKETS = 8
EVERY_BUCKET = tuple(range(N_BUCKETS))
_MOST_ROUNDS = 24


def _rate_for(weights: Weights, size: float) -> float:
    """A heavy row is drawn only once, so what it has to spare goes to the others, in rounds."""
    rate = 0.0
    for _ in range(_MOST_ROUNDS):
        sure, limbs = 0, 0
        for _, part in weights.blocks():
            others = np.ascontiguousarray(part[part * rate < 1])
            sure += len(part) - len(others)
            limbs += total_cost(others, np.ones(len(others)))
        rest = float(to_floats(np.array([limbs]))[0])
        if not rest or sure + rate * rest > 0.95 * size:
            break
        rate = (size - sure) / rest
    return rate


class Lottery(NamedTuple):
    """A row is in the sample with the chance min(rate × weight, 1), and in one of its buckets."""

    key: int
    rate: float
    weighted: bool  # if not, a row has weight 1 or is skipped, and sums are multiplied by `factor`

    @classmethod
    def of(cls, scanner: Scanner, key: int, size: int | None) -> Lottery:
        """For about `size` rows, or all."""
        points, n = scanner.points, scanner.points.shape[0]
        weighted = points.weights is not None
        if size is None or n <= size:
            return cls(key, math.inf, weighted)
        if points.skip_missing and scanner.rows_skipped is None:
            scanner.scan(None)
        usable = max(n - (scanner.rows_skipped or 0), 1)
        if usable <= size:
            return cls(key, math.inf, weighted)
        if points.weights is None:
            return cls(key, size / usable, False)
        return cls(key, _rate_for(points.weights, size * n / usable), True)

    @property
    def takes_all(self) -> bool:
        return self.rate == math.inf

    @property
    def factor(self) -> float:
        return 1.0 if self.weighted or self.takes_all else 1 / self.rate

    def draw(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the sampled rows, and their buckets."""
        weights = None if block.weights is None else np.ascontiguousarray(block.weights)
        return draw_lots(self.key, block.start, len(block.points), weights, self.rate, N_BUCKETS)

    def weights(self, block: Block, positions: np.ndarray) -> np.ndarray | None:
        """Each divided by its row's chance."""
        if not self.weighted or block.weights is None:
            return None
        return np.maximum(block.weights[positions], 1 / self.rate)
