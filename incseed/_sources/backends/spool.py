"""Rows that were read once, and are kept in scratch space."""

from __future__ import annotations

import numpy as np

from ..._util.row_store import CONVERTED_BYTES, RowStore
from ..base import Description, Source


class SpooledTable(Source):
    def __init__(self, rows: RowStore, about: Description, owns_scratch: bool) -> None:
        self.about = about._replace(spooled=True)
        self._rows, self._owns_scratch = rows, owns_scratch

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        return self._rows.read(start, out)

    def scratch_bytes(self, rows: int) -> int:
        row_bytes = 8 * self.shape[1]
        return 2 * min(rows * row_bytes, max(CONVERTED_BYTES, row_bytes))

    def close(self) -> None:
        if self._owns_scratch:
            self._rows.scratch.close()
