"""pyarrow tables and polars frames in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ...base import Options, Source
from .table import ArrowTable


def open_in_memory(source: Any, dataset: str | None, options: Options) -> Source:
    name = f"the {type(source).__name__}"
    if hasattr(source, "to_arrow"):
        source = source.to_arrow()
    if isinstance(source, pa.Array | pa.ChunkedArray):
        source = pa.table({"values": source})
    return MemoryTable(name, source, dataset, options)


class MemoryTable(ArrowTable):
    def __init__(
        self, name: str, table: pa.Table | pa.RecordBatch, dataset: str | None, options: Options
    ) -> None:
        self._batches = table.to_batches() if isinstance(table, pa.Table) else [table]
        self._describe(name, table.schema, list(map(len, self._batches)), dataset, options)

    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        column = self._batches[group].column(position)
        for first in range(start, stop, step):
            yield column.slice(first, min(step, stop - first))
