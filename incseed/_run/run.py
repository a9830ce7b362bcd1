"""A run: one seeding, the table that its rows come from, and its checkpoint."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.options import Runtime
from .._seeding.seeding import Seeding
from .._sources import Source
from .._util.paths import Stamp, check_patterns, files_behind, identity, output_path, stamp
from .._util.random import STREAM_VERSION
from .._util.urls import Location
from .arguments import Arguments
from .origin import column_fields
from .table import Table

if TYPE_CHECKING:
    from .checkpoint.autosave import Autosave
    from .checkpoint.snapshot import Snapshot

_CHEAP_DIGEST_VALUES = 1 << 21


class Run:
    def __init__(self, seeding: Seeding, table: Table, arguments: Arguments) -> None:
        self.arguments, self.checkpoints = arguments, arguments.resumed_from or ()
        self.seconds, self.closed = 0.0, False
        self._autosave: Autosave | None = None
        self.go_on_with(seeding, table, arguments.sample_weight)
        seeding.scanner.wants_digest = _needs_early_digest(table, seeding.points.source)

    def go_on_with(self, seeding: Seeding, table: Table, weights: Any) -> None:
        """Change to these. `weights` is the argument `sample_weight` for all the table's rows."""
        seeding.on_progress, stamps = self._save_if_due, _stamps(seeding.points.files)
        # In one statement, which Ctrl-C cannot split.
        self.seeding, self.table, self.weights, self._stamps = seeding, table, weights, stamps

    @contextlib.contextmanager
    def working(self) -> Iterator[Seeding]:
        """Goes around anything that may read the data: it keeps the time, and saves on Ctrl-C."""
        if self.closed:
            raise ValueError("this Seeder is closed; make a new one, or resume a checkpoint")
        started = time.perf_counter()
        try:
            yield self.seeding
        except (KeyboardInterrupt, SystemExit):
            self.save_progress()
            raise
        finally:
            self.seeding.points.let_grow()
            self.seconds += time.perf_counter() - started
        self.seeding.scanner.warn_of_skips()

    @property
    def data_files(self) -> tuple[Path, ...]:
        """All inputs but checkpoints, which a checkpoint may replace."""
        return self.table.files + self.seeding.points.files + self.arguments.other_files

    @property
    def input_files(self) -> tuple[Path, ...]:
        """Every file that is read, and so must not be an output."""
        return self.data_files + self.checkpoints

    def check_output(self, name: str, other_inputs: Iterable[Location]) -> None:
        watched = (pattern for origin in self.table.ledger.origins for pattern in origin.watched)
        check_patterns([root / tail for root, tail in watched if isinstance(root, Path)], [name])
        output_path(name, [*self.input_files, *other_inputs], "output")

    def reads(self, output: Any) -> bool:
        """Whether to fill this array or dataset could change an input."""
        init, kept = self.arguments.init, self.checkpoints
        if isinstance(output, np.ndarray):
            if isinstance(init, np.ndarray) and np.shares_memory(output, init):
                return True
            kept += self.arguments.other_files  # a dataset, though, may go beside `init` in a file
        in_kept_file = set(map(identity, kept)) & set(map(identity, files_behind(output)))
        return bool(in_kept_file) or self.seeding.points.overlaps(output)

    def written_files(self) -> list[Location]:
        """The data's files that have been written to since they were opened."""
        now, access = _stamps(self._stamps), self.seeding.scanner.runtime.storage_options
        local = [file for file, stamp in self._stamps.items() if now.get(file) != stamp]
        remote = self.table.remote_files
        return [*local, *(file for file in remote if access.path(file).version != file.version)]

    def description(self) -> dict[str, Any]:
        """How the data was read, as result files and a `Clustering` record it."""
        points, origins = self.seeding.points, self.table.ledger.origins
        source = points.source
        starts = itertools.accumulate((part.rows for part in source.parts), initial=0)
        return self.seeding.settings._asdict() | {
            "source": [str(file) for origin in origins for file in origin.files],
            "dataset": origins[0].dataset,
            "parts": [
                {"file": path and str(path), "start": start, "rows": rows, "first_row": first}
                for (path, rows, first), start in zip(source.parts, starts, strict=False)
            ],
            **column_fields(source),
            "stream_version": STREAM_VERSION,
        }

    def snapshot(self) -> Snapshot:
        from .checkpoint.snapshot import Snapshot

        return Snapshot.of(self.seeding, self.table.ledger, self.weights)

    def unsaved_arguments(self) -> dict[str, Any]:
        """What a pickle needs besides a snapshot."""
        held = [None if each.files else each.held for each in self.table.ledger.origins]
        if any(each and isinstance(each.source, Iterator) for each in held):
            raise TypeError(
                "a Seeder of a stream cannot be pickled or copied, as it would need the stream "
                "again; save() it, and pass the stream to Seeder.resume() as source="
            )
        unsaved = {"source": None, "held": held, "sample_weight": self.weights}
        access = self.seeding.scanner.runtime.storage_options
        ours = {"client": None, "storage_options": access.for_pickle()}
        return unsaved | self.arguments.options_of(Runtime) | ours

    def save(self, path: Any) -> None:
        from .checkpoint.record import replaceable, write_checkpoint

        target = replaceable(path, self.data_files)
        with self.working():
            write_checkpoint(self.snapshot(), target)
        self.checkpoints = tuple(dict.fromkeys([*self.checkpoints, target]))

    def keep_saving(self, autosave: Autosave) -> None:
        self._autosave = autosave
        self.checkpoints += (autosave.path,)
        self.seeding.scanner.wants_digest = True

    def save_progress(self) -> None:
        if self._autosave is not None:
            self._autosave.save(self.seeding, self.snapshot)

    def _save_if_due(self) -> None:
        if self._autosave is not None and self._autosave.is_due():
            self.save_progress()

    def close(self) -> None:
        if not self.closed:
            with contextlib.ExitStack() as closing:
                closing.callback(self.seeding.scanner.runtime.storage_options.close)
                for part in (self.table, self.seeding.points, self.seeding):
                    closing.callback(part.close)
                closing.callback(setattr, self, "closed", True)
                self.save_progress()


def _needs_early_digest(table: Table, source: Source) -> bool:
    """Whether to take the digest before the data can grow, for `extend` to compare with.

    That slows a pass by a third. For files that are not made to grow in place, stamps tell enough.
    """
    if not (files := source.files or table.remote_files):
        return False
    by_handle = table.ledger.origins[0].held is not None and source.band_rows > 1
    may_grow = source.about.growing or source.about.spooled or by_handle or not files[0].is_file()
    n, d = source.shape
    return n * d <= _CHEAP_DIGEST_VALUES or (may_grow and not source.sparse)


def _stamps(files: Iterable[Path]) -> dict[Path, Stamp]:
    return {file: found for file in files if (found := stamp(file)) is not None}
