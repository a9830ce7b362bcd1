"""The paper's structures read rows through a `Feed`, and take their largest scale from a `Box`."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._data.fetching import fetch
from ..._data.passes import Relay, Scanner, Stream
from ..._data.points import Block
from ..._util.scratch_arrays import ScratchArrays
from .cells import bounds

Visit = Callable[[Block], None]


class _Blocks(Stream[Block]):
    activity = "building the trees"

    def __init__(self, row_products: int) -> None:
        self.row_products = row_products

    def items(self, block: Block) -> Iterator[Block]:
        yield block


class Feed:
    def __init__(self, scanner: Scanner, scratch: ScratchArrays | None = None) -> None:
        self.scanner = scanner
        self.scratch = scratch or ScratchArrays(scanner.budget.method)

    def scan(self, visit: Visit, row_products: int = 0) -> None:
        """Show every row once, in dense blocks: in any order, and perhaps on several threads."""
        self.scanner.scan(_Blocks(row_products), Relay(visit))

    def fetch(self, rows: np.ndarray) -> np.ndarray:
        return fetch(self.scanner, rows, self.scratch.zeros)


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
        n = len(block.points)
        inside = None if block.weights is None else block.weights > 0
        part = Box(n, n if inside is None else int(inside.sum()), *bounds(block.array, inside))
        with lock:
            box = part if box is None else box._joined(part)

    feed.scan(visit)
    assert box is not None
    return box
