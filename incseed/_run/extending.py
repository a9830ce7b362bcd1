"""This module appends rows to a run, after checking that its old rows have not changed."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from .._data.fetching import fetch
from .._data.opener import Opener
from .._data.points import Points
from .._seeding.seeding import Seeding
from .._util.errors import LostRowsError
from .._util.messages import warn
from .._util.paths import identity
from .._util.urls import Location
from .run import Run
from .table import Table

_MOST_COMPARED = 256  # Without a digest, the rows of this many centers are compared.
_REMEDY = "restore them, or start again with the centers so far as init="


def extend(run: Run, source: Any, dataset: str | None, sample_weight: Any) -> int:
    """Append rows, and return their number. After an error, the run is as it was."""
    data = run.data
    if source is None and dataset is not None:
        raise ValueError("dataset names a table of source; pass source too, or neither")
    if source is None and all(
        each.held and each.held.is_used_up for each in data.table.ledger.origins
    ):
        raise ValueError("a stream is read only once; pass the new chunks to extend()")
    if sample_weight is not None and run.seeding.points.weights is None:
        raise ValueError("the rows so far have no weights, so new ones cannot; leave them out")
    with run.working() as seeding, contextlib.ExitStack() as cleanup:
        opener = Opener(data.reading, data.scanner.runtime, cleanup, data.weights)
        old = data.table
        access = opener.runtime.storage_options
        access.refresh()
        growing = (
            range(len(old.wholes)) if source is None else old.watching(source, dataset, access)
        )
        try:
            not_data = data.arguments.other_files + data.checkpoints
            old = old.reopened(opener, growing, not_data, run.written_files())
            with contextlib.ExitStack() as checking:
                points = old.points(opener._replace(cleanup=checking), data.weights)
                _check_unchanged(run, old, points._replace(space=seeding.points.space))
        except LostRowsError as error:
            raise ValueError(f"cannot extend, as old rows differ: {error}; {_REMEDY}") from None
        if source is not None and not growing:
            usual = old.ledger.origins[0].dataset
            whole = opener.source_like(source, dataset, usual)
            if set(map(identity, whole.files)) & set(map(identity, data.checkpoints)):
                raise ValueError(f"{whole.name} is a checkpoint of this seeder; leave that out")
            old, growing = old.with_origin(source, dataset, whole), [len(old.wholes)]
        table = old.with_gains(growing)
        gained = table.n_rows - old.n_rows
        if gained:
            _append(run, table, opener, _all_weights(run, sample_weight, gained))
        else:
            _append_nothing(run)
            if source is not None:
                warn("source has no rows that the seeder does not have already")
    run.save_progress()
    return gained


def extend_on_resuming(run: Run, grown: Table | None, opener: Opener) -> None:
    """Append the rows that `grown` has after the saved ones. It is None if there are none."""
    if grown is None:
        return _append_nothing(run)
    with run.working(), contextlib.ExitStack() as cleanup:
        _append(run, grown, opener._replace(cleanup=cleanup), run.data.weights)
    run.save_progress()


def _append(run: Run, table: Table, opener: Opener, sample_weight: Any) -> None:
    """Move the run to a longer table, once a pass has checked its rows.

    The run then owns all that `opener` has opened.
    """
    old = run.seeding
    old_table = run.data.table
    points = table.points(opener, sample_weight)._replace(space=old.points.space)
    new = old.extended(old.scanner.over(points))
    new.scanner.check_memory()
    new.scanner.wants_digest = old.scanner.wants_digest or not points.source.sparse
    new.method.prepare(None)
    opener.cleanup.pop_all()
    run.switch_to(new, run.store.after_extension(grown=True), table, sample_weight)
    old.close()
    old_table.close(keeping=table)
    if old.points.weights:
        old.points.weights.close()


def _append_nothing(run: Run) -> None:
    """An extension that brings no rows still makes the last centroids the next start."""
    run.use_refinements(run.store.after_extension(grown=False))


def _all_weights(run: Run, given: Any, gained: int) -> Any:
    """Return the argument `sample_weight` for the old rows and the new ones together."""
    old = run.seeding.points.weights
    name = run.data.weights
    n = run.seeding.points.shape[0]
    if old is None or (isinstance(name, str) and (given is None or str(given) == name)):
        return name
    if given is None or isinstance(given, str) or np.shape(given) not in ((gained,), (n + gained,)):
        also = f", or leave it out to read {name!r}" if isinstance(name, str) else ""
        raise ValueError(
            f"pass sample_weight= with a weight for each of the {gained:,} new rows{also}"
        )
    weights = old.read(0, n)
    new = np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
    if len(new) > gained and not np.array_equal(new[:n], weights):
        raise ValueError("sample_weight changes the weights of old rows; pass only the new ones")
    return np.concatenate([weights, new[-gained:]])


def _check_unchanged(run: Run, table: Table, points: Points) -> None:
    """Raise LostRowsError unless `points`, the old rows as they are stored now, are the same."""
    seeding = run.seeding
    name = points.source.name
    weights = seeding.points.weights
    digest = seeding.scanner.known_digest
    if points.shape != seeding.points.shape:
        raise LostRowsError(f"{name} now has {points.shape[1]} columns")
    if weights and points.weights and weights.digest != points.weights.digest:
        raise LostRowsError(f"the weights of {name} have changed")
    if digest is not None:
        same = seeding.scanner.over(points).digest() == digest
    else:
        same = _centers_are_in_place(seeding, points)
    if not same:
        raise LostRowsError(f"the values of {name} have changed")
    if digest is None and seeding.n_yielded:
        _check_stamps(run, table)


def _centers_are_in_place(seeding: Seeding, points: Points) -> bool:
    rows = seeding.indices[:_MOST_COMPARED]
    first = seeding.n_init
    centers = seeding.centers.dense(first, first + len(rows), np.float64)
    return np.array_equal(fetch(seeding.scanner.aside(points), rows), centers)


def _check_stamps(run: Run, table: Table) -> None:
    """Refuse a file that was written to without gaining rows, as there is no digest to compare."""
    origins = table.ledger.origins
    gains = table.with_gains().ledger.segments[len(table.ledger.segments) :]
    grown: set[Location] = {
        origins[at].files[file] for at, file, _, _ in gains if origins[at].files
    }
    advice = "with checkpoint=, every value is compared"
    for file in run.written_files():
        if file not in grown:
            raise LostRowsError(f"{file} has been written to ({advice})")
        warn(f"of the old rows in {file}, only the centers' were checked for changes; {advice}")
