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


def is_stream(source: Any) -> bool:
    if isinstance(source, list | tuple):
        # Nested lists of numbers, and lists of 1-D arrays, are one table.
        return next((len(shape) for shape in map(shape_of, source) if shape != (0,)), 0) > 1
    table = hasattr(source, "__array__") or hasattr(source, "shape")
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
