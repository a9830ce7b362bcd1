"""The rows that steps are taken on. Which they are depends on the data and the seed alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._core.costs import to_floats, total_cost
from .._core.lots import draw_lots
from .._passes import Scanner
from .._points import Block

N_BUCKETS = 8
EVERY_BUCKET = tuple(range(N_BUCKETS))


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
        total = float(n)
        if points.weights is not None:
            parts = (np.ascontiguousarray(part) for _, part in points.weights.blocks())
            limbs = sum(total_cost(part, np.ones(len(part))) for part in parts)
            total = float(to_floats(np.array([limbs]))[0])
        usable = max(n - (scanner.rows_skipped or 0), 1)
        return cls(key, size / total * (n / usable) if usable > size else math.inf, weighted)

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
