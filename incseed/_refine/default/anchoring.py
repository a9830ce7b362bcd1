"""Which of the starting centers earlier rows may have been labelled by, and so must stay."""

from __future__ import annotations

import numpy as np

from ..._analysis.searching import center_set
from ..._core.sums import ClusterSums, CodeSums
from ..._data.points import Points
from ..._seeding.seeding import Seeding
from ..._util.rows import Rows
from .sweeps import Sweeps

_JUDGED_ROWS = 12  # per center
_MOST_CONVERGED_GAIN = 0.08  # of a typical cluster's cost, by a step; seeds gain 0.2 and more


def count_anchored(seeding: Seeding, start: Rows, n_inherited: int, sweeps: Sweeps) -> int:
    """Centroids from before the data grew are anchored, and so is an `init` that has converged."""
    init = start[: seeding.n_init]
    if len(init) > n_inherited:
        sums = sweeps.rough_sums(init, sweeps.buckets_for(_JUDGED_ROWS * len(init)))
        if have_converged(init, seeding.points, sums):
            return len(init)
    return n_inherited


def have_converged(centers: Rows, points: Points, sums: ClusterSums | CodeSums) -> bool:
    """Whether a Lloyd step, which gave `sums`, would gain little for most of them."""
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
