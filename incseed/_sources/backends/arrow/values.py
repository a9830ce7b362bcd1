"""Arrow's arrays as rows of numbers."""

from __future__ import annotations

import math

import numpy as np
import pyarrow as pa

from ...._util.rows import SparseRows
from ..objects import VectorError, fill_vectors
from .types import is_bool8, is_text, storage

_SPARK_SPARSE = 0


def fill(array: pa.Array, shape: tuple[int, ...], out: np.ndarray) -> None:
    """Write values of that shape into the rows of the 2-D `out`. A null or empty list is NaN."""
    if is_text(array.type):
        return fill_vectors(array.to_pylist(), shape, out)
    if pa.types.is_struct(array.type):
        spark_rows(array, shape[0]).toarray(out)
        out[np.isnan(out[:, 0])] = np.nan
        return
    array = array.storage.cast(pa.bool_()) if is_bool8(array.type) else storage(array)
    if not shape:
        if pa.types.is_decimal(array.type):
            array = array.cast(pa.string()).cast(pa.float64())  # the direct cast rounds twice
        elif array.null_count and pa.types.is_boolean(array.type):
            array = array.cast(pa.uint8())
        out[:, 0] = array.to_numpy(zero_copy_only=False)
        return
    lengths = _numbers(array.value_lengths(), 0)
    rows = np.flatnonzero(lengths)
    for wrong in rows[lengths[rows] != shape[0]][:1]:
        raise VectorError.of_shape(wrong, (lengths[wrong],), shape)
    direct = len(rows) == len(array) and out.flags.c_contiguous
    values = out if direct else np.empty((len(rows), out.shape[1]), out.dtype)
    try:
        fill(array.flatten(), shape[1:], values.reshape(-1, math.prod(shape[1:])))
    except VectorError as error:
        raise VectorError(rows[error.row // shape[0]], error.found, error.remedy) from None
    if not direct:
        out[...] = np.nan
        out[rows] = values


def _numbers(array: pa.Array, if_null: float) -> np.ndarray:
    if pa.types.is_null(array.type):
        return np.full(len(array), if_null)
    return (array.fill_null(if_null) if array.null_count else array).to_numpy(zero_copy_only=False)


def spark_widths(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The length of each of Spark ML's vectors, 0 if it is null; and whether it is sparse."""
    kinds, sizes, _, values = array.flatten()
    sparse = _numbers(kinds, 1) == _SPARK_SPARSE
    return np.where(sparse, _numbers(sizes, 0), _numbers(values.value_lengths(), 0)), sparse


def spark_rows(array: pa.Array, width: int) -> SparseRows:
    """A missing vector becomes one NaN. Within a row, columns are in the order of the file."""
    widths, sparse = spark_widths(array)
    _, _, indices, values = array.flatten()
    for wrong in np.flatnonzero((widths != 0) & (widths != width))[:1]:
        raise VectorError.of_shape(wrong, (widths[wrong],), (width,))
    lengths = _numbers(values.value_lengths(), 0).astype(np.int64)
    owners = np.repeat(np.arange(len(array)), lengths)
    starts = np.append(0, np.cumsum(lengths))
    columns = np.arange(len(owners)) - starts[owners]
    listed = sparse[owners]
    if listed.any():
        indices = indices.filter(sparse)
        if not np.array_equal(_numbers(indices.value_lengths(), 0), lengths[sparse]):
            raise ValueError("a sparse vector has not as many indices as values")
        columns[listed] = _numbers(indices.flatten(), -1)
        if not 0 <= columns.min() <= columns.max() < width:
            raise ValueError("a sparse vector has an index beyond its size")
    gaps = starts[:-1][widths == 0]
    stored = np.insert(_numbers(values.flatten(), np.nan).astype(np.float64), gaps, np.nan)
    starts[1:] += np.cumsum(widths == 0)
    return SparseRows(starts, np.insert(columns, gaps, 0).astype(np.int32), stored, width)
