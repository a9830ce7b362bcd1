"""How far the default refinement has come."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._data.points import Points
from ..._seeding.seeding import Seeding
from ..._util.rows import Rows
from ..._util.stored import Arrays, stored_array
from ..centers import refill
from ..state import stored_centers, stored_number

# An anchored center came converged, and is never merged away. Until it is split it is also steady:
# a batch moves it only by its share of the sample, so that noise does not shake it.
FREE, ANCHORED, STEADY = range(3)


class Clusters(NamedTuple):
    """Arrays with an entry per cluster. While some are split, there are more than k."""

    centers: Rows
    masses: np.ndarray  # the weight behind each center, with that of older batches fading
    sizes: np.ndarray  # the same, but a split halves it rather than forgets it
    seen: np.ndarray  # as sizes, in sampled rows
    costs: np.ndarray  # in the last batch
    sides: np.ndarray  # 0 or 1: a center may merge with the nearest one of the other side
    rows: np.ndarray  # the row of the data that a center still is, and so is sure to have; or -1
    parents: np.ndarray  # the number of the cluster, or of the one that it was split from

    @classmethod
    def start(cls, centers: Rows, rows: np.ndarray) -> Clusters:
        masses, sizes, seen, costs = np.zeros((4, len(rows)))
        sides = np.zeros(len(rows), np.uint8)
        return cls(centers, masses, sizes, seen, costs, sides, rows, np.arange(len(rows)))

    def each(self, change: Callable[[Any], Any]) -> Clusters:
        return Clusters._make(map(change, self))

    def refilled(self, seeding: Seeding, empty: np.ndarray, purpose: str) -> Clusters:
        """The clusters with the centers of empty ones on rows; `self`, if none moved."""
        centers, places, new_rows = refill(seeding, self.centers, empty, purpose)
        if not len(places):
            return self
        rows = self.rows.copy()
        rows[places] = new_rows
        return self._replace(centers=centers, rows=rows)


class Descent(NamedTuple):
    """Replaced as a whole after each step."""

    clusters: Clusters
    anchored: np.ndarray  # FREE, ANCHORED or STEADY, for each of the k numbers
    step: int = 0
    cost: float = math.inf  # what the last step found, if it took the whole sample
    settled: bool = False

    def fields(self) -> dict[str, Any]:
        return self.clusters._asdict() | dict(zip(self._fields[1:], self[1:], strict=True))

    @classmethod
    def from_state(cls, state: Arrays, k: int, points: Points) -> Descent:
        n, d = points.shape
        centers = points.in_own_form(stored_centers(state, d, k, 2 * k))
        count = (len(centers),)
        masses, sizes, seen, costs = (
            stored_array(state, name, np.float64, count, 0, 1e300)
            for name in ("masses", "sizes", "seen", "costs")
        )
        clusters = Clusters(
            centers,
            masses,
            sizes,
            seen,
            costs,
            stored_array(state, "sides", np.uint8, count, 0, 1),
            stored_array(state, "rows", np.int64, count, -1, n - 1),
            stored_array(state, "parents", np.int64, count, 0, k - 1),
        )
        if len(set(clusters.parents[k:].tolist())) < len(centers) - k:
            raise ValueError("its 'parents' repeat")
        return cls(
            clusters,
            stored_array(state, "anchored", np.uint8, (k,), FREE, STEADY),
            stored_number(state, "step", np.int64),
            stored_number(state, "cost", np.float64),
            bool(stored_number(state, "settled", np.int64)),
        )
