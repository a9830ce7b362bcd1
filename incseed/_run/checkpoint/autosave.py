"""`Autosave` decides when to write the file that `checkpoint=` names."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ..._util.paths import checkpoint_path, stamp
from ..._util.records import checksum
from ..._util.stored import Arrays
from .record import read_checkpoint, write_checkpoint
from .snapshot import Snapshot

_LEAST_SECONDS = 1.0
_WORK_PER_SAVE = 100  # Saving takes at most one part in this many of the time.


class Autosave:
    def __init__(self, path: Any, inputs: Iterable[Path]) -> None:
        self.path = checkpoint_path(path, inputs)
        self._process = os.getpid()
        self._due = 0.0  # The first save comes at once, so that it stores the random seed.
        self._stamp = stamp(self.path)
        self._saved = (0, 0, 0), checksum({})  # This is the file's progress and refinement.

    def load(self, resumed: Snapshot | None) -> Snapshot | None:
        """Return `resumed`, or the file's snapshot if that exists and has come further."""
        if self._stamp is None:
            return resumed
        stored = read_checkpoint(self.path)
        self._saved = stored.progress, checksum(stored.refinement)
        if resumed is None:
            return stored
        self._check_same_job(stored, resumed)
        return max(stored, resumed, key=lambda snapshot: snapshot.progress)

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(
        self, progress: tuple[int, ...], refinement: Arrays, take_snapshot: Callable[[], Snapshot]
    ) -> None:
        """Write the file if anything has changed. A forked child leaves the file to its parent."""
        refined = checksum(refinement)
        if (progress, refined) == self._saved or os.getpid() != self._process:
            return
        started = time.monotonic()
        snapshot = take_snapshot()
        if self._overtaken(snapshot):
            self._saved = snapshot.progress, refined
        elif write_checkpoint(snapshot, self.path):
            self._saved = snapshot.progress, refined
            self._stamp = stamp(self.path)
        ended = time.monotonic()
        self._due = ended + max(_LEAST_SECONDS, _WORK_PER_SAVE * (ended - started))

    def _overtaken(self, snapshot: Snapshot) -> bool:
        """Tell whether another seeder has meanwhile saved more of the same sequence here."""
        if stamp(self.path) in (None, self._stamp):
            return False
        theirs = read_checkpoint(self.path)
        self._check_same_job(theirs, snapshot)
        return theirs.progress > snapshot.progress

    def _check_same_job(self, theirs: Snapshot, ours: Snapshot) -> None:
        if not theirs.same_job(ours):
            raise ValueError(
                f"another job has written its checkpoint to {self.path}; give each job its own path"
            )
