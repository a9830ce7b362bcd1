"""Parquet files."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...base import Opening, ReadOptions, Source
from ...fields import Field
from ...raw import Range
from .column import ColumnPages, first_length
from .pages import Footer, PageReader, UnusualColumnError
from .table import ArrowFile, reporting_arrow_damage
from .types import is_plain, stored

_BUFFER_BYTES = 2**16  # without a buffer, pyarrow reads the whole column of a row group at once
_LIBRARY_BYTES = 2**22  # pyarrow's pages and dictionary, as writers size them by default
_BAND_BYTES = 2**26
_KEPT_GROUPS = 4  # for which the places of pages are remembered


def open_parquet(opening: Opening) -> Source:
    return _ParquetTable.open(opening)


class _ParquetTable(ArrowFile):
    def _open(self, name: str, dataset: str | None, options: ReadOptions) -> None:
        self._pages: dict[tuple[int, int], ColumnPages | None] = {}
        self._lock = threading.Lock()
        with reporting_arrow_damage(name):
            reader = pq.ParquetFile(self._stream)
            self._metadata = reader.metadata
            self._schema = reader.schema_arrow
            self._leaves = [0, *accumulate(_count_leaves(entry.type) for entry in self._schema)]
            self._footer = Footer(self._file)
        rows = self._footer.group_rows
        self._describe(name, self._schema, rows, dataset, options)

        self._memory = 0
        if not (self._is_plain and self._fields):
            return
        # The longest group stands for all.
        longest = int(np.argmax(rows))
        with reporting_arrow_damage(name):
            columns = self._survey(longest)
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
        if self._file.is_remote:  # a task that reads part of a group would fetch all of it
            self.about = self.about._replace(fetched_together=tuple(self._edges))
        starts = zip(self._edges, self._edges[1:], strict=False)
        edges = [row for first, last in starts for row in range(first, last, max(band, 1))]
        self.about = self.about._replace(
            band_rows=max(band, 1), edges=(*edges, self.shape[0]), costly=True, facts=tuple(facts)
        )

    def _survey(self, group: int) -> list[tuple[Field, ColumnPages | None]]:
        """Each page of a remote file takes a request, so there a few stand for all."""
        if not self._file.is_remote:
            return [(field, self._column_pages(group, field)) for field in self._fields]
        found: list[tuple[Field, ColumnPages | None]] = []
        for field in {(field.dtype, field.shape): field for field in self._fields}.values():
            try:
                pages = ColumnPages(self._page_reader(group, field.position), field, None)
            except UnusualColumnError:
                pages = None
            found.append((field, pages))
        return found

    def _ranges(self, group: int, position: int, start: int, stop: int) -> Iterator[Range]:
        """All pages of the group, as only their own headers tell which rows they have."""
        with suppress(UnusualColumnError):
            for leaf in range(*self._leaves[position : position + 2]):
                chunk = self._footer.chunk(group, leaf)
                yield chunk.offset, chunk.end

    def _page_reader(self, group: int, position: int) -> PageReader:
        leaf = self._leaves[position]
        nullable = self._schema.field(position).nullable
        kind = self._metadata.schema.column(leaf)
        return PageReader(self._file, self._footer.chunk(group, leaf), kind, nullable)

    def _first_shape(self, position: int, depth: int, past_empty: bool) -> tuple[int, ...] | None:
        """By the levels if they tell, as pyarrow fails on the null arrays that DuckDB writes."""
        with suppress(UnusualColumnError):
            if depth == 1 and is_plain(self._schema.field(position).type):
                for group in np.flatnonzero(self._footer.group_rows).tolist():
                    length = first_length(self._page_reader(group, position), past_empty)
                    if length is not None:
                        return (length,)
                return None
        return super()._first_shape(position, depth, past_empty)

    def _column_pages(self, group: int, field: Field) -> ColumnPages | None:
        """None for a column that pyarrow must read."""
        key = (group, field.position)
        rows = self._footer.group_rows[group]
        with self._lock:
            if key not in self._pages:
                try:
                    self._pages[key] = ColumnPages(self._page_reader(*key), field, rows)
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
            self._stream,
            metadata=self._metadata,
            buffer_size=_BUFFER_BYTES,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        # Unlike the file's own method, its reader can tell apart columns of one name.
        leaves = [*range(*self._leaves[position : position + 2])]
        batches = file.reader.iter_batches(step, [group], column_indices=leaves, use_threads=False)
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
