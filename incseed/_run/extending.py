"""Giving a run more rows, once its old ones are seen to be as they were."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from . import LostRowsError, Opener, Table
from .._util.paths import identity
from .._data.passes import Scanner
from .._data.points import Points
from .run import Run
from .._util.messages import warn

_MOST_COMPARED = 256  # centers, where there is no digest
_REMEDY = "restore them, or start again with the centers so far as init="


def extend(run: Run, source: Any, dataset: str | None, sample_weight: Any) -> int:
    """Return the number of new rows. After an error, the run is as it was."""
    if source is None and dataset is not None:
        raise ValueError("dataset names a table of source; pass source too, or neither")
    if source is None and all(
        each.held and each.held.is_used_up for each in run.table.ledger.origins
    ):
        raise ValueError("a stream is read only once; pass the new chunks to extend()")
    if sample_weight is not None and run.points.weights is None:
        raise ValueError("the rows so far have no weights, so new ones cannot; leave them out")
    with run.working(), contextlib.ExitStack() as cleanup:
        opener = Opener(run.settings, run.scanner.runtime, cleanup)
        growing = (
            range(len(run.table.wholes)) if source is None else run.table.watching(source, dataset)
        )
        try:
            old = opener.reopen(
                run.table, growing, run.other_files + run.checkpoints, run.written_files()
            )
            with contextlib.ExitStack() as checking:
                points = opener._replace(cleanup=checking).points(old, run.request.sample_weight)
                _check_unchanged(run, old, points._replace(scales=run.points.scales))
        except LostRowsError as error:
            raise ValueError(f"cannot extend, as old rows differ: {error}; {_REMEDY}") from None
        if source is not None and not growing:
            usual = old.ledger.origins[0].location.dataset
            whole = opener.open_like(source, dataset, usual)
            if set(map(identity, whole.files)) & set(map(identity, run.checkpoints)):
                raise ValueError(f"{whole.name} is a checkpoint of this seeder; leave that out")
            old, growing = old.with_origin(source, dataset, whole), [len(old.wholes)]
        table = old.with_gains(growing)
        gained = table.n_rows - old.n_rows
        if gained:
            take_in(run, table, opener, _all_weights(run, sample_weight, gained))
        else:
            run.go_on_without_more()
            if source is not None:
                warn("source has no rows that the seeder does not have already")
    run.save_progress()
    return gained


def take_in(run: Run, table: Table, opener: Opener, sample_weight: Any) -> None:
    """The run takes over all that `opener` has opened."""
    points = opener.points(table, sample_weight)._replace(scales=run.points.scales)
    fresh = run.seeding_of_more(points)
    opener.cleanup.pop_all()
    run.request = run.request._replace(sample_weight=sample_weight)
    run.go_on_with(table, fresh)


def _all_weights(run: Run, given: Any, gained: int) -> Any:
    old, name, n = run.points.weights, run.request.sample_weight, run.points.shape[0]
    if old is None or (isinstance(name, str) and (given is None or str(given) == name)):
        return name
    if given is None or isinstance(given, str) or np.shape(given) not in ((gained,), (n + gained,)):
        also = f", or leave it out to read {name!r}" if isinstance(name, str) else ""
        raise ValueError(
            f"pass sample_weight= with a weight for each of the {gained:,} new rows{also}"
        )
    weights, new = old.read(0, n), np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
    if len(new) > gained and not np.array_equal(new[:n], weights):
        raise ValueError("sample_weight changes the weights of old rows; pass only the new ones")
    return np.concatenate([weights, new[-gained:]])


def _check_unchanged(run: Run, table: Table, points: Points) -> None:
    name, weights, digest = points.source.name, run.points.weights, run.scanner.known_digest
    if points.shape != run.points.shape:
        raise LostRowsError(f"{name} now has {points.shape[1]} columns")
    if weights and points.weights and weights.digest != points.weights.digest:
        raise LostRowsError(f"the weights of {name} have changed")
    if digest is not None:
        scanner = Scanner(points, run.scanner.runtime)
        same = scanner.digest() == digest
        run.scanner.count_too(scanner)
    else:
        same = _centers_are_in_place(run, points)
    if not same:
        raise LostRowsError(f"the values of {name} have changed")
    if digest is None and run.n_yielded:
        _check_stamps(run, table)


def _centers_are_in_place(run: Run, points: Points) -> bool:
    for at in range(run.n_init, run.n_init + min(run.n_yielded, _MOST_COMPARED)):
        row, center = int(run.centers.rows[at]), run.centers.dense(at, at + 1, np.float64)
        if not np.array_equal(points.read(row, row + 1).points, center):
            return False
    return True


def _check_stamps(run: Run, table: Table) -> None:
    """Without a digest, a file that was written to is trusted only if that added rows."""
    origins, gains = (
        table.ledger.origins,
        table.with_gains().ledger.pieces[len(table.ledger.pieces) :],
    )
    grown: set[Path] = {origins[at].files[file] for at, file, _, _ in gains if origins[at].files}
    advice = "with checkpoint=, every value is compared"
    for file in run.written_files():
        if file not in grown:
            raise LostRowsError(f"{file} has been written to ({advice})")
        warn(f"of the old rows in {file}, only the centers' were checked for changes; {advice}")
