"""A method at work on some points, with the centers that it has found."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.centers import CenterSet
from .._data.fetching import fetch_in_own_form
from .._data.options import Settings
from .._data.passes import Scanner
from .._data.space import Space
from .._util.messages import option
from .._util.random import stream_key
from .._util.rows import Rows, as_dense, concatenate
from .exact import ExactMethod
from .method import Method

_CENTER_BYTES = 12  # for each value at least: in float64, and in the search
_FEW_VALUES = 1 << 22


class Extension(NamedTuple):
    """What a seeding had when it took in more rows."""

    n_rows: int
    n_centers: int


class Seeding:
    """`centers` has those of `init`, then those yielded to the user, then any found ahead."""

    def __init__(
        self,
        scanner: Scanner,
        settings: Settings,
        init: Rows,
        extensions: tuple[Extension, ...] = (),
        earlier: tuple[Rows, np.ndarray] | None = None,
    ) -> None:
        """`earlier` has the points and row numbers of the centers before the last extension."""
        self.scanner = scanner
        self.points = scanner.points
        self.settings = settings
        self.extensions = extensions
        d = scanner.points.shape[1]
        self.centers = CenterSet(d, self.points.sparse and settings.method == "exact")
        self.centers.append(init)
        if earlier is not None:
            self.centers.append(*earlier)
        self.n_init = len(init)
        self.n_yielded = len(self.centers) - len(init)
        if extensions:  # a random stream of its own owes nothing to earlier draws
            seed = stream_key(settings.random_state, f"extension {len(extensions)}")
            settings = settings._replace(random_state=seed)
        self.method = _method_for(settings)(scanner, self.centers, settings)
        self.on_progress: Callable[[], None] = _nothing  # called where a checkpoint could be taken
        # The leading centers, if the space has units of its own.
        self.user_prefix: Rows = self.centers.in_own_form(np.empty((0, d)))
        self._exhausted = False

    @property
    def n_found(self) -> int:
        return len(self.centers) - self.n_init

    @property
    def indices(self) -> np.ndarray:
        """The row numbers of the yielded centers."""
        return self.centers.rows[self.n_init : self.n_init + self.n_yielded]

    @property
    def progress(self) -> tuple[int, int, int]:
        """This rises with any change of the seeding that a checkpoint records."""
        return len(self.extensions), self.n_yielded, self.n_found

    def find(self, count: int, expect_more: bool = False, yielding: bool = False) -> int:
        """Have `count` centers ready beyond those yielded, or all that are left; say how many.

        With `yielding`, they count as yielded as soon as they are found.
        """
        first = self.n_yielded
        progress = self.scanner.progress
        goal = first + count
        if (most := min(goal, self.points.shape[0])) * self.points.shape[1] > _FEW_VALUES:
            self.points.require_room(self.n_init + most, max(most - first, 0), _CENTER_BYTES)
        while True:
            ready = min(self.n_found, goal)
            if yielding:
                self.n_yielded = ready
            self.on_progress()
            progress.show_centers(ready, None if expect_more else goal)
            if ready == goal or self._exhausted:
                break
            self._exhausted = not self.method.advance(None if expect_more else goal - ready)
        if not expect_more or ready < goal:
            progress.close()
        return ready - first

    def known_centers(self, needed_for: str) -> Rows:
        """`init` and the yielded centers."""
        count = self.n_init + self.n_yielded
        if not count:
            raise ValueError(
                f"{needed_for} needs a center; call take(k) first, or pass " + option("init")
            )
        return self.centers.stored[:count]

    def user_centers(self, start: int, stop: int) -> np.ndarray:
        """A copy of found centers, in the user's units and dtype."""
        return as_dense(self.user_rows(start, stop))

    def user_rows(self, start: int, stop: int) -> Rows:
        """The same, but sparse if the centers are."""
        dtype = self.points.center_dtype
        if not self.points.space.has_own_units:
            return self.centers.stored[self.n_init + start : self.n_init + stop].astype(dtype)
        if len(self.user_prefix) < stop:  # also those found ahead, as reading is cheaper in bulk
            more = self.centers.in_own_form(self._as_stored(self.n_init + len(self.user_prefix)))
            self.user_prefix = concatenate([self.user_prefix, more])
        return self.user_prefix[start:stop].astype(dtype)

    def _as_stored(self, first: int) -> Rows:
        """The centers from `first` on, without the rounding of the map there and back."""
        points = self.points
        if points.space.normalize or points.source.working_dtype == np.float32:
            values = points.space.to_user(self.centers.stored[first:])
            # Unit rows are not stored ones, and float32 rounds the error away.
            return values if points.space.normalize else values.astype(np.float32)
        stored = self.scanner.aside(points._replace(space=Space(), weights=None))
        return fetch_in_own_form(stored, self.centers.rows[first:])[0]

    def extended(self, scanner: Scanner) -> Seeding:
        """A seeding of more rows. Centers that were found ahead, among fewer, are left out."""
        self.method.close()  # its caches would count against the limit
        stored = self.centers.stored
        last = self.n_init + self.n_yielded
        extensions = (*self.extensions, Extension(self.points.shape[0], self.n_yielded))
        earlier = stored[self.n_init : last], self.indices
        later = Seeding(scanner, self.settings, stored[: self.n_init], extensions, earlier)
        later.user_prefix = self.user_prefix[: self.n_yielded]
        later.method.candidates = self.method.candidates
        return later

    def close(self) -> None:
        """Release what the method holds. The centers stay."""
        self.on_progress = _nothing
        self.scanner.progress.close()
        self.method.close()


def _method_for(settings: Settings) -> type[Method]:
    """All but the usual one are imported when they are needed."""
    if settings.method == "tree":
        from .paper.tree import TreeMethod

        return TreeMethod
    if settings.method == "rejection":
        from .paper.rejection import RejectionMethod

        return RejectionMethod
    if settings.n_local_trials > 1:
        from .greedy import GreedyMethod

        return GreedyMethod
    return ExactMethod


def _nothing() -> None:
    pass
