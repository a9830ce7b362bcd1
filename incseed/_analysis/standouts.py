"""A cluster's standouts are the columns in which it differs most from all rows."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.sums import ClusterSums
from .._data.passes import Scanner
from .._data.scales import measure_columns
from .._data.space import SCALE_RANGE
from .._util.rows import as_dense
from .searching import center_set
from .summing import sum_by_nearest

_MOST_SHOWN = 3
_LEAST_DEVIATIONS = 0.25


class Standout(NamedTuple):
    column: int
    center: float  # This is the cluster's value, in the data's units.
    overall: float  # This is the mean of all rows.
    deviations: float  # The two differ by this many standard deviations of the column.


def standouts(scanner: Scanner, user_centers: np.ndarray) -> list[list[Standout]]:
    """List each cluster's standouts, the largest first. This takes a pass, or two if normalized."""
    points = scanner.points
    centers = user_centers.astype(np.float64)
    if points.space.normalize:
        # A center of length 1 is longer than the mean of its rows, so the means are compared.
        index = center_set(points.to_working(centers), points)
        k, d = centers.shape
        sums = sum_by_nearest(scanner, index, partial(ClusterSums, k, d, points.sparse))
        has_rows = sums.totals_by_cluster()[0] > 0
        centers[has_rows] = as_dense(points.space.to_user(sums.means()))[has_rows]
    overall, scales = as_dense(points.space.to_user(np.array(measure_columns(scanner))))
    scales[scales < SCALE_RANGE[0]] = np.inf  # So small a deviation may have underflowed.
    return [
        [
            Standout(at, float(center[at]), float(overall[at]), float(offsets[at]))
            for at in np.argsort(-np.abs(offsets), kind="stable")[:_MOST_SHOWN].tolist()
            if abs(offsets[at]) >= _LEAST_DEVIATIONS
        ]
        for center, offsets in zip(centers, (centers - overall) / scales, strict=True)
    ]
