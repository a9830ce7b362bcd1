"""Exact k-means++: every winner of the race becomes a center."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.centers import CenterSet
from .._data.by_weight import draw_first
from .._data.options import Settings, check_settings
from .._data.passes import Scanner
from .._util.random import stream_key
from .._util.stored import Arrays, stored_array
from .method import Method
from .race import Race

LATEST_TIME = 1e304


class ExactMethod(Method):
    def __init__(self, scanner: Scanner, centers: CenterSet, settings: Settings) -> None:
        super().__init__(scanner, centers, settings)
        # With the centers, this is the whole state; the race is a cache.
        self._now = 0.0
        self._race: Race | None = None

    def _new_race(self, centers: CenterSet) -> Race:
        return Race(
            self.scanner, centers, stream_key(self.settings.random_state, "race"), self._now, []
        )

    @contextmanager
    def _racing(self, centers: CenterSet) -> Iterator[Race]:
        """Lend out the race, and keep it only if all went well."""
        race = self._race or self._new_race(centers)
        self._race = None
        try:
            yield race
        finally:
            self.candidates += race.candidates
            race.candidates = 0
        self._race = race

    def _winners_for(self, wanted: int | None) -> int | None:
        return wanted

    def prepare(self, wanted: int | None) -> None:
        if len(self.centers):
            with self._racing(self.centers) as race:
                race.fill(self._winners_for(wanted))
            return
        row, point = draw_first(self.scanner, self.settings.random_state)
        # The first center counts only once the pass has found every row to be sound.
        first = CenterSet(self.centers.d, self.centers.sparse)
        first.append(point, row)
        with self._racing(first) as race:
            race.fill(self._winners_for(wanted))
            race.centers = self.centers
            self.centers.append(point, row)

    def advance(self, wanted: int | None) -> bool:
        if not len(self.centers):
            self.prepare(wanted)
            return True
        with self._racing(self.centers) as race:
            return self._add_centers(race, wanted)

    def _add_centers(self, race: Race, wanted: int | None) -> bool:
        found = race.open(wanted)
        if found is None:
            return False
        rows, points = found
        self.centers.append(points, rows)
        self._now = race.now  # an earlier time would do too, so Ctrl-C may come in between
        return True

    def state(self) -> Arrays:
        return {"time": np.array(self._now)}

    def restore(self, state: Arrays) -> None:
        self._now = float(stored_array(state, "time", np.float64, (), 0, LATEST_TIME))

    def close(self) -> None:
        self._race = None


def add_centers(scanner: Scanner, centers: CenterSet, count: int, seed: int) -> int:
    """Append `count` rows to `centers` by k-means++, or all that are left. Return how many."""
    first = len(centers)
    method = ExactMethod(scanner, centers, check_settings(random_state=seed))
    while len(centers) < first + count and method.advance(first + count - len(centers)):
        pass
    return min(len(centers) - first, count)
