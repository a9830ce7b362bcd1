"""A Lloyd step on a batch of the sample, by the exact search or by the inverted file."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._analysis.inverted_file import Cells, InvertedFile
from ..._core.centers import CenterSet
from ..._util.rows import Rows, SparseRows, new_slots
from ..._util.threads import products
from ..summing import SharedSums, StepSearches, Sums
from .lottery import HEAVY, N_BUCKETS, Drawn, Lottery, rows_at
from .sample import BatchJob

_WITNESSES, _CODED_WITNESSES = 4, 12  # per cluster


class Everywhere(StepSearches):
    """The exact search, with the methods of `Cells`: a row is its own record."""

    def narrowed(self, share: float) -> Everywhere:
        return self

    def encode(self, points: Rows, n_threads: int = 1) -> Rows:
        return points


Searcher = Cells | Everywhere
Lookup = InvertedFile | CenterSet  # what a searcher makes of the centers


class Witnesses:
    """A few rows of each cluster. When its center moves, they can show that it still has one."""

    def __init__(self, k: int, like: Rows) -> None:
        self._most = _CODED_WITNESSES if like.dtype == np.uint8 else _WITNESSES
        self._counts = np.zeros(k, np.int64)
        self._records = new_slots(
            self._most * k, like.shape[1], like.dtype, isinstance(like, SparseRows)
        )

    def offer(self, records: Rows, order: np.ndarray, starts: np.ndarray) -> None:
        """Cluster c has the rows `order[starts[c]:starts[c + 1]]`."""
        taken = np.minimum(np.diff(starts), self._most - self._counts)
        owners = np.repeat(np.arange(len(taken)), taken)
        turns = np.arange(len(owners)) - (np.cumsum(taken) - taken)[owners]
        slots = self._most * owners + self._counts[owners] + turns
        self._records[slots] = rows_at(records, order[starts[owners] + turns])
        self._counts += taken

    def vouch(self, lookup: Lookup) -> np.ndarray:
        """Which centers are the nearest to some witness. Most need only their first."""
        vouched = np.zeros(len(lookup), bool)
        for turn in range(self._most):
            asked = np.flatnonzero(~vouched & (self._counts > turn))
            if len(asked):
                vouched[lookup.nearest(self._records[self._most * asked + turn])[0]] = True
        return vouched


class StepSums(SharedSums[Sums]):
    """The result of a step. Its witnesses stay where they were found."""

    def __init__(self, sums: Sums) -> None:
        super().__init__(sums)
        self.witnesses: Witnesses | None = None
        self._witnessing = threading.Lock()

    def witness(self, records: Rows, order: np.ndarray, starts: np.ndarray) -> None:
        with self._witnessing:
            self.witnesses = self.witnesses or Witnesses(self.sums.k, records)
            self.witnesses.offer(records, order, starts)


class Step(BatchJob[StepSums[Sums]]):
    def __init__(
        self,
        lottery: Lottery,
        buckets: tuple[int, ...],
        lookup: Lookup,
        new_sums: Callable[[], Sums],
        takes_records: bool = False,
        witnessed: bool = False,
    ) -> None:
        """With `takes_records`, the sums are of the rows' records, and not of their values."""
        super().__init__(lottery, buckets)
        self._lookup, self._new_sums = lookup, new_sums
        self.takes_records, self._witnessed = takes_records, witnessed
        if isinstance(lookup, InvertedFile):
            self.row_products = lookup.row_products
        else:
            self.row_products = products(len(lookup), lookup.row_values)

    def new_result(self) -> StepSums[Sums]:
        return StepSums(self._new_sums())

    def add(self, drawn: Drawn, result: StepSums[Sums]) -> None:
        lookup, weights = self._lookup, drawn.weights
        records: Any = drawn.points
        if isinstance(lookup, InvertedFile) and records.dtype != np.uint8:
            records = lookup.cells.encode(records)
        if len(self.buckets) < N_BUCKETS:  # every batch has the heavy rows, and its share of each
            share = len(self.buckets) / N_BUCKETS
            weights = np.where(drawn.buckets == HEAVY, share * weights, weights)
        summed = records if self.takes_records else drawn.points
        by_cluster = result.add(summed, *lookup.nearest(records), weights)
        if self._witnessed:
            result.witness(records, *by_cluster)
