"""The exact search among given centers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.centers import CenterSet
from .._data.points import Points
from .._util.rows import Rows
from .._util.threads import MOST_PRODUCTS, products, run_each, threads_for

_ROW_OVERHEAD = 30  # to sketch a row costs as much as to meet so many centers


def center_set(centers: Rows, searched: Points | None = None) -> CenterSet:
    """A search among `centers`. It is fitted to the `searched` points, if they are given."""
    found = CenterSet(centers.shape[1], bool(searched and searched.sparse))
    found.append(centers)
    found.finder.expected = searched.shape[0] if searched else 0
    return found


def nearest_on_threads(
    nearest: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    rows: np.ndarray,
    k: int,
    n_threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """`nearest(rows)`, for a search among k centers, in calls that Ctrl-C need not wait for."""
    work = len(rows) * products(k, rows.shape[1])
    threads = threads_for(len(rows) * products(k + _ROW_OVERHEAD, rows.shape[1]) / 50, n_threads)
    parts = np.array_split(rows, min(threads * -(-work // MOST_PRODUCTS), len(rows)))
    labels, distances = zip(*run_each(nearest, parts, threads), strict=True)
    return np.concatenate(labels), np.concatenate(distances)
