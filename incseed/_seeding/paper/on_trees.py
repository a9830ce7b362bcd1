"""What the two methods that rest on a MultiTree have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ..._core.centers import CenterSet
from ..._data.by_weight import draw_first
from ..._data.options import Settings
from ..._data.passes import Scanner
from ..._util.messages import option
from ..method import Method
from .feed import Box, Feed, box_around
from .multi_tree import Forest
from .planting import check_size, grow_forest

N_TREES = 3


class MethodOnTrees(Method):
    """The tree is a cache: it follows from the data, the seed and the centers.

    `box` is that of the rows, if a pass has found it already.
    """

    def __init__(
        self, scanner: Scanner, centers: CenterSet, settings: Settings, box: Box | None = None
    ) -> None:
        super().__init__(scanner, centers, settings)
        if scanner.runtime.client is not None:
            raise ValueError(
                option("method", settings.method)
                + " runs on one machine; leave out "
                + option("client", ...)
                + ", or use "
                + option("method", "exact")
            )
        self.n_init = len(centers)
        check_size(scanner.points.shape[0] + self.n_init)
        self._feed = Feed(scanner)
        self._box = box
        self._built: tuple[Forest, Box] | None = None
        self._n_open = 0  # the centers before this one are open in the tree

    @abstractmethod
    def _ceiling_from(self, first: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """How to cap the tree's squared distances, given the first center."""

    def _build(self) -> tuple[Forest, Box]:
        """Make sure of the tree, and of a first center."""
        if self._feed.scratch.inherited:
            self.close()
        if self._built is None:
            points = self.scanner.points
            seed = self.settings.random_state
            if len(self.centers):
                row = -1
                first = self.centers.points[:1]
            else:
                row, first = draw_first(self.scanner, seed)
            init = self.centers.points[: self.n_init] if self.n_init else None
            weighted = bool(points.weights or points.skip_missing)
            ceiling_of = self._ceiling_from(first[0].astype(np.float64))
            box = self._box or box_around(self._feed)
            if init is not None:
                box = box.including(init)
            tree = grow_forest(self._feed, box, seed, N_TREES, init, weighted, ceiling_of)
            if not len(self.centers):
                self.centers.append(first, row)
            self._n_open = 0
            self._built = tree, box
        return self._built

    def _open_until(self, tree: Forest, count: int) -> None:
        if self._n_open < count:
            rows = self.centers.rows[self._n_open : count]
            # In the tree, the centers of `init` come after the rows.
            as_extra = self.scanner.points.shape[0] + np.arange(self._n_open, count)
            tree.open_all(np.where(rows < 0, as_extra, rows))
            self._n_open = count

    def _check_rows(self) -> None:
        rows = self.centers.rows[self.n_init :]
        n = self.scanner.points.shape[0]
        if len(np.unique(rows)) < len(rows) or not ((rows >= 0) & (rows < n)).all():
            raise ValueError("its row numbers repeat or are out of range")

    def close(self) -> None:
        self._built = None
        self._feed = Feed(self.scanner)
