"""The whole job as a scikit-learn estimator."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._analysis.census import Census
from .._analysis.labels import Question, label_rows
from .._core.centers import CenterSet
from .._data.budget import DEFAULT_MEMORY
from .._data.by_weight import draw_rows
from .._data.fetching import fetch_in_own_form
from .._data.passes import Relay, Stream
from .._data.points import Block, Points
from .._data.space import Space
from .._refine.refinement import Centroids, as_counts
from .._run.arguments import Arguments
from .._run.model import Provenance
from .._run.restarts import merged, stored_seed
from .._run.run import Run
from .._run.starting import start_run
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
from .fitting import Fitting, Start
from .predicting import with_names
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

# scikit-learn expects a weight of two to act as a repeated row, in any order. Random draws can
# promise that only in law, but so small a table can be brought into one form first.
_FEW_ROWS = 256
_RANDOM_RUNS = 10  # what n_init="auto" means for starts other than k-means++
_SHOWN_VALUES = 1 << 23  # of the rows that an `init` function gets, unless X is an array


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
        "k-means++"; "random" rows, drawn by weight; centers shaped (n_clusters, d); or a function
        `init(X, n_clusters, random_state)` that returns such centers.
    n_init
        The runs of which the best is kept. "auto" is 10 for "random" or a function, and else 1.
    max_iter, tol, exact, balanced
        As for `Seeder.refine`.
    algorithm
        "lloyd" and "elkan" give the same result. With an array as `init`, it is that of
        `exact=True`, and so scikit-learn's.
    verbose
        Print the steps of each run.
    copy_x
        Changes nothing, as X is never written to.
    checkpoint
        A file that is saved to while fitting, and picked up from. Several runs add their numbers.
    n_local_trials, random_state, normalize, standardize, dataset, columns, on_missing
        As for `Seeder`. With `random_state=None`, NumPy's global generator gives the seed.
    memory_limit, n_threads, progress, storage_options
        As for `Seeder`. A pickle leaves the credentials among the last behind.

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
        self.n_clusters, self.init, self.n_init = n_clusters, init, n_init
        self.max_iter, self.tol, self.exact, self.balanced = max_iter, tol, exact, balanced
        self.verbose, self.copy_x, self.algorithm = verbose, copy_x, algorithm
        self.n_local_trials, self.random_state = n_local_trials, random_state
        self.normalize, self.standardize = normalize, standardize
        self.dataset, self.columns, self.on_missing = dataset, columns, on_missing
        self.memory_limit, self.n_threads = memory_limit, n_threads
        self.progress, self.checkpoint = progress, checkpoint
        self.storage_options = unshown(storage_options)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMeans:
        """Find the centers, and label the rows. `y` is ignored."""
        with self._fitted(X, sample_weight):
            return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        with self._fitted(X, sample_weight) as run:  # X is opened once, as it may be a stream
            return self._distances(run)

    def predict(self, X: Any) -> np.ndarray:
        """Each row's nearest center. Named columns are matched by name."""
        model, X = self.clustering_, self._checked_again(X)
        if few := model._current(thoroughly=True).label_few(X, Question()):
            return few[0].astype(np.int32)
        with self._opened(X) as run:
            return self._label(run)[0]

    def transform(self, X: Any) -> np.ndarray:
        """The distance, not squared, from each row to each center: an array of n × n_clusters."""
        with self._opened(self._checked_again(X)) as run:
            return self._distances(run)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The cost of the centers on X, negated so that higher is better."""
        weights, factor = weights_for(sample_weight)
        with self._opened(self._checked_again(X), sample_weight=weights) as run:
            return -self._label(run)[1].cost * factor

    @contextlib.contextmanager
    def _fitted(self, X: Any, sample_weight: Any) -> Iterator[Run]:
        fitting, X, (weights, factor) = (
            self._fitting(),
            self._checked(X),
            weights_for(sample_weight),
        )
        names = ("normalize", "standardize", "dataset", "columns", "n_local_trials")
        options = {name: getattr(self, name) for name in names} | self._reading()
        arguments = Arguments.of(X, random_state=0, sample_weight=weights, **options)
        with contextlib.closing(start_run(arguments)) as data:
            (n, d), k = data.seeding.points.shape, fitting.k
            if n < k:
                raise ValueError(f"n_samples={n} should be >= n_clusters={k}; ask for fewer")
            data.seeding.scanner.wants_digest = False
            rows = merged(data) if n <= _FEW_ROWS else data
            seed = self._seed(data, fitting)
            found = fitting._replace(start=self._start(X, rows, k)).best_of_runs(rows, seed)
            centers = found.centers[np.arange(k) % len(found.centers)]
            self.cluster_centers_ = centers.astype(data.seeding.points.center_dtype)
            made = Provenance.of(data)
            made.options["random_state"] = seed
            self._clustering = Clustering(
                Centroids(self.cluster_centers_, n_iter=found.n_iter), made
            )
            self.n_features_in_, self._n_features_out, self.n_iter_ = d, k, found.n_iter
            if column_names := self.clustering_.column_names:
                self.feature_names_in_ = np.array(column_names, object)
            elif hasattr(self, "feature_names_in_"):
                del self.feature_names_in_
            self._measure(data, factor)
            yield data

    def _fitting(self) -> Fitting:
        k = check_count("n_clusters", self.n_clusters, 1)
        if isinstance(self.checkpoint, str):
            local_path(self.checkpoint)  # a URL is refused before any is read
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
        return Fitting(k, n_runs, None, refining, self.checkpoint, bool(self.verbose))

    def _reading(self) -> dict[str, Any]:
        names = ("on_missing", "memory_limit", "n_threads", "progress", "storage_options")
        return {name: getattr(self, name) for name in names}

    def _seed(self, data: Run, fitting: Fitting) -> int:
        stored = None
        if self.checkpoint is not None and self.random_state is None:
            stored = stored_seed(data, fitting.checkpoint_of(0))
        return resolve_seed(seed_for(self.random_state)) if stored is None else stored

    def _start(self, X: Any, rows: Run, k: int) -> Start | None:
        init, scanner = self.init, rows.seeding.scanner
        points = scanner.points

        def drawn(seed: int, count: int) -> Rows:
            numbers = draw_rows(scanner, stream_key(seed, "random start"), count)
            return fetch_in_own_form(scanner, np.sort(numbers)).astype(np.float64)

        def given(centers: Any) -> Rows:
            centers = centers.toarray() if scipy.sparse.issparse(centers) else centers
            if (shape := np.shape(centers)) != (k, points.shape[1]):
                raise ValueError(
                    f"init gives centers of shape {shape}, but n_clusters and the data's columns "
                    f"make {(k, points.shape[1])}"
                )
            return points.to_working(centers)

        def called(seed: int) -> Rows:
            shown = X
            if self.columns is not None or self.on_missing == "skip" or not _is_array(X):
                some = drawn(seed, max(_SHOWN_VALUES // points.row_values, 4 * k))
                shown = _for_scikit_learn(points.to_user(some))
            return given(init(shown, k, random_state=np.random.RandomState(seed % 2**32)))

        if isinstance(init, str):
            return (lambda seed: drawn(seed, k)) if init == "random" else None
        return called if callable(init) else lambda seed: given(init)

    def _measure(self, data: Run, factor: float) -> None:
        self.labels_, census = self._label(data)
        k, weighted = len(self.cluster_centers_), bool(data.seeding.points.weights) or factor != 1
        self.inertia_ = self.clustering_.cost = census.cost * factor
        self.clustering_.counts = as_counts(census.counts * float(factor), weighted)
        if (found := np.count_nonzero(census.counts)) < k:
            warn(
                f"only {found} of the {k} clusters have rows, as X has too few distinct rows of "
                "positive weight; lower n_clusters",
                ConvergenceWarning,
            )

    @property
    def clustering_(self) -> Clustering:
        """The same model as a `Clustering`. It follows `cluster_centers_`, if that is set."""
        check_is_fitted(self, "cluster_centers_")
        if "_clustering" not in vars(self):
            names = vars(self).get("feature_names_in_")
            options: dict[str, Any] = {"normalize": bool(self.normalize), "dataset": self.dataset}
            options["columns"] = check_columns(self.columns)
            options["column_names"] = None if names is None else list(names)
            made = Provenance(options, Space(bool(self.normalize)))
            self._clustering = Clustering(Centroids(self.cluster_centers_), made)
        centers = self.cluster_centers_ = np.asarray(self.cluster_centers_)
        if self._clustering.centers is not centers:
            same = np.array_equal(self._clustering.centers, centers)  # as after joblib's pickling
            found = self._clustering._centroids() if same else Centroids(centers)
            self._clustering = Clustering(found._replace(centers=centers), self._clustering._made)
        return self._clustering

    def set_params(self, **params: Any) -> KMeans:
        super().set_params(**params)
        self.storage_options = unshown(self.storage_options)
        return self

    def __getstate__(self) -> dict[str, Any]:
        state, options = super().__getstate__(), self.storage_options
        return state | {"storage_options": options and Confidential(options, harmless(options))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(KMeans()) | state)  # an older pickle lacks newer parameters

    def _checked_again(self, X: Any) -> Any:
        return self._checked(with_names(X, self.clustering_.column_names))

    def _checked(self, X: Any) -> Any:
        """An array gets scikit-learn's checks; no other source is loaded whole for them."""
        if self.columns is None and _is_array(X):
            finite = "allow-nan" if self.on_missing == "skip" else True
            return check_array(X, accept_sparse="csr", ensure_all_finite=finite, estimator=self)
        if is_a(X, "pandas", "DataFrame") and any(kind.kind == "O" for kind in X.dtypes):
            with contextlib.suppress(TypeError, ValueError):  # numbers as objects or categories
                return X.astype(np.float64)
        return X

    @contextlib.contextmanager
    def _opened(self, X: Any, **options: Any) -> Iterator[Run]:
        options |= self._reading()
        fitted = self.clustering_._made.options.get("columns")
        if check_columns(self.columns) != check_columns(fitted):
            options["columns"] = self.columns  # set since the fit
        try:
            run = self.clustering_._open(X, usual_dataset=self.dataset, **options)
        except WidthError as error:
            d = self.clustering_.centers.shape[1]
            raise ValueError(
                f"X has {error.width} features, but KMeans is expecting {d} features as input"
            ) from None
        with contextlib.closing(run):
            yield run

    def _label(self, run: Run) -> tuple[np.ndarray, Census]:
        with run.working() as seeding:
            n = seeding.points.shape[0]
            require_room(f"the labels of {n:,} rows", "use a Seeder, which can stream them", 4 * n)
            labels, searches = np.empty(n, np.int32), self.clustering_._searches(run)
            census = Census(seeding.points, searches.k)
            label_rows(seeding.scanner, searches, {"labels": labels}, Question(), census)
        return labels, census

    def _distances(self, run: Run) -> np.ndarray:
        points = run.seeding.points
        centers = self.clustering_._searches(run).exact(points.sparse, 0)
        n, k, dtype = points.shape[0], len(centers), points.center_dtype
        what = f"the distances from {n:,} rows to {k:,} centers"
        require_room(what, "use predict, or transform fewer rows at a time", n * k * dtype.itemsize)
        table = np.empty((n, k), dtype)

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


def _is_array(X: Any) -> bool:
    if holds_vectors(X) or getattr(getattr(X, "dtype", None), "isbuiltin", 0) == 2:  # as bfloat16
        return False
    if isinstance(X, (list, tuple)):  # of rows, and not of files or of chunks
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
    """Gives each block's first row, and its rows' distances to all centers."""

    activity = "measuring distances"
    takes_sparse = True

    def __init__(self, points: Points, centers: CenterSet) -> None:
        self.row_products = 30 * len(centers) * points.row_values
        self._centers = centers
        self._origin = None if points.sparse else np.median(centers.points, axis=0)
        self._moved = self._near_origin(centers.stored[:])

    def _near_origin(self, rows: Rows) -> Any:
        """The products of rows that lie far from the origin would cancel."""
        if self._origin is None:
            return _for_scikit_learn(rows.astype(np.float64))
        return rows - self._origin

    def items(self, block: Block) -> Iterator[tuple[int, np.ndarray]]:
        found = euclidean_distances(self._near_origin(block.points), self._moved)
        nearest = found.argmin(axis=1)  # where rounding matters most
        exact = self._centers.distances(block.points, nearest)
        found[np.arange(len(found)), nearest] = np.sqrt(exact)
        if block.skipped is not None:
            found[block.skipped] = np.nan
        yield block.start, found
