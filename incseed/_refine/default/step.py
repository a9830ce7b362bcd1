"""The half of a Lloyd step that reads rows: each goes to its nearest center's sums."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._analysis.inverted_file import Cells, InvertedFile
from ..._core.centers import CenterSet
from ..._core.finder import Finder
from ..._core.sums import ClusterTotals, by_cluster
from ..._util.rows import Rows, is_sparse, new_store
from ..._util.threads import products, run_in_turns
from .lottery import HEAVY, N_BUCKETS, Lottery, Piece, rows_at
from .sample import BatchJob

_WITNESSES, _CODED_WITNESSES = 4, 12  # per cluster
_STRIPES = 8  # ranges of clusters, each with a lock
_STRIPED_COLUMNS = 16


class ExactIndex:
    """A `CenterSet` with the face of an `InvertedFile`."""

    def __init__(self, centers: CenterSet) -> None:
        self.centers, self.nearest = centers, centers.nearest
        self.row_products = products(len(centers), centers.row_values)

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactIndex, (self.centers,)

    def __len__(self) -> int:
        return len(self.centers)


class Everywhere:
    """The exact search, with the face of `Cells`: a row is its own record."""

    def __init__(self, sparse: bool, rows: int) -> None:
        """About so many `rows` are searched with each filter."""
        self._sparse, self._rows = sparse, rows
        self._last: Finder | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Everywhere, (self._sparse, self._rows)

    def narrowed(self, share: float) -> Everywhere:
        return self

    def encode(self, points: Rows, n_threads: int = 1) -> Rows:
        return points

    def index(self, centers: Rows) -> ExactIndex:
        """With the last one's filter, as centers change little from step to step."""
        index = self.once(centers)
        finder = index.centers.finder
        finder.expected, finder.sketcher = self._rows, self._last.sketcher if self._last else None
        self._last = finder
        return index

    def once(self, centers: Rows) -> ExactIndex:
        """For one search of about as many rows."""
        found = CenterSet(centers.shape[1], self._sparse)
        found.append(centers)
        return ExactIndex(found)

    def forget(self) -> None:
        """After the first step: means lie otherwise than seeds do, and may suit another filter."""
        self._last = None


Searcher = Cells | Everywhere
Index = InvertedFile | ExactIndex


class Witnesses:
    """A few rows of each cluster. When its center moves, they can show that it still has one."""

    def __init__(self, k: int, like: Rows) -> None:
        self._most = _CODED_WITNESSES if like.dtype == np.uint8 else _WITNESSES
        self._counts = np.zeros(k, np.int64)
        self._records = new_store(self._most * k, like.shape[1], like.dtype, is_sparse(like))

    def offer(self, records: Rows, order: np.ndarray, starts: np.ndarray) -> None:
        """Cluster c has the rows `order[starts[c]:starts[c + 1]]`."""
        taken = np.minimum(np.diff(starts), self._most - self._counts)
        owners = np.repeat(np.arange(len(taken)), taken)
        turns = np.arange(len(owners)) - (np.cumsum(taken) - taken)[owners]
        slots = self._most * owners + self._counts[owners] + turns
        self._records[slots] = rows_at(records, order[starts[owners] + turns])
        self._counts += taken

    def vouch(self, index: Index) -> np.ndarray:
        """Which centers are the nearest to some witness. Most need only their first."""
        vouched = np.zeros(len(index), bool)
        for turn in range(self._most):
            asked = np.flatnonzero(~vouched & (self._counts > turn))
            if len(asked):
                vouched[index.nearest(self._records[self._most * asked + turn])[0]] = True
        return vouched


class Step(BatchJob):
    """A part has no witnesses, so that only centers and sums travel."""

    def __init__(
        self,
        lottery: Lottery,
        buckets: tuple[int, ...],
        searcher: Searcher,
        index: Index,
        new_sums: Callable[[], ClusterTotals],
        takes_records: bool = False,
        witnessed: bool = False,
    ) -> None:
        """With `takes_records`, the sums are of the rows' records, and not of their values."""
        super().__init__(lottery, buckets)
        self._searcher, self._index, self._new_sums = searcher, index, new_sums
        self.row_products, self.takes_records = index.row_products, takes_records
        self._witnessed = witnessed
        self.witnesses: Witnesses | None = None
        self._sums: Any = None
        self._locks = [threading.Lock() for _ in range(_STRIPES)]

    @property
    def sums(self) -> Any:
        with self.lock:
            if self._sums is None:
                self._sums = self._new_sums()
            return self._sums

    def add(self, piece: Piece) -> None:
        points, weights = piece.points, piece.weights
        records = points if points.dtype == np.uint8 else self._searcher.encode(points)
        labels, distances = self._index.nearest(records)
        if len(self.buckets) < N_BUCKETS:  # every batch has the heavy rows, and its share of each
            share = len(self.buckets) / N_BUCKETS
            weights = np.where(piece.buckets == HEAVY, share * weights, weights)
        sums, k = self.sums, len(self._index)
        order, starts = by_cluster(labels, k)  # which keeps each cluster's sums in the cache
        # Sparse sums share one table, and those of narrow rows take little time.
        striped = isinstance(points, np.ndarray) and points.shape[1] >= _STRIPED_COLUMNS
        locks = self._locks if striped else self._locks[:1]
        edges = starts[np.arange(len(locks) + 1) * k // len(locks)].tolist()
        summed = records if self.takes_records else points
        run_in_turns(
            (lock, partial(sums.add, summed, order[start:stop], labels, distances, weights))
            for lock, (start, stop) in zip(locks, itertools.pairwise(edges), strict=True)
        )
        if self._witnessed:
            with self.lock:
                self.witnesses = self.witnesses or Witnesses(k, records)
                self.witnesses.offer(records, order, starts)

    def part(self) -> Step:
        search = self._searcher, self._index
        return Step(self.lottery, self.buckets, *search, self._new_sums, self.takes_records)

    def merge(self, part: Step) -> None:
        if part._sums is not None:
            self.sums.merge(part._sums)

    def __sizeof__(self) -> int:
        return self._sums.nbytes if self._sums is not None else 0

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        del state["_locks"]
        if self._sums is not None:  # on its way back, and only to be merged
            state.update(_searcher=None, _index=None, lottery=None)
        return state
