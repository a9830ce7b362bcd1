"""`Seeder` is the public interface to a run."""

from __future__ import annotations

import dataclasses
import functools
import os
import weakref
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._data.budget import DEFAULT_MEMORY
from .._util.checks import Flag, Integer, RandomState, Real, check_count, check_flag
from .._util.paths import real_path
from .labelling import AssignMixin, assign

# The layers below are imported where they are used, so a program loads only those that it needs.
if TYPE_CHECKING:
    from .._analysis.cost import Costs
    from .._run.run import Run
    from .clustering import Clustering
    from .elbow import Elbow

PathLike = str | os.PathLike[str]
_Self = TypeVar("_Self", bound="Seeder")


@dataclasses.dataclass(frozen=True)
class Stats:
    """These figures count the work that one `Seeder` object has done."""

    passes: int  # This counts the complete passes over the data.
    rows_read: int
    rows_skipped: int  # These rows were left out by on_missing="skip".
    candidates: int  # This counts the times that a row was tested against the centers.
    seconds: float


class Seeder(AssignMixin):
    """A seeder iterates over k-means++ centers, and never holds the data in memory.

    The same values, random seed and options give the same centers. The file's layout,
    `memory_limit`, `n_threads`, `checkpoint` and `client` never change them. Use a seeder from one
    thread at a time.

    Parameters
    ----------
    source
        A path, URL, glob or list of them; an h5py File, Group or Dataset; an array, a data frame,
        a sparse matrix, an AnnData, or anything 2-D that can be sliced by rows; or an iterator or
        a list of 2-D chunks, which is read once. A row is a point.
    dataset
        The name inside the file. Needed only if there is more than one sensible choice.
    method
        "exact" is k-means++ itself, and the fastest. "rejection" and "tree" approximate it.
    random_state
        None, an integer, or a NumPy Generator or RandomState, which is advanced once.
    sample_weight
        A weight of at least 0 for each row: an array, or the name of a dataset or a column.
    n_local_trials
        If it is above 1, or "auto", each center is the best of this many (greedy k-means++).
    c
        For method="rejection": the approximation factor of its nearest-center search, above 1.
    init
        Centers that exist already, shaped (m, d). New ones are drawn away from them.
    normalize
        Scale rows, and `init`, to unit length.
    standardize
        Measure distances with each column scaled to unit variance, which takes one more pass.
        Centers and `init` stay in the data's units.
    columns
        The columns to use, by name or position, or a slice.
    transpose
        True if the points are the stored columns, False if the rows; None follows the format.
    on_missing
        "raise" refuses a missing value or NaN; "skip" leaves its row out.
    memory_limit
        The memory to use, in bytes or as text such as "512MiB". The centers come on top of it.
    n_threads
        The number of threads. By default it is that of the CPUs that this process may use.
    progress
        Show progress bars on standard error.
    checkpoint
        A file that is written while running and on exit, and resumed if it exists.
    client
        A dask.distributed Client, whose workers then read the data.
    storage_options
        For a URL: the options of its fsspec file system, such as credentials. None is ever stored.

    Examples
    --------
    >>> for center in Seeder("points.h5"):
    ...     if good_enough():
    ...         break
    """

    def __init__(
        self,
        source: Any,
        dataset: str | None = None,
        *,
        method: str = "exact",
        random_state: RandomState = None,
        sample_weight: Any = None,
        n_local_trials: Integer | str = 1,
        c: Real | None = None,
        init: Any = None,
        normalize: Flag = False,
        standardize: Flag = False,
        columns: Iterable[Integer | str] | Integer | str | slice | None = None,
        transpose: Flag | None = None,
        on_missing: str = "raise",
        memory_limit: Real | str = DEFAULT_MEMORY,
        n_threads: Integer | None = None,
        progress: Flag = False,
        checkpoint: PathLike | None = None,
        client: Any = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        from .._run.arguments import Arguments
        from .._run.starting import start_run

        arguments = Arguments.of(
            source,
            dataset=dataset,
            method=method,
            random_state=random_state,
            sample_weight=sample_weight,
            n_local_trials=n_local_trials,
            c=c,
            init=init,
            normalize=normalize,
            standardize=standardize,
            columns=columns,
            transpose=transpose,
            on_missing=on_missing,
            memory_limit=memory_limit,
            n_threads=n_threads,
            progress=progress,
            checkpoint=checkpoint,
            client=client,
            storage_options=storage_options,
        )
        self._adopt(start_run(arguments))

    def _adopt(self, run: Run) -> None:
        self._run = run
        # The run is also closed if the seeder is dropped, or Python exits, without close().
        self._close = weakref.finalize(self, run.close)

    def __iter__(self) -> Seeder:
        return self

    def __next__(self) -> np.ndarray:
        centers = self._take_up_to(1, expect_more=True)
        if not len(centers):
            raise StopIteration
        return centers[0]

    def take(self, k: Integer) -> np.ndarray:
        """Return the next k centers, shaped (k, d).

        If the distinct rows run out, it returns fewer, with a warning.
        An interrupted call yields nothing, and its work is kept for the next.
        """
        return self._take_up_to(check_count("k", k, 0), warns=True)

    def take_until(self, k: Integer) -> np.ndarray:
        """Take only the centers that are missing to k in all, and return the first k.

        Calling it again, or after resuming a checkpoint, gives the same array. The centers of
        `init` do not count. If the distinct rows run out, it returns fewer, with a warning.
        """
        k = check_count("k", k, 0)
        count = self._run.take_until(k)
        self._run.warn_if_short(count, k)
        with self._run.working() as seeding:
            return seeding.user_centers(0, count)

    def _take_up_to(self, k: int, expect_more: bool = False, warns: bool = False) -> np.ndarray:
        with self._run.working() as seeding:
            first = seeding.n_yielded
            count = seeding.find(k, expect_more)
            centers = seeding.user_centers(first, first + count)
        if warns:
            self._run.warn_if_short(count, k)
        seeding.n_yielded += count
        return centers

    @property
    def centers(self) -> np.ndarray:
        """A copy of all centers yielded so far, shaped (m, d). Those of `init` are not in it."""
        return self._run.seeding.user_centers(0, self._run.seeding.n_yielded)

    @property
    def indices(self) -> np.ndarray:
        """The row numbers of `centers`, as int64."""
        return self._run.seeding.indices.copy()

    @property
    def stats(self) -> Stats:
        """The work so far: `passes`, `rows_read`, `rows_skipped`, `candidates` and `seconds`."""
        data = self._run.data
        meter = data.scanner.meter
        skipped = data.scanner.rows_skipped or 0
        candidates = self._run.seeding.method.candidates
        return Stats(meter.passes, meter.rows_read, skipped, candidates, data.seconds)

    def cost(self, exact: Flag = False) -> float:
        """Return the weighted sum of squared distances from the rows to `init` and `centers`.

        The estimate makes a pass on first use, and is then cheap enough to ask for after every
        center. `exact=True` makes a pass each time.
        """
        with self._run.working():
            return self._costs.last(check_flag("exact", exact))

    def cost_curve(self, exact: Flag = False) -> np.ndarray:
        """Return the cost after each center. Entry i is that of `init` and `centers[: i + 1]`."""
        with self._run.working():
            return self._costs.curve(check_flag("exact", exact))

    @functools.cached_property
    def _costs(self) -> Costs:
        from .._analysis.cost import Costs

        return Costs(self._run.seeding)

    def elbow(self, max_k: Integer | None = None) -> Elbow:
        """Choose the number of clusters from a sample. The result's `k` is None if there are none.

        The search needs no bound. An elbow past `max_k` is named in the explanation, and `k` is
        then None. The seeder's own centers and `init` play no part, and do not change.
        """
        from .elbow import choose_k

        return choose_k(self._run, None if max_k is None else check_count("max_k", max_k, 1))

    def refine(
        self,
        max_iter: Integer | None = None,
        *,
        tol: Real | None = None,
        exact: Flag = False,
        balanced: Flag = False,
    ) -> Clustering:
        """Move `init` and the centers so far to cluster means. The seeder's own do not change.

        Parameters
        ----------
        max_iter
            The most steps to take. Fewer are faster, and more end at a lower cost. The default is
            up to 20 on large data, more on small data, and 300 with `exact`.
        tol
            Stop once a step lowers the cost by no more than this share. By default 1e-4, or 0 if
            `max_iter` is given.
        exact
            Take textbook Lloyd steps on all rows, instead of the faster default method.
        balanced
            Make the clusters about equal in weight, at a somewhat higher cost. There is a warning
            if the data does not allow that.
        """
        from .._run.model import Provenance
        from .clustering import Clustering

        run = self._run
        k = len(run.seeding.known_centers("refine()"))
        options = {"max_iter": max_iter, "tol": tol, "exact": exact, "balanced": balanced}
        model = Clustering(run.refine(k, options), Provenance.of(run.data, run.seeding.settings))
        return model._attached(run.data, owner=self)

    def _assign(self, out: Any, distances: Any, exact: Any) -> Any:
        from .._analysis.labels import Labeller

        labeller = Labeller(self._run.seeding.known_centers("assign()"))
        return assign(self._run.data, labeller, out, distances, exact)

    def extend(
        self, source: Any = None, dataset: str | None = None, *, sample_weight: Any = None
    ) -> int:
        """Append the rows of `source`, or those that the data has gained, and return how many.

        Centers and row numbers so far stay, and later centers are drawn from all rows. Old rows
        that have changed are refused. If weights were an array, pass those of the new rows.
        """
        from .._run.extending import extend

        try:
            return extend(self._run, source, dataset, sample_weight)
        finally:
            vars(self).pop("_costs", None)

    def locate(self, rows: Any) -> tuple[Any, Any]:
        """Return the file of each row, such as those of `indices`, and its number in that file.

        Both are arrays shaped like `rows`. Paths are text, or None for rows that are in no file.
        """
        from .._run.table import locate

        return locate(self._run.seeding.points.source, rows)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, atomically. Only an earlier checkpoint is ever replaced.

        Unless the seeder was made with `checkpoint=` or resumed, the first call may make one pass
        to take the data's digest.
        """
        self._run.save(path)

    @classmethod
    def resume(
        cls, path: PathLike, source: Any = None, *, extend: Flag = False, **options: Any
    ) -> Seeder:
        """Resume a checkpoint, after one pass that checks the data.

        Pass `source` if the data has moved or was an array or a stream, and `sample_weight` if
        that was an array. Other options are those of `Seeder`; stored ones may only be repeated.
        With `extend`, the rows that the data has gained are appended, as by `extend()`.
        """
        from .._run.arguments import OPTIONS
        from .._run.checkpoint.record import read_checkpoint
        from .._run.starting import resume_run

        for name in options:
            if name not in OPTIONS:
                raise TypeError(f"resume() got an unexpected keyword argument {name!r}")
        if not isinstance(path, (str, os.PathLike)):
            raise ValueError(f"path must be that of a checkpoint, not {path!r}")
        file = real_path(path)
        options |= {"extend": check_flag("extend", extend), "resumed_from": (file,)}
        # As in unpickling, `__init__` is left out: a subclass may have changed its signature.
        seeder = object.__new__(cls)
        seeder._adopt(resume_run(read_checkpoint(file), source, **options))
        return seeder

    def __getstate__(self) -> dict[str, Any]:
        from .._run.checkpoint.record import to_record

        options = self._run.unsaved_arguments()
        with self._run.working():
            return {"record": to_record(self._run.snapshot(), None), "options": options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        from .._run.checkpoint.record import from_record
        from .._run.starting import resume_run

        saved = from_record(state["record"], "the pickled Seeder", None)
        self._adopt(resume_run(saved, **state["options"]))

    def close(self) -> None:
        """Save to `checkpoint`, and release files and memory. `centers` and `indices` stay."""
        vars(self).pop("_costs", None)
        self._close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        seeding = self._run.seeding
        n, d = seeding.points.shape
        method, seed = seeding.settings[:2]
        return (
            f"<Seeder of {seeding.points.source.name} ({n} x {d}), method={method!r}, "
            f"random_state={seed}: {seeding.n_yielded} centers so far>"
        )
