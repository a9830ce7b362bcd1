"""Named arrays that come back from a file, and so are checked before use."""

from __future__ import annotations

import numpy as np

from .rows import Rows, SparseRows

Arrays = dict[str, np.ndarray]


def stored_array(
    arrays: Arrays,
    name: str,
    dtype: type | np.dtype,
    shape: tuple[int | None, ...],
    low: float,
    high: float,
) -> np.ndarray:
    """`arrays[name]`, checked. None in `shape` admits any length; the bounds are inclusive."""
    array = arrays.get(name)
    if (
        array is None
        or array.dtype != dtype
        or array.ndim != len(shape)
        or any(want not in (None, have) for want, have in zip(shape, array.shape, strict=True))
        or (array.size and not low <= array.min().item() <= array.max().item() <= high)
    ):
        raise ValueError(f"its {name!r} is missing, of the wrong form or out of range")
    return array


def row_arrays(name: str, rows: Rows) -> Arrays:
    """Dense rows as one array, and sparse ones as three."""
    if isinstance(rows, SparseRows):
        return {f"{name}_{part}": getattr(rows, part) for part in ("starts", "columns", "values")}
    return {name: rows}


def stored_rows(
    arrays: Arrays, name: str, dtype: type, d: int, largest: float, fewest: int, most: float
) -> Rows:
    """Check what `row_arrays` gave. There must be from `fewest` to `most` rows."""
    rows = _stored_rows(arrays, name, dtype, d, largest)
    if not fewest <= len(rows) <= most:
        raise ValueError(f"its {name!r} are too few or too many")
    return rows


def _stored_rows(arrays: Arrays, name: str, dtype: type, d: int, largest: float) -> Rows:
    if f"{name}_values" not in arrays:
        return stored_array(arrays, name, dtype, (None, d), -largest, largest)
    values = stored_array(arrays, f"{name}_values", dtype, (None,), -largest, largest)
    columns = stored_array(arrays, f"{name}_columns", np.int32, values.shape, 0, d - 1)
    starts = stored_array(arrays, f"{name}_starts", np.int64, (None,), 0, len(values))
    rows = SparseRows(starts, columns, values, d)
    if (
        starts[:1].tolist() + starts[-1:].tolist() != [0, len(values)]
        or (np.diff(starts) < 0).any()
        or (np.diff(rows.row_of_each_value() * d + columns) <= 0).any()
    ):
        raise ValueError(f"its {name!r} are out of order")
    return rows
