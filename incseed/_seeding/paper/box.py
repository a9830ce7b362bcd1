"""The box around the rows, from which the structures take their largest scale."""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from ..._data.points import Block
from .cells import bounds
from .feed import Feed


class Box(NamedTuple):
    n: int  # rows of the feed
    n_inside: int  # those of positive weight, and extra ones
    low: np.ndarray
    high: np.ndarray

    @property
    def d(self) -> int:
        return len(self.low)

    @property
    def top(self) -> int:
        """All sides are below 2**top."""
        return math.frexp(max((self.high - self.low).max(), 0.0))[1]

    def including(self, extra: np.ndarray) -> Box:
        return self._joined(Box(0, len(extra), *bounds(extra, None)))

    def _joined(self, other: Box) -> Box:
        return Box(
            self.n + other.n,
            self.n_inside + other.n_inside,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )


def box_around(feed: Feed) -> Box:
    """The box of the rows of positive weight, from one pass."""
    box: Box | None = None
    lock = threading.Lock()

    def visit(block: Block) -> None:
        nonlocal box
        n, inside = len(block.points), None if block.weights is None else block.weights > 0
        part = Box(n, n if inside is None else int(inside.sum()), *bounds(block.array, inside))
        with lock:
            box = part if box is None else box._joined(part)

    feed.scan(visit)
    assert box is not None
    return box
