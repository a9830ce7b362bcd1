"""The two nearest-center searches share this interface. The exact one is here too."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._core.centers import CenterSet
from .._core.indexer import Indexer
from .._core.sums import ClusterSums, CodeSums
from .._data.points import Points
from .._util.checks import ceil_div
from .._util.rows import Rows
from .._util.threads import MOST_PRODUCTS, products, run_each, threads_for

_ROW_OVERHEAD = 30  # Preparing a row takes as long as comparing it with this many centers.


class CenterIndex(Protocol):
    """An index holds centers, arranged for searching."""

    @property
    def row_products(self) -> int:
        """The multiply-adds that it takes at most to search for one row."""

    def __len__(self) -> int: ...

    def nearest(self, encoded: Rows, /) -> tuple[np.ndarray, np.ndarray]:
        """Return a label and a squared distance for each row that the `Searcher` has encoded."""


class Searcher(Protocol):
    """A searcher finds nearest centers. It is an `ExactSearcher` or a `CoarseQuantizer`."""

    @property
    def is_exact(self) -> bool:
        """Whether it finds the true nearest center, and takes rows as they are."""

    @property
    def encoding_products(self) -> int:
        """The multiply-adds that it takes to encode a row."""

    @property
    def encoded_bytes(self) -> int:
        """The size of an encoded row, or 0 if rows stay as they are."""

    def encode(self, points: Rows, n_threads: int = 1) -> Rows:
        """Bring rows into the form in which they are searched for."""

    def index(self, centers: Rows, n_threads: int = 1) -> CenterIndex:
        """Build the index for one step, in which many rows are searched for."""

    def index_encoded(self, encoded: Rows) -> CenterIndex:
        """Build an index of encoded centers, in which about as many others are searched for."""

    def sums_of_encoded(self, k: int, usual_weight: float) -> Callable[[], ClusterSums | CodeSums]:
        """Return a function that makes empty sums of encoded rows, for k clusters."""


class ExactSearcher:
    """This `Searcher` is the exact search, so encoding changes nothing."""

    is_exact = True
    encoding_products = 0
    encoded_bytes = 0

    def __init__(self, d: int, sparse: bool, n_rows: int) -> None:
        """Each step searches for about `n_rows` rows."""
        self._d = d
        self._sparse = sparse
        self._n_rows = n_rows
        self._n_steps = 0
        self._last: Indexer | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactSearcher, (self._d, self._sparse, self._n_rows)

    def encode(self, points: Rows, n_threads: int = 1) -> Rows:
        return points

    def index(self, centers: Rows, n_threads: int = 1) -> CenterSet:
        index = self.index_encoded(centers)
        index.indexer.expected = 2 * self._n_rows  # The filter also serves later steps.
        # Centers move little, so a step inherits the last filter. The second step fits a new one,
        # because means may suit another filter than seeds do.
        if self._last and self._n_steps > 1:
            index.indexer.sketcher = self._last.sketcher
        self._last = index.indexer
        self._n_steps += 1
        return index

    def index_encoded(self, encoded: Rows) -> CenterSet:
        index = CenterSet(self._d, self._sparse)
        index.append(encoded)
        return index

    def sums_of_encoded(self, k: int, usual_weight: float) -> Callable[[], ClusterSums]:
        return partial(ClusterSums, k, self._d, self._sparse)


def center_set(centers: Rows, points: Points | None = None, n_rows: int | None = None) -> CenterSet:
    """Prepare an exact search among `centers`, for `n_rows` of `points`, or for all of them.

    The number of rows only tells how much effort the index is worth.
    """
    index = CenterSet(centers.shape[1], bool(points and points.sparse))
    index.append(centers)
    if points is not None:
        index.indexer.expected = points.shape[0] if n_rows is None else n_rows
    return index


def nearest_on_threads(
    nearest: Callable[[Any], tuple[np.ndarray, np.ndarray]], rows: Rows, k: int, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Compute `nearest(rows)` among k centers, in calls that are short enough for Ctrl-C."""
    n, d = rows.shape
    threads = threads_for(n * products(k + _ROW_OVERHEAD, d) / 50, n_threads)
    step = ceil_div(n, threads * ceil_div(n * products(k, d), MOST_PRODUCTS))
    parts = [rows[first : first + step] for first in range(0, n, step)]
    labels, distances = zip(*run_each(nearest, parts, threads), strict=True)
    return np.concatenate(labels), np.concatenate(distances)
