"""`Clustering` is a finished model, which labels rows and can be saved."""

from __future__ import annotations

import contextlib
import os
import weakref
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.labels import Labeller, LabelRequest, LabelTotals, Target
from .._data.space import Space
from .._refine.plan import Centroids
from .._run.data import Data
from .._run.model import Provenance, open_like
from .._sources import vector_name
from .._util.checks import Flag, Integer, check_count, check_flag
from .._util.messages import listing, warn
from .._util.paths import output_path
from .._util.room import require_room
from .labelling import AssignMixin, assign
from .predicting import Predictor, WatchedArray, as_one_row, with_names

if TYPE_CHECKING:
    from .._run.results.labels import LabelsFile

_READING = ("dataset", "columns", "transpose", "on_missing")
_RUNNING = ("memory_limit", "n_threads", "progress", "client", "storage_options")


class Clustering(AssignMixin):
    """A clustering is a k-means model, which labels rows by its centers. Threads may share one.

    Attributes
    ----------
    centers
        The cluster means, shaped (k, d), in the data's units.
    counts
        The rows of each cluster, as int64; with `sample_weight`, their weight, as float64.
    cost
        The weighted sum of squared distances from the rows to their centers. It and `counts` are
        None if they were loaded from a file that lacks them, such as one of seeds.
    n_iter
        The number of steps that were taken.
    estimated
        Whether `counts` and `cost` are estimates, from samples of the rows.
    column_names, normalize, scales
        The columns that the centers are in, and how rows are scaled before distances are measured.
    """

    _loaded_from: tuple[Path, ...] = ()

    def __init__(self, centroids: Centroids, provenance: Provenance) -> None:
        self._centers = WatchedArray(centroids.centers)
        self.counts: Any = centroids.counts
        self.cost: Any = centroids.cost
        self.n_iter: int = centroids.n_iter
        self.estimated: bool = centroids.estimated
        self._provenance = provenance
        self._is_whole = True  # It is False for an old pickle that lacks how its rows were read.
        self._predictor: Predictor | None = None
        self._data: Callable[[], Data | None] = _no_data
        self._owner: object = None

    def _attached(self, data: Data | None, owner: object = None) -> Clustering:
        """Let `assign` label these rows. Holding their `owner` keeps them open."""
        self._data = _no_data if data is None else weakref.ref(data)
        self._owner = owner
        return self

    @property
    def centers(self) -> np.ndarray:
        """The cluster means, shaped (k, d). They may be replaced, or edited in place."""
        return self._centers.lend()

    @centers.setter
    def centers(self, centers: Any) -> None:
        self._centers = WatchedArray(np.asanyarray(centers))

    @centers.deleter
    def centers(self) -> None:  # `unittest.mock.patch.object` deletes it before it restores it.
        del self._centers

    @property
    def column_names(self) -> tuple[str, ...] | None:
        """The names of the centers' columns; None if the data had none."""
        return self._provenance.given_names

    @property
    def normalize(self) -> bool:
        """Whether rows are scaled to unit length."""
        return self._provenance.space.normalize

    @property
    def scales(self) -> np.ndarray | None:
        """A copy of the numbers that `standardize` divides the columns by, or None without it."""
        scales = self._provenance.space.scales
        return None if scales is None else scales.copy()

    def predict(
        self,
        X: Any,
        n_nearest: Integer | None = None,
        distances: Flag = False,
        exact: Flag = True,
        **options: Any,
    ) -> Any:
        """Label one vector, or each row of any source, with its nearest center.

        Rows are scaled as those of the centers were, and named columns are matched by name.

        Parameters
        ----------
        X
            One vector, or anything that `Seeder` reads.
        n_nearest
            Return this many centers for each row, the nearest first. These are always exact.
        distances
            Also return the squared distances.
        exact
            False finds a center that is nearly the nearest, as in `assign`.
        options
            `dataset`, `columns`, `transpose`, `on_missing`, `memory_limit`, `n_threads`,
            `progress`, `client` and `storage_options`, as for `Seeder`. The first four default to
            the options that the model was fitted with.

        Returns
        -------
        int64 labels, shaped (n,) or (n, n_nearest), and for one vector without the first axis; or
        `(labels, distances)`. A skipped row gets -1, at distance NaN.
        """
        predictor = self._current_predictor()
        measured = check_flag("distances", distances)
        k, d = predictor.shape
        if n_nearest is not None and check_count("n_nearest", n_nearest, 1) > k:
            raise ValueError(f"n_nearest is {n_nearest}, but there are only {k} centers")
        n_nearest = None if n_nearest is None else int(n_nearest)
        request = LabelRequest(check_flag("exact", exact), n_nearest)
        row = as_one_row(X, d, predictor.column_names)
        rows = with_names(X, predictor.column_names) if row is None else row
        few = None if options else predictor.label_few(rows, n_nearest)
        labels, squares = few or self._predict_all(rows, request, measured, options)
        if row is None:
            return (labels, squares) if measured else labels
        return (labels[0], squares[0]) if measured else labels[0]

    def _predict_all(
        self, source: Any, request: LabelRequest, measured: bool, options: dict[str, Any]
    ) -> tuple[np.ndarray, Any]:
        _check_keywords("predict", options)
        with contextlib.closing(self._open(source, **options)) as data:
            n = data.points.shape[0]
            shape = (n, request.n_nearest) if request.n_nearest else (n,)
            size = (16 if measured else 8) * n * (request.n_nearest or 1)
            require_room(f"labels of shape {shape}", "predict for fewer rows at a time", size)
            outputs: dict[str, np.ndarray] = {"labels": np.empty(shape, np.int64)}
            if measured:
                outputs["distances"] = np.empty(shape)
            self._label(data, outputs, request)
        return outputs["labels"], outputs.get("distances")

    def _open(self, source: Any, **options: Any) -> Data:
        return open_like(source, self._provenance, self._centers.array.shape[1], **options)

    def _label(
        self,
        data: Data,
        targets: Mapping[str, Target],
        request: LabelRequest,
        totals: LabelTotals | None = None,
    ) -> None:
        with data.working() as scanner:
            self._labeller(data).label(scanner, targets, request, totals)

    def _write_labels(
        self,
        data: Data,
        file: LabelsFile,
        options: dict[str, Any],
        totals: LabelTotals | None = None,
    ) -> None:
        with data.working() as scanner:
            file.write(scanner, self._labeller(data), self._centers.array, options, totals)

    def _current_predictor(self) -> Predictor:
        """The predictor is built once, and again only if the user has changed the centers."""
        predictor = self._predictor
        if predictor is None or not predictor.is_current(self._centers):
            self._warn_unless_whole()
            predictor = self._predictor = Predictor(self._centers, self._provenance)
        return predictor

    def _labeller(self, data: Data) -> Labeller:
        """Return the cached labeller, or a new one if `data` scales its rows differently."""
        ours = self._provenance.space
        theirs = data.points.space
        if theirs.normalize == ours.normalize and theirs.scales is ours.scales:
            return self._current_predictor().labeller
        return Labeller(data.points.to_working(self._centers.array))

    def _assign(self, out: Any, distances: Any, exact: Any) -> Any:
        data = self._own_data("assign", "use clustering.predict(source)")
        return assign(data, self._labeller(data), out, distances, exact)

    def _own_data(self, method: str, remedy: str) -> Data:
        data = self._data()
        if data is None or data.closed:
            raise ValueError(
                f"{method}() labels the rows of this Clustering's Seeder, which is closed or was "
                f"left behind; {remedy}"
            )
        return data

    def write_labels(
        self,
        path: str | os.PathLike[str],
        source: Any = None,
        keep: Iterable[str] | str | None = None,
        *,
        exact: Flag = True,
        **options: Any,
    ) -> None:
        """Write each row's label and squared distance to a file, atomically and in little memory.

        Parameters
        ----------
        path
            A .parquet or .csv table, which with several files also has each row's file and its
            number there; or an .h5 file; or a .npy file of labels alone.
        source
            Anything that `predict` labels. None means the rows of this model's open `Seeder`.
        keep
            Columns of the source to copy into the table, such as ids. This needs pyarrow.
        exact, options
            As for `predict`. Options need a `source`.
        """
        from .._run.results.labels import LabelsFile

        names = _column_names(keep)
        exact = check_flag("exact", exact)
        file = LabelsFile(_file_name(path), keep=names, in_full=True, exact=exact)
        _check_keywords("write_labels", options)
        if source is None and options:
            raise ValueError(f"{min(options)} says how to read source; pass that too, or neither")
        with contextlib.ExitStack() as cleanup:
            if source is None:
                data = self._own_data("write_labels", "pass the rows as source=")
            else:
                data = cleanup.enter_context(contextlib.closing(self._open(source, **options)))
            about = self._provenance.of_labels(data).recorded()
            about["k"] = len(self._centers)
            for name in file.names:
                data.check_output(name, self._provenance.files + self._loaded_from)
            file.check_content(about["dataset"], about["column_names"])
            self._write_labels(data, file, about)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model atomically, as .h5 or .parquet, or as .npy or .csv with a .json file."""
        from .._run.results.centers import CentersFile

        file = CentersFile(_file_name(path), as_table=True)
        provenance = self._provenance
        for name in file.names:
            output_path(name, provenance.files, "output")
            if data := self._data():
                data.check_output(name, ())
        file.check_content(provenance.options.get("dataset"), provenance.column_names)
        self._warn_unless_whole()
        file.write(self._centroids(), None, provenance.recorded() | {"k": len(self._centers)})

    def _centroids(self) -> Centroids:
        """The counts and the cost are left out if the user has changed the number of centers."""
        centers = self.centers
        if self.counts is None or len(self.counts) != len(centers):
            return Centroids(centers)
        return Centroids(centers, np.asarray(self.counts), self.cost, self.n_iter, self.estimated)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Clustering:
        """Read a file of centers, any other table of them, or a checkpoint.

        A checkpoint gives its finished refinement if it has one, and otherwise its seeds.
        """
        from .._run.results.reading import read_centers

        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"path must be that of a file of centers, not {path!r}")
        stored = read_centers(os.fspath(path), refined=True)
        if stored.provenance.options.get("init"):
            warn(f"{path} holds only the centers that were added to those of init=")
        model = cls(stored.centroids(), stored.provenance)
        model._loaded_from = stored.files
        return model

    def _warn_unless_whole(self) -> None:
        if not self._is_whole:
            warn(
                "this was pickled by a release that did not keep how rows were chosen and scaled, "
                "so they are taken as they come; if that is wrong, refine again"
            )

    def __getstate__(self) -> dict[str, Any]:
        private = ("_centers", "_provenance", "_predictor", "_data", "_owner", "_loaded_from")
        state = {name: value for name, value in vars(self).items() if name not in private}
        return state | {"centers": self.centers, "_options": self._provenance.recorded()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"_is_whole": False} | state
        centers = np.asanyarray(state.pop("centers"))
        if type(centers.base) is np.ndarray:  # Protocol 5 gives a view, which is slow to watch.
            centers = centers.copy()
        options = state.pop("_options", {})
        space = Space.from_options(options, centers.shape[1], "the pickle")
        Clustering.__init__(self, Centroids(centers), Provenance(options, space))
        vars(self).update(state)

    def __repr__(self) -> str:
        k, d = self._centers.array.shape
        facts = [f"{k:,} centers in {d:,} columns"]
        if names := self.column_names:
            vector = vector_name(names)
            facts[0] += f" ({listing([vector] if vector else names, 4)})"
        if self.normalize:
            facts.append("normalized")
        if self.scales is not None:
            facts.append("standardized")
        if self.cost is not None:
            about = "about " if self.estimated else ""
            steps = f" after {self.n_iter} steps" if self.n_iter else ""
            facts.append(f"sizes {about}{min(self.counts):,.6g} to {max(self.counts):,.6g}")
            facts.append(f"cost {about}{self.cost:.6g}{steps}")
        return f"<Clustering of {', '.join(facts)}>"


def _check_keywords(method: str, options: dict[str, Any]) -> None:
    for name in options.keys() - {*_READING, *_RUNNING}:
        raise TypeError(f"{method}() got an unexpected keyword argument {name!r}")


def _column_names(keep: Any) -> list[str]:
    names = [] if keep is None else [keep] if isinstance(keep, str) else keep
    names = [*names] if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"keep must be a list of column names, not {keep!r}")
    return names


def _file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not {path!r}")
    return str(os.fspath(path))


def _no_data() -> None:
    return None
