"""Compressed sparse rows, checked and put in order as they are read."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._util.errors import FileError
from ..._util.rows import SparseRows
from ..base import Source
from ..checks import check_dtype, check_shape
from ..columns import Selection, resolve
from ..density import Density
from ..readers import ArrayReader

_ENTRIES_PER_STEP = 2**16


class Vector:
    """Reads a 1-D array. Rows do not end where chunks do, so each thread keeps its last chunk."""

    def __init__(self, reader: ArrayReader) -> None:
        self.reader = reader
        self._kept = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Vector, (self.reader,)

    def get(self, start: int, stop: int) -> np.ndarray:
        reader = self.reader
        tile = self.reader.tile[0]
        if not reader.costly:
            return reader.rows(start, stop)
        first, values = getattr(self._kept, "run", (0, np.empty(0, reader.dtype)))
        end = first + len(values)
        if not first <= start <= stop <= end:
            last = min(stop + -stop % tile, reader.shape[0])
            if first <= start < end:
                values = np.concatenate([values[start - first :], reader.rows(end, last)])
                first = start
            else:
                first = start - start % tile
                values = reader.rows(first, last)
            self._kept.run = first, values
        return values[start - first : stop - first]

    def scratch_bytes(self, count: int) -> int:
        count = min(count + 2 * self.reader.tile[0], self.reader.shape[0])
        return 3 * count * self.reader.dtype.itemsize + self.reader.scratch_bytes((count,), True)


def damaged(name: str, reason: str) -> OSError:
    return FileError(f"{name} is damaged: {reason}; write it again")


def check_parts(name: str, shape: tuple[int, int], parts: Sequence[ArrayReader], runs: int) -> None:
    data, indices, starts = parts
    check_shape(name, shape)
    check_dtype(name, data.dtype)
    if (
        len(data.shape) != 1
        or indices.shape != data.shape
        or starts.shape != (runs + 1,)
        or {indices.dtype.kind, starts.dtype.kind} - set("iu")
    ):
        raise damaged(name, f"its arrays do not fit a sparse matrix of shape {shape}")


class SparseSource(Source):
    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        parts: Sequence[ArrayReader],
        wanted: Selection,
        names: Sequence[str] | None = None,
    ) -> None:
        """`parts` are the values, their columns, and where each row starts among them."""
        check_parts(name, shape, parts, shape[0])
        data = parts[0]
        about = data.describe(shape, data.dtype, 1)._replace(
            sparse=True,
            costly=any(part.costly for part in parts),
            spooled=any(part.spooled for part in parts),
            column_names=names,
            facts=(f"sparse: {data.shape[0]:,} stored values", *data.facts),
        )
        self._data, self._indices, self._starts = map(Vector, parts)
        self._stored_width = shape[1]
        self._density: Density | None = None
        self._target: np.ndarray | None = None  # of each stored column; -1 if it is left out
        if wanted is not None:
            take = resolve(name, shape[1], names, wanted)
            self._target = np.full(shape[1], -1, np.int32)
            self._target[take] = np.arange(len(take))
            about = about.narrowed(take)
        self.about = about

    def rest(self) -> None:
        self.density()  # a matrix that has yet to be sorted by row needs its file for that

    def _offsets(self, start: int, stop: int) -> np.ndarray:
        starts = self._starts.get(start, stop + 1).astype(np.int64)
        if starts[0] < 0 or starts[-1] > self._data.reader.shape[0] or (np.diff(starts) < 0).any():
            raise damaged(self.name, f"the offsets of rows {start} to {stop - 1} are out of order")
        return starts

    def prefetch(self, start: int, stop: int) -> None:
        first, last = (int(self._starts.reader.rows(row, row + 1)[0]) for row in (start, stop))
        for vector in (self._data, self._indices) if 0 <= first < last else ():
            vector.reader.prefetch((slice(first, last),))

    def density(self) -> Density:
        if self._density is None:
            self._density = Density.measure(self.shape[0], self._offsets)
        return self._density

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        for first, rows in self._steps(self._offsets(start, stop)):
            rows.toarray(out[first : first + len(rows)])
        return out

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        offsets = self._offsets(start, stop)
        most = min(int(offsets[-1] - offsets[0]), (stop - start) * self.shape[1])
        starts = np.zeros_like(offsets)
        columns = np.empty(most, np.int32)
        values = np.empty(most, self.working_dtype)
        for first, rows in self._steps(offsets):
            starts[first : first + len(rows) + 1] = starts[first] + rows.starts
            entries = slice(starts[first], starts[first + len(rows)])
            columns[entries] = rows.columns
            values[entries] = rows.values
        return SparseRows(starts, columns[: starts[-1]], values[: starts[-1]], self.shape[1])

    def _steps(self, offsets: np.ndarray) -> Iterator[tuple[int, SparseRows]]:
        """A few whole rows at a time, so that the temporary arrays stay in the cache."""
        first = 0
        while first < len(offsets) - 1:
            fitting = int(offsets.searchsorted(offsets[first] + _ENTRIES_PER_STEP, "right")) - 1
            last = max(fitting, first + 1)
            yield first, self._in_order(offsets[first : last + 1])
            first = last

    def _in_order(self, offsets: np.ndarray) -> SparseRows:
        low = int(offsets[0])
        high = int(offsets[-1])
        starts = offsets - low
        columns = self._indices.get(low, high)
        d = self.shape[1]
        if high > low and (columns.min() < 0 or columns.max() >= self._stored_width):
            raise damaged(self.name, f"it has column numbers outside 0 to {self._stored_width - 1}")
        columns = columns.astype(np.int32, copy=False)
        # Values are added to zeros, as SciPy does it: so -0.0 reads as 0.0.
        values = np.add(self._data.get(low, high), 0, dtype=self.working_dtype)
        if self._target is not None:
            columns = self._target[columns]
            kept = np.flatnonzero(columns >= 0)
            starts = kept.searchsorted(starts)
            columns = columns[kept]
            values = values[kept]
        rising = np.ones(len(columns) + 1, bool)
        np.greater(columns[1:], columns[:-1], out=rising[1:-1])
        rising[starts] = True
        rows = SparseRows(starts, columns, values, d)
        if rising.all():
            return rows
        cells = rows.row_of_each_value() * d + columns
        order = np.argsort(cells, kind="stable")
        cells = cells[order]
        values = values[order]
        fresh = np.append(True, cells[1:] != cells[:-1])
        if not fresh.all():  # a cell that is listed twice means the sum
            cells = cells[fresh]
            sums = values[fresh]
            np.add.at(sums, np.cumsum(fresh)[~fresh] - 1, values[~fresh])
            values = np.minimum(sums, 1) if self.dtype.kind == "b" else sums
            starts = cells.searchsorted(np.arange(len(starts)) * d)
        return SparseRows(starts, (cells % d).astype(np.int32), values, d)

    def scratch_bytes(self, rows: int) -> int:
        entries = min(max(_ENTRIES_PER_STEP, self._stored_width), self._data.reader.shape[0])
        vectors = self._data.scratch_bytes(entries) + self._indices.scratch_bytes(entries)
        return 40 * rows + 80 * entries + vectors + self._starts.scratch_bytes(rows + 1)
