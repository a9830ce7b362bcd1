"""What `Seeder.refine` returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._refine.refinement import Centroids
from .._run.run import Run
from .labelling import Labeller, assign


class Clustering(Labeller):
    """Finished centroids.

    Attributes
    ----------
    centers
        The cluster means, shaped (k, d).
    counts
        The rows of each cluster, as int64; with `sample_weight`, their weight, as float64.
    cost
        The weighted sum of squared distances from the rows to their centers.
    n_iter
        The steps that were taken.
    estimated
        Whether `counts` and `cost` are estimates, from samples of the rows.
    """

    def __init__(self, outcome: Centroids, run: Run, owner: object) -> None:
        self.centers: np.ndarray = outcome.centers
        self.counts: np.ndarray = outcome.counts
        self.cost: float = outcome.cost
        self.n_iter: int = outcome.n_iter
        self.estimated: bool = outcome.estimated
        self._run: Run | None = run
        self._owner = owner  # the data is closed once nobody holds the seeder

    def _assign(self, out: Any, distances: Any, exact: Any) -> Any:
        if self._run is None or self._run.closed:
            raise ValueError(
                "assign() reads the data, and this Clustering's Seeder is closed or was left "
                "behind; use Seeder(source, init=clustering.centers).assign()"
            )
        centers = self._run.seeding.points.to_working(self.centers)
        return assign(self._run, centers, out, distances, exact)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_run": None, "_owner": None}

    def __repr__(self) -> str:
        about = "about " * self.estimated
        return (
            f"<Clustering of {len(self.centers)} centers after {self.n_iter} steps, "
            f"cost {about}{self.cost:.6g}>"
        )
