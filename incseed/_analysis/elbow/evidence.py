"""`Evidence` keeps enough of the search for an elbow to give centers for any k without the data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._core.costs import exact_sum
from ..._data.space import Space
from ..._util.rows import SparseRows, as_dense, as_sparse
from .choice import FINAL_STEPS
from .ladder import Ladder
from .partition import Cloud

_MEASURED_KS = 24  # The cost of scaling centers is measured at this many k, and interpolated.


class Evidence(NamedTuple):
    ladder: Ladder
    best_centers: np.ndarray  # They are in the coordinates of the ladder's sample.
    # If that sample is a CountSketch of sparse rows, this has all of it and those rows.
    sketched: tuple[Cloud, SparseRows] | None
    space: Space
    dtype: np.dtype  # The user gets centers of this dtype.
    # This is the whole sample, weighted to stand for the data. Old pickles lack it.
    sample: Cloud | None = None

    def user_centers(self, k: int | None = None) -> np.ndarray:
        """Return the centers of a good clustering into k clusters, or else of the best k."""
        return self._to_user(self._centers(k))

    def estimates(self, k: int | None = None) -> tuple[np.ndarray, np.ndarray, float] | None:
        """Return those centers, with estimates of each cluster's weight and of the cost."""
        if self.sample is None:
            return None
        centers = self._centers(k)
        weights = self.sample.weights
        shown = self._to_user(centers)
        if self.space.normalize:  # A model's centers have length 1, as its rows do.
            unit = self.space.to_user(self.space.to_working(shown, "a center")[0])
            shown = as_dense(unit).astype(self.dtype)
        if self.sketched is None:
            centers = as_dense(self.space.to_working(shown.astype(np.float64), "a center")[0])
        labels, distances = self.sample.nearest(centers)
        masses = np.bincount(labels, weights, len(centers))
        cost = exact_sum(weights * distances)
        if self.sketched is not None and self.space.normalize:
            cost += self._scaling_cost(centers, masses)
        return shown, masses, cost

    def _centers(self, k: int | None) -> np.ndarray:
        return self.best_centers if k is None else self.ladder.partition(k, FINAL_STEPS).centers

    def costs(self, last: int, exact_at: Iterable[int]) -> np.ndarray:
        """Return the ladder's costs up to `last` clusters, for centers scaled as in a model."""
        costs = self.ladder.costs[:last]
        if not self.space.normalize:
            return costs
        ks = sorted({*exact_at, *np.geomspace(1, last, _MEASURED_KS).round().astype(int).tolist()})
        added = [self._scaling_cost(p.centers, p.masses) for p in map(self.ladder.partition, ks)]
        return np.asarray(costs + np.interp(np.arange(1, last + 1), ks, added))

    def _scaling_cost(self, centers: np.ndarray, masses: np.ndarray) -> float:
        """Return what scaling the means to length 1, in the user's units, adds to the cost."""
        scales = self.space.scales
        if self.sketched is None:
            owners, columns = np.indices(centers.shape).reshape(2, -1)
            values = centers.ravel()
        else:  # A CountSketch overstates the length of means that were found in it.
            labels, terms = self._terms(centers)
            cells, cell_of = np.unique(labels * terms.d + terms.columns, return_inverse=True)
            owners, columns = np.divmod(cells, terms.d)
            values = np.bincount(cell_of, terms.values)
        in_user = values if scales is None else values * scales[columns]
        working, user = (np.bincount(owners, v * v, len(centers)) for v in (values, in_user))
        stretch = np.divide(working, user, out=np.ones(len(user)), where=user > 0)
        return exact_sum(masses * stretch * (1 - np.sqrt(user)) ** 2)

    def _to_user(self, centers: np.ndarray) -> np.ndarray:
        if self.sketched is None:
            return as_dense(self.space.to_user(centers)).astype(self.dtype)
        labels, terms = self._terms(centers)
        means = np.zeros((len(centers), terms.d), self.dtype)
        np.add.at(means, (labels, terms.columns), as_sparse(self.space.to_user(terms)).values)
        return means

    def _terms(self, centers: np.ndarray) -> tuple[np.ndarray, SparseRows]:
        """Return the cluster of each stored value, and what that value adds to its mean."""
        assert self.sketched is not None
        cloud, rows = self.sketched
        labels = cloud.nearest(centers)[0]
        owners = rows.row_of_each_value()
        shares = cloud.weights / np.bincount(labels, cloud.weights)[labels]
        return labels[owners], rows.with_values(rows.values * shares[owners])
