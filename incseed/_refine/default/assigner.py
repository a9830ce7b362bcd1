"""The assignment half of a step sums a batch of the training sample by nearest center."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._analysis.inverted_file import (
    CoarseQuantizer,
    count_training_rows,
    index_may_pay,
    suit_codes,
)
from ..._analysis.searching import CenterIndex, ExactSearcher, Searcher, nearest_on_threads
from ..._analysis.summing import SharedSums, Sums
from ..._core.sums import ClusterSums, ClusterTotals, CodeSums
from ..._util.rows import Rows, SparseRows, as_dense, new_slots, rows_at
from ..context import Refinement
from .samples import BatchJob, Samples
from .sampling import PoissonSampler, SampledRows
from .schedule import Schedule

_EXACT_WITNESSES = 4  # Each cluster keeps this many rows,
_ENCODED_WITNESSES = 12  # or this many encoded ones, which are smaller.


def choose_searcher(task: Refinement, samples: Samples, schedule: Schedule) -> Searcher:
    """Use the inverted file where it pays and its codes are fine enough, or else search exactly."""
    tuning = task.tuning
    threads = task.scanner.n_threads
    k, d = task.start.centers.shape
    exact = ExactSearcher(d, task.points.sparse, samples.training.sampler.size)
    if schedule.is_cheap or not index_may_pay(k, d, tuning):
        return exact
    if not suit_codes(samples.holdout.some_rows(tuning.density_rows), tuning):
        return exact
    rows = as_dense(samples.holdout.some_rows(count_training_rows(k, tuning)))
    quantizer = CoarseQuantizer.trained(rows, k, tuning, threads)
    quantizer = quantizer.probing(tuning.max_probes * schedule.effort)
    trial = rows[-tuning.trial_rows :]
    least = nearest_on_threads(samples.start_search.centers.nearest, trial, k, threads)[1]
    loss = tuning.probe_loss / schedule.effort
    centers = as_dense(task.start.centers)
    return quantizer.calibrated(centers, trial, least, loss, tuning, threads) or exact


class Assigner:
    """An assigner gives training rows to their nearest centers, and returns sums by cluster."""

    def __init__(self, task: Refinement, samples: Samples, searcher: Searcher) -> None:
        self.searcher = searcher
        self._training = samples.training
        self._all_buckets = samples.training.sampler.all_buckets
        self._sparse = task.points.sparse
        self._n_threads = task.scanner.n_threads
        # A holdout of all rows shows every empty cluster, and Dask workers send back no witnesses.
        self._keeps_witnesses = (
            task.tuning.witnesses
            and not samples.holdout.sampler.takes_all
            and task.scanner.runtime.client is None
        )
        self._witnesses: _Witnesses | None = None

    def batch_sums(self, centers: Rows, buckets: tuple[int, ...]) -> ClusterSums | CodeSums:
        """Sum a batch as the searcher encodes it. Sums of codes are rough, and faster."""
        new_sums: Any = self.searcher.sums_of_encoded(len(centers), self._training.usual_weight)
        return self._assign(centers, buckets, new_sums, sums_plain_rows=False).sums

    def full_sums(self, centers: Rows) -> ClusterSums:
        """Sum the true values of the whole sample."""
        new_sums = partial(ClusterSums, len(centers), centers.shape[1], self._sparse)
        self._witnesses = None
        result = self._assign(centers, self._all_buckets, new_sums, witnessed=self._keeps_witnesses)
        self._witnesses = result.witnesses
        return result.sums

    def totals(self, centers: Rows) -> ClusterTotals:
        """Count each cluster's rows, weight and cost in the whole sample."""
        return self._assign(centers, self._all_buckets, partial(ClusterTotals, len(centers))).sums

    def surely_not_empty(self, centers: Rows) -> np.ndarray:
        """Mark the centers that are the nearest to some witness of the last `full_sums`."""
        if self._witnesses is None:
            return np.zeros(len(centers), bool)
        return self._witnesses.nearest_centers(self.searcher.index(centers, self._n_threads))

    def _assign(
        self,
        centers: Rows,
        buckets: tuple[int, ...],
        new_sums: Callable[[], Sums],
        sums_plain_rows: bool = True,
        witnessed: bool = False,
    ) -> _BatchSums[Sums]:
        index = self.searcher.index(centers, self._n_threads)
        sampler = self._training.sampler
        job = _Assigning(
            sampler, buckets, self.searcher, index, new_sums, sums_plain_rows, witnessed
        )
        return self._training.run(job, sums_plain_rows)


class _Witnesses:
    """This keeps a few rows of each cluster.

    After the centers' last move, searching for these usually shows that no cluster is empty, which
    saves assigning the whole sample again.
    """

    def __init__(self, k: int, like: Rows) -> None:
        self._most = _ENCODED_WITNESSES if like.dtype == np.uint8 else _EXACT_WITNESSES
        self._counts = np.zeros(k, np.int64)
        sparse = isinstance(like, SparseRows)
        self._encoded = new_slots(self._most * k, like.shape[1], like.dtype, sparse)

    def offer(self, encoded: Rows, order: np.ndarray, starts: np.ndarray) -> None:
        """Keep rows while there is room. Cluster c has those at `order[starts[c]:starts[c+1]]`."""
        taken = np.minimum(np.diff(starts), self._most - self._counts)
        owners = np.repeat(np.arange(len(taken)), taken)
        turns = np.arange(len(owners)) - (np.cumsum(taken) - taken)[owners]
        slots = self._most * owners + self._counts[owners] + turns
        self._encoded[slots] = rows_at(encoded, order[starts[owners] + turns])
        self._counts += taken

    def nearest_centers(self, index: CenterIndex) -> np.ndarray:
        """Mark the centers that are the nearest to some witness. Most need only their first."""
        marked = np.zeros(len(index), bool)
        for turn in range(self._most):
            asked = np.flatnonzero(~marked & (self._counts > turn))
            if len(asked):
                marked[index.nearest(self._encoded[self._most * asked + turn])[0]] = True
        return marked


class _BatchSums(SharedSums[Sums]):
    def __init__(self, sums: Sums) -> None:
        super().__init__(sums)
        self.witnesses: _Witnesses | None = None
        self._witness_lock = threading.Lock()

    def offer_witnesses(self, encoded: Rows, order: np.ndarray, starts: np.ndarray) -> None:
        with self._witness_lock:
            self.witnesses = self.witnesses or _Witnesses(self.sums.k, encoded)
            self.witnesses.offer(encoded, order, starts)


class _Assigning(BatchJob[_BatchSums[Sums]]):
    def __init__(
        self,
        sampler: PoissonSampler,
        buckets: tuple[int, ...],
        searcher: Searcher,
        index: CenterIndex,
        new_sums: Callable[[], Sums],
        sums_plain_rows: bool,
        witnessed: bool,
    ) -> None:
        super().__init__(sampler, buckets, searcher)
        self.row_products = index.row_products
        self._index = index
        self._new_sums = new_sums
        self._sums_plain_rows = sums_plain_rows
        self._witnessed = witnessed

    def new_result(self) -> _BatchSums[Sums]:
        return _BatchSums(self._new_sums())

    def add(self, sampled: SampledRows, encoded: Rows, result: _BatchSums[Sums]) -> None:
        weights = sampled.weights
        share = len(self.buckets) / self.sampler.n_buckets
        if share < 1:  # Every batch has the heavy rows, so each counts only its share of them.
            is_heavy = sampled.buckets == self.sampler.heavy_bucket
            weights = np.where(is_heavy, share * weights, weights)
        summed = sampled.points if self._sums_plain_rows else encoded
        order, starts = result.add(summed, *self._index.nearest(encoded), weights)
        if self._witnessed:
            result.offer_witnesses(encoded, order, starts)
