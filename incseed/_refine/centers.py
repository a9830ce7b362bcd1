"""What both kinds of refinement do to centers. These are float64, in the form of the blocks."""

from __future__ import annotations

import numpy as np

from .._analysis.searching import center_set
from .._seeding.exact import ExactMethod
from .._data.points import Points
from .._util.random import stream_key
from .._seeding.seeding import Seeding
from .._util.rows import Rows, with_rows

MOST_REPAIRS = 8  # rounds of refilling at the end, each of which can empty another cluster


def to_unit_length(centers: Rows, earlier: Rows, points: Points) -> Rows:
    """If rows are. A center whose rows cancel goes back to where it was."""
    if not points.normalize:
        return centers
    centers, zero = points.from_data_units(points.in_data_units(centers))
    if zero is None:
        return centers
    places = np.flatnonzero(zero)
    return with_rows(centers, places, earlier[places])


def for_user(centers: Rows, points: Points) -> Rows:
    """In the data's units and dtype."""
    return points.in_data_units(centers).astype(points.center_dtype)


def as_rounded(centers: Rows, points: Points) -> Rows:
    """Where the centers are that the user gets."""
    return points.from_data_units(for_user(centers, points).astype(np.float64))[0]


def refill(
    run: Seeding, centers: Rows, empty: np.ndarray, purpose: str
) -> tuple[Rows, np.ndarray, np.ndarray]:
    """Put the centers of empty clusters on rows, by k-means++ from the others, while rows last.

    Return new centers, the numbers of those that moved, and their rows.
    """
    places = np.flatnonzero(empty)
    if not 0 < len(places) < len(empty):
        return centers, places[:0], places[:0]
    others = center_set(centers[np.flatnonzero(~empty)], run.points)
    others.finder.expected, count = 0, len(others)
    seed = stream_key(run.settings.random_state, f"refine {purpose}")
    method = ExactMethod(run.scanner, others, run.settings._replace(random_state=seed))
    while len(others) < len(empty) and method.advance(len(empty) - len(others)):
        pass
    places = places[: len(others) - count]
    new = slice(count, count + len(places))
    copy = centers[np.arange(len(empty))]
    return with_rows(copy, places, others.stored[new]), places, others.rows[new]
