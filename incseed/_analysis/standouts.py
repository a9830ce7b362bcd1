"""The columns that set each cluster apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.passes import Scanner
from .._data.scales import measure_scales

_MOST_SHOWN = 3
_LEAST_DEVIATIONS = 0.25


class Standout(NamedTuple):
    column: int
    center: float  # in the data's units, as is the next
    overall: float
    deviations: float  # between the two, in standard deviations of the column


def standouts(scanner: Scanner, centers: np.ndarray, counts: np.ndarray) -> list[list[Standout]]:
    """It takes a pass, unless the columns are standardized."""
    scales, centers = scanner.points.space.scales, centers.astype(np.float64)
    if scales is None:
        scales = measure_scales(scanner)
    overall = np.average(centers, axis=0, weights=counts)
    return [
        [
            Standout(at, float(center[at]), float(overall[at]), float(offsets[at]))
            for at in np.argsort(-np.abs(offsets), kind="stable")[:_MOST_SHOWN].tolist()
            if abs(offsets[at]) >= _LEAST_DEVIATIONS
        ]
        for center, offsets in zip(centers, (centers - overall) / scales, strict=True)
    ]
