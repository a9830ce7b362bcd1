"""The approximate search compares a row only with the centers in its nearest cells.

This is an inverted file (IVF) of the centers. A cell is the region around a coarse centroid, and
a row probes the few cells that are nearest to it. Rows and centers are compared as codes of 7 bits
a value, so the results have the same bits on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.codes import MAX_CELLS, Coder, Lists
from .._core.costs import exact_sum
from .._core.sums import CodeSums, by_cluster, moved
from .._tuning import Tuning
from .._util.checks import ceil_div
from .._util.random import scrambled
from .._util.rows import Rows, SparseRows, as_dense
from .._util.threads import products, run_each, threads_for
from .searching import center_set, nearest_on_threads

_EXPANDED_VALUES = 1 << 18  # Sparse rows are made dense for encoding, this many values at a time.
_BYTE_SPEEDUP = 4  # A product of bytes is this many times as fast as one of floats.


def index_may_pay(k: int, d: int, tuning: Tuning) -> bool:
    """Tell whether an inverted file can beat the exact search, for k centers of d columns."""
    widths = range(tuning.narrow_columns, tuning.max_indexed_columns + 1)
    return k >= tuning.min_indexed_centers and d in widths


def suit_codes(rows: Rows, tuning: Tuning) -> bool:
    """Tell whether few enough values are zero. The answer is the same for dense and sparse rows."""
    nonzero = np.count_nonzero(rows.values if isinstance(rows, SparseRows) else rows)
    return bool(nonzero > tuning.min_nonzero_share * rows.shape[0] * rows.shape[1])


def count_training_rows(k: int, tuning: Tuning) -> int:
    """Return how many rows the coarse centroids are fitted to. They are all held in memory."""
    per_cell, per_center = tuning.training_rows
    return min(per_cell * _count_cells(k, tuning), per_center * k)


def _count_cells(k: int, tuning: Tuning) -> int:
    """The count is a multiple of the widest vector, so that no lane is idle."""
    return min(tuning.cells_per_root * math.isqrt(k) // 16 * 16, MAX_CELLS)


class CoarseQuantizer:
    """This approximate `Searcher` encodes a row as its code and the cells that it probes."""

    is_exact = False

    def __init__(self, coder: Coder, centroids: np.ndarray, n_probes: int) -> None:
        """`centroids` are the coarse centroids, encoded by `coder`."""
        self.coder = coder
        self.centroids = centroids
        self.n_probes = n_probes
        self.encoding_products = centroids.size
        self.encoded_bytes: int = coder.row_bytes(n_probes)
        self._centroid_list = _one_list(coder, centroids)

    def __reduce__(self) -> tuple[Any, ...]:
        return CoarseQuantizer, (self.coder, self.centroids, self.n_probes)

    @classmethod
    def trained(cls, rows: np.ndarray, k: int, tuning: Tuning, n_threads: int) -> CoarseQuantizer:
        """Fit the cells for k centers, by k-means on `rows`, which must be in random order."""
        coder = _coder_for(rows[: tuning.frame_rows])
        count = min(_count_cells(k, tuning), len(rows))
        encoded = coder.encode(rows)
        centroids = rows[:count].astype(np.float64)
        for _ in range(tuning.training_steps):
            nearest = partial(_one_list(coder, coder.encode(centroids)).nearest, n_probes=0)
            labels, distances = nearest_on_threads(nearest, encoded, count, n_threads)
            sums = CodeSums(count, coder, 1)
            sums.add(encoded, np.arange(len(encoded)), labels, distances, None)
            has_rows = np.sign(sums.totals_by_cluster()[1])
            centroids = as_dense(moved(centroids, sums.means(), has_rows))
        return cls(coder, coder.encode(centroids), min(tuning.probe_counts[-1], count))

    @classmethod
    def trained_on_centers(cls, centers: Rows, tuning: Tuning, n_threads: int) -> CoarseQuantizer:
        """Fit the cells to the centers that they will hold, without any rows of the data."""
        k, d = centers.shape
        shuffled = as_dense(centers)[scrambled(np.arange(k)).argsort()]
        # Means near the origin attract rows from everywhere, and would crowd into one cell. So all
        # centers are first moved to the median distance from the origin.
        offsets = shuffled - _coder_for(shuffled[: tuning.frame_rows]).origin
        radii = np.sqrt(center_set(np.zeros((1, d))).distances(offsets, np.zeros(k, np.int64)))
        offsets *= (np.sort(radii)[k // 2] / np.where(radii > 0, radii, 1) - 1)[:, None]
        return cls.trained(np.add(shuffled, offsets, out=offsets), k, tuning, n_threads)

    def calibrated(
        self,
        centers: np.ndarray,
        rows: np.ndarray,
        least: np.ndarray,
        loss: float,
        tuning: Tuning,
        n_threads: int,
    ) -> CoarseQuantizer | None:
        """Choose the fewest probes that add at most the share `loss` to the cost of `rows`.

        `least` has the rows' true squared distances to `centers`. If no number of probes is enough,
        all are kept. Return None if the codes are too coarse for these rows.
        """
        index = self.index(centers, n_threads)
        encoded = self.encode(rows, n_threads)
        exact = center_set(rows)
        total = exact_sum(least)
        for n_probes in self.probe_counts(tuning):
            labels, rough = index.nearest(encoded, n_probes)
            distances = exact.distances(centers[labels], np.arange(len(rows)))
            if exact_sum(np.maximum(distances - least, 0)) <= loss * total:
                break
        if not exact_sum(np.abs(rough - distances)) < tuning.max_rounding * total:
            return None
        return self.probing(n_probes)

    def probe_counts(self, tuning: Tuning) -> list[int]:
        """List the numbers of probes that are worth a trial, in rising order."""
        return sorted({min(count, self.n_probes) for count in tuning.probe_counts})

    def probing(self, count: float) -> CoarseQuantizer:
        """Return the same cells with `count` probes: at least one, and no more than it has now."""
        n_probes = min(max(math.ceil(count), 1), self.n_probes)
        if n_probes == self.n_probes:
            return self
        return CoarseQuantizer(self.coder, self.centroids, n_probes)

    def encode(self, points: Rows, n_threads: int = 1) -> np.ndarray:
        n, d = points.shape
        threads = threads_for(n * d * (len(self.centroids) / 100 + 1), n_threads)
        step = _EXPANDED_VALUES // d if isinstance(points, SparseRows) else ceil_div(n, threads)
        step = max(step, 1)

        def encode_part(first: int) -> np.ndarray:
            rows = as_dense(points[first : first + step])
            return self.coder.encode(rows, self._centroid_list, self.n_probes)

        parts = run_each(encode_part, range(0, max(n, 1), step), threads)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def index(self, centers: Rows, n_threads: int = 1) -> InvertedFile:
        return self.index_encoded(self.probing(1).encode(centers, n_threads))

    def index_encoded(self, encoded: Rows) -> InvertedFile:
        return InvertedFile(self, as_dense(encoded))

    def sums_of_encoded(self, k: int, usual_weight: float) -> Callable[[], CodeSums]:
        return partial(CodeSums, k, self.coder, usual_weight)


class InvertedFile:
    """This approximate `CenterIndex` has each center on the list of its nearest cell."""

    def __init__(self, quantizer: CoarseQuantizer, encoded: np.ndarray) -> None:
        self.quantizer = quantizer
        self._encoded = encoded
        coder = quantizer.coder
        n_cells = len(quantizer.centroids)
        k = len(encoded)
        cells = coder.probes(encoded)[:, 0].astype(np.int64)
        members = np.arange(k)
        sizes = np.bincount(cells, minlength=n_cells)
        if not sizes.all():
            # An empty cell gets the center nearest to it, so that every row finds some center.
            empty = np.flatnonzero(sizes == 0)
            nearest = _one_list(coder, encoded).nearest(quantizer.centroids[empty], 0)[0]
            cells = np.concatenate([cells, empty])
            members = np.concatenate([members, nearest])
        order, edges = by_cluster(cells, n_cells)
        self._lists = Lists(coder, encoded, members[order], edges)
        compared = min(quantizer.n_probes * int(sizes @ sizes) // k, k)
        self.row_products = products(n_cells + compared, len(coder.origin)) // _BYTE_SPEEDUP

    def __reduce__(self) -> tuple[Any, ...]:
        return InvertedFile, (self.quantizer, self._encoded)

    def __len__(self) -> int:
        return len(self._encoded)

    def probing(self, count: int) -> InvertedFile:
        """Return the same index for rows that probe only `count` cells."""
        return InvertedFile(self.quantizer.probing(count), self._encoded)

    def nearest(self, encoded: Rows, n_probes: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Find each row's nearest center in the cells that it probes. The distances are rough."""
        return self._lists.nearest(as_dense(encoded), n_probes or self.quantizer.n_probes)


def _one_list(coder: Coder, encoded: np.ndarray) -> Lists:
    return Lists(coder, encoded, np.arange(len(encoded)), np.array([0, len(encoded)]))


def _coder_for(rows: np.ndarray) -> Coder:
    """Center the codes on each column's trimmed mean, which outliers do not move."""
    middle = np.sort(rows.astype(np.float64), axis=0)[len(rows) // 16 : len(rows) - len(rows) // 16]
    origin = middle[0] + np.cumsum(middle - middle[0], axis=0)[-1] / len(middle)
    spreads = np.sort(np.abs(rows - origin).max(axis=1))
    exponent = math.frexp(spreads[len(rows) * 3 // 4] or spreads[-1])[1]
    return Coder(origin, math.ldexp(1, -max(exponent, -330)))
