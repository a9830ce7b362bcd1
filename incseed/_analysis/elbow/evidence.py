"""What is kept of the search for an elbow, to give centers for any k when the data is gone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.costs import exact_sum
from ..._data.space import Space
from ..._util.rows import SparseRows, as_dense
from .choice import FINAL_STEPS
from .ladder import Ladder
from .partition import Cloud


class Evidence(NamedTuple):
    ladder: Ladder
    best_centers: np.ndarray  # in the coordinates of the ladder's cloud
    sketched: tuple[Cloud, SparseRows] | None  # if that is a CountSketch: all of it, and its rows
    space: Space
    dtype: np.dtype  # of the user's centers
    sample: Cloud | None = None  # all of it, weighted to stand for the data; not in older pickles

    def user_centers(self, k: int | None = None) -> np.ndarray:
        """The centers of a good clustering into k clusters, or else of the best one."""
        return self._to_user(self._centers(k))

    def estimates(self, k: int | None = None) -> tuple[np.ndarray, np.ndarray, float] | None:
        """Those centers, with the weight of each one's rows and their cost."""
        if self.sample is None:
            return None
        centers, weights = self._centers(k), self.sample.weights
        shown = self._to_user(centers)
        if self.space.normalize:  # a model's centers are those that rows meet
            unit = self.space.to_user(self.space.to_working(shown, "a center")[0])
            shown = as_dense(unit).astype(self.dtype)
        if self.sketched is None:
            centers = as_dense(self.space.to_working(shown.astype(np.float64), "a center")[0])
        labels, distances = self.sample.nearest(centers)
        return shown, np.bincount(labels, weights, len(centers)), exact_sum(weights * distances)

    def _centers(self, k: int | None) -> np.ndarray:
        return self.best_centers if k is None else self.ladder.partition(k, FINAL_STEPS).centers

    def _to_user(self, centers: np.ndarray) -> np.ndarray:
        if self.sketched is None:
            return as_dense(self.space.to_user(centers)).astype(self.dtype)
        cloud, rows = self.sketched
        labels, owners = cloud.nearest(centers)[0], rows.row_of_each_value()
        shares = cloud.weights / np.bincount(labels, cloud.weights)[labels]
        terms = self.space.to_user(rows.with_values(rows.values * shares[owners]))
        assert isinstance(terms, SparseRows)
        means = np.zeros((len(centers), rows.d), self.dtype)
        np.add.at(means, (labels[owners], rows.columns), terms.values)
        return means
