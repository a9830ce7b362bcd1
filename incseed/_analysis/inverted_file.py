"""An approximate search: a row meets only the centers in the few cells that are nearest to it.

This is an inverted file (IVF) of the centers, on codes of 7 bits a value. A cell is the space
around a pivot. Its results have the same bits on every machine.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from .._core.codes import MOST_PIVOTS, Coder, Lists
from .._core.costs import exact_sum
from .._core.sums import CodeSums, by_cluster, moved
from .._util.random import scrambled
from .._util.rows import Rows, SparseRows, as_dense
from .._util.threads import products, run_each, threads_for
from .searching import center_set, nearest_on_threads

# These numbers define the result.
_FEWEST_CENTERS = 256
_NARROWEST, _WIDEST = 32, 1 << 14  # below, the exact search's trees are as fast
_LEAST_FILLED = 0.1  # of the values; with more zeros, the exact search of sparse rows is faster
_CELLS_PER_ROOT = 3  # times the square root of k
_GUIDES_PER_CELL, _GUIDES_PER_CENTER = 64, 4
_PIVOT_STEPS = 6
_PROBES = (2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64)
_MOST_ROUNDING = 0.02  # the share of a squared distance by which that of codes may be off
_TRIMMED = 0.98  # in a trial, no row counts for more than the one at this quantile
_FRAME_ROWS = 255
TRIAL_ROWS = 1024
_LABEL_LOSS, _USUAL_PROBES, _MOST_LABEL_LOSS = 0.008, 16, 0.013

_EXPANDED_VALUES = 1 << 18  # of sparse rows at once
_BYTE_SPEEDUP = 4  # of a product of bytes, over one of floats


def cells_may_pay(k: int, d: int) -> bool:
    return k >= _FEWEST_CENTERS and _NARROWEST <= d <= _WIDEST


def are_filled(rows: Rows) -> bool:
    """Whether so few values are zero that codes suit the rows, however they are stored."""
    filled = np.count_nonzero(rows.values if isinstance(rows, SparseRows) else rows)
    return bool(filled > _LEAST_FILLED * rows.shape[0] * rows.shape[1])


def count_cells(k: int) -> int:
    return min(_CELLS_PER_ROOT * math.isqrt(k) // 16 * 16, MOST_PIVOTS)


def count_guides(k: int) -> int:
    """The rows that cells are fitted to. They are held in memory, and so bounded by k."""
    return min(_GUIDES_PER_CELL * count_cells(k), _GUIDES_PER_CENTER * k)


class Cells:
    def __init__(self, coder: Coder, pivots: np.ndarray, n_probes: int) -> None:
        """`pivots` are records of `coder`."""
        self.coder, self.pivots, self.n_probes = coder, pivots, n_probes
        self._pivot_list = _one_list(coder, pivots)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cells, (self.coder, self.pivots, self.n_probes)

    @classmethod
    def around(cls, guides: np.ndarray, k: int, n_threads: int) -> Cells:
        """Cells for k centers, by k-means on `guides`: points like those, in random order."""
        coder, count = _coder_for(guides[:_FRAME_ROWS]), min(count_cells(k), len(guides))
        records, pivots = coder.encode(guides), guides[:count].astype(np.float64)
        for _ in range(_PIVOT_STEPS):
            nearest = partial(_one_list(coder, coder.encode(pivots)).nearest, n_probes=0)
            labels, distances = nearest_on_threads(nearest, records, count, n_threads)
            sums = CodeSums(count, coder, 1)
            sums.add(records, np.arange(len(records)), labels, distances, None)
            pivots = as_dense(moved(pivots, sums.means(), np.sign(sums.totals_by_cluster()[1])))
        return cls(coder, coder.encode(pivots), min(_PROBES[-1], count))

    def tried(
        self, centers: np.ndarray, rows: np.ndarray, least: np.ndarray, loss: float, n_threads: int
    ) -> tuple[Cells | None, float]:
        """Cells with the fewest probes that add at most the share `loss` to the `least` squared
        distances, or else with all; None if codes are too coarse. Also the share that they add.
        """
        index, exact = self.index(self.probing(1).encode(centers, n_threads)), center_set(rows)
        records, own = self.encode(rows, n_threads), np.arange(len(rows))
        cap = np.sort(least)[int(_TRIMMED * (len(least) - 1))]
        shares = np.divide(cap, least, out=np.ones(len(least)), where=least > cap)
        total = exact_sum(shares * least)
        for n_probes in sorted({min(count, self.n_probes) for count in _PROBES}):
            labels, rough = index.nearest(records, n_probes)
            found = exact.distances(centers[labels], own)
            added = exact_sum(shares * (found - least))
            if added <= loss * total:
                break
        if not exact_sum(shares * np.abs(rough - found)) < _MOST_ROUNDING * total:
            return None, math.inf
        return self.probing(n_probes), added / total

    def probing(self, count: float) -> Cells:
        """These cells with so many probes: at least one, and no more than they have."""
        n_probes = min(max(math.ceil(count), 1), self.n_probes)
        return self if n_probes == self.n_probes else Cells(self.coder, self.pivots, n_probes)

    def narrowed(self, share: float) -> Cells:
        return self.probing(share * self.n_probes)

    @property
    def record_bytes(self) -> int:
        return self.coder.record_bytes(self.n_probes)

    def encode(self, points: Rows, n_threads: int = 1) -> np.ndarray:
        """The rows' records: their codes, and their nearest cells."""
        n, d = points.shape
        threads = threads_for(n * d * (len(self.pivots) / 100 + 1), n_threads)
        step = max(_EXPANDED_VALUES // d if isinstance(points, SparseRows) else -(-n // threads), 1)

        def part(first: int) -> np.ndarray:
            rows = as_dense(points[first : first + step])
            return self.coder.encode(rows, self._pivot_list, self.n_probes)

        parts = run_each(part, range(0, max(n, 1), step), threads)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def index(self, centers: Rows) -> InvertedFile:
        """The inverted file of centers, which are given as records."""
        return InvertedFile(self, as_dense(centers))

    once = index


class InvertedFile:
    """Each center is on the list of its nearest cell."""

    def __init__(self, cells: Cells, centers: np.ndarray) -> None:
        self.cells, self._centers = cells, centers
        coder, count = cells.coder, len(cells.pivots)
        homes, numbers = coder.probes(centers)[:, 0].astype(np.int64), np.arange(len(centers))
        sizes = np.bincount(homes, minlength=count)
        if not sizes.all():  # such a cell gets the center nearest to it, so that each row meets one
            empty = np.flatnonzero(sizes == 0)
            guests = _one_list(coder, centers).nearest(cells.pivots[empty], 0)[0]
            homes, numbers = np.concatenate([homes, empty]), np.concatenate([numbers, guests])
        order, edges = by_cluster(homes, count)
        self._lists = Lists(coder, centers, numbers[order], edges)
        met = min(cells.n_probes * int(sizes @ sizes) // len(centers), len(centers))
        self.row_products = products(count + met, len(coder.origin)) // _BYTE_SPEEDUP

    @classmethod
    def for_labels(cls, given: Rows, n_threads: int) -> InvertedFile | None:
        """An index fitted to centers alone, some standing in for rows; None if it won't pay."""
        k, d = given.shape
        if not (cells_may_pay(k, d) and are_filled(given[:])):
            return None
        centers = as_dense(given)[scrambled(np.arange(k)).argsort()]
        # Means near the origin attract rows from everywhere, and would crowd into one cell.
        offsets = centers - _coder_for(centers[:_FRAME_ROWS]).origin
        radii = np.sqrt(center_set(np.zeros((1, d))).distances(offsets, np.zeros(k, np.int64)))
        offsets *= (np.sort(radii)[k // 2] / np.where(radii > 0, radii, 1) - 1)[:, None]
        untried = Cells.around(np.add(centers, offsets, out=offsets), k, n_threads)
        trial, others = np.split(centers, [min(k // 4, TRIAL_ROWS)])
        least = nearest_on_threads(center_set(others).nearest, trial, k, n_threads)[1]
        cells, loss = untried.probing(_USUAL_PROBES).tried(
            others, trial, least, _LABEL_LOSS, n_threads
        )
        # What is still missed then are mostly lone centers, to which few rows belong.
        if loss > _MOST_LABEL_LOSS:
            cells, loss = untried.tried(others, trial, least, _MOST_LABEL_LOSS, n_threads)
        if cells is None or loss > _MOST_LABEL_LOSS:
            return None
        return cls(cells, cells.probing(1).encode(as_dense(given), n_threads))

    def __reduce__(self) -> tuple[Any, ...]:
        return InvertedFile, (self.cells, self._centers)

    def __len__(self) -> int:
        return len(self._centers)

    def nearest(self, records: Rows, n_probes: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each row's nearest center among those that it meets, and a rough squared distance."""
        return self._lists.nearest(as_dense(records), n_probes or self.cells.n_probes)


def _one_list(coder: Coder, records: np.ndarray) -> Lists:
    return Lists(coder, records, np.arange(len(records)), np.array([0, len(records)]))


def _coder_for(rows: np.ndarray) -> Coder:
    """Centered on the mean, but of each column's middle values only, which outliers do not move."""
    middle = np.sort(rows.astype(np.float64), axis=0)[len(rows) // 16 : len(rows) - len(rows) // 16]
    origin = middle[0] + np.cumsum(middle - middle[0], axis=0)[-1] / len(middle)
    spreads = np.sort(np.abs(rows - origin).max(axis=1))
    exponent = math.frexp(spreads[len(rows) * 3 // 4] or spreads[-1])[1]
    return Coder(origin, math.ldexp(1, -max(exponent, -330)))
