"""Named arrays that come back from a file, and so are checked before use."""

from __future__ import annotations

import numpy as np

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
