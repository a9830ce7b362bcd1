"""A scanner's passes, as the paper's structures take them."""

from __future__ import annotations

import numpy as np

from .feed import Block, Feed, Visit
from ..._util.scratch_arrays import Scratch
from ..._data.passes import Job, Scanner
from ..._util.threads import MOST_PRODUCTS


class ScannerFeed(Feed):
    def __init__(self, scanner: Scanner, scratch: Scratch | None = None) -> None:
        self.scanner = scanner
        self.scratch = scratch or Scratch(scanner.memory)
        self.n_threads, self.costly = scanner.n_threads, scanner.costly

    def scan(self, visit: Visit) -> None:
        self.scanner.scan(_Visits(visit, 0))

    def scan_slowly(self, visit: Visit) -> None:
        """For much work per row: small blocks keep Ctrl-C prompt."""
        self.scanner.scan(_Visits(visit, MOST_PRODUCTS // 1024))

    def fetch(self, rows: np.ndarray) -> np.ndarray:
        d = self.scanner.points.shape[1]
        requests = self.scratch.zeros(len(rows), np.int64)  # row and place in one sortable word
        places = max(len(rows), 1)
        for start in range(0, len(rows), 1 << 12):
            part = rows[start : start + (1 << 12)].astype(np.int64)
            requests[start : start + len(part)] = part * places + start + np.arange(len(part))
        requests.sort()
        points = self.scratch.zeros(len(rows) * d, self.scanner.points.dtype).reshape(-1, d)

        def visit(block: Block) -> None:
            size = len(block.points)
            first, last = requests.searchsorted(
                [block.start * places, (block.start + size) * places]
            )
            for start in range(first, last, size):
                row, place = np.divmod(requests[start : min(start + size, last)], places)
                points[place] = block.points[row - block.start]

        if len(rows):
            self.scan(visit)
        return points


class _Visits(Job):
    def __init__(self, visit: Visit, row_products: int) -> None:
        super().__init__()
        self._visit, self.row_products = visit, row_products

    def visit(self, block: Block) -> None:
        self._visit(block)
