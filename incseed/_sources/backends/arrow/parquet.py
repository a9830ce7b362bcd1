"""Parquet files."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...base import ReadOptions
from .fields import Field, stored
from .pages import ColumnPages, Footer, UnusualColumnError
from .table import ArrowFile, reporting_arrow_damage

_BUFFER_BYTES = 2**16  # without a buffer, pyarrow reads the whole column of a row group at once
_LIBRARY_BYTES = 2**22  # pyarrow's pages and dictionary, as writers size them by default
_BAND_BYTES = 2**26
_KEPT_GROUPS = 4  # for which the places of pages are remembered


class ParquetTable(ArrowFile):
    def _open(self, name: str, dataset: str | None, options: ReadOptions) -> None:
        self._pages: dict[tuple[int, int], ColumnPages | None] = {}
        self._lock = threading.Lock()
        with reporting_arrow_damage(name):
            reader = pq.ParquetFile(self._stream)
            self._metadata, self._schema = reader.metadata, reader.schema_arrow
            self._leaves = [0, *accumulate(_count_leaves(entry.type) for entry in self._schema)]
            self._footer = Footer(self._file)
        rows = self._footer.group_rows
        self._describe(name, self._schema, rows, dataset, options)

        # The longest group stands for all.
        longest = int(np.argmax(rows))
        with reporting_arrow_damage(name):
            columns = [(field, self._column_pages(longest, field)) for field in self._fields]
        self._memory = max(pages.memory() if pages else _LIBRARY_BYTES for _, pages in columns)
        # A read decompresses each page that it meets, so it should span a few, or at least one.
        paged = max(
            max(page.entries for page in pages.pages) // field.width if pages else 0
            for field, pages in columns
        )
        band = min(paged, max(_BAND_BYTES // (4 * self.shape[1]), paged // 8))
        facts = [f"storage: Parquet, row groups of up to {max(rows):,} rows, read on all threads"]
        for field, pages in columns:
            if pages is None:
                band = max(rows)
                facts[1:] = [f"slow: column {field.name!r} is decoded a row group at a time"]
        starts = zip(self._edges, self._edges[1:], strict=False)
        edges = [row for first, last in starts for row in range(first, last, max(band, 1))]
        self.about = self.about._replace(
            band_rows=max(band, 1), edges=(*edges, self.shape[0]), costly=True, facts=tuple(facts)
        )

    def _column_pages(self, group: int, field: Field) -> ColumnPages | None:
        """None for a column that pyarrow must read."""
        key, leaf = (group, field.position), self._leaves[field.position]
        with self._lock:
            if key not in self._pages:
                kind, rows = self._metadata.schema.column(leaf), self._footer.group_rows[group]
                try:
                    chunk = self._footer.chunk(group, leaf)
                    self._pages[key] = ColumnPages(self._file, chunk, kind, field, rows)
                except UnusualColumnError:
                    self._pages[key] = None
                if len(self._pages) > _KEPT_GROUPS * len(self._fields):
                    del self._pages[next(iter(self._pages))]
            return self._pages[key]

    def _read_field(self, group: int, field: Field, start: int, out: np.ndarray) -> None:
        pages = self._column_pages(group, field)
        try:
            if pages is not None:
                return pages.read(start, out)
        except UnusualColumnError:
            pass
        super()._read_field(group, field, start, out)

    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        self._file.check_not_cut()
        file = pq.ParquetFile(
            self._stream, metadata=self._metadata, buffer_size=_BUFFER_BYTES, pre_buffer=False
        )
        # Unlike the file's own method, its reader can tell apart columns of one name.
        batches = file.reader.iter_batches(
            step, [group], column_indices=[self._leaves[position]], use_threads=False
        )
        row = 0
        for batch in batches:
            if row + len(batch) > start:
                yield batch.column(0)[max(start - row, 0) : stop - row]
            row += len(batch)
            if row >= stop:
                return

    def scratch_bytes(self, rows: int) -> int:
        return self._memory + super().scratch_bytes(rows)


def _count_leaves(kind: pa.DataType) -> int:
    kind = stored(kind)
    return sum(_count_leaves(kind.field(i).type) for i in range(kind.num_fields)) or 1
