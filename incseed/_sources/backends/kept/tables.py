"""The columns to keep of each kind of table. Importing this imports pyarrow."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from ...base import Opening
from ...columns import label_text
from ...kept import Batches, Kept, chained, positions_of
from ..arrow.table import reporting_arrow_damage
from ..rawfile import open_raw

# Only what reads back as it was written: 007 and +49 stay text, and so do twenty digits.
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}|-?[1-8][0-9]{18}")
_REAL = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?([eE][-+][0-9]{1,2})?")
_TEXT_TYPES = (pa.null(), pa.int64(), pa.float64(), pa.string())


def of_parquet(opening: Opening, names: Sequence[str]) -> Kept:
    import pyarrow.parquet as pq

    path = opening.given

    def read(step: int, _: Any) -> Batches:
        with reporting_arrow_damage(str(path)), path.open("rb") as stream:
            file = pq.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
            with closing(open_raw(path)) as raw:
                for group in range(file.num_row_groups):
                    raw.prefetch(_chunks(file.metadata, group, names))
                    found = file.iter_batches(step, [group], list(names), use_threads=False)
                    yield from (batch.select(names) for batch in found)

    with reporting_arrow_damage(str(path)), path.open("rb") as stream:
        schema = pq.read_schema(stream)
    return _kept(str(path), schema, names, read)


def _chunks(metadata: Any, group: int, names: Sequence[str]) -> Iterator[tuple[int, int]]:
    for chunk in map(metadata.row_group(group).column, range(metadata.num_columns)):
        if {chunk.path_in_schema, chunk.path_in_schema.partition(".")[0]} & set(names):
            start = chunk.dictionary_page_offset or chunk.data_page_offset
            yield start, start + chunk.total_compressed_size


def of_ipc(opening: Opening, names: Sequence[str]) -> Kept:
    path = opening.given

    def reader(stream: Any, **options: Any) -> Any:
        opener = pa.ipc.open_file if stream.read(6) == b"ARROW1" else pa.ipc.open_stream
        stream.seek(0)
        return opener(stream, options=pa.ipc.IpcReadOptions(use_threads=False, **options))

    def read(step: int, _: Any) -> Batches:
        with reporting_arrow_damage(str(path)), path.open("rb") as stream:
            batches = found = reader(stream, included_fields=sorted(map(schema.names.index, names)))
            if hasattr(found, "get_batch"):
                batches = map(found.get_batch, range(found.num_record_batches))
            for batch in batches:
                batch.validate(full=True)
                yield from (
                    batch.select(names)[at : at + step] for at in range(0, len(batch), step)
                )

    with reporting_arrow_damage(str(path)), path.open("rb") as stream:
        schema = reader(stream).schema
    return _kept(str(path), schema, names, read)


def of_table(opening: Opening, names: Sequence[str]) -> Kept:
    """An Arrow or polars table, or a Dataset of Hugging Face."""
    given = opening.given
    table = given.to_arrow() if hasattr(given, "to_arrow") else given
    table = getattr(table, "source", table)  # that of a Dataset's column
    if hasattr(table, "with_format"):
        positions_of("the Dataset", names, table.column_names)
        table = table.select_columns(list(names)).with_format("arrow")
    where = f"the {type(given).__name__}"
    positions_of(where, names, getattr(table, "column_names", ()))
    return sliced(
        where, len(table), names, lambda rows: [table[rows][name] for name in names], True
    )


def of_frame(opening: Opening, names: Sequence[str]) -> Kept:
    """The index counts as columns, by its names or as "index"."""
    frame = opening.given.to_frame() if opening.given.ndim == 1 else opening.given
    labels = [*map(label_text, frame.columns)]
    levels = {
        "index" if name is None else str(name): at for at, name in enumerate(frame.index.names)
    }
    levels = {name: at for name, at in levels.items() if name not in labels}
    columns = [
        frame.iloc[:, at].array
        if at < len(labels)
        else frame.index.get_level_values([*levels.values()][at - len(labels)]).array
        for at in positions_of("the data frame", names, [*labels, *levels])
    ]
    return in_memory("the data frame", names, columns)


def of_records(opening: Opening, names: Sequence[str]) -> Kept:
    positions_of("the array", names, opening.given.dtype.names)
    return in_memory("the array", names, [opening.given[name] for name in names])


def in_memory(where: str, names: Sequence[str], columns: Sequence[Any]) -> Kept:
    return sliced(where, len(columns[0]), names, lambda rows: [each[rows] for each in columns])


def sliced(
    where: str,
    n: int,
    names: Sequence[str],
    take: Callable[[slice], list[Any]],
    one_type: bool = False,
) -> Kept:
    """A column of objects shows its type only by its values, so all may have to be looked at."""

    def read(step: int, _: Any) -> Batches:
        for start in range(0, n, step):
            try:
                columns = [*map(as_arrow, take(slice(start, min(start + step, n))))]
            except (pa.ArrowException, OverflowError) as error:
                raise ValueError(
                    f"a column to keep of {where} has values of no one type ({error}); make it text"
                ) from None
            yield from pa.table(columns, list(names)).to_batches()

    first = next(read(1, None)).schema
    if one_type and not any(map(pa.types.is_null, first.types)):
        return Kept(where, first, read)
    schemas = {batch.schema.to_string(): batch.schema for batch in read(2**12, None)}
    return chained([Kept(where, schema, read) for schema in schemas.values()])._replace(read=read)


def as_arrow(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if not isinstance(values, np.ndarray):
        values = values.to_numpy() if type(values).__name__ == "NumpyExtensionArray" else values
        return pa.array(values, from_pandas=getattr(values.dtype, "kind", "") != "f")
    if values.ndim > 1:
        width = values[0].size
        flat = as_arrow(values.reshape(-1))
        return flat if width == 1 else pa.FixedSizeListArray.from_arrays(flat, width)
    if values.dtype.kind in "SUT" or (values.dtype.kind == "O" and isinstance(values[0], bytes)):
        texts = (v.decode(errors="backslashreplace") if isinstance(v, bytes) else v for v in values)
        return pa.array([*texts], pa.string())
    return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))


def of_csv(opening: Opening, names: Sequence[str]) -> Kept:
    from ..csv.parser import CsvParser

    def cells() -> Iterator[list[list[str]]]:
        parser = CsvParser(opening.given, opening.options.skips_missing)
        header = parser.layout.names or map(str, range(len(parser.layout.problems)))
        return parser.cells(positions_of(str(opening.given), names, header))

    def read(step: int, schema: Any) -> Batches:
        for columns in cells():
            yield pa.record_batch([*map(_typed, columns, schema.types)], list(names))

    kinds = [{0} for _ in names]
    for columns in cells():
        for seen, column in zip(kinds, columns, strict=True):
            seen.update(map(_kind_of, column) if 3 not in seen else ())
    types = [_TEXT_TYPES[3 if {2, -1} <= seen else max(map(abs, seen))] for seen in kinds]
    return Kept(str(opening.given), pa.schema(zip(names, types, strict=True)), read, True)


def _kind_of(cell: str) -> int:
    """A place in `_TEXT_TYPES`; -1 for a whole number that a float would round."""
    if _WHOLE.fullmatch(cell):
        return 1 if len(cell) < 16 else -1
    return 2 if _REAL.fullmatch(cell) else 3 if cell else 0


def _typed(cells: list[str], kind: Any) -> Any:
    if kind == pa.string():
        return pa.array(cells, kind)
    convert = int if kind == pa.int64() else float
    return pa.array([convert(cell) if cell else None for cell in cells], kind)


def _kept(where: str, schema: Any, names: Sequence[str], read: Callable[..., Batches]) -> Kept:
    return Kept(where, pa.schema(map(schema.field, positions_of(where, names, schema.names))), read)
