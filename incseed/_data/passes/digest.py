"""The digest of a table: the sum of a hash of each value in its place.

Version 1 has a term for each zero too, and so takes time in rows × columns however sparse they are.
"""

from __future__ import annotations

import numpy as np

from ..._core import simd
from ..._util.random import scrambled
from ..._util.rows import SparseRows, as_dense
from ..points import Block

DIGEST_VERSION = 2
_EXPANDED_VALUES = 1 << 17


def digest_of(block: Block, version: int) -> int:
    if version == 1:
        return _with_zeros(block)
    rows = block.points
    d = block.points.shape[1]
    if isinstance(rows, SparseRows):
        total = _terms(block.start + rows.row_of_each_value(), rows.columns, rows.values, d)
    else:
        total = simd.digest(rows, block.start, False)
    if block.skipped is None:
        return total
    skipped = block.start + np.flatnonzero(block.skipped)  # or they would pass for rows of zeros
    return total + _terms(skipped, np.zeros_like(skipped), np.full(len(skipped), np.inf), d)


def _terms(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, d: int) -> int:
    """The sum that the kernel `digest` makes of these values."""
    places = rows.astype(np.uint64) * np.uint64(d) + columns.astype(np.uint64) + np.uint64(1)
    bits = values.astype(np.float64).view(np.uint64) ^ scrambled(places)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return int((bits ^ (bits >> np.uint64(29)))[values != 0].sum())


def _with_zeros(block: Block) -> int:
    n, d = block.points.shape
    step = max(_EXPANDED_VALUES // d if isinstance(block.points, SparseRows) else n, 1)
    total = 0
    for first in range(0, n, step):
        part = slice(first, first + step)
        points = as_dense(block.points[part])
        if block.skipped is not None:
            points = np.where(block.skipped[part, None], points.dtype.type(np.inf), points)
        total += simd.digest(points, block.start + first)
    return total
