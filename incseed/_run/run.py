"""A run is one seeding of open data, with its refinements and its checkpoint."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._data.options import Runtime, Settings, fields_of
from .._refine.plan import Centroids, Plan, Start
from .._refine.store import RefinementStore
from .._seeding.seeding import Seeding
from .._util.messages import warn
from .._util.paths import Stamp, stamp
from .._util.rows import Rows
from .._util.stored import Arrays
from .._util.urls import Location
from .data import Data
from .table import Table

if TYPE_CHECKING:
    from .checkpoint.autosave import Autosave
    from .checkpoint.snapshot import Snapshot


class Run:
    def __init__(
        self,
        data: Data,
        settings: Settings,
        init: Rows,
        saved: Snapshot | None = None,
        autosave: Autosave | None = None,
        will_extend: bool = False,
    ) -> None:
        """Start a seeding, or resume `saved` after a pass that checks the data.

        `init` is in working coordinates. Several runs may use the same data, one after another.
        """
        self.data = data
        self._autosave: Autosave | None = None
        if saved:
            seeding = saved.seeding(data.scanner, init)
        else:
            seeding = Seeding(data.scanner, settings, init)
        self.switch_to(seeding, saved.refinement if saved else {}, data.table, data.weights)
        if saved:
            with contextlib.ExitStack() as cleanup, self.working():
                cleanup.callback(seeding.close)
                saved.check_values(seeding, prepare=not will_extend)
                cleanup.pop_all()
        if autosave:  # A checkpoint is written only once it is known to fit the data.
            self._autosave = autosave
            data.checkpoints += (autosave.path,)
            data.scanner.wants_digest = True
            data.on_interrupt = self.save_progress

    def switch_to(self, seeding: Seeding, refinement: Arrays, table: Table, weights: Any) -> None:
        """Go on with this seeding of `table`. `weights` is `sample_weight` for all its rows."""
        store = self._new_store(refinement)
        seeding.on_progress = self._save_if_due
        stamps = _stamps(seeding.points.files)
        data = self.data
        # This is one statement, so that Ctrl-C cannot leave the run half switched.
        self.seeding, self.store, self._stamps, data.scanner, data.table, data.weights = (
            seeding,
            store,
            stamps,
            seeding.scanner,
            table,
            weights,
        )

    def use_refinements(self, arrays: Arrays) -> None:
        self.store = self._new_store(arrays)

    def _new_store(self, arrays: Arrays) -> RefinementStore:
        store = RefinementStore(arrays)
        store.listeners.append(self._save_if_due)
        return store

    @contextlib.contextmanager
    def working(self) -> Iterator[Seeding]:
        """Enclose anything that may read rows, as `Data.working` does."""
        with self.data.working():
            yield self.seeding

    def take_until(self, k: int) -> int:
        """Take seeds until there are k, or no rows are left. Return their number, at most k."""
        with self.working() as seeding:
            seeding.find(max(k - seeding.n_yielded, 0), yielding=True)
        return min(seeding.n_yielded, k)

    def warn_if_short(self, count: int, k: int) -> None:
        """Warn if only `count` of the k seeds that the user asked for could be found."""
        if count < k:
            hint = self.data.points.source.transposing_hint()
            warn(
                f"only {count} of the {k} centers: no distinct row of positive weight is left"
                + hint
            )

    def refine(self, k: int, options: dict[str, Any], instead: Rows | None = None) -> Centroids:
        """Refine the first k centers, `init` among them, or `instead` k others.

        `options` are the arguments of `Seeder.refine`.
        """
        from .._refine.refinement import refine

        with self.working() as seeding:
            points = seeding.points
            plan = Plan.of(k, points, **options)
            seeds = points.in_own_form(seeding.centers.stored[:k])
            start = Start(seeds, seeding.centers.rows[:k], seeding.n_init)
            if instead is not None:
                start = start.replaced(points, instead)
            # Textbook Lloyd always starts from the seeds, as its results must never change.
            if not plan.exact and (codebook := self.store.codebook(points.shape[1])) is not None:
                start = start.replaced(points, codebook, pinned=True)
            seeding.method.close()  # Its caches make room for the refinement's samples.
            seed = seeding.settings.random_state
            outcome = refine(seeding.scanner, start, plan, seed, self.store)
        return Centroids.of(outcome, points.to_user(outcome.centers), points.weights is not None)

    def written_files(self) -> list[Location]:
        """List the data's files that have been written to since they were opened."""
        stamps = _stamps(self._stamps)
        access = self.data.scanner.runtime.storage_options
        local = [file for file, stamp in self._stamps.items() if stamps.get(file) != stamp]
        remote = self.data.table.remote_files
        return [*local, *(file for file in remote if access.path(file).version != file.version)]

    def snapshot(self) -> Snapshot:
        from .checkpoint.snapshot import Snapshot

        return Snapshot.of(self.data, self.seeding, self.store.to_arrays())

    def unsaved_arguments(self) -> dict[str, Any]:
        """Return the arguments that a pickle needs besides a snapshot."""
        data = self.data
        held = [None if each.files else each.held for each in data.table.ledger.origins]
        if any(each and isinstance(each.source, Iterator) for each in held):
            raise TypeError(
                "a Seeder of a stream cannot be pickled or copied, as it would need the stream "
                "again; save() it, and pass the stream to Seeder.resume() as source="
            )
        return fields_of(Runtime, data.arguments.options) | {
            "source": None,
            "held": held,
            "sample_weight": data.weights,
            "client": None,
            "storage_options": data.scanner.runtime.storage_options.for_pickle(),
        }

    def save(self, path: Any) -> None:
        from .checkpoint.record import replaceable, write_checkpoint

        target = replaceable(path, self.data.data_files)
        with self.working():
            write_checkpoint(self.snapshot(), target)
        self.data.checkpoints = tuple(dict.fromkeys([*self.data.checkpoints, target]))

    def save_progress(self) -> None:
        """Write the file that `checkpoint=` names, if there is one and anything has changed."""
        if self._autosave is not None:
            self._autosave.save(self.seeding.progress, self.store.to_arrays(), self.snapshot)

    def _save_if_due(self, *state: object) -> None:
        if self._autosave is not None and self._autosave.is_due():
            self.save_progress()

    def finish(self) -> None:
        """Save the checkpoint, and release the seeding's caches. The data stays open."""
        with contextlib.closing(self.seeding):
            self.data.on_interrupt = None
            self.store.listeners.clear()
            self.save_progress()

    def close(self) -> None:
        """Finish the run, and close its data."""
        if not self.data.closed:
            with contextlib.closing(self.data):
                self.finish()


def _stamps(files: Iterable[Path]) -> dict[Path, Stamp]:
    return {file: known for file in files if (known := stamp(file)) is not None}
