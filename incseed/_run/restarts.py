"""Further runs on data that is open already, as the best of several needs them."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._data.fetching import all_rows
from .._data.space import Space
from .._data.weights import Weights
from .._seeding.seeding import Seeding
from .._sources import RowExcerpt
from .._util.paths import output_path, real_path
from .._util.rows import Rows, as_sparse
from .checkpoint.autosave import Autosave
from .checkpoint.record import read_checkpoint, replaceable, write_checkpoint
from .run import Run
from .table import Table


def stored_seed(run: Run, checkpoint: Any) -> int | None:
    """The seed of a checkpoint, if that exists."""
    path = output_path(checkpoint, run.data_files, "checkpoint")
    return read_checkpoint(path).settings.random_state if path.exists() else None


def copy_checkpoint(run: Run, source: Path, target: Any) -> None:
    write_checkpoint(read_checkpoint(real_path(source)), replaceable(target, run.data_files))


@contextlib.contextmanager
def restarted(run: Run, seed: int, init: Rows, checkpoint: Any) -> Iterator[Run]:
    """A run on the same points, which stay open after it. `init` is in working coordinates."""
    scanner, settings = run.seeding.scanner, run.seeding.settings._replace(random_state=seed)
    autosave = None if checkpoint is None else Autosave(checkpoint, run.data_files)
    saved = autosave and autosave.load(None)
    if saved:
        saved.check_settings(settings)
        if saved.fingerprint.shape != scanner.points.shape:
            raise ValueError(f"{saved.name} was made from other data; name another path")
    seeding = saved.seeding(scanner, init) if saved else Seeding(scanner, settings, init)
    with contextlib.closing(seeding):
        if saved:
            saved.check_values(seeding, prepare=False)
        other = Run(seeding, run.table, run.arguments)
        if autosave:
            other.keep_saving(autosave)
        try:
            yield other
        finally:
            other.save_progress()


def merged(run: Run) -> Run:
    """A run on the distinct rows of a small table, sorted, each with the weight of its copies."""
    scanner, points = run.seeding.scanner, run.seeding.points
    unscaled = points._replace(space=Space(points.space.normalize))
    rows, weights = all_rows(scanner.aside(unscaled))
    keys = _sort_keys(rows)
    firsts = {key: row for row, key in reversed(list(enumerate(keys)))}
    places = {key: place for place, key in enumerate(sorted(firsts))}
    rows = rows[np.array([firsts[key] for key in places])]
    about = points.source.about
    source = RowExcerpt(rows, 0, len(rows), about.name).amended(
        column_names=about.column_names, full_width=about.full_width
    )
    summed = Weights(np.bincount([places[key] for key in keys], weights), source, scanner.runtime)
    scanner = scanner.over(points._replace(source=source, weights=summed, skip_missing=False))
    seeding = Seeding(scanner, run.seeding.settings, np.empty((0, about.shape[1])))
    arguments = run.arguments._replace(other_files=run.data_files, sample_weight=None)
    return Run(seeding, Table.of(rows, None, source), arguments)


def _sort_keys(rows: Rows) -> list[bytes]:
    """Bytes that sort as the rows do, column by column, and are made of their stored values."""
    sparse = as_sparse(rows)
    kept = np.flatnonzero(sparse.values)
    values, columns = sparse.values[kept].astype(np.float64), sparse.columns[kept]
    bits, negative = values.view(np.int64), values < 0
    # A negative value comes before the zeros of a row that has none so early, a positive one after.
    words = np.empty((len(kept), 2), ">i8")
    words[:, 0] = np.where(negative, columns, 2**62 - columns.astype(np.int64))
    words[:, 1] = np.where(negative, ~bits, bits)
    data, end = words.tobytes(), (2**61).to_bytes(8, "big")
    edges = (16 * kept.searchsorted(sparse.starts)).tolist()
    return [data[start:stop] + end for start, stop in itertools.pairwise(edges)]
