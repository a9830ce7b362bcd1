"""Telling apart the objects that users pass, without importing their libraries."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np


def is_a(source: Any, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return any(isinstance(source, getattr(loaded, name, ())) for name in classes)


def exports_arrow(source: Any) -> bool:
    """Whether its rows can be had only as a stream of Arrow batches, as a database's can."""
    return hasattr(type(source), "__arrow_c_stream__") and not hasattr(type(source), "__array__")


def is_stream(source: Any) -> bool:
    if isinstance(source, list | tuple):
        # Nested lists of numbers, and lists of 1-D arrays, are one table.
        shapes = (shape_of(item) for item in source if item is not None)
        return next((len(shape) for shape in shapes if shape != (0,)), 0) > 1
    table = hasattr(source, "__array__") or hasattr(source, "shape")
    table = table or is_a(source, "datasets.arrow_dataset", "Column")
    return isinstance(source, Iterable) and not (
        table or isinstance(source, str | bytes | Mapping | Set | io.IOBase)
    )


def shape_of(chunk: Any) -> tuple[int, ...]:
    """The shape of nested lists, by their first items; nothing is converted or copied."""
    shape: tuple[int, ...] = ()
    while isinstance(chunk, list | tuple) and len(shape) < 3:
        shape += (len(chunk),)
        chunk = chunk[0] if chunk else None
    if hasattr(chunk, "shape"):
        return (*shape, *chunk.shape)
    return (*shape, *np.shape(chunk)) if hasattr(chunk, "__array__") else shape


def real_dtype(dtype: np.dtype) -> np.dtype:
    """float32 for the small types of ml_dtypes, such as bfloat16; any other as it is."""
    return np.dtype(np.float32) if dtype.isbuiltin == 2 and np.can_cast(dtype, "f4") else dtype


def as_array(rows: Any) -> np.ndarray:
    """Like `numpy.asanyarray`, but also of sparse rows, and of tensors that NumPy cannot view."""
    if is_a(rows, "torch", "Tensor"):
        rows = rows.detach().to_dense().cpu()
        rows = rows.float() if rows.is_floating_point() and rows.element_size() < 4 else rows
    elif isinstance(rows, list | tuple) and rows and is_a(rows[0], "torch", "Tensor"):
        rows = [as_array(row) for row in rows]
    array = np.asanyarray(rows.toarray() if hasattr(rows, "toarray") else rows)
    return array.astype(real_dtype(array.dtype), copy=False)
