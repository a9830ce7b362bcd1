"""Tables in memory: of pyarrow, polars and Hugging Face's datasets."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...base import Inputs, Opening, ReadOptions, Source
from ...columns import UNNAMED_VECTORS
from .table import ArrowTable

_KEPT_SLICES = 8


def open_table(opening: Opening) -> Source:
    name = f"the {type(opening.given).__name__}"
    table = opening.given
    if hasattr(table, "to_arrow"):
        table = table.to_arrow()
    if isinstance(table, pa.Array | pa.ChunkedArray):
        table = pa.table({UNNAMED_VECTORS: table})
    opened = _MemoryTable(name, table, opening.dataset, opening.options)
    return opened.copied(opening.scratch) if opened.is_sparse else opened


def open_column(name: str, label: str, column: Any) -> Source:
    """A column of a frame that Arrow holds."""
    return _MemoryTable(name, pa.table({label: column}), None, ReadOptions())


class _MemoryTable(ArrowTable):
    def __init__(self, name: str, table: Any, dataset: str | None, options: ReadOptions) -> None:
        self._batches = table.to_batches() if isinstance(table, pa.Table) else [table]
        self._describe(name, table.schema, list(map(len, self._batches)), dataset, options)

    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        column = self._batches[group].column(position)
        for first in range(start, stop, step):
            yield column.slice(first, min(step, stop - first))


class DatasetTable(ArrowTable):
    """A Dataset, or a column of one. Its own slicing follows `shuffle`, `select` and `filter`."""

    def __init__(self, opening: Opening) -> None:
        data = opening.given
        name = f"the {type(opening.given).__name__}"
        if hasattr(data, "column_name"):
            data = data.source.select_columns([data.column_name])
        if data.format["type"] == "custom":
            raise ValueError(
                f"{name} has a transform, which its stored columns do not show; apply that with "
                "map(), or drop it with with_format(None)"
            )
        view = data.with_format("arrow", data.format["columns"])
        self._slice = lru_cache(_KEPT_SLICES)(lambda start, stop: view[start:stop])
        self._describe(name, view[:0].schema, [len(data)], opening.dataset, opening.options)
        files = tuple(Path(file["filename"]).absolute() for file in data.cache_files)
        self.about = self.about._replace(costly=True, inputs=Inputs(files))

    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        for first in range(start, stop, step):
            yield self._slice(first, min(first + step, stop)).column(position).combine_chunks()
