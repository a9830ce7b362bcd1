"""A finished model."""

from __future__ import annotations

import contextlib
import os
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.labels import Question, Searches, label_rows
from .._data.space import Space
from .._refine.refinement import Centroids
from .._run.model import Provenance, open_like
from .._run.run import Run
from .._sources import vector_name
from .._util.checks import Flag, Integer, check_count, check_flag
from .._util.messages import listing, warn
from .._util.paths import output_path
from .._util.room import require_room
from .labelling import Labeller, assign
from .predicting import Predictor, as_one_row, with_names

_READING = ("dataset", "columns", "transpose", "on_missing")
_RUNNING = ("memory_limit", "n_threads", "progress", "client", "storage_options")


class Clustering(Labeller):
    """Centers, with all that it takes to label other rows. Threads may share one.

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
        The steps that were taken.
    estimated
        Whether `counts` and `cost` are estimates, from samples of the rows.
    column_names, normalize, scales
        The columns that the centers are in, and how rows are scaled before they meet them.
    """

    _loaded_from: tuple[Path, ...] = ()

    def __init__(self, found: Centroids, made: Provenance) -> None:
        self.centers: np.ndarray = found.centers
        self.counts: Any = found.counts
        self.cost: Any = found.cost
        self.n_iter: int = found.n_iter
        self.estimated: bool = found.estimated
        self._made, self._is_whole = made, True
        self._predictor: Predictor | None = None
        self._run: Callable[[], Run | None] = _no_run
        self._owner: object = None

    def _of(self, run: Run | None, owner: object = None) -> Clustering:
        """Let it label the rows of `run`, whose data stays open while `owner` is held."""
        self._run, self._owner = _no_run if run is None else weakref.ref(run), owner
        return self

    @property
    def column_names(self) -> tuple[str, ...] | None:
        """The names of the centers' columns; None if the data had none."""
        return self._made.given_names

    @property
    def normalize(self) -> bool:
        """Whether rows are scaled to unit length."""
        return self._made.space.normalize

    @property
    def scales(self) -> np.ndarray | None:
        """With `standardize`, a copy of what each column is then divided by; otherwise None."""
        scales = self._made.space.scales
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
            Give so many centers for each row, the nearest first. These are always exact.
        distances
            Also return the squared distances.
        exact
            False finds a center that is nearly the nearest, as in `assign`.
        options
            `dataset`, `columns`, `transpose`, `on_missing`, `memory_limit`, `n_threads`,
            `progress`, `client` and `storage_options`, as for `Seeder`. The first four follow the
            centers unless they are given.

        Returns
        -------
        int64 labels, shaped (n,) or (n, n_nearest), and for one vector without the first axis; or
        `(labels, distances)`. A skipped row gets -1, at distance NaN.
        """
        predictor, measured = self._current(), check_flag("distances", distances)
        k, d = self.centers.shape
        if n_nearest is not None and check_count("n_nearest", n_nearest, 1) > k:
            raise ValueError(f"n_nearest is {n_nearest}, but there are only {k} centers")
        question = Question(
            check_flag("exact", exact), None if n_nearest is None else int(n_nearest)
        )
        row = as_one_row(X, d, predictor.column_names)
        rows = with_names(X, predictor.column_names) if row is None else row
        found = None if options else predictor.label_few(rows, question)
        labels, squares = found or self._label_all(rows, question, measured, options)
        if row is not None:
            labels, squares = labels[0], squares[0] if measured else None
        return (labels, squares) if measured else labels

    def _label_all(
        self, source: Any, question: Question, measured: bool, options: dict[str, Any]
    ) -> tuple[np.ndarray, Any]:
        _check_keywords("predict", options)
        with contextlib.closing(self._open(source, **options)) as run, run.working() as seeding:
            n, rank = seeding.points.shape[0], question.n_nearest
            shape = (n, rank) if rank else (n,)
            size = 8 * n * (rank or 1) * (1 + measured)
            require_room(f"labels of shape {shape}", "predict for fewer rows at a time", size)
            found: dict[str, np.ndarray] = {"labels": np.empty(shape, np.int64)}
            if measured:
                found["distances"] = np.empty(shape)
            label_rows(seeding.scanner, self._searches(run), found, question)
        return found["labels"], found.get("distances")

    def _open(self, source: Any, **options: Any) -> Run:
        return open_like(source, self._made, self.centers.shape[1], **options)

    def _current(self, thoroughly: bool = False) -> Predictor:
        """The searches are built once, and again only if the user has changed the centers."""
        predictor = self._predictor
        if predictor is None or not predictor.serves(self.centers, thoroughly):
            self._warn_unless_whole()
            self.centers = np.asarray(self.centers)
            predictor = self._predictor = Predictor(self.centers, self._made)
        return predictor

    def _searches(self, run: Run) -> Searches:
        """Those for the rows of a run, whose options may ask for another space."""
        ours, theirs = self._made.space, run.seeding.points.space
        if theirs.normalize == ours.normalize and theirs.scales is ours.scales:
            return self._current(thoroughly=True).searches
        return Searches(run.seeding.points.to_working(self.centers))

    def _assign(self, out: Any, distances: Any, exact: Any) -> Any:
        run = self._own_run("assign", "use clustering.predict(source)")
        return assign(run, self._searches(run), out, distances, exact)

    def _own_run(self, method: str, remedy: str) -> Run:
        run = self._run()
        if run is None or run.closed:
            raise ValueError(
                f"{method}() labels the rows of this Clustering's Seeder, which is closed or was "
                f"left behind; {remedy}"
            )
        return run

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

        names, exact = _column_names(keep), check_flag("exact", exact)
        file = LabelsFile(_file_name(path), keep=names, in_full=True, exact=exact)
        _check_keywords("write_labels", options)
        if source is None and options:
            raise ValueError(f"{min(options)} says how to read source; pass that too, or neither")
        with contextlib.ExitStack() as cleanup:
            if source is None:
                run = self._own_run("write_labels", "pass the rows as source=")
            else:
                run = cleanup.enter_context(contextlib.closing(self._open(source, **options)))
            about: dict[str, Any] = Provenance.of(run).recorded() | {"k": len(self.centers)}
            for name in file.names:
                run.check_output(name, self._made.files + self._loaded_from)
            file.check_content(about["dataset"], about["column_names"])
            with run.working() as seeding:
                file.write(seeding.scanner, self._searches(run), np.asarray(self.centers), about)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of centers, atomically: .h5 or .parquet; or .npy or .csv, with a .json."""
        from .._run.results.centers import CentersFile

        file, run = CentersFile(_file_name(path), as_table=True), self._run()
        for name in file.names:
            output_path(name, self._made.files, "output")
            if run:
                run.check_output(name, ())
        file.check_content(self._made.options.get("dataset"), self._made.column_names)
        self._warn_unless_whole()
        file.write(self._centroids(), None, self._made.recorded() | {"k": len(self.centers)})

    def _centroids(self) -> Centroids:
        centers = np.asarray(self.centers)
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
        if stored.made.options.get("init"):
            warn(f"{path} holds only the centers that were added to those of init=")
        model = cls(stored.centroids(), stored.made)
        model._loaded_from = stored.files
        return model

    def _warn_unless_whole(self) -> None:
        if not self._is_whole:
            warn(
                "this was pickled by a release that did not keep how rows were chosen and scaled, "
                "so they are taken as they come; if that is wrong, refine again"
            )

    def __getstate__(self) -> dict[str, Any]:
        private = ("_made", "_predictor", "_run", "_owner", "_loaded_from")
        state = {name: value for name, value in vars(self).items() if name not in private}
        return state | {"_options": self._made.recorded()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_is_whole": False} | state, _predictor=None, _run=_no_run, _owner=None)
        options = vars(self).pop("_options", {})
        space = Space.from_options(options, self.centers.shape[1], "the pickle")
        self._made = Provenance(options, space)

    def __repr__(self) -> str:
        (k, d), names = np.shape(self.centers), self.column_names
        vector = vector_name(names)
        columns = f" ({listing([vector] if vector else names, 4)})" if names else ""
        facts = [f"{k:,} centers in {d:,} columns{columns}"]
        facts += ["normalized"] * self.normalize + ["standardized"] * (self.scales is not None)
        if self.cost is not None:
            about = "about " * self.estimated
            facts.append(f"sizes {about}{min(self.counts):,.6g} to {max(self.counts):,.6g}")
            steps = f" after {self.n_iter} steps" * bool(self.n_iter)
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


def _no_run() -> None:
    return None
