"""Arrays of runners and of pairs, copied as bytes: NumPy goes field by field, far more slowly."""

from collections.abc import Callable

import numpy as np

from .._util.threads import run_each, threads_for


def joined(parts: list[np.ndarray]) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def as_rows(records: np.ndarray) -> np.ndarray:
    """A view, with a row of float64 for each record."""
    return records.view(np.float64).reshape(len(records), records.itemsize // 8)


def pairs_on_threads(
    pairs_of: Callable[[slice], np.ndarray], n_rows: int, row_nanoseconds: float, n_threads: int
) -> np.ndarray:
    """The pairs of all rows, as `Search.pairs` gives them, from those of consecutive parts."""
    threads = threads_for(n_rows * row_nanoseconds, n_threads)
    step = -(-n_rows // threads)

    def numbered(first: int) -> np.ndarray:
        pairs = pairs_of(slice(first, first + step))
        pairs["slot"] += first
        return pairs

    return joined(run_each(numbered, range(0, n_rows, step), threads))
