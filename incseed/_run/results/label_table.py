"""A table of labels also has the kept columns, and each row's file and number."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._sources import Kept, Source
from ..._util.cells import heading, text_cell
from ..._util.messages import printable, warn
from ..._util.threads import run_each
from ..._util.writing import Draft
from .files import PARQUET_KEY

Columns = dict[str, Any]  # The values are NumPy or Arrow arrays, but `file` is a single text.

_MOST_ROWS = 1 << 19  # A row group has at most this many rows.
_CSV_ROWS = 1 << 13  # This many rows are formatted at once.
_SAMPLED_ROWS = 256
_OWN_BYTES = 32  # Our own columns take this much for each row.
_OURS = ("label", "distance", "file", "row")


class LabelTable:
    def __init__(self, source: Source, keep: Sequence[str], places: bool) -> None:
        """Check the columns to keep. `places` adds each row's file, if there are several."""
        self._source = source
        self._kept = source.kept(keep) if keep else None
        self._places = places and len({part.path for part in source.parts}) > 1
        self._names = list(keep)
        ours = _OURS[: 4 if self._places else 2]
        for at, name in enumerate(keep):
            while self._names[at] in (*ours, *self._names[:at], *keep[at + 1 :]):
                self._names[at] = f"source_{self._names[at]}"
            if self._names[at] != name:
                warn(f"the kept column {name!r} is written as {self._names[at]!r}")

    def _batches(self, own: Callable[[int, int], Columns], memory: int) -> Iterator[Columns]:
        """Yield batches in the order of the rows. No batch spans two files."""
        step = min(max(memory // _OWN_BYTES, 1), _MOST_ROWS)
        kept = None
        batch = None
        start = 0
        if self._kept:
            kept = _in_one_schema(self._kept, _rows_within(self._kept, memory))
        for path, rows, first in self._source.parts:
            origin = start
            while start < origin + rows:
                count = min(step, origin + rows - start)
                columns = {}
                if kept:
                    batch = batch or next(kept)
                    count = min(count, len(batch))
                    columns = dict(zip(self._names, batch[:count].columns, strict=True))
                    batch = batch[count:]
                columns |= own(start, start + count)
                if self._places:
                    columns["file"] = path and str(path).encode(errors="backslashreplace").decode()
                    columns["row"] = first + start - origin + np.arange(count)
                yield columns
                start += count
        for _ in kept or ():  # The reader makes its last checks when it is exhausted.
            pass

    def write_csv(self, draft: Draft, own: Callable[[int, int], Columns], memory: int) -> None:
        for number, columns in enumerate(self._batches(own, memory // 8)):
            if not number:
                draft.write(",".join(map(heading, columns)).encode() + b"\n")
            for start in range(0, n := len(columns["label"]), _CSV_ROWS):
                rows = slice(start, min(start + _CSV_ROWS, n))
                cells = [_cells(column, rows) for column in columns.values()]
                draft.write("\n".join([*map(",".join, zip(*cells, strict=True)), ""]).encode())

    def write_parquet(
        self,
        draft: Draft,
        own: Callable[[int, int], Columns],
        memory: int,
        n_threads: int,
        about: Any,
    ) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        def as_batch(columns: Columns) -> Any:
            if self._places:
                codes = np.zeros(len(columns["row"]), np.int32)
                mask = None if columns["file"] else codes == 0
                name = [columns["file"] or ""]
                columns["file"] = pa.DictionaryArray.from_arrays(codes, name, mask=mask)
            return pa.record_batch([*columns.values()], [*columns])

        batches = map(as_batch, self._batches(own, memory // 4))
        first = next(batches)
        schema = first.schema.with_metadata({PARQUET_KEY: json.dumps(about)})
        coded = [f.name for f in schema if f.name == "label" or pa.types.is_dictionary(f.type)]
        groups = _row_groups(itertools.chain([first], batches), memory // 4)
        with pq.ParquetWriter(draft, schema, use_dictionary=coded) as writer:
            group = next(groups)
            while group:  # One row group is encoded while the next is read.
                table = pa.Table.from_batches(group, schema)
                steps: list[Callable[[], Any]] = [
                    partial(next, groups, []),
                    partial(writer.write_table, table, len(table)),
                ]
                group = run_each(lambda step: step(), steps, n_threads)[0]


def _rows_within(kept: Kept, memory: int) -> int:
    first = next(kept.read(_SAMPLED_ROWS, kept.schema))
    return min(max(memory // (first.nbytes // len(first) + _OWN_BYTES), 1), _MOST_ROWS // 8)


def _in_one_schema(kept: Kept, step: int) -> Iterator[Any]:
    import pyarrow as pa

    # A row group may join the categories of many batches, which small codes could not number.
    kinds = [
        pa.dictionary(pa.int32(), k.value_type, k.ordered) if pa.types.is_dictionary(k) else k
        for k in kept.schema.types
    ]
    for batch in filter(len, kept.read(step, kept.schema)):
        columns = []
        for name, column, kind in zip(kept.schema.names, batch.columns, kinds, strict=True):
            try:
                columns.append(column.cast(kind))
            except pa.ArrowException as error:
                raise ValueError(
                    f"the column {name!r} has values of no one type ({printable(error)}); give it "
                    "one type, or do not keep it"
                ) from None
        yield pa.record_batch(columns, kept.schema.names)


def _row_groups(batches: Iterator[Any], memory: int) -> Iterator[list[Any]]:
    group = []
    rows = 0
    size = 0
    for batch in batches:
        group.append(batch)
        rows += len(batch)
        size += batch.nbytes
        if rows >= _MOST_ROWS or size >= memory:
            yield group
            group = []
            rows = 0
            size = 0
    yield from [group] if group else ()


def _cells(column: Any, rows: slice) -> Sequence[str]:
    if isinstance(column, str | None):
        return [text_cell(column) if column else ""] * (rows.stop - rows.start)
    if isinstance(column, np.ndarray):
        return [*map(repr, column[rows].tolist())]
    import pyarrow as pa

    part = column[rows]
    types = pa.types
    part = part.dictionary_decode() if types.is_dictionary(part.type) else part
    plain = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    if any(test(part.type) for test in (*plain, types.is_timestamp, types.is_date)):
        part = part.cast(pa.float32()) if types.is_float16(part.type) else part
        return part.cast(pa.string()).fill_null("").to_pylist()
    return ["" if value is None else text_cell(_text(value)) for value in part.to_pylist()]


def _text(value: Any) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
