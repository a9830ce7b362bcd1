"""`KMeans` offers the whole job as a scikit-learn estimator."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._analysis.labels import LabelTotals
from .._core.centers import CenterSet
from .._data.budget import DEFAULT_MEMORY
from .._data.by_weight import draw_rows
from .._data.fetching import fetch_in_own_form
from .._data.options import check_settings
from .._data.passes import Relay, Stream
from .._data.points import Block, Points
from .._data.space import Space
from .._refine.plan import Centroids, as_counts
from .._run.arguments import Arguments
from .._run.data import Data, open_data
from .._run.model import Provenance
from .._sources import check_columns, holds_vectors, is_a, names_a_file
from .._util.checks import check_choice, check_count, check_flag
from .._util.credentials import Confidential, harmless, unshown
from .._util.errors import WidthError
from .._util.messages import warn
from .._util.paths import local_path
from .._util.random import resolve_seed, stream_key
from .._util.room import require_room
from .._util.rows import Rows
from .clustering import Clustering
from .fitting import label
from .predicting import with_names
from .restarts import Init, Restarts
from .sklearn import seed_for, weights_for

try:
    import scipy.sparse
    from sklearn import base
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics import euclidean_distances
    from sklearn.utils.validation import check_array, check_is_fitted
except ImportError as error:
    raise ImportError(
        "incseed.KMeans needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

_RANDOM_RUNS = 10  # This is n_init="auto" for starts other than k-means++.
_SHOWN_VALUES = 1 << 23  # An `init` function gets this many values, unless X is an array.


class KMeans(
    base.ClassNamePrefixFeaturesOutMixin,
    base.TransformerMixin,
    base.ClusterMixin,
    base.BaseEstimator,
):
    """Seeds, refines and labels any source that `Seeder` reads, such as an array or a path.

    Parameters
    ----------
    n_clusters
        The number of centers.
    init
        "k-means++"; "random" rows, drawn by weight; centers shaped (n_clusters, d); or a function
        `init(X, n_clusters, random_state)` that returns such centers.
    n_init
        The number of runs; the best is kept. "auto" is 10 for "random" or a function, else 1.
    max_iter, tol, exact, balanced
        As for `Seeder.refine`.
    algorithm
        "lloyd" and "elkan" give the same result. With an array as `init`, it is that of
        `exact=True`, and so scikit-learn's.
    verbose
        Print the steps of each run.
    copy_x
        This changes nothing, as X is never written to.
    checkpoint
        A file that is written while fitting, and resumed. Several runs add their numbers to it.
    n_local_trials, random_state, normalize, standardize, dataset, columns, on_missing
        As for `Seeder`. With `random_state=None`, NumPy's global generator gives the seed.
    memory_limit, n_threads, progress, storage_options
        As for `Seeder`. A pickle never holds the credentials in `storage_options`.

    Attributes
    ----------
    cluster_centers_, labels_, inertia_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn. `labels_` and `inertia_` are exact; a skipped row has the label -1.
    clustering_
        The same model as a `Clustering`, which can be saved.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        verbose: int = 0,
        random_state: Any = None,
        copy_x: bool = True,
        algorithm: str = "auto",
        exact: bool = False,
        balanced: bool = False,
        n_local_trials: int | str = 1,
        normalize: bool = False,
        standardize: bool = False,
        dataset: str | None = None,
        columns: Any = None,
        on_missing: str = "raise",
        memory_limit: int | str = DEFAULT_MEMORY,
        n_threads: int | None = None,
        progress: bool = False,
        checkpoint: Any = None,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.exact = exact
        self.balanced = balanced
        self.verbose = verbose
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.n_local_trials = n_local_trials
        self.random_state = random_state
        self.normalize = normalize
        self.standardize = standardize
        self.dataset = dataset
        self.columns = columns
        self.on_missing = on_missing
        self.memory_limit = memory_limit
        self.n_threads = n_threads
        self.progress = progress
        self.checkpoint = checkpoint
        self.storage_options = unshown(storage_options)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMeans:
        """Find the centers, and label the rows. `y` is ignored."""
        with self._fitted(X, sample_weight):
            return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        with self._fitted(X, sample_weight) as data:  # X is opened once, as it may be a stream.
            return self._distances(data)

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's nearest center. Named columns are matched by name."""
        model = self.clustering_
        X = self._checked_again(X)
        if few := model._current_predictor().label_few(X, None):
            return few[0].astype(np.int32)
        with self._opened(X) as data:
            return self._label(data)[0]

    def transform(self, X: Any) -> np.ndarray:
        """Return the distance, not squared, from each row to each center, as an n × k array."""
        with self._opened(self._checked_again(X)) as data:
            return self._distances(data)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the cost of the centers on X, negated so that higher is better."""
        weights, factor = weights_for(sample_weight)
        with self._opened(self._checked_again(X), sample_weight=weights) as data:
            return -self._label(data)[1].cost * factor

    @contextlib.contextmanager
    def _fitted(self, X: Any, sample_weight: Any) -> Iterator[Data]:
        """Fit the model, and keep the data open for the caller."""
        restarts = self._restarts()
        k = restarts.k
        X = self._checked(X)
        weights, factor = weights_for(sample_weight)
        settings = check_settings(random_state=0, n_local_trials=self.n_local_trials)
        names = ("normalize", "standardize", "dataset", "columns")
        options = {name: getattr(self, name) for name in names} | self._reading()
        with contextlib.closing(
            open_data(Arguments.of(X, sample_weight=weights, **options))
        ) as data:
            n, d = data.points.shape
            if n < k:
                raise ValueError(f"n_samples={n} should be >= n_clusters={k}; ask for fewer")
            seed = restarts.stored_seed(data) if self.random_state is None else None
            if seed is None:
                seed = resolve_seed(seed_for(self.random_state))
            settings = settings._replace(random_state=seed)
            best = restarts.best_model(data, settings, self._init(X, k))
            # With too few distinct rows, centers repeat, as scikit-learn always returns k.
            centers = best.centers[np.arange(k) % len(best.centers)]
            self.cluster_centers_ = centers.astype(data.points.center_dtype)
            centroids = Centroids(self.cluster_centers_, n_iter=best.n_iter)
            self._clustering = Clustering(centroids, Provenance.of(data, settings))
            self.n_features_in_ = d
            self._n_features_out = k
            self.n_iter_ = best.n_iter
            if column_names := self.clustering_.column_names:
                self.feature_names_in_ = np.array(column_names, object)
            elif hasattr(self, "feature_names_in_"):
                del self.feature_names_in_
            self._measure(data, factor)
            yield data

    def _restarts(self) -> Restarts:
        """Check the parameters that need no data."""
        k = check_count("n_clusters", self.n_clusters, 1)
        if isinstance(self.checkpoint, str):
            local_path(self.checkpoint)  # It must be local, so refuse a URL before X is read.
        check_choice("algorithm", self.algorithm, ("auto", "lloyd", "elkan"))
        check_flag("copy_x", self.copy_x)
        if not isinstance(self.verbose, bool | np.bool_):
            check_count("verbose", self.verbose, 0)
        if isinstance(self.init, str):
            check_choice("init", self.init, ("k-means++", "random"))
        is_drawn = callable(self.init) or (isinstance(self.init, str) and self.init == "random")
        if isinstance(self.n_init, str):
            check_choice("n_init", self.n_init, ("auto",))
            n_runs = _RANDOM_RUNS if is_drawn else 1
        else:
            n_runs = check_count("n_init", self.n_init, 1)
        is_given = not (is_drawn or isinstance(self.init, str))
        if n_runs > 1 and is_given:
            warn(f"init is an array, so one run is made, not n_init={n_runs}", RuntimeWarning)
            n_runs = 1
        # A named algorithm and a given start determine scikit-learn's result, so that is ours too.
        textbook = is_given and self.algorithm != "auto" and not self.balanced
        refining = {name: getattr(self, name) for name in ("max_iter", "tol", "balanced")}
        refining["exact"] = check_flag("exact", self.exact) or textbook
        return Restarts(k, n_runs, refining, self.checkpoint, bool(self.verbose))

    def _reading(self) -> dict[str, Any]:
        names = ("on_missing", "memory_limit", "n_threads", "progress", "storage_options")
        return {name: getattr(self, name) for name in names}

    def _init(self, X: Any, k: int) -> Init | None:
        """Turn the parameter `init` into a function, or into None for k-means++."""
        init = self.init

        def drawn(data: Data, seed: int, count: int = k) -> Rows:
            numbers = draw_rows(data.scanner, stream_key(seed, "random start"), count)
            return fetch_in_own_form(data.scanner, np.sort(numbers))[0].astype(np.float64)

        def given(data: Data, centers: Any) -> Rows:
            centers = centers.toarray() if scipy.sparse.issparse(centers) else centers
            if (shape := np.shape(centers)) != (k, data.points.shape[1]):
                raise ValueError(
                    f"init gives centers of shape {shape}, but n_clusters and the data's columns "
                    f"make {(k, data.points.shape[1])}"
                )
            return data.points.to_working(centers)

        def called(data: Data, seed: int) -> Rows:
            shown = X
            if self.columns is not None or self.on_missing == "skip" or not _is_array(X):
                some = drawn(data, seed, max(_SHOWN_VALUES // data.points.row_values, 4 * k))
                shown = _for_scikit_learn(data.points.to_user(some))
            return given(data, init(shown, k, random_state=np.random.RandomState(seed % 2**32)))

        if isinstance(init, str):
            return drawn if init == "random" else None
        return called if callable(init) else lambda data, seed: given(data, init)

    def _measure(self, data: Data, factor: float) -> None:
        """Label the rows, and store the true cost and counts. `factor` scales all weights."""
        self.labels_, totals = self._label(data)
        weighted = data.points.weights is not None or factor != 1
        self.inertia_ = self.clustering_.cost = totals.cost * factor
        self.clustering_.counts = as_counts(totals.counts * float(factor), weighted)
        k = len(self.cluster_centers_)
        if (n_filled := np.count_nonzero(totals.counts)) < k:
            warn(
                f"only {n_filled} of the {k} clusters have rows, as X has too few distinct rows of "
                "positive weight; lower n_clusters",
                ConvergenceWarning,
            )

    @property
    def clustering_(self) -> Clustering:
        """The same model as a `Clustering`. It follows any change of `cluster_centers_`."""
        check_is_fitted(self, "cluster_centers_")
        centers = self.cluster_centers_ = np.asarray(self.cluster_centers_)
        if "_clustering" not in vars(self):
            self._clustering = Clustering(Centroids(centers), self._provenance_of_parameters())
        elif (model := self._clustering).centers is not centers:
            if np.array_equal(model.centers, centers):  # Unpickling can separate the two arrays.
                model.centers = centers
            else:
                self._clustering = Clustering(Centroids(centers), model._provenance)
        return self._clustering

    def _provenance_of_parameters(self) -> Provenance:
        """Describe centers that were set by hand, or that come from an old pickle."""
        if self.standardize:
            raise ValueError(
                "standardize=True needs the scales that fit() measures, and cluster_centers_ alone "
                "does not have them; keep the model with clustering_.save() and Clustering.load()"
            )
        names = vars(self).get("feature_names_in_")
        options = {
            "normalize": bool(self.normalize),
            "dataset": self.dataset,
            "columns": check_columns(self.columns),
            "column_names": None if names is None else list(names),
        }
        return Provenance(options, Space(bool(self.normalize)))

    def set_params(self, **params: Any) -> KMeans:
        super().set_params(**params)
        self.storage_options = unshown(self.storage_options)
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        options = self.storage_options
        return state | {"storage_options": options and Confidential(options, harmless(options))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(KMeans()) | state)  # An older pickle lacks newer parameters.

    def _checked_again(self, X: Any) -> Any:
        return self._checked(with_names(X, self.clustering_.column_names))

    def _checked(self, X: Any) -> Any:
        """Give an array scikit-learn's checks. No other source is loaded whole for them."""
        if self.columns is None and _is_array(X):
            finite = "allow-nan" if self.on_missing == "skip" else True
            return check_array(X, accept_sparse="csr", ensure_all_finite=finite, estimator=self)
        if is_a(X, "pandas", "DataFrame") and any(kind.kind == "O" for kind in X.dtypes):
            # Objects or categories may be numbers.
            with contextlib.suppress(TypeError, ValueError):
                return X.astype(np.float64)
        return X

    @contextlib.contextmanager
    def _opened(self, X: Any, **options: Any) -> Iterator[Data]:
        model = self.clustering_
        options |= self._reading()
        if check_columns(self.columns) != check_columns(model._provenance.options.get("columns")):
            options["columns"] = self.columns  # The user has set it since the fit.
        try:
            data = model._open(X, usual_dataset=self.dataset, **options)
        except WidthError as error:
            d = model.centers.shape[1]
            raise ValueError(
                f"X has {error.width} features, but KMeans is expecting {d} features as input"
            ) from None
        with contextlib.closing(data):
            yield data

    def _label(self, data: Data) -> tuple[np.ndarray, LabelTotals]:
        n = data.points.shape[0]
        require_room(f"the labels of {n:,} rows", "use a Seeder, which can stream them", 4 * n)
        labels = np.empty(n, np.int32)
        return labels, label(data, self.clustering_, {"labels": labels})

    def _distances(self, data: Data) -> np.ndarray:
        points = data.points
        centers = self.clustering_._labeller(data).exact_index(points.sparse, 0)
        n = points.shape[0]
        k = len(centers)
        dtype = points.center_dtype
        what = f"the distances from {n:,} rows to {k:,} centers"
        require_room(what, "use predict, or transform fewer rows at a time", n * k * dtype.itemsize)
        table = np.empty((n, k), dtype)

        def store(block: tuple[int, np.ndarray]) -> None:
            start, distances = block
            table[start : start + len(distances)] = distances

        with data.working() as scanner:
            scanner.scan(_Distances(points, centers), Relay(store))
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.on_missing == "skip"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _is_array(X: Any) -> bool:
    """Tell whether scikit-learn's own checks of an array suit X."""
    has_foreign_dtype = getattr(getattr(X, "dtype", None), "isbuiltin", 0) == 2  # bfloat16 is one.
    if holds_vectors(X) or has_foreign_dtype:
        return False
    if isinstance(X, (list, tuple)):  # It must hold rows, and not files or chunks.
        return not X or not (
            names_a_file(X[0]) or is_a(X[0], "torch", "Tensor") or np.ndim(X[0]) > 1
        )
    if isinstance(X, np.ndarray):
        return not isinstance(X, (np.memmap, np.ma.MaskedArray)) and not X.dtype.names
    library = type(X).__module__.partition(".")[0]
    return scipy.sparse.issparse(X) or library == "sklearn"


def _for_scikit_learn(rows: Rows) -> Any:
    if isinstance(rows, np.ndarray):
        return rows
    return scipy.sparse.csr_matrix((rows.values, rows.columns, rows.starts), rows.shape)


class _Distances(Stream[tuple[int, np.ndarray]]):
    """This job yields each block's first row number, and its rows' distances to all centers."""

    activity = "measuring distances"
    takes_sparse = True

    def __init__(self, points: Points, centers: CenterSet) -> None:
        self.row_products = 30 * len(centers) * points.row_values
        self._centers = centers
        self._origin = None if points.sparse else np.median(centers.points, axis=0)
        self._moved = self._near_origin(centers.stored[:])

    def _near_origin(self, rows: Rows) -> Any:
        """Move rows near the origin, since the products of far rows would cancel."""
        if self._origin is None:
            return _for_scikit_learn(rows.astype(np.float64))
        return rows - self._origin

    def items(self, block: Block) -> Iterator[tuple[int, np.ndarray]]:
        distances = euclidean_distances(self._near_origin(block.points), self._moved)
        nearest = distances.argmin(axis=1)  # Rounding matters most for the nearest center.
        exact = self._centers.distances(block.points, nearest)
        distances[np.arange(len(distances)), nearest] = np.sqrt(exact)
        if block.skipped is not None:
            distances[block.skipped] = np.nan
        yield block.start, distances
