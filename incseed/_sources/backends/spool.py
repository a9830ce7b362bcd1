"""Rows that were read once, and are kept in scratch space."""

from __future__ import annotations

import numpy as np

from ..._util.row_store import CONVERTED_BYTES, RowStore
from ..._util.rows import Rows, as_dense, as_sparse
from ..._util.scratch import ScratchStore
from ..base import Description, Source
from ..readers import RowReader
from ..views.sparse import SparseSource


class Spool:
    """Takes rows in order, and keeps all in the form of the first: dense or sparse."""

    def __init__(self, scratch: ScratchStore) -> None:
        self._values, self._columns, self._starts = (RowStore(scratch) for _ in range(3))

    @property
    def sparse(self) -> bool:
        return len(self._starts) > 0

    def __len__(self) -> int:
        return len(self._starts) - 1 if self.sparse else len(self._values)

    def append(self, rows: Rows) -> None:
        if not (self.sparse or len(self) or isinstance(rows, np.ndarray)):
            self._starts.append(np.zeros(1, np.int64))
        if not self.sparse:
            return self._values.append(as_dense(rows))
        rows = as_sparse(rows)
        self._starts.append(rows.stops + len(self._values))
        self._columns.append(rows.columns)
        self._values.append(rows.values)

    def table(self, about: Description) -> Source:
        """The rows so far. The scratch space is not closed with them."""
        about = about._replace(spooled=True, sparse=self.sparse)
        if not self.sparse:
            return _SpooledTable(self._values, about)
        stores = (self._values, about.dtype), (self._columns, "i4"), (self._starts, "i8")
        parts = [_StoreReader(about.name, store, np.dtype(dtype)) for store, dtype in stores]
        table = SparseSource(about.name, about.shape, parts, None)
        return table.amended(**about._asdict())


class _SpooledTable(Source):
    def __init__(self, rows: RowStore, about: Description) -> None:
        self.about = about
        self._rows = rows

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        return self._rows.read(start, out)

    def scratch_bytes(self, rows: int) -> int:
        row_bytes = 8 * self.shape[1]
        return 2 * min(rows * row_bytes, max(CONVERTED_BYTES, row_bytes))


class _StoreReader(RowReader):
    def __init__(self, name: str, store: RowStore, dtype: np.dtype) -> None:
        super().__init__(name, (len(store),), dtype)
        self._store = store

    def _fetch(self, start: int, target: np.ndarray) -> None:
        self._store.read(start, target)
