"""How much a row can matter to the cost, judged by its nearest of some of the starting centers.

Drawing rows by this is sensitivity sampling (Bachem, Lucic and Krause, 2017).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core import simd
from ..._core.centers import CenterSet
from ..._core.costs import LIMBS, to_floats, total_cost
from ..._core.sums import ClusterTotals
from ..._data.points import Block
from ..._util.rows import Rows, as_dense
from ..._util.threads import products

# The shares of a sample that go by weight, by cost, and evenly to the anchors' clusters.
_BY_WEIGHT, _BY_COST, _BY_CLUSTER = 0.4, 0.45, 0.15
_UNSEEN_ROWS = 1 / 16  # of a sample, which a cluster is taken to have if it shows none


class Anchors:
    """Centers that every row of the data is held against."""

    def __init__(self, centers: CenterSet) -> None:
        self._centers = centers
        self._few = len(centers) <= simd.FEW_CENTERS and centers.d < simd.NARROW
        self.row_products = products(len(centers), centers.row_values)

    def __len__(self) -> int:
        return len(self._centers)

    def nearest(self, points: Rows) -> tuple[np.ndarray, np.ndarray]:
        if self._few:
            return simd.nearest_of_few(as_dense(points), self._centers.points)
        if len(self) == 1:
            labels = np.zeros(len(points), np.int64)
            return labels, self._centers.distances(points, labels)
        return self._centers.nearest(points)


class Sensitivity(NamedTuple):
    """A row's share of the cost, for each unit of weight. All rows add up to about 1."""

    anchors: Anchors
    floors: np.ndarray  # by anchor
    slope: float  # for each unit of squared distance

    @classmethod
    def estimated(cls, anchors: Anchors, totals: ClusterTotals, farthest: float) -> Sensitivity:
        """Estimate it from a sample's totals by anchor, and a bound on any row's D²."""
        rows, weights, costs = totals.totals_by_cluster()
        seen, total = rows > 0, math.fsum(weights)
        unseen = _UNSEEN_ROWS * np.min(weights[seen] / rows[seen])
        floors = _BY_WEIGHT / total + _BY_CLUSTER / len(rows) / np.where(seen, weights, unseen)
        # A sample can miss all rows that cost anything.
        cost = math.fsum(costs) or farthest * total * 2.0**-60
        return cls(anchors, floors, min(_BY_COST / cost, 1e100) if cost else 0)

    def of(self, points: Rows) -> np.ndarray:
        return self.at(*self.anchors.nearest(points))

    def at(self, labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
        factors = self.slope * distances
        factors += self.floors.take(labels)
        return np.minimum(factors, 1e100, out=factors)


class Survey:
    """What no sample can show: the weight of all rows, and how far they reach from one center."""

    def __init__(self) -> None:
        self._limbs, self.farthest = np.zeros(LIMBS, np.int64), 0.0

    @staticmethod
    def measure(block: Block, center: Anchors) -> tuple[np.ndarray, float]:
        """One block's weight and reach, for `add`."""
        distances = center.nearest(block.points)[1]
        weights = np.array([float(len(distances))])
        if block.weights is not None:
            weights, distances = np.ascontiguousarray(block.weights), distances[block.weights > 0]
        return total_cost(weights, np.ones(len(weights))), float(distances.max(initial=0))

    def add(self, limbs: np.ndarray, farthest: float) -> None:
        self._limbs += limbs
        self.farthest = max(self.farthest, farthest)

    @property
    def weight(self) -> float:
        return float(to_floats(self._limbs[None])[0])
