"""A column whose items are vectors: arrays, lists, tensors, Spark's vectors, or text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..._util.errors import TableError
from ..base import Description, Source
from ..checks import is_real
from ..columns import NO_VALUES
from ..fields import Field
from ..kinds import as_array, real_dtype
from .vector_text import AbbreviatedError, count_values, dense_vector, is_blank, parse_vector

SPARK_FIELDS = ("type", "size", "indices", "values")
BYTES = "raw bytes; if they are vectors, convert each with numpy.frombuffer(item, dtype)"
_ABBREVIATED = "that NumPy printed with '...' in place of most values; save them as Parquet"
_ROWS_AT_ONCE = 2**12


class VectorError(Exception):
    """A row's item is no vector like the first. Its holder knows how to name that row."""

    def __init__(self, row: int, found: str, remedy: str = "") -> None:
        super().__init__(row, found, remedy)
        self.row = row
        self.found = found
        self.remedy = remedy

    @classmethod
    def of_shape(cls, row: int, found: tuple[int, ...], shape: tuple[int, ...]) -> VectorError:
        first = f", but the first has {' x '.join(map(str, shape))}"
        if len(shape) > 1 and found[0] != shape[0]:
            return cls(
                row,
                f"{found[0]:,} vectors",
                f"{first}; to make a point of each vector, flatten the column with "
                "pyarrow.compute.list_flatten(column), or in pandas with column.explode()",
            )
        remedy = f"{first}; give all lists one length, and make missing ones null or empty"
        return cls(row, f"a list of {found[-1]:,} values", remedy)

    def at(self, name: str, place: str) -> TableError:
        return TableError(f"{name} has {self.found} at {place}{self.remedy}")


def as_vector(item: Any) -> np.ndarray | None:
    """None if it is missing or empty. ValueError or TypeError if it is something else."""
    if isinstance(item, str):
        return parse_vector(item)
    if isinstance(item, Mapping):
        item = _from_spark(item)
    elif item is None or type(item).__name__ == "NAType" or _is_nan(item):
        return None
    values = item if type(item) is np.ndarray and is_real(item.dtype) else as_array(item)
    if values.dtype == object and values.ndim:  # arrays within it, or None among the numbers
        values = np.array(values.tolist(), None if np.ndim(values.flat[:1].tolist()) > 1 else float)
    if not values.ndim or not (is_real(real_dtype(values.dtype)) or not values.size):
        raise ValueError
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return values if values.size else None


def _is_nan(item: Any) -> bool:
    return isinstance(item, float | np.floating) and bool(np.isnan(item))


def _from_spark(vector: Mapping[str, Any]) -> Any:
    """Spark ML's vector, as a struct of Parquet becomes in pandas."""
    if tuple(vector) != SPARK_FIELDS:
        raise ValueError
    if vector["type"] == 1:
        return vector["values"]
    return dense_vector(int(vector["size"]), vector["indices"], vector["values"])


def unfold_items(field: Field, items: Iterable[Any]) -> Field:
    """The field as vectors, if the first of its items that is not missing is one."""
    for item in items:
        if isinstance(item, str) and not (is_blank(item) or count_values(item)):
            return field
        try:
            first = as_vector(item)
        except AbbreviatedError:
            return field._replace(problem=f"vectors {_ABBREVIATED}")
        except (TypeError, ValueError):
            return field._replace(problem=BYTES) if isinstance(item, bytes) else field
        if first is not None:
            found = field.holding(first.shape, real_dtype(first.dtype))
            return found._replace(whole="." not in item) if isinstance(item, str) else found
    return field._replace(problem=NO_VALUES)


def fill_vectors(items: Iterable[Any], shape: tuple[int, ...], out: np.ndarray) -> None:
    """Write vectors of that shape into the rows of the 2-D `out`. A missing one is NaN."""
    for row, item in enumerate(items):
        try:
            values = as_vector(item)
        except AbbreviatedError:
            raise VectorError(row, "one of the vectors", f" {_ABBREVIATED}") from None
        except (TypeError, ValueError):
            remedy = ", which is no vector of numbers; correct it, or make it null or empty"
            raise VectorError(row, f"{str(item).strip()[:40]!r}", remedy) from None
        if values is None:
            out[row] = np.nan
        elif values.shape == shape:
            out[row] = values.reshape(-1)
        else:
            raise VectorError.of_shape(row, values.shape, shape)


class ObjectVectors(Source):
    """All the values of one such column."""

    def __init__(self, name: str, field: Field, items: Any) -> None:
        """`field` is what `unfold_items` has made of the `items`, which can be sliced."""
        self._field = field
        self._items = items
        dtype = field.dtype if field.dtype.itemsize == 8 else _widest(field.dtype, items)
        self.about = Description(name, (len(items), field.width), dtype, costly=True)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        try:
            fill_vectors(self._items[start:stop], self._field.shape, out)
        except VectorError as error:
            place = f"row {start + error.row}, column {self._field.name!r}"
            raise error.at(self.name, place) from None
        return out


def each_of(items: Any) -> Iterator[Any]:
    """A slice at a time, as pandas converts a whole column to iterate over it."""
    for start in range(0, len(items), _ROWS_AT_ONCE):
        yield from items[start : start + _ROWS_AT_ONCE]


def _widest(dtype: np.dtype, items: Any) -> np.dtype:
    """Each vector has a dtype of its own, and none may be rounded to that of the first."""
    for item in each_of(items):
        if getattr(item, "dtype", None) is not dtype:
            with suppress(TypeError, ValueError):  # reading will name the row
                if (values := as_vector(item)) is not None:
                    dtype = np.result_type(dtype, real_dtype(values.dtype))
    return dtype
