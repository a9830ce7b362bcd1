"""Rows that hold only their non-zero values, as they pass from a source to the kernels."""

from __future__ import annotations

import mmap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from . import system
from .room import require_room

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

_HUGE_BYTES = 1 << 26


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Row i has `values[starts[i] : starts[i + 1]]`, in those `columns`.

    Within a row, columns rise strictly and lie in 0 to d - 1: compiled code relies on it. A value
    may be zero, or NaN if it is missing. All three arrays are C-contiguous.
    """

    starts: np.ndarray  # int64, from 0
    columns: np.ndarray  # int32
    values: np.ndarray  # float32 or float64
    d: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.d

    @property
    def stops(self) -> np.ndarray:
        return self.starts[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.columns.nbytes + self.values.nbytes

    def __sizeof__(self) -> int:
        return self.nbytes

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, rows: slice | np.ndarray) -> SparseRows:
        """A run of rows as a view, or the rows at these positions as a copy."""
        if not isinstance(rows, slice):
            return _gathered(self, rows)
        start, stop, _ = rows.indices(len(self))
        starts = self.starts[start : max(start, stop) + 1]
        entries = slice(starts[0], starts[-1])
        return SparseRows(starts - starts[0], self.columns[entries], self.values[entries], self.d)

    def astype(self, dtype: DTypeLike) -> SparseRows:
        return self.with_values(self.values.astype(dtype))

    def with_values(self, values: np.ndarray) -> SparseRows:
        return replace(self, values=values)

    def row_of_each_value(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def rows_with(self, marked: np.ndarray) -> np.ndarray:
        """Which rows have one of the `marked` values."""
        return np.bincount(self.row_of_each_value()[marked], minlength=len(self)) > 0

    def toarray(self, out: np.ndarray | None = None) -> np.ndarray:
        if out is None:
            out = _zeros(self.shape, self.dtype, len(self.values))
        else:
            out.fill(0)
        out[self.row_of_each_value(), self.columns] = self.values
        return out


class SparseSlots:
    """Slots for sparse rows, which are set and read as those of an array are."""

    def __init__(self, slots: int, d: int, dtype: DTypeLike) -> None:
        self.starts, self.stops = np.zeros((2, slots), np.int64)
        self.columns = np.empty(0, np.int32)
        self.values = np.empty(0, dtype)
        self.d = d
        self.dtype = np.dtype(dtype)
        self._used = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.d

    def __len__(self) -> int:
        return len(self.starts)

    def first(self, count: int) -> SparseSlots:
        """A view of the first slots, good until any slot is set."""
        view = SparseSlots(0, self.d, self.dtype)
        vars(view).update(vars(self), starts=self.starts[:count], stops=self.stops[:count])
        return view

    def __getitem__(self, slots: slice | np.ndarray) -> SparseRows:
        return _gathered(self, slots)

    def __setitem__(self, slots: slice | np.ndarray, given: Rows | Slots) -> None:
        rows = as_sparse(given)
        count = len(rows.values)
        if self._used + count > len(self.values):
            self.stops[slots] = self.starts[slots]
            self._make_room(count)
        used = self._used
        self._used += count
        self.columns[used : self._used] = rows.columns
        self.values[used : self._used] = rows.values
        self.starts[slots] = used + rows.starts[:-1]
        self.stops[slots] = used + rows.stops

    def _make_room(self, count: int) -> None:
        """Leave out the values of rows that were replaced."""
        kept = self[:]
        used = len(kept.values)
        room = (used + count) * 3 // 2 + len(self)
        columns = np.empty(room, np.int32)
        values = np.empty(room, self.dtype)
        columns[:used] = kept.columns
        values[:used] = kept.values
        starts = kept.starts[:-1].copy()
        stops = kept.stops.copy()
        # In one step, which Ctrl-C cannot split.
        vars(self).update(starts=starts, stops=stops, columns=columns, values=values, _used=used)

    def __reduce__(self) -> tuple[Any, ...]:
        return _stored, (self[:],)


Rows = np.ndarray | SparseRows
Slots = np.ndarray | SparseSlots  # rows that can be replaced


def _zeros(shape: tuple[int, int], dtype: np.dtype, to_be_set: int) -> np.ndarray:
    """Zeros; in small pages if few values will be set, as most then never take memory."""
    size = shape[0] * shape[1] * dtype.itemsize
    if size < max(_HUGE_BYTES, to_be_set * mmap.PAGESIZE):
        return np.zeros(shape, dtype)  # which asks for huge pages
    what = f"{shape[0]:,} centers or rows of {shape[1]:,} values, as an array,"
    require_room(what, "ask for fewer, or use fewer columns", size, to_be_set * mmap.PAGESIZE)
    return np.ndarray(shape, dtype, system.anonymous_memory(size))


def _gathered(table: SparseRows | SparseSlots, rows: slice | np.ndarray) -> SparseRows:
    firsts = table.starts[rows]
    lengths = table.stops[rows] - firsts
    starts = np.concatenate([[0], np.cumsum(lengths)])
    entries = np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])
    return SparseRows(starts, table.columns[entries], table.values[entries], table.d)


def _stored(rows: SparseRows) -> SparseSlots:
    store = SparseSlots(len(rows), rows.d, rows.dtype)
    store[:] = rows
    return store


def rows_at(points: Rows, positions: np.ndarray) -> Rows:
    """Return `points[positions]`. For narrow rows, `take` is several times as fast as indexing."""
    return points.take(positions, 0) if isinstance(points, np.ndarray) else points[positions]


def without_negative_zeros(rows: Rows) -> Rows:
    """Drop the sign of zeros, as sparse rows do, so that both forms have the same bits."""
    return rows.with_values(rows.values + 0.0) if isinstance(rows, SparseRows) else rows + 0.0


def new_slots(slots: int, d: int, dtype: DTypeLike, sparse: bool) -> Slots:
    return SparseSlots(slots, d, dtype) if sparse else np.empty((slots, d), dtype)


def concatenate(parts: Sequence[Any]) -> Rows:
    """The rows of arrays, or of `SparseRows`, one after another."""
    if not isinstance(parts[0], SparseRows):
        return np.concatenate(parts)
    lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    columns = np.concatenate([part.columns for part in parts])
    values = np.concatenate([part.values for part in parts])
    return SparseRows(np.cumsum(lengths), columns, values, parts[0].d)


def with_rows(table: Rows, places: np.ndarray, rows: Rows) -> Rows:
    """`table[places] = rows`, which changes an array, and returns new `SparseRows`."""
    if isinstance(table, np.ndarray):
        table[places] = rows
        return table
    sources = np.arange(len(table))
    sources[places] = len(table) + np.arange(len(places))
    return concatenate([table, rows])[sources]


def are_equal(first: Rows, second: Rows) -> bool:
    """Whether they have the same values, in whatever form and dtype."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return bool(np.array_equal(first, second))
    return all(map(np.array_equal, _entries(as_sparse(first)), _entries(as_sparse(second))))


def _entries(rows: SparseRows) -> tuple[Any, ...]:
    kept = rows.values != 0
    return rows.shape, rows.row_of_each_value()[kept], rows.columns[kept], rows.values[kept]


def as_dense(points: Rows | Slots) -> np.ndarray:
    return points if isinstance(points, np.ndarray) else points[:].toarray()


def as_sparse(points: Rows | Slots) -> SparseRows:
    if not isinstance(points, np.ndarray):
        return points[:]
    rows, columns = np.nonzero(points)
    starts = rows.searchsorted(np.arange(len(points) + 1)).astype(np.int64)
    return SparseRows(starts, columns.astype(np.int32), points[rows, columns], points.shape[1])
