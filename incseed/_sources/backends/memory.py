"""Arrays, memory maps and anything else that can be sliced by rows."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from ..._util.messages import listing
from ..._util.paths import files_behind
from ..._util.rows import SparseRows
from ..base import Description, Inputs, Opening, Source
from ..checks import check_dtype, check_shape, one_line
from ..columns import UNNAMED_VECTORS, refuse_transpose
from ..density import Density
from ..fields import Field
from ..kinds import as_array, is_a, real_dtype
from ..views.joined import select
from .objects import ObjectVectors, unfold_items


def open_array(opening: Opening) -> Source:
    source = opening.given
    options = opening.options
    if is_a(source, "datasets", "DatasetDict", "IterableDatasetDict"):
        raise ValueError(
            f"the {type(source).__name__} has the splits {listing(map(repr, source))}; pass one"
        )
    sliceable = hasattr(source, "shape") and hasattr(source, "__getitem__")
    if sliceable and not isinstance(source, np.ndarray):
        return select(SlicedSource(source, options.transposed()), options.columns)
    if found := _as_items(source):
        if options.transposed():
            raise refuse_transpose("the array of vectors")
        return select(ObjectVectors("the array", found[1], found[0]), options.columns)
    if isinstance(source, list | tuple) or hasattr(source, "__array__"):
        return select(ArraySource(source, transposed=options.transposed()), options.columns)
    raise ValueError(
        f"cannot read points from an object of type {type(source).__name__}; pass a path, a list "
        "of paths, an h5py object, or a 2-D array"
    )


def _as_items(given: Any) -> tuple[Any, Field] | None:
    """The items and their form, of one column of vectors, or of rows of which some are missing."""
    if isinstance(given, np.ndarray):
        if given.dtype.kind not in "OUT" or not given.ndim or given.size != len(given):
            return None
        given = given.reshape(-1)
    elif not isinstance(given, list | tuple) or not any(map(_is_missing, given)):
        return None
    field = unfold_items(Field(0, UNNAMED_VECTORS, "objects"), given)
    return None if field.problem else (given, field)


def _is_missing(row: Any) -> bool:
    return row is None or (
        isinstance(row, Sized) and bool(getattr(row, "ndim", 1)) and not len(row)
    )


def holds_vectors(given: Any) -> bool:
    """Whether it is an array or a list that NumPy would not make a table of, but we do."""
    return _as_items(given) is not None


def table_shape(name: str, shape: Sequence[int], transposed: bool) -> tuple[int, int]:
    """The rows and columns of an array in memory. One axis could be either, so it is refused."""
    shape = tuple(int(length) for length in shape)
    if len(shape) < 2 and 0 not in shape:
        raise ValueError(
            f"{name} has shape {shape}, but it must be 2-D, a row per point; "
            "use reshape(1, -1) for one point, or reshape(-1, 1) for one column"
        )
    shape = shape[::-1] if transposed else shape
    check_shape(name, shape)
    return shape[0], math.prod(shape[1:])


def inputs_of(*arrays: Any) -> Inputs:
    """The NumPy arrays among these, and the files that they map."""
    held = tuple(array for array in arrays if isinstance(array, np.ndarray))
    return Inputs(tuple(file for array in held for file in files_behind(array)), arrays=held)


def deliver(rows: Any, out: np.ndarray) -> np.ndarray:
    """Return `rows` as `Source.read` must, without a copy if they already have that form."""
    if rows.ndim > 2:
        rows = rows.reshape(out.shape)
    values = np.asarray(rows)
    masked = values is not rows and np.ma.is_masked(rows)
    flags = values.flags
    if values.dtype == out.dtype and flags.c_contiguous and flags.aligned and not masked:
        return values
    out[...] = values
    if masked:
        np.copyto(out, np.nan, where=rows.mask)
    return out


class ArraySource(Source):
    """A NumPy array, or nested lists."""

    def __init__(self, array: Any, name: str = "the array", transposed: bool = False) -> None:
        try:
            array = array if isinstance(array, np.ndarray) else as_array(array)
        except ValueError as error:
            raise ValueError(
                f"{name} is not a table; give all rows the same length ({one_line(error)})"
            ) from error
        shape = table_shape(name, array.shape, transposed)
        check_dtype(name, dtype := real_dtype(array.dtype))
        self.array = array.T if transposed else array
        self.about = Description(name, shape, dtype, inputs=inputs_of(array))

    def scratch_bytes(self, rows: int) -> int:
        flattening_copies = self.array.ndim > 2 and not self.array.flags.c_contiguous
        return flattening_copies * min(rows, self.shape[0]) * self.shape[1] * self.dtype.itemsize

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        return deliver(self.array[start:stop], out)


class SlicedSource(Source):
    """Any other object with a shape that gives arrays when sliced."""

    def __init__(self, array: Any, transposed: bool) -> None:
        name = f"the {type(array).__name__}"
        self.about = Description(name, table_shape(name, array.shape, transposed), np.dtype(object))
        self._array = array
        self._transposed = transposed
        self._across = (slice(None),) * (len(array.shape) - 1)
        # Such objects need not be thread safe; those of netCDF4 and PyTables are not.
        self._lock = threading.Lock()
        # A `dtype` attribute may be another library's, or that of the values before unpacking.
        try:
            self.about = self.about._replace(dtype=self._rows(0, 1).dtype)
        except (TypeError, LookupError) as error:
            raise ValueError(
                f"{name} has a shape, but gives no rows when sliced ({error}); pass an array, an "
                "Arrow table or an iterator of chunks"
            ) from error
        check_dtype(self.name, self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return SlicedSource, (self._array, self._transposed)

    def _rows(self, start: int, stop: int) -> np.ndarray:
        with self._lock:
            part = (
                self._array[(*self._across, slice(start, stop))]
                if self._transposed
                else self._array[start:stop]
            )
            rows = as_array(part)
        rows = rows.T if self._transposed else rows
        if rows.shape[:1] != (stop - start,) or rows.size != len(rows) * self.shape[1]:
            raise ValueError(
                f"{self.name} gave shape {rows.shape} for rows {start}:{stop} of a table of shape "
                f"{self.shape}; convert it with numpy.asarray"
            )
        return rows

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        return deliver(self._rows(start, stop), out)

    def scratch_bytes(self, rows: int) -> int:
        return min(rows, self.shape[0]) * self.shape[1] * (self.dtype.itemsize + 1)


class RowExcerpt(Source):
    """Holds `values` as the rows from `first_row` on, of a table of n rows: a worker's share."""

    def __init__(self, values: np.ndarray | SparseRows, first_row: int, n: int, name: str) -> None:
        sparse = isinstance(values, SparseRows)
        self.about = Description(name, (n, values.shape[1]), values.dtype, sparse=sparse)
        self._first_row = first_row
        self._values: Any = values if self.sparse else as_array(values)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        rows = self._values[start - self._first_row : stop - self._first_row]
        return rows.toarray(out) if self.sparse else deliver(rows, out)

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        return self._values[start - self._first_row : stop - self._first_row]

    def density(self) -> Density:
        starts = self._values.starts
        return Density.measure(len(starts) - 1, lambda start, stop: starts[start : stop + 1])
