"""`KMeans.fit` keeps the best of several runs on data that it opens once."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._analysis.cost import true_costs
from .._data.fetching import all_rows
from .._data.options import Settings
from .._data.space import Space
from .._data.weights import Weights
from .._refine.plan import Outcome
from .._refine.store import State
from .._run.checkpoint.autosave import Autosave
from .._run.checkpoint.record import read_checkpoint, replaceable, write_checkpoint
from .._run.data import Data
from .._run.origin import Fingerprint
from .._run.run import Run
from .._run.table import Table
from .._sources import RowExcerpt
from .._util.paths import checkpoint_path, real_path
from .._util.random import stream_key
from .._util.rows import Rows, as_sparse
from .clustering import Clustering
from .fitting import fit

# scikit-learn expects a weight of two to act as a repeated row, in any order. Random draws can
# promise that only in distribution. But a table of this few rows can be sorted and merged first.
_FEW_ROWS = 256

# Given the rows to fit and a random seed, it returns the starting centers in working coordinates.
Init = Callable[[Data, int], Rows]


class Restarts(NamedTuple):
    k: int
    n_runs: int
    refining: dict[str, Any]  # These are the arguments of `Seeder.refine`.
    checkpoint: Any
    verbose: bool

    def stored_seed(self, data: Data) -> int | None:
        """Return the random seed in the first run's checkpoint, if that exists."""
        if self.checkpoint is None:
            return None
        path = checkpoint_path(self._checkpoint_of(0), data.data_files)
        return read_checkpoint(path).settings.random_state if path.exists() else None

    def best_model(self, data: Data, settings: Settings, init: Init | None) -> Clustering:
        """Without `init`, runs start from k-means++ seeds.

        The first run has the random seed of `settings` itself, so more runs never end higher.
        """
        rows = merged(data) if data.points.shape[0] <= _FEW_ROWS else data
        best = None
        least_cost = math.inf
        for number in range(self.n_runs):
            seed = settings.random_state
            if number:
                seed = stream_key(seed, f"run {number}") >> 1
            centers = init(rows, seed) if init else np.empty((0, data.points.shape[1]))
            checkpoint = self._checkpoint_of(number)
            model = self._fit(data, rows, settings._replace(random_state=seed), centers, checkpoint)
            cost = _true_cost(rows, model) if self.n_runs > 1 else 0
            if cost < least_cost:
                best = checkpoint, model
                least_cost = cost
        assert best is not None
        if self.checkpoint is not None and self.n_runs > 1:
            target = replaceable(self.checkpoint, data.data_files)
            write_checkpoint(read_checkpoint(real_path(best[0])), target)
        return best[1]

    def _checkpoint_of(self, number: int) -> Any:
        if self.n_runs == 1 or not isinstance(self.checkpoint, str | os.PathLike):
            return self.checkpoint
        path = Path(self.checkpoint)
        return path.with_name(f"{path.stem}.{number + 1}{path.suffix}")

    def _fit(
        self, data: Data, rows: Data, settings: Settings, init: Rows, checkpoint: Any
    ) -> Clustering:
        """Make one run on `rows`, which are `data` or its merged rows.

        The checkpoint is always one of `data`, so that it names the user's file. Merged rows are
        so few that their run is not resumed, and only its result is stored.
        """
        n_seeds = max(self.k - len(init), 0)
        saved_run = checkpoint is not None and _resumed(data, rows, settings, init, checkpoint)
        run = saved_run if saved_run and rows is data else Run(rows, settings, init)
        try:
            if self.verbose:
                run.take_until(n_seeds)
                print("Initialization complete")
                run.store.listeners.append(_report)
            model = fit(run, n_seeds, self.refining).model
        finally:
            run.finish()
        if saved_run and saved_run is not run:
            saved_run.take_until(n_seeds)
            saved_run.store.adopt(run.store)
            saved_run.finish()
        return model


def _resumed(data: Data, rows: Data, settings: Settings, init: Rows, checkpoint: Any) -> Run:
    """Start a run on `data` that saves to `checkpoint`, and resumes it if it exists."""
    autosave = Autosave(checkpoint, data.data_files)
    saved = autosave.load(None)
    if saved:
        saved.check_options(settings, data.reading)
        # An earlier release stored the merged rows' run itself. That is replaced.
        if rows is not data and saved.fingerprint == Fingerprint.of(rows.scanner):
            saved = None
    return Run(data, settings, init, saved, autosave)


def _true_cost(data: Data, model: Clustering) -> float:
    """Measure the cost if it is an estimate, whose error exceeds the difference between runs."""
    if not model.estimated:
        return float(model.cost)
    with data.working() as scanner:
        centers = data.points.to_working(model.centers)
        return float(true_costs(scanner, centers, len(centers))[0])


def _report(state: State) -> None:
    """Print a step of a refinement, in scikit-learn's words."""
    inertia = f", inertia {state.cost}" if state.cost < math.inf else ""
    ending = ": finished" if isinstance(state, Outcome) else ""
    print(f"Iteration {state.step}{inertia}{ending}")


def merged(data: Data) -> Data:
    """Return the distinct rows of a small table, sorted, each with the weight of all its copies."""
    points = data.points
    unscaled = points._replace(space=Space(points.space.normalize))
    rows, weights = all_rows(data.scanner.aside(unscaled))
    keys = _sort_keys(rows)
    firsts = {key: row for row, key in reversed(list(enumerate(keys)))}
    places = {key: place for place, key in enumerate(sorted(firsts))}
    rows = rows[np.array([firsts[key] for key in places])]
    about = points.source.about
    source = RowExcerpt(rows, 0, len(rows), about.name).amended(
        column_names=about.column_names, full_width=about.full_width
    )
    summed = np.bincount([places[key] for key in keys], weights)
    points = points._replace(
        source=source, weights=Weights(summed, source, data.scanner.runtime), skip_missing=False
    )
    return Data(
        Table.of(rows, None, source), data.scanner.over(points), data.reading, data.arguments
    )


def _sort_keys(rows: Rows) -> list[bytes]:
    """Encode each row as bytes that sort as the rows do, using only its non-zero values."""
    sparse = as_sparse(rows)
    kept = np.flatnonzero(sparse.values)
    values = sparse.values[kept].astype(np.float64)
    columns = sparse.columns[kept]
    bits = values.view(np.int64)
    negative = values < 0
    # Against a row with zero in its column, a negative value sorts first, and a positive one last.
    words = np.empty((len(kept), 2), ">i8")
    words[:, 0] = np.where(negative, columns, 2**62 - columns.astype(np.int64))
    words[:, 1] = np.where(negative, ~bits, bits)
    data = words.tobytes()
    end = (2**61).to_bytes(8, "big")
    edges = (16 * kept.searchsorted(sparse.starts)).tolist()
    return [data[start:stop] + end for start, stop in itertools.pairwise(edges)]
