"""When to write the file that `checkpoint=` names."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ..._seeding.seeding import Seeding
from ..._util.paths import output_path, stamp
from ..._util.records import checksum
from .record import read_checkpoint, write_checkpoint
from .snapshot import Snapshot

_LEAST_SECONDS = 1.0
_WORK_PER_SAVE = 100  # saving takes at most one part in so many of the time


class Autosave:
    def __init__(self, path: Any, inputs: Iterable[Path]) -> None:
        self.path = output_path(path, inputs, "checkpoint")
        self._process = os.getpid()
        self._due = 0.0  # the first save comes early, and fixes the seed
        self._stamp = stamp(self.path)
        self._saved = (0, 0, 0), checksum({})  # the progress and the refinement in the file

    def load(self, resumed: Snapshot | None) -> Snapshot | None:
        """Where to start: the later of this file's state, if it exists, and `resumed`."""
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

    def save(self, seeding: Seeding, take_snapshot: Callable[[], Snapshot]) -> None:
        """Write, if anything has moved on. A forked child leaves the file to its parent."""
        refined = checksum(seeding.refinement)
        if (seeding.progress, refined) == self._saved or os.getpid() != self._process:
            return
        started = time.monotonic()
        snapshot = take_snapshot()
        if not self._overtaken(snapshot):
            write_checkpoint(snapshot, self.path)
            self._stamp = stamp(self.path)
        self._saved = snapshot.progress, refined
        ended = time.monotonic()
        self._due = ended + max(_LEAST_SECONDS, _WORK_PER_SAVE * (ended - started))

    def _overtaken(self, snapshot: Snapshot) -> bool:
        """Whether another seeder has meanwhile saved more of the same sequence here."""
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
