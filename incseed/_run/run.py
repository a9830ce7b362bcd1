"""A seeding with its checkpoint and the history of its data, behind `Seeder`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import Extension, Table
from .._data.options import Request, Runtime, Settings
from .._util.paths import files_behind, identity
from .._data.points import Points
from .._util.random import stream_key
from .._refine.state import after_extension
from .._seeding.seeding import Seeding
from .._sources import Source
from .._util.rows import Rows

if TYPE_CHECKING:
    from .checkpoint import Autosave, Snapshot

_CHEAP_DIGEST_VALUES = 1 << 21


class Run(Seeding):
    def __init__(
        self,
        points: Points,
        init: np.ndarray,
        settings: Settings,
        runtime: Runtime,
        request: Request,
        table: Table,
    ) -> None:
        super().__init__(points, init, settings, runtime)
        self.request, self.table, self.other_files = request, table, request.other_files
        self.checkpoints = request.resumed_from or ()
        self.extensions: tuple[Extension, ...] = ()
        self._autosave: Autosave | None = None
        self._stamps = _stamps(points.files)
        self.scanner.wants_digest = _needs_early_digest(table, points.source)

    @property
    def data_files(self) -> tuple[Path, ...]:
        """All inputs but checkpoints, which a checkpoint may replace."""
        return self.table.files + super().input_files

    @property
    def input_files(self) -> tuple[Path, ...]:
        return self.data_files + self.checkpoints

    def save(self, path: Any) -> None:
        from .checkpoint import replaceable, write_checkpoint

        target = replaceable(path, self.data_files)
        with self.working():
            write_checkpoint(self.snapshot(), target)
        self.checkpoints = tuple(dict.fromkeys([*self.checkpoints, target]))

    def reads(self, output: Any) -> bool:
        init = self.request.init
        if (
            isinstance(output, np.ndarray)
            and isinstance(init, np.ndarray)
            and np.shares_memory(output, init)
        ):
            return True
        # A dataset of its own may go beside `init` in an HDF5 file, but not into a checkpoint.
        mapped = self.other_files if isinstance(output, np.ndarray) else ()
        kept = set(map(identity, (*self.checkpoints, *mapped)))
        return super().reads(output) or any(identity(file) in kept for file in files_behind(output))

    def written_files(self) -> list[Path]:
        """Those that have been written to since they were opened."""
        now = _stamps(self._stamps)
        return [file for file, stamp in self._stamps.items() if now.get(file) != stamp]

    def _seeding_after(
        self, points: Points, centers: Rows, rows: np.ndarray, stage: int
    ) -> Seeding:
        """A new race from these centers. Its own random stream owes nothing to earlier draws."""
        seed = stream_key(self.settings.random_state, f"extension {stage}")
        settings = self.settings._replace(random_state=seed)
        return Seeding(points, centers, settings, self.scanner.runtime, rows)

    def _adopt(self, other: Seeding, **more: Any) -> None:
        """In one step, which Ctrl-C cannot split."""
        other.scanner.count_too(self.scanner)
        other.method.candidates += self.method.candidates
        self.scanner.progress.close()
        parts = {name: getattr(other, name) for name in ("points", "scanner", "centers", "method")}
        vars(self).update(parts, **more)

    def seeding_of_more(self, points: Points) -> Seeding:
        """After a pass has checked every row. Centers found ahead, among fewer, are left out."""
        self.method.close()  # its caches would count against the limit
        kept = slice(self.n_init + self.n_yielded)
        centers, rows = self.centers.stored[kept], self.centers.rows[kept]
        fresh = self._seeding_after(points, centers, rows, len(self.extensions) + 1)
        fresh.scanner.wants_digest = self.scanner.wants_digest or not points.source.sparse
        fresh.method.prepare(None)
        return fresh

    def go_on_with(self, table: Table, fresh: Seeding) -> None:
        old_table, old_weights = self.table, self.points.weights
        self._adopt(
            fresh,
            table=table,
            extensions=(*self.extensions, Extension(self.points.shape[0], self.n_yielded)),
            refinement=after_extension(self.refinement, grown=True),
            _unscaled=self._unscaled[: self.n_yielded],
            _stamps=_stamps(fresh.points.files),
            _exhausted=False,
            _reported_skips=False,
        )
        old_table.close(keeping=table)
        if old_weights:
            old_weights.close()

    def go_on_without_more(self) -> None:
        """An extension that brings no rows still makes the last centroids the next start."""
        self.refinement = after_extension(self.refinement, grown=False)

    def unsaved_arguments(self) -> dict[str, Any]:
        """What a pickle needs besides a snapshot."""
        held = [None if each.files else each.held for each in self.table.ledger.origins]
        if any(each and isinstance(each.source, Iterator) for each in held):
            raise TypeError(
                "a Seeder of a stream cannot be pickled or copied, as it would need the stream "
                "again; save() it, and pass the stream to Seeder.resume() as source="
            )
        runtime = self.request.options_of(Runtime) | {"client": None}
        return {
            "source": None,
            "held": held,
            "sample_weight": self.request.sample_weight,
            **runtime,
        }

    def snapshot(self) -> Snapshot:
        from .checkpoint import Identity, Snapshot

        state = self.method.state()
        weights, name = self.points.weights, self.request.sample_weight
        return Snapshot(
            settings=self.settings,
            identity=Identity(
                self.points.shape, self.scanner.digest(), weights.digest if weights else None
            ),
            ledger=self.table.ledger,
            extensions=self.extensions,
            weights_dataset=name if isinstance(name, str) else None,
            init=self.centers.dense(0, self.n_init, np.float64),
            points=self.centers.dense(self.n_init, len(self.centers), np.float64),
            rows=self.centers.rows[self.n_init :],
            centers=self.coordinates(0, self.n_yielded),
            scales=self.points.scales,
            state=state,
            refinement=self.refinement,
        )

    def restore(self, saved: Snapshot, origin: str, prepare: bool) -> None:
        """Go on from `saved`, once one pass has shown that the data is the same."""
        name, weights, stored = self.points.source.name, self.points.weights, saved.identity
        remedy = "use the same, or another checkpoint path"
        if (weights and weights.digest) != stored.weights_digest:
            made = (
                "without sample_weight"
                if stored.weights_digest is None
                else "with a different sample_weight"
            )
            if weights is None:
                made, remedy = "with sample_weight, which it does not store", "pass the same again"
            raise ValueError(f"{origin} was made {made}; {remedy}")
        if not np.array_equal(self.centers.points, saved.init):
            raise ValueError(f"{origin} was made with a different init; {remedy}")
        self.extensions, earlier = saved.extensions, 0
        if saved.extensions:
            earlier = saved.extensions[-1].n_centers
            centers = np.concatenate([saved.init, saved.points[:earlier]])
            rows = np.concatenate([self.centers.rows, saved.rows[:earlier]])
            self._adopt(self._seeding_after(self.points, centers, rows, len(saved.extensions)))
        self.centers.append(saved.points[earlier:], saved.rows[earlier:])
        try:
            self.method.restore(saved.state)
        except ValueError as error:
            raise ValueError(f"{origin} is damaged: {error}; restore a copy") from error
        self.scanner.wants_digest = True
        with self.working():
            if prepare:
                self.method.prepare(None)
            if self.scanner.digest() != stored.digest:
                raise ValueError(
                    f"{origin} was made from other data: {name} has the same shape but "
                    f"different values; {remedy}"
                )
        if saved.scales is not None:
            self._unscaled = saved.centers
        self.n_yielded, self.refinement = saved.n_yielded, saved.refinement

    def keep_saving(self, autosave: Autosave) -> None:
        self._autosave = autosave
        self.checkpoints += (autosave.path,)
        self.scanner.wants_digest = True

    def save_progress(self, only_if_due: bool = False) -> None:
        if self._autosave is not None and (self._autosave.is_due() or not only_if_due):
            progress = len(self.extensions), self.n_yielded, self.n_found
            self._autosave.save(progress, self.refinement, self.snapshot)

    def close(self) -> None:
        try:
            super().close()
        finally:
            self.table.close()


def _needs_early_digest(table: Table, source: Source) -> bool:
    """`extend` compares with a digest from before the data grew, which slows a pass by a third.

    For files that are not made to grow in place, their stamps tell enough.
    """
    if not source.files:
        return False
    by_handle = table.ledger.origins[0].held is not None and source.band_rows > 1
    may_grow = source.about.growing or source.about.spooled or by_handle or source.files[0].is_dir()
    n, d = source.shape
    return n * d <= _CHEAP_DIGEST_VALUES or (may_grow and not source.sparse)


def _stamps(files: Iterable[Path]) -> dict[Path, tuple[int, int, int]]:
    stamps = {}
    for file in files:
        with contextlib.suppress(OSError):
            found = file.stat()
            stamps[file] = found.st_ino, found.st_size, found.st_mtime_ns
    return stamps
