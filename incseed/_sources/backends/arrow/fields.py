"""The fields of an Arrow schema as columns of numbers."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...._util.messages import listing
from ...checks import MAX_NAMED_COLUMNS, PICK_COLUMNS, PICK_DATASET, EmptyError
from ...columns import Column, Selection, by_part, choose, indexer

_PROBLEMS = (
    (pa.types.is_dictionary, "categories"),
    (pa.types.is_duration, "durations"),
    (pa.types.is_temporal, "dates"),
    (pa.types.is_null, "no values"),
    (pa.types.is_nested, "nested data"),
)


class Field(NamedTuple):
    """A field that holds a number or, in nested lists, an array of numbers in each row."""

    position: int  # in the schema
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def width(self) -> int:
        return math.prod(self.shape)


class Use(NamedTuple):
    field: Field
    take: slice | np.ndarray  # these of its values
    put: slice | np.ndarray  # become these columns


class FieldChoice(NamedTuple):
    uses: list[Use]
    names: tuple[str, ...]
    notes: tuple[str, ...]
    full_width: int


class RaggedError(Exception):
    """A list has another length than the first. The arguments are its row and that length."""


def stored(kind: pa.DataType) -> pa.DataType:
    return kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.FixedSizeListType | pa.LargeListType) or pa.types.is_list(kind)


def _nesting(kind: pa.DataType) -> tuple[list[pa.DataType], pa.DataType]:
    """The lists of a type, from the outermost on, and what the innermost holds."""
    lists = []
    while is_list(stored(kind)):
        lists.append(stored(kind))
        kind = lists[-1].value_type
    return lists, kind


def _dtype(kind: pa.DataType) -> np.dtype | None:
    if pa.types.is_decimal(kind):
        return np.dtype(np.float64)
    if pa.types.is_boolean(kind):
        return np.dtype(bool)
    for test, code in (
        (pa.types.is_floating, "f"),
        (pa.types.is_signed_integer, "i"),
        (pa.types.is_unsigned_integer, "u"),
    ):
        if test(kind):
            return np.dtype(f"{code}{kind.bit_width // 8}")
    return None


def _index_names(schema: pa.Schema) -> list[Any]:
    """pandas stores its index as columns, and says so in the metadata."""
    try:
        return list(json.loads((schema.metadata or {})[b"pandas"])["index_columns"])
    except (KeyError, RecursionError, TypeError, ValueError):
        return []


def choose_fields(
    name: str,
    schema: pa.Schema,
    dataset: str | None,
    wanted: Selection,
    first_value: Callable[[int], pa.Array | None],
) -> FieldChoice:
    """`first_value(position)` is the first row of that field that is not null."""
    index = _index_names(schema)
    mentioned = {dataset, *(str(column).partition("[")[0] for column in wanted or ())}
    fields: dict[int, Field] = {}
    columns: list[Column] = []
    for position, entry in enumerate(schema):
        if (entry.name in index or entry.name.startswith("__index_level_")) and (
            entry.name not in mentioned
        ):
            continue
        lists, leaf = _nesting(entry.type)
        dtype = _dtype(leaf)
        shape = None if dtype is None else _shape(position, lists, first_value)
        if dtype is None or shape is None or 0 in shape:
            problem = next((text for test, text in _PROBLEMS if test(leaf)), "text or bytes")
            problem = problem if dtype is None else "empty lists"
            columns.append(Column(entry.name, position, 0, problem))
            continue
        field = fields[position] = Field(position, entry.name, shape, dtype)
        if len(columns) + field.width > MAX_NAMED_COLUMNS:
            raise ValueError(
                f"{name} has rows of more than {MAX_NAMED_COLUMNS:,} values, the limit for named "
                "columns; store them as a 2-D array"
            )
        labels = [f"{field.name}[{i}]" for i in range(field.width)] if shape else [field.name]
        columns += [Column(label, position, i) for i, label in enumerate(labels)]

    notes: tuple[str, ...] = ()
    known = {label for column in columns for label in (column.name, schema[column.part].name)}
    if dataset is not None:
        columns = [column for column in columns if schema[column.part].name == dataset]
        if not columns:
            raise ValueError(
                f"{name} has no column {dataset!r}; it has {listing(map(repr, schema.names))}"
            )
    elif not known.intersection(wanted or ()):
        vector = _vector_field(name, list(fields.values()), wanted is None)
        if vector is not None:
            columns = [column for column in columns if column.part == vector.position]
            others = [repr(field.name) for field in fields.values() if field is not vector]
            if others and wanted is None:
                notes = (
                    f"the points are the list column {vector.name!r}, without {listing(others)}; "
                    f"to say so, or to choose other columns, use " + PICK_COLUMNS,
                )
    if not columns:
        raise EmptyError(f"{name} is empty: it has no columns")
    chosen = choose(name, columns, wanted)
    uses = [
        Use(fields[position], indexer(take), indexer(put))
        for position, (take, put) in by_part(chosen).items()
    ]
    return FieldChoice(uses, tuple(column.name for column in chosen), notes, len(columns))


def _shape(
    position: int, lists: Sequence[pa.DataType], first_value: Callable[[int], pa.Array | None]
) -> tuple[int, ...] | None:
    if all(isinstance(kind, pa.FixedSizeListType) for kind in lists):
        return tuple(kind.list_size for kind in lists)
    values, shape = first_value(position), []
    for _ in lists:
        if values is None or not len(values):
            return None
        values = _storage(values).slice(0, 1).flatten()
        shape.append(len(values))
    return tuple(shape)


def _vector_field(name: str, fields: Sequence[Field], strict: bool) -> Field | None:
    """The list column that is the table by itself, if there is any list column."""
    lists = [field for field in fields if field.shape]
    if not lists:
        return None
    # A few integers are keys and labels. Other numbers could be the data, or part of it.
    rivals = [field for field in fields if not field.shape]
    floats = sum(field.dtype.kind == "f" for field in rivals)
    plausible = floats < 2 and (not rivals or lists[0].dtype.kind == "f" or lists[0].width >= 16)
    if len(lists) == 1 and plausible:
        return lists[0]
    choices = [
        f"{field.name!r} (lists of {field.width:,})" if field.shape else repr(field.name)
        for field in (*lists, *rivals)
    ]
    raise ValueError(
        f"{name} has several columns that could be the points: {listing(choices)}; name them "
        f"with " + PICK_COLUMNS + ("" if strict else ", or name one list with " + PICK_DATASET)
    )


def _storage(array: pa.Array) -> pa.Array:
    return array.storage if isinstance(array, pa.ExtensionArray) else array


def fill(array: pa.Array, shape: tuple[int, ...], out: np.ndarray) -> None:
    """Write values of that shape into the rows of the 2-D `out`. A null is NaN."""
    array = _storage(array)
    if not shape:
        if pa.types.is_decimal(array.type):
            array = array.cast(pa.string()).cast(pa.float64())  # the direct cast rounds twice
        elif array.null_count and pa.types.is_boolean(array.type):
            array = array.cast(pa.uint8())
        out[:, 0] = array.to_numpy(zero_copy_only=False)
        return
    rows = np.arange(len(array))
    if array.null_count:
        rows = rows[array.is_valid().to_numpy(zero_copy_only=False)]
    if not isinstance(array.type, pa.FixedSizeListType):
        lengths = np.diff(array.offsets.to_numpy())[rows]
        for wrong in np.flatnonzero(lengths != shape[0])[:1]:
            raise RaggedError(rows[wrong], lengths[wrong])
    direct = not array.null_count and out.flags.c_contiguous
    values = out if direct else np.empty((len(rows), out.shape[1]), out.dtype)
    try:
        fill(array.flatten(), shape[1:], values.reshape(-1, math.prod(shape[1:])))
    except RaggedError as error:
        raise RaggedError(rows[error.args[0] // shape[0]], error.args[1]) from None
    if not direct:
        out[...] = np.nan
        out[rows] = values
