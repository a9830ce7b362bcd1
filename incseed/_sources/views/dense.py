"""A stored array as a table."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base import Source
from ..checks import check_dtype, check_shape
from ..columns import Selection, resolve
from ..readers import ArrayReader, whole
from .joined import JoinedSource, _Contribution, select


class DenseSource(Source):
    """Points along the first axis, or with `transposed` the last; other axes are flattened."""

    def __init__(
        self, reader: ArrayReader, transposed: bool = False, columns_read: slice | None = None
    ) -> None:
        """`columns_read` narrows a 2-D array to a run of columns."""
        order = slice(None, None, -1 if transposed else 1)
        shape = reader.shape[order]
        self._point_box = (columns_read,) if columns_read else whole(shape[1:])
        self._point_shape = tuple(axis.stop - axis.start for axis in self._point_box)
        check_shape(reader.name, (*shape[:1], *self._point_shape))
        check_dtype(reader.name, reader.dtype)
        self._reader = reader
        self._transposed = transposed and len(shape) > 1
        facts = reader.facts
        if self._transposed:
            facts += (f"orientation: stored as {reader.shape}, points along the last axis",)
        if len(shape) > 2:
            facts += (f"points: arrays of shape {shape[1:]}, flattened in C order",)
        table = (shape[0], math.prod(self._point_shape))
        about = reader.describe(table, reader.dtype, reader.tile[order][0])
        self.about = about._replace(costly=reader.costly or self._transposed, facts=facts)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        box = (slice(start, stop), *self._point_box)
        points = out.reshape(stop - start, *self._point_shape)
        if self._transposed:
            self._reader.read(box[::-1], points.T)
        else:
            self._reader.read(box, points)
        return out

    def prefetch(self, start: int, stop: int) -> None:
        box = (slice(start, stop), *self._point_box)
        self._reader.prefetch(box[::-1] if self._transposed else box)

    def scratch_bytes(self, rows: int) -> int:
        extent = (min(rows, self.shape[0]), *self._point_shape)
        if self._transposed:
            return self._reader.scratch_bytes(extent[::-1], direct=False)
        return self._reader.scratch_bytes(extent, direct=self.dtype == self.working_dtype)


def dense_table(
    reader: ArrayReader, transposed: bool, wanted: Selection, names: Sequence[str] | None = None
) -> Source:
    """The wanted columns of a stored array; tiles that hold none of them are not read."""
    source = DenseSource(reader, transposed).amended(column_names=names)
    if wanted is None or len(reader.shape) != 2:
        return select(source, wanted)
    positions = np.array(resolve(source.name, source.shape[1], names, wanted))
    if np.array_equal(positions, np.arange(source.shape[1])):
        return source
    order = np.argsort(positions)
    tiles = positions[order] // reader.tile[0 if transposed else 1]
    contributions = []
    for put in np.split(order, np.flatnonzero(np.diff(tiles) > 1) + 1):
        take = positions[put]
        columns_read = slice(int(take[0]), int(take[-1]) + 1)
        part = DenseSource(reader, transposed, columns_read)
        contributions.append(
            _Contribution(part, (take - columns_read.start).tolist(), put.tolist())
        )
    return JoinedSource(source.about.narrowed(positions.tolist()), contributions)
