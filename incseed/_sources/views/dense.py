"""A stored array as a table."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base import Source
from ..blocks import Block, whole
from ..checks import check_dtype, check_shape
from ..columns import Selection, resolve
from .joined import JoinedSource, Piece, select


class DenseSource(Source):
    """Points along the first axis, or with `transposed` the last; other axes are flattened."""

    def __init__(self, block: Block, transposed: bool = False, window: slice | None = None) -> None:
        """`window` narrows a 2-D block to a run of columns."""
        order = slice(None, None, -1 if transposed else 1)
        shape = block.shape[order]
        self._point_box = (window,) if window else whole(shape[1:])
        self._point_shape = tuple(axis.stop - axis.start for axis in self._point_box)
        check_shape(block.name, (*shape[:1], *self._point_shape))
        check_dtype(block.name, block.dtype)
        self._block, self._transposed = block, transposed and len(shape) > 1
        facts = block.facts
        if self._transposed:
            facts += (f"orientation: stored as {block.shape}, points along the last axis",)
        if len(shape) > 2:
            facts += (f"points: arrays of shape {shape[1:]}, flattened in C order",)
        table = (shape[0], math.prod(self._point_shape))
        about = block.describe(table, block.dtype, block.tile[order][0])
        self.about = about._replace(costly=block.costly or self._transposed, facts=facts)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        box = (slice(start, stop), *self._point_box)
        points = out.reshape(stop - start, *self._point_shape)
        if self._transposed:
            self._block.read(box[::-1], points.T)
        else:
            self._block.read(box, points)
        return out

    def scratch_bytes(self, rows: int) -> int:
        extent = (min(rows, self.shape[0]), *self._point_shape)
        if self._transposed:
            return self._block.scratch_bytes(extent[::-1], direct=False)
        return self._block.scratch_bytes(extent, direct=self.dtype == self.working_dtype)


def dense_table(
    block: Block, transposed: bool, wanted: Selection, names: Sequence[str] | None = None
) -> Source:
    """The wanted columns of a block; tiles that hold none of them are not read."""
    source = DenseSource(block, transposed).amended(column_names=names)
    if wanted is None or len(block.shape) != 2:
        return select(source, wanted)
    positions = np.array(resolve(source.name, source.shape[1], names, wanted))
    order = np.argsort(positions)
    tiles = positions[order] // block.tile[0 if transposed else 1]
    pieces = []
    for put in np.split(order, np.flatnonzero(np.diff(tiles) > 1) + 1):
        take = positions[put]
        window = slice(int(take[0]), int(take[-1]) + 1)
        part = DenseSource(block, transposed, window)
        pieces.append(Piece(part, (take - window.start).tolist(), put.tolist()))
    return JoinedSource(source.about.narrowed(positions.tolist()), pieces)
