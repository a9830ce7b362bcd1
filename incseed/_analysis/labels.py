"""Labelling finds each row's nearest center, and the squared distance to it."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.centers import CenterSet
from .._core.costs import LIMBS, to_floats, total_cost
from .._core.sums import ClusterTotals
from .._data.passes import Relay, Scanner, Stream
from .._data.points import Block
from .._tuning import TUNING
from .._util.rows import Rows
from .._util.threads import products
from .approximation import Approximation, try_approximation
from .inverted_file import CoarseQuantizer, InvertedFile, index_may_pay, suit_codes

_RANK_PRODUCTS = 100  # One place in a ranking takes as long as comparing with this many centers.
_SERVED_ROWS = 1 << 17  # A model that labels a few rows expects this many in later calls.


class RowOutput(NamedTuple):
    """This describes an output column, which has a value for each row."""

    dtype: np.dtype  # It is computed and stored in this dtype.
    heading: str  # This is its name in a table.
    if_skipped: float


ROW_OUTPUTS = {
    "labels": RowOutput(np.dtype("<i4"), "label", -1),
    "distances": RowOutput(np.dtype("<f8"), "distance", np.nan),  # They are squared.
}


class Target(Protocol):
    """A target is an array, a dataset or part of a file. It takes slices in any order."""

    @property
    def dtype(self) -> np.dtype: ...

    def __setitem__(self, rows: slice, values: np.ndarray, /) -> None: ...


class LabelRequest(NamedTuple):
    exact: bool = True
    n_nearest: int | None = None  # If it is given, each row gets this many centers, all exact.


class _LabelledBlock(NamedTuple):
    start: int
    outputs: dict[str, np.ndarray]
    weights: np.ndarray | None  # They are passed on only for `LabelTotals`.


class LabelTotals:
    """This counts each cluster's rows and weight, and the cost, alike for any order of blocks."""

    def __init__(self, k: int, weighted: bool) -> None:
        self.rows = np.zeros(k, np.int64)
        self._weights = ClusterTotals(k) if weighted else None
        self._cost = np.zeros(LIMBS, np.int64)

    def add(self, labels: np.ndarray, distances: np.ndarray, weights: np.ndarray | None) -> None:
        used = np.flatnonzero(labels >= 0)
        self.rows += np.bincount(labels[used], minlength=len(self.rows))
        costs = distances[used]
        if self._weights is not None and weights is not None:
            self._weights.add(labels, used, labels.astype(np.int64), distances, weights)
            costs *= weights[used]
        self._cost += total_cost(np.ones(len(costs)), costs)

    @property
    def counts(self) -> np.ndarray:
        """Each cluster's weight, or its number of rows if they have no weights."""
        return self.rows if self._weights is None else self._weights.totals_by_cluster()[1]

    @property
    def cost(self) -> float:
        return float(to_floats(self._cost[None])[0])


class Labeller:
    """A labeller has fixed centers. It builds each index on first use, and threads may share it."""

    def __init__(self, centers: Rows) -> None:
        """`centers` are in working coordinates."""
        self.k = len(centers)
        self._centers = centers
        self._lock = threading.Lock()
        self._exact: dict[bool, CenterSet] = {}  # The key says whether the rows are sparse.
        self._served: CenterSet | None = None
        self._inverted: InvertedFile | None = None

    def label(
        self,
        scanner: Scanner,
        targets: Mapping[str, Target],
        request: LabelRequest,
        totals: LabelTotals | None = None,
    ) -> None:
        """Fill the `targets`, which are named as in `ROW_OUTPUTS`, and `totals`, in one pass."""
        lock = threading.Lock()

        def store(block: _LabelledBlock) -> None:
            with lock:
                if totals:
                    totals.add(block.outputs["labels"], block.outputs["distances"], block.weights)
                for name, target in targets.items():
                    values = _converted(name, block.outputs[name], target.dtype)
                    target[block.start : block.start + len(values)] = values

        approximation = None
        if not (request.exact or request.n_nearest):
            approximation = self._approximation(scanner)
        # An approximation leaves few rows to the exact search, too few to repay a costly index.
        n_exact = 0 if approximation else scanner.points.shape[0]
        centers = self.exact_index(scanner.points.sparse, n_exact)
        names = [*(ROW_OUTPUTS if totals else targets)]
        job = _Labelling(centers, approximation, request.n_nearest, names, totals is not None)
        scanner.scan(job, Relay(store))

    def label_few(self, rows: np.ndarray, n_nearest: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Return exact labels and squared distances at once, on this thread."""
        centers = self._served = self._served or self.exact_index(False, _SERVED_ROWS)
        return centers.ranked(rows, n_nearest) if n_nearest else centers.nearest(rows)

    def exact_index(self, sparse: bool, n_rows: int) -> CenterSet:
        """Return the exact search, and tell it to expect about `n_rows` rows."""
        with self._lock:
            if sparse not in self._exact:
                index = CenterSet(self._centers.shape[1], sparse)
                index.append(self._centers)
                self._exact[sparse] = index
                if not sparse:  # The centers are then held only once.
                    self._centers = index.stored
            indexer = self._exact[sparse].indexer
            indexer.expected = max(indexer.expected, n_rows)
            return self._exact[sparse]

    def _approximation(self, scanner: Scanner) -> Approximation | None:
        """Return None where the exact search is as fast, or is needed to keep the cost low."""
        n, d = scanner.points.shape
        if n < 2 * TUNING.label_trial_rows or not index_may_pay(self.k, d, TUNING):
            return None
        centers = self.exact_index(scanner.points.sparse, 0)
        with self._lock:
            if self._inverted is None and suit_codes(self._centers[:], TUNING):
                threads = scanner.n_threads
                quantizer = CoarseQuantizer.trained_on_centers(self._centers, TUNING, threads)
                self._inverted = quantizer.index(self._centers, threads)
        if self._inverted is None:
            return None
        return try_approximation(scanner, centers, self._inverted, TUNING)


class _Labelling(Stream[_LabelledBlock]):
    activity = "labelling"
    takes_sparse = True

    def __init__(
        self,
        centers: CenterSet,
        approximation: Approximation | None,
        n_nearest: int | None,
        names: list[str],
        with_weights: bool,
    ) -> None:
        self._centers = centers
        self._approximation = approximation
        self._n_nearest = n_nearest
        self._names = names
        self._with_weights = with_weights
        if approximation:
            self.row_products = approximation.inverted.row_products
        else:
            compared = len(centers) + _RANK_PRODUCTS * (n_nearest or 0)
            self.row_products = products(compared, centers.row_values)

    def items(self, block: Block) -> Iterator[_LabelledBlock]:
        if self._n_nearest:
            results = self._centers.ranked(block.points, self._n_nearest)
        elif self._approximation:
            results = self._approximation.nearest(self._centers, block.points, block.weights)
        else:
            results = self._centers.nearest(block.points)
        outputs = {}
        for (name, output), values in zip(ROW_OUTPUTS.items(), results, strict=True):
            if name in self._names:
                outputs[name] = np.asarray(values, output.dtype)
                if block.skipped is not None:
                    outputs[name][block.skipped] = output.if_skipped
        wanted = block.weights if self._with_weights else None
        yield _LabelledBlock(block.start, outputs, None if wanted is None else wanted.copy())


def _converted(name: str, values: np.ndarray, dtype: Any) -> np.ndarray:
    with np.errstate(over="ignore"):
        stored = values.astype(dtype, copy=False)
    if stored is not values and np.isinf(stored).any():
        raise ValueError(
            f"a value of {np.nanmax(values):g} does not fit in {name}, of dtype {dtype}; "
            "use float64"
        )
    return stored
