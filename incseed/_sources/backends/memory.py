"""Arrays, memory maps and anything else that can be sliced by rows."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.paths import files_behind
from ..._util.rows import SparseRows
from ..base import Description, Inputs, Opening, Source
from ..checks import check_dtype, check_shape, one_line
from ..density import Density
from ..views.joined import select


def open_array(opening: Opening) -> Source:
    source, options = opening.given, opening.options
    sliceable = hasattr(source, "shape") and hasattr(source, "__getitem__")
    if sliceable and not isinstance(source, np.ndarray):
        return select(SlicedSource(source, options.transposed()), options.columns)
    if isinstance(source, list | tuple) or hasattr(source, "__array__"):
        return select(ArraySource(source, transposed=options.transposed()), options.columns)
    raise ValueError(
        f"cannot read points from an object of type {type(source).__name__}; pass a path, a list "
        "of paths, an h5py object, or a 2-D array"
    )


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


def as_array(rows: Any) -> np.ndarray:
    return np.asanyarray(rows.toarray() if hasattr(rows, "toarray") else rows)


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
            array = np.asanyarray(array)
        except ValueError as error:
            raise ValueError(
                f"{name} is not a table; give all rows the same length ({one_line(error)})"
            ) from error
        shape = table_shape(name, array.shape, transposed)
        check_dtype(name, array.dtype)
        self.array = array.T if transposed else array
        self.about = Description(name, shape, array.dtype, inputs=inputs_of(array))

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
        self._array, self._transposed = array, transposed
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
