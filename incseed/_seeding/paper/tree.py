"""FastKMeans++: centers drawn by their squared distance in a MultiTree."""

from __future__ import annotations

import numpy as np

from ..._core.centers import CenterSet
from ..._data.options import Settings
from ..._data.passes import Scanner
from ..._util.stored import Arrays
from .feed import Feed
from .multi_tree import Forest
from .on_trees import MethodOnTrees

_FEWEST_AHEAD = 1024
_MOST_AT_ONCE = 1 << 22


def run_ahead(
    tree: Forest, feed: Feed, start: int, usual: int, wanted: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that the tree opens after its first `start`, and their points; none at the end.

    The tree runs ahead without the data, and one pass then fetches all that it has opened. It
    opens the `usual` number if they fit in memory, and at least those `wanted`. Going at least
    twice as far each time keeps the passes few, however the user asks.
    """
    affordable = feed.scanner.budget.method // (32 * feed.scanner.points.shape[1])
    ahead = max(min(usual, affordable), start, wanted, 1)
    tree.open_until(start + min(ahead, _MOST_AT_ONCE))
    rows = tree.opened[start:]
    return rows, feed.fetch(rows)


class TreeMethod(MethodOnTrees):
    def __init__(self, scanner: Scanner, centers: CenterSet, settings: Settings) -> None:
        super().__init__(scanner, centers, settings)
        # How many more rows the tree has open than there are centers, when it is not ahead.
        # Repeats within `init` make this negative.
        self._offset: int | None = None

    def _ceiling_from(self, first: np.ndarray) -> None:
        return None

    def prepare(self, wanted: int | None) -> None:
        tree, _ = self._build()
        if self._offset is None:
            self._open_until(tree, len(self.centers))
            self._offset = tree.n_opened - len(self.centers)

    def advance(self, wanted: int | None) -> bool:
        before = len(self.centers)
        self.prepare(wanted)
        if len(self.centers) > before:
            return True
        tree, _ = self._build()
        assert self._offset is not None
        fetched = before + self._offset
        rows, points = run_ahead(tree, self._feed, fetched, _FEWEST_AHEAD, wanted or 0)
        self.centers.append(points, rows)
        self.candidates += len(rows)
        return len(rows) > 0

    def state(self) -> Arrays:
        return {}

    def restore(self, state: Arrays) -> None:
        self._check_rows()

    def close(self) -> None:
        self._offset = None
        super().close()
