"""What both kinds of refinement do to centers. These are float64, in the form of the blocks."""

from __future__ import annotations

import numpy as np

from .._analysis.searching import center_set
from .._data.points import Points
from .._seeding.exact import ExactMethod
from .._seeding.seeding import Seeding
from .._util.random import stream_key
from .._util.rows import Rows, with_rows

MOST_REPAIRS = 8  # rounds of refilling at the end, each of which can empty another cluster


def as_rounded(centers: Rows, points: Points) -> Rows:
    """The working coordinates of the centers that the user gets, which are rounded to a dtype."""
    return points.space.to_working(points.to_user(centers).astype(np.float64), "a center")[0]


def refill(
    seeding: Seeding, centers: Rows, empty: np.ndarray, purpose: str
) -> tuple[Rows, np.ndarray, np.ndarray]:
    """Put the centers of empty clusters on rows, by k-means++ from the others, while rows last.

    Return new centers, the numbers of those that moved, and their rows.
    """
    places = np.flatnonzero(empty)
    if not 0 < len(places) < len(empty):
        return centers, places[:0], places[:0]
    others = center_set(centers[np.flatnonzero(~empty)], seeding.points)
    others.finder.expected, count = 0, len(others)
    seed = stream_key(seeding.settings.random_state, f"refine {purpose}")
    method = ExactMethod(seeding.scanner, others, seeding.settings._replace(random_state=seed))
    while len(others) < len(empty) and method.advance(len(empty) - len(others)):
        pass
    places = places[: len(others) - count]
    new = slice(count, count + len(places))
    copy = centers[np.arange(len(empty))]
    return with_rows(copy, places, others.stored[new]), places, others.rows[new]
