"""The whole job as a scikit-learn estimator."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._analysis.labels import label_rows
from .._core.costs import LIMBS, to_floats, total_cost
from .._data.budget import DEFAULT_MEMORY
from .._data.passes import Relay, Stream
from .._data.points import Block, Points
from .._run.run import Run
from .._util.checks import check_count
from .._util.messages import warn
from .._util.rows import as_dense
from .seeder import Seeder
from .sklearn import seed_for, weights_for

try:
    import scipy.sparse
    from sklearn import base
    from sklearn.metrics import euclidean_distances
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "incseed.KMeans needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

_FEW_ROWS = 256


class KMeans(
    base.ClassNamePrefixFeaturesOutMixin,
    base.TransformerMixin,
    base.ClusterMixin,
    base.BaseEstimator,
):
    """k-means on anything that `Seeder` reads, a path too: it seeds, refines and labels.

    Parameters
    ----------
    n_clusters
        The number of centers.
    init
        "k-means++", or centers to start from, shaped (n_clusters, d).
    max_iter, tol, exact
        As for `Seeder.refine`.
    n_local_trials, random_state, normalize, dataset, columns, on_missing, memory_limit, n_threads
        As for `Seeder`. With `random_state=None`, NumPy's global generator gives the seed.

    Attributes
    ----------
    cluster_centers_, labels_, inertia_, n_iter_, n_features_in_
        As in scikit-learn. `labels_` and `inertia_` are exact; a skipped row has the label -1.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        max_iter: int | None = None,
        tol: float | None = None,
        exact: bool = False,
        n_local_trials: int | str = 1,
        random_state: Any = None,
        normalize: bool = False,
        dataset: str | None = None,
        columns: Any = None,
        on_missing: str = "raise",
        memory_limit: int | str = DEFAULT_MEMORY,
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters, self.init = n_clusters, init
        self.max_iter, self.tol, self.exact = max_iter, tol, exact
        self.n_local_trials, self.random_state = n_local_trials, random_state
        self.normalize, self.dataset, self.columns = normalize, dataset, columns
        self.on_missing, self.memory_limit, self.n_threads = on_missing, memory_limit, n_threads

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMeans:
        """Find the centers, and label the rows. `y` is ignored."""
        with contextlib.ExitStack() as stack:
            self._fit(stack, X, sample_weight)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        with contextlib.ExitStack() as stack:  # X is opened once, as it may be a stream
            return self._distances(self._fit(stack, X, sample_weight))

    def predict(self, X: Any) -> np.ndarray:
        """Each row's nearest center."""
        with self._open_again(X) as seeder:
            return self._label(seeder._run)[0]

    def transform(self, X: Any) -> np.ndarray:
        """The distance, not squared, from each row to each center: an array of n × n_clusters."""
        with self._open_again(X) as seeder:
            return self._distances(seeder._run)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The cost of the centers on X, negated so that higher is better."""
        with self._open_again(X, sample_weight) as seeder:
            return -self._label(seeder._run)[1] * weights_for(sample_weight)[1]

    def _fit(self, stack: contextlib.ExitStack, X: Any, sample_weight: Any) -> Run:
        k, init = check_count("n_clusters", self.n_clusters, 1), None
        if not (isinstance(self.init, str) and self.init == "k-means++"):
            init = np.asarray(self.init)
            if init.ndim != 2 or len(init) != k:
                raise ValueError(f"init must be 'k-means++' or an array of n_clusters={k} rows")
        start = functools.partial(
            Seeder,
            init=init,
            random_state=seed_for(self.random_state),
            n_local_trials=self.n_local_trials,
        )
        seeder = stack.enter_context(self._open(start, X, sample_weight, reset=True))
        run = seeder._run
        n, self.n_features_in_ = run.seeding.points.shape
        if n < k:
            raise ValueError(f"n_samples={n} should be >= n_clusters={k}; ask for fewer")
        if n <= _FEW_ROWS and (merged := _merged(run.seeding.points)) is not None:
            seeder = stack.enter_context(
                start(merged[0], sample_weight=merged[1], normalize=self.normalize)
            )
        if init is None:
            seeder._take_up_to(k)
        result = seeder.refine(self.max_iter, tol=self.tol, exact=self.exact)
        if len(result.centers) < k:
            warn(
                f"X has only {len(result.centers)} distinct rows, so some of the {k} centers repeat"
            )
        centers = result.centers[np.arange(k) % len(result.centers)]
        self.cluster_centers_ = centers.astype(run.seeding.points.center_dtype)
        self.n_iter_, self._n_features_out = result.n_iter, k
        self.labels_, cost = self._label(run)
        self.inertia_ = cost * weights_for(sample_weight)[1]
        return run

    def _open(
        self, start: Callable[..., Seeder], X: Any, sample_weight: Any, reset: bool
    ) -> Seeder:
        if self.columns is None and _is_table_in_memory(X):
            finite = "allow-nan" if self.on_missing == "skip" else True
            X = validate_data(self, X, reset=reset, accept_sparse="csr", ensure_all_finite=finite)
        elif reset and hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return start(
            X,
            self.dataset,
            sample_weight=weights_for(sample_weight)[0],
            normalize=self.normalize,
            columns=self.columns,
            on_missing=self.on_missing,
            memory_limit=self.memory_limit,
            n_threads=self.n_threads,
        )

    def _open_again(self, X: Any, sample_weight: Any = None) -> Seeder:
        check_is_fitted(self, "cluster_centers_")
        seeder = self._open(Seeder, X, sample_weight, reset=False)
        if (d := seeder._run.seeding.points.shape[1]) != self.n_features_in_:
            seeder.close()
            raise ValueError(
                f"X has {d} features, but KMeans is expecting {self.n_features_in_} features as "
                "input"
            )
        return seeder

    def _label(self, run: Run) -> tuple[np.ndarray, float]:
        with run.working() as seeding:
            points = seeding.points
            labels, cost = np.empty(points.shape[0], np.int32), _Cost(points)
            centers = points.to_working(self.cluster_centers_)
            label_rows(seeding.scanner, centers, {"labels": labels, "distances": cost})
        return labels, float(to_floats(cost.limbs[None])[0])

    def _distances(self, run: Run) -> np.ndarray:
        points = run.seeding.points
        centers = as_dense(points.to_working(self.cluster_centers_))
        table = np.empty((points.shape[0], len(centers)), points.center_dtype)

        def store(found: tuple[int, np.ndarray]) -> None:
            table[found[0] : found[0] + len(found[1])] = found[1]

        with run.working() as seeding:
            seeding.scanner.scan(_Distances(points, centers), Relay(store))
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.on_missing == "skip"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _is_table_in_memory(X: Any) -> bool:
    """Such data gets scikit-learn's own checks; any other must not be loaded whole for them."""
    if isinstance(X, (list, tuple)):  # of rows, and not of files or of chunks
        return not X or not (isinstance(X[0], (str, bytes, os.PathLike)) or np.ndim(X[0]) > 1)
    if isinstance(X, np.ndarray):
        return not isinstance(X, (np.memmap, np.ma.MaskedArray)) and not X.dtype.names
    library = type(X).__module__.partition(".")[0]
    return scipy.sparse.issparse(X) or library in ("pandas", "sklearn")


def _merged(points: Points) -> tuple[np.ndarray, np.ndarray] | None:
    """The distinct rows, sorted, with their weights.

    scikit-learn expects a weight of two to act as a repeated row, in any order. Random draws can
    promise that only in law, but a small table can be brought into one form first.
    """
    block = next(points.blocks(0, n := points.shape[0], n, points.new_buffer(n)))
    weights = block.all_weights()
    rows, which = np.unique(as_dense(block.points)[weights > 0], axis=0, return_inverse=True)
    return (rows, np.bincount(which.ravel(), weights[weights > 0])) if len(rows) else None


class _Cost:
    """Takes squared distances as an array would, and keeps only their weighted sum."""

    dtype = np.dtype(np.float64)

    def __init__(self, points: Points) -> None:
        self._weights, self.limbs = points.weights, np.zeros(LIMBS, np.int64)

    def __setitem__(self, rows: slice, distances: np.ndarray) -> None:
        weights = self._weights.read(rows.start, rows.stop) if self._weights else 1.0
        terms = np.nan_to_num(distances) * weights
        self.limbs += total_cost(np.ones(len(terms)), terms)


class _Distances(Stream[tuple[int, np.ndarray]]):
    """Gives each block's first row, and its rows' distances to all centers."""

    takes_sparse = True

    def __init__(self, points: Points, centers: np.ndarray) -> None:
        self.row_products = 30 * len(centers) * points.row_values
        self._origin = 0 if points.sparse else np.median(centers, axis=0)  # against cancellation
        self._centers = centers - self._origin

    def items(self, block: Block) -> Iterator[tuple[int, np.ndarray]]:
        rows = block.points
        if isinstance(rows, np.ndarray):
            rows = rows - self._origin
        else:
            parts = rows.values.astype(np.float64), rows.columns, rows.starts
            rows = scipy.sparse.csr_matrix(parts, rows.shape)
        found = euclidean_distances(rows, self._centers)
        if block.skipped is not None:
            found[block.skipped] = np.nan
        yield block.start, found
