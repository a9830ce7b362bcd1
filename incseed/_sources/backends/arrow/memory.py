"""pyarrow tables and polars frames in memory."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa

from ...base import Opening
from ...columns import UNNAMED_VECTORS
from .table import ArrowTable


class MemoryTable(ArrowTable):
    def __init__(self, opening: Opening) -> None:
        name, table = f"the {type(opening.given).__name__}", opening.given
        if hasattr(table, "to_arrow"):
            table = table.to_arrow()
        if isinstance(table, pa.Array | pa.ChunkedArray):
            table = pa.table({UNNAMED_VECTORS: table})
        self._batches = table.to_batches() if isinstance(table, pa.Table) else [table]
        self._describe(
            name, table.schema, list(map(len, self._batches)), opening.dataset, opening.options
        )

    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        column = self._batches[group].column(position)
        for first in range(start, stop, step):
            yield column.slice(first, min(step, stop - first))
