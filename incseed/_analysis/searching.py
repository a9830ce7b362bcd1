"""The leading centers of a run, as a set of their own."""

from __future__ import annotations

from .._core.centers import CenterSet
from .._data.points import Points
from .._seeding.seeding import Seeding
from .._util.rows import Rows


def center_set(points: Rows, searched: Points | None = None) -> CenterSet:
    """Made for a search for each of the `searched` points, if they are given."""
    centers = CenterSet(points.shape[1], bool(searched and searched.sparse))
    centers.append(points)
    centers.finder.expected = searched.shape[0] if searched else 0
    return centers


def known_centers(run: Seeding, needed_for: str) -> Rows:
    """`init` and the yielded centers, without those that were found ahead."""
    count = run.n_init + run.n_yielded
    if not count:
        raise ValueError(f"{needed_for} needs a center; call take(k) first, or pass init")
    return run.centers.stored[:count]
