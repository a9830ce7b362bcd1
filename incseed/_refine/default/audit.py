"""A second sample, drawn apart from the one that centers are fitted to, which judges them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._core.costs import exact_sum
from ..._core.sums import ClusterTotals
from ..._util.random import scrambled
from ..._util.rows import Rows
from ..._util.threads import run_each
from .buckets import Buckets, Reader, joined
from .lottery import EVERY_BUCKET, HEAVY, N_BUCKETS, Drawn, Lottery, rate_for, rows_at
from .sensitivity import Anchors

_ENOUGH_PRECISION = 0.008  # the standard error of a cost, over that cost
_SURE_ERRORS = 3  # a gain of so many standard errors is no accident
_STAGES = (1, 2, 4, N_BUCKETS)  # the buckets that are searched, until the answer is clear

# Splits the rows of some buckets into readers, given a row's work; and says on how many threads.
Sharing = Callable[[Buckets, Iterable[int], int], tuple[list[Reader], int]]


class Estimate(NamedTuple):
    value: float
    error: float  # the standard one


class AuditSearch:
    """The audit's rows' nearest centers, found bucket by bucket as they are asked for."""

    def __init__(self, store: Buckets, share: Sharing, centers: Anchors) -> None:
        self._store, self._share, self.centers = store, share, centers
        self._found = np.empty(0, np.int64), np.empty(0)
        self._done = 0

    def of(self, n_buckets: int) -> tuple[np.ndarray, np.ndarray]:
        """Labels and squared distances, for the heavy rows and the first buckets."""
        order = (HEAVY, *EVERY_BUCKET)[: n_buckets + 1]
        if buckets := order[self._done :]:
            readers, threads = self._share(self._store, buckets, self.centers.row_products)
            more = run_each(lambda read: self.centers.nearest(read().points), readers, threads)
            labels, distances = map(np.concatenate, zip(self._found, *more, strict=True))
            self._found, self._done = (labels, distances), len(order)
        count = self._store.count(order)
        return self._found[0][:count], self._found[1][:count]


class Audit:
    """The sampled rows that judge centers: the heavy ones first, then the buckets in order."""

    def __init__(self, lottery: Lottery, store: Buckets, weight: float, share: Sharing) -> None:
        """`weight` is that of all rows of the data."""
        self.lottery, self._store, self._weight, self._share = lottery, store, weight, share
        notes = joined(self._each(lambda drawn: drawn._replace(points=drawn.weights)))
        assert notes.chances is not None and notes.rows is not None
        self._weights, self._chances, self._rows = notes.weights, notes.chances, notes.rows
        self._n_heavy = store.count([HEAVY])

    def _each(self, change: Callable[[Drawn], Drawn]) -> list[Drawn]:
        readers = self._share(self._store, (HEAVY, *EVERY_BUCKET), 0)[0]
        return [change(read()) for read in readers]

    def search(self, centers: Anchors) -> AuditSearch:
        return AuditSearch(self._store, self._share, centers)

    def some_rows(self, count: int) -> Rows:
        """Up to so many rows, in an order that is as good as random, and the same everywhere."""
        keys = scrambled(self._rows)
        last = np.sort(keys)[:count][-1]

        def chosen(drawn: Drawn) -> Drawn:
            assert drawn.rows is not None
            positions = np.flatnonzero(scrambled(drawn.rows) <= last)
            return Drawn(rows_at(drawn.points, positions), drawn.weights[:0], drawn.buckets[:0])

        return rows_at(joined(self._each(chosen)).points, np.argsort(keys[keys <= last]))

    def _part(self, n_buckets: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights and chances of the rows, if only the first buckets had been drawn."""
        shares = np.full(self._store.count((HEAVY, *range(n_buckets))), n_buckets / N_BUCKETS)
        shares[: self._n_heavy] = 1
        return self._weights[: len(shares)] / shares, self._chances[: len(shares)] * shares

    def _total(
        self, n_buckets: int, values: np.ndarray, less: np.ndarray | None = None
    ) -> Estimate:
        """The ratio estimate of the sum of weight × (values - less) over all rows of the data."""
        weights, chances = self._part(n_buckets)
        total, seen = exact_sum(weights * values), exact_sum(weights)
        if not seen:
            return Estimate(0, math.inf)
        if less is not None:
            total, values = total - exact_sum(weights * less), values - less
        if chances.min() == 1:
            return Estimate(total, 0)
        residuals = weights * (values - total / seen)
        largest = np.abs(residuals).max() or 1
        error = largest * math.sqrt(exact_sum((residuals / largest) ** 2 * (1 - chances)))
        return Estimate(total * (self._weight / seen), error)

    def _stages(self) -> tuple[int, ...]:
        return _STAGES[-1:] if self.lottery.takes_all else _STAGES

    def cost(self, found: AuditSearch) -> float:
        for n_buckets in self._stages():
            cost = self._total(n_buckets, found.of(n_buckets)[1])
            if cost.error < _ENOUGH_PRECISION * cost.value:
                break
        return cost.value

    def prefers(self, found: AuditSearch, start: AuditSearch, least_gain: float) -> bool:
        """Whether the first centers surely cost less, by more than that share."""
        gains = (
            self._total(count, (1 - least_gain) * start.of(count)[1], found.of(count)[1])
            for count in self._stages()
        )
        return any(gain.value > _SURE_ERRORS * gain.error for gain in gains)

    def totals(self, found: AuditSearch) -> ClusterTotals:
        labels, distances = found.of(N_BUCKETS)
        totals = ClusterTotals(len(found.centers))
        totals.add(labels, np.arange(len(labels)), labels, distances, self._weights)
        return totals

    def spread(self, found: AuditSearch, n_buckets: int, factors: np.ndarray | None) -> float:
        """The mean square of a row's term in an estimate of the cost, over its squared mean.

        It says by what factor a sample by weight, or by these sensitivities, is worth fewer rows.
        """
        weights, distances = self._part(n_buckets)[0], found.of(n_buckets)[1]
        cost = exact_sum(weights * distances)
        if not cost:
            return 1.0
        chances = 1 / self._weight if factors is None else factors[: len(weights)]
        return exact_sum(
            (weights * distances / cost) * np.minimum(distances / cost / chances, 1e30)
        )

    def rate_for(self, factors: np.ndarray, size: int) -> float:
        """The rate that draws about `size` rows by these sensitivities."""
        rows = [(self._weights * self._chances * factors, 1 / self._chances)]
        return max(rate_for(lambda: rows, size), size)

    def close(self) -> None:
        self._store.close()
