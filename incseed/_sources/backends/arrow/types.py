"""Arrow's types as fields of numbers."""

from __future__ import annotations

import json
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ...columns import NO_VALUES
from ...fields import Field
from ..objects import BYTES, SPARK_FIELDS

_PROBLEMS = (
    (pa.types.is_dictionary, "categories"),
    (pa.types.is_duration, "durations"),
    (pa.types.is_temporal, "dates"),
    (pa.types.is_null, NO_VALUES),
    (pa.types.is_struct, "a struct; make columns of its fields with flatten() or unnest()"),
    (pa.types.is_nested, "nested data"),
    (lambda kind: "binary" in str(kind), BYTES),
)
EMPTY_LISTS = "empty lists"


def stored(kind: pa.DataType) -> pa.DataType:
    return kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.FixedSizeListType | pa.LargeListType) or pa.types.is_list(kind)


def is_list_view(kind: pa.DataType) -> bool:
    return str(kind).startswith(("list_view", "large_list_view"))


def is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else stored(kind)
    return str(kind) in ("string", "large_string", "string_view")


def is_spark_vector(kind: pa.DataType) -> bool:
    if not (pa.types.is_struct(kind) and tuple(part.name for part in kind) == SPARK_FIELDS):
        return False
    lists, leaves = zip(*(nesting(part.type) for part in kind), strict=True)
    numbers = all(dtype_of(leaf) is not None or pa.types.is_null(leaf) for leaf in leaves)
    return numbers and [*map(len, lists)] in ([0, 0, 1, 1], [0, 0, 0, 1])


def is_bool8(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", "") == "arrow.bool8"


def nesting(kind: pa.DataType) -> tuple[list[pa.DataType], pa.DataType]:
    """The lists of a type, from the outermost on, and what the innermost holds."""
    lists = []
    while is_list(stored(kind)) or is_list_view(stored(kind)):
        lists.append(stored(kind))
        kind = lists[-1].value_type
    return lists, kind


def is_plain(kind: pa.DataType) -> bool:
    """Whether it is numbers, or lists of them, which our own readers can find in a file."""
    lists, leaf = nesting(kind)
    return dtype_of(leaf) is not None and not is_bool8(leaf) and all(map(is_list, lists))


def dtype_of(kind: pa.DataType) -> np.dtype | None:
    if pa.types.is_decimal(kind):
        return np.dtype(np.float64)
    if pa.types.is_boolean(kind) or is_bool8(kind):
        return np.dtype(bool)
    for test, code in (
        (pa.types.is_floating, "f"),
        (pa.types.is_signed_integer, "i"),
        (pa.types.is_unsigned_integer, "u"),
    ):
        if test(kind):
            return np.dtype(f"{code}{kind.bit_width // 8}")
    return None


def unread(position: int, entry: pa.Field) -> Field:
    """The field, with what it holds if that turns out to be no numbers."""
    lists, leaf = nesting(entry.type)
    if lists and dtype_of(leaf) is not None:
        return Field(position, entry.name, EMPTY_LISTS)
    problem = next((text for test, text in _PROBLEMS if test(leaf)), "text or bytes")
    return Field(position, entry.name, problem)


def as_numbers(field: Field, kind: pa.DataType, shape: tuple[int, ...]) -> Field:
    """The field of a type of numbers, or of lists of them that have this shape."""
    dtype = dtype_of(nesting(kind)[1])
    axes = getattr(kind, "permutation", None)
    assert dtype is not None
    if axes and list(axes) != sorted(axes):
        field = field._replace(tensor=(tuple(kind.shape), tuple(axes)))
    return field.holding(shape, dtype)


def first_shape(arrays: Iterable[pa.Array], depth: int, past_empty: bool) -> tuple[int, ...] | None:
    """The shape of the first list that is not null; or `past_empty`, that has values."""
    for array in arrays:
        array = storage(array).drop_null()
        lengths = array.value_lengths().to_numpy()
        for row in np.flatnonzero(lengths) if past_empty else range(len(array))[:1]:
            values = array.slice(row, 1)
            shape = []
            for _ in range(depth):
                values = storage(values).slice(0, 1).flatten()
                shape.append(len(values))
            if all(shape) or not past_empty:
                return tuple(shape)
    return None


def storage(array: pa.Array) -> pa.Array:
    return array.storage if isinstance(array, pa.ExtensionArray) else array


def index_names(schema: pa.Schema) -> set[str]:
    """pandas stores its index as columns, and says so in the metadata."""
    try:
        named = list(json.loads((schema.metadata or {})[b"pandas"])["index_columns"])
    except (KeyError, RecursionError, TypeError, ValueError):
        named = []
    return {name for name in schema.names if name in named or name.startswith("__index_level_")}
