"""A scanner's passes, as the paper's structures take them: on this machine, by a function."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._data.fetching import fetch
from ..._data.passes import Relay, Scanner, Stream
from ..._data.points import Block
from ..._util.scratch_arrays import ScratchArrays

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
