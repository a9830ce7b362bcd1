"""Which of the starting centers earlier rows may have been labelled by, and so must stay."""

from __future__ import annotations

import numpy as np

from ..._analysis.searching import center_set
from ..._data.points import Points
from ..._seeding.seeding import Seeding
from ..._util.rows import Rows
from .sweeps import Sweeps

_JUDGED_ROWS = 12  # per center
_MOST_CONVERGED_GAIN = 0.08  # of a typical cluster's cost, by a step; seeds gain 0.2 and more


def count_anchored(seeding: Seeding, start: Rows, n_inherited: int, sweeps: Sweeps) -> int:
    """Centroids from before the data grew are anchored, and so is an `init` that has converged."""
    if seeding.n_init > n_inherited and _have_converged(
        start[: seeding.n_init], seeding.points, sweeps
    ):
        return seeding.n_init
    return n_inherited


def _have_converged(centers: Rows, points: Points, sweeps: Sweeps) -> bool:
    """Whether a Lloyd step would gain little for most of them, were they alone."""
    sums = sweeps.rough_sums(centers, sweeps.buckets_for(_JUDGED_ROWS * len(centers)))
    rows, weights, costs = sums.totals_by_cluster()
    means, own = points.in_own_form(sums.means()), np.arange(len(centers))
    before, after = (
        center_set(each, points).distances(means, own)
        for each in (centers, points.space.projected(means, centers))
    )
    gains = weights * (before - after) / np.where(costs > 0, costs, np.inf)
    # Noise alone lets the mean of m rows seem to gain 1 / m.
    converged = (rows > 0) & (gains - 1 / np.maximum(rows, 1) < _MOST_CONVERGED_GAIN)
    return bool(2 * np.count_nonzero(converged) > len(centers))
