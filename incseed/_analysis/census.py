"""Each cluster's size, and the cost, counted while the rows are labelled."""

from __future__ import annotations

import math

import numpy as np

from .._core.costs import LIMBS, to_floats, total_cost
from .._data.points import Points


class Census:
    """Its sums do not depend on the order of the blocks."""

    def __init__(self, points: Points, k: int) -> None:
        self._weights, self._limbs = points.weights, np.zeros(LIMBS, np.int64)
        self.rows, self._units = np.zeros(k, np.int64), np.zeros(k)
        most = points.shape[0] * (self._weights.largest if self._weights else 1)
        self._unit = 2.0 ** (math.frexp(most)[1] - 52)  # whole numbers of it add up exactly

    def add(self, start: int, labels: np.ndarray, distances: np.ndarray) -> None:
        used, k = labels >= 0, len(self.rows)
        self.rows += np.bincount(labels[used], minlength=k)
        terms = distances[used]
        if self._weights:
            weights = self._weights.read(start, start + len(labels))[used]
            self._units += np.bincount(labels[used], np.ceil(weights / self._unit), k)
            terms = terms * weights
        self._limbs += total_cost(np.ones(len(terms)), terms)

    @property
    def counts(self) -> np.ndarray:
        """As a `Clustering` has them: rows, or their weight."""
        return self._units * self._unit if self._weights else self.rows

    @property
    def cost(self) -> float:
        return float(to_floats(self._limbs[None])[0])
