"""These functions check the arguments that users pass to the three classes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._util.checks import Integer

Columns: TypeAlias = "Iterable[Integer | str] | Integer | str | slice | None"
Blocks = Iterable[ArrayLike] | Callable[[], Iterable[ArrayLike]]


def real_array(name: str, values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} must have no masked values; fill them in")
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of real numbers") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def row_numbers(name: str, rows: Any, n: int) -> np.ndarray:
    """Check row numbers, and return an int64 copy of the same shape."""
    array = real_array(name, rows)
    if array.size:
        if array.dtype.kind not in "iu":
            raise ValueError(f"{name} must be of an integer type, not {array.dtype}")
        check_row(int(array.min()), n)
        check_row(int(array.max()), n)
    return array.astype(np.int64, order="C")


def check_row(row: int, n: int) -> None:
    if not 0 <= row < n:
        raise IndexError(f"there is no row {row}; rows go from 0 to {n - 1}")


def chunks_of(blocks: Any) -> Iterator[Any]:
    """Turn the argument of `from_chunks` into a stream."""
    given = blocks() if callable(blocks) else blocks
    if not np.iterable(given):
        raise ValueError(
            "blocks must be an iterable of arrays, or a function that returns one, "
            f"not {type(given).__name__}"
        )
    return (block for block in given)  # A generator cannot be taken for any other source.
