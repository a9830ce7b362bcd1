"""A method at work on some points: all that analysis needs of a run."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._core.centers import CenterSet
from . import State, make_method
from .._data.options import Runtime, Settings
from .._data.passes import Scanner
from .._data.points import Points
from .._sources import overlaps
from .._util.rows import Rows
from .._util.messages import warn


def warn_of_shortage(count: int, k: int) -> None:
    warn(f"only {count} of the {k} centers: no distinct row of positive weight is left")


class Seeding:
    """The method may have found more centers than the user has been given; those wait here."""

    def __init__(
        self,
        points: Points,
        init: Rows,
        settings: Settings,
        runtime: Runtime,
        init_rows: np.ndarray | int = -1,
    ) -> None:
        self.points, self.settings = points, settings
        self.scanner = Scanner(points, runtime)
        self.centers = CenterSet(points.shape[1], points.sparse and settings.method == "exact")
        self.centers.append(init, init_rows)
        self.method = make_method(self.scanner, self.centers, settings)
        self.n_init = len(init)
        self.n_yielded = 0
        self.seconds = 0.0
        self.closed = False
        self.refinement: State = {}  # how far `refine` has come; a checkpoint keeps it
        self.other_files: tuple[Path, ...] = ()  # read besides the points, such as that of `init`
        self._unscaled = np.empty((0, points.shape[1]))  # leading centers, if standardized
        self._exhausted = self._reported_skips = False

    @property
    def n_found(self) -> int:
        return len(self.centers) - self.n_init

    @property
    def input_files(self) -> tuple[Path, ...]:
        """Every file that is read, for `output_path`."""
        return self.points.files + self.other_files

    def reads(self, output: Any) -> bool:
        """Whether to fill this array or dataset could change an input."""
        weights = self.points.weights
        return overlaps(self.points.source, output) or bool(
            weights and overlaps(weights.source, output)
        )

    def save_progress(self, only_if_due: bool = False) -> None:
        """Called wherever the state is fit for a checkpoint, which a subclass may keep."""

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Around anything that may read the data."""
        if self.closed:
            raise ValueError("this Seeder is closed; make a new one, or resume a checkpoint")
        started = time.perf_counter()
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            self.save_progress()
            raise
        finally:
            self.points.let_grow()
            self.seconds += time.perf_counter() - started
        if self.scanner.rows_skipped and not self._reported_skips:
            self._reported_skips = True
            kind = "missing values or only zeros" if self.points.normalize else "missing values"
            skipped, n = self.scanner.rows_skipped, self.points.shape[0]
            warn(f"skipped {skipped} of {n} rows, which have {kind}")

    def find(self, count: int, expect_more: bool, yielding: bool = False) -> int:
        """Have `count` centers ready beyond those yielded, or all that are left; say how many.

        With `yielding`, they count as yielded as soon as they are found.
        """
        first, progress = self.n_yielded, self.scanner.progress
        goal = first + count
        with self.working():
            while True:
                ready = min(self.n_found, goal)
                if yielding:
                    self.n_yielded = ready
                self.save_progress(only_if_due=True)
                progress.show_centers(ready, None if expect_more else goal)
                if ready == goal or self._exhausted:
                    break
                self._exhausted = not self.method.advance(None if expect_more else goal - ready)
        if not expect_more or ready < goal:
            progress.close()
        return ready - first

    def coordinates(self, start: int, stop: int) -> np.ndarray:
        """A copy of found centers, in the user's units and dtype."""
        if self.points.scales is not None:
            if len(self._unscaled) < stop:
                self._unscale_found()
            return self._unscaled[start:stop].astype(self.points.center_dtype)
        return self.centers.dense(self.n_init + start, self.n_init + stop, self.points.center_dtype)

    def _unscale_found(self) -> None:
        """Also those found ahead, as it may take reading, which is cheaper in bulk."""
        new = slice(self.n_init + len(self._unscaled), None)
        scaled = self.centers.dense(new.start, len(self.centers), np.float64)
        rows = self.centers.rows[new]
        values = self.points.as_stored(scaled, rows, self.scanner.runtime.memory_limit // 2)
        self._unscaled = np.concatenate([self._unscaled, values])

    def close(self) -> None:
        if self.closed:
            return
        try:
            self.save_progress()
        finally:
            self.closed = True
            self.scanner.progress.close()
            self.method.close()
            self.points.close()
