"""What is kept of the search for an elbow, to give centers for any k when the data is gone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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

    def user_centers(self, k: int | None = None) -> np.ndarray:
        """The centers of a good clustering into k clusters, or else of the best one."""
        centers = self.best_centers if k is None else self.ladder.partition(k, FINAL_STEPS).centers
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
