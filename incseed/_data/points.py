"""A source's rows as the methods see them: checked, weighted, and in working coordinates."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._sources import Source, as_array, overlaps
from .._util.messages import option
from .._util.room import require_room
from .._util.rows import Rows, as_dense, as_sparse
from .space import Space
from .values import SKIPPING, all_usable, check_values, without_missing
from .weights import Weights

_INIT = option("init")
_NORMALIZE = option("normalize", True)


class Block(NamedTuple):
    """Consecutive rows. The arrays are read-only, and good only until the next block."""

    start: int
    points: Rows  # finite, in `Points.dtype`; a C-contiguous array unless the job takes sparse rows
    weights: np.ndarray | None  # float64; None if all are 1
    skipped: np.ndarray | None  # bool; those rows have weight 0 and all values 0

    @property
    def array(self) -> np.ndarray:
        """The points, for a job that does not take sparse rows."""
        return as_dense(self.points)

    def all_weights(self) -> np.ndarray:
        if self.weights is None:
            return np.ones(len(self.points))
        return np.ascontiguousarray(self.weights)


class Points(NamedTuple):
    source: Source
    weights: Weights | None
    space: Space
    skip_missing: bool
    row_stored: int  # the values in a long row, if rows are to stay sparse; or else 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype:
        """The blocks' dtype. Transformed rows are float64, whatever the stored dtype."""
        return self.source.working_dtype if self.space.is_plain else np.dtype(np.float64)

    @property
    def sparse(self) -> bool:
        return self.row_stored > 0

    @property
    def row_values(self) -> int:
        return self.row_stored or self.shape[1]

    @property
    def row_bytes(self) -> int:
        """The memory for a row that is kept. Slots for sparse ones need room to move them."""
        size = self.dtype.itemsize
        return 3 * (size + 4) * self.row_stored + 16 if self.sparse else size * self.shape[1]

    @property
    def center_dtype(self) -> np.dtype:
        """The dtype of the centers that the user gets."""
        stored = self.source.dtype
        return np.dtype(np.float32 if stored.kind == "f" and stored.itemsize <= 4 else np.float64)

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files + (self.weights.files if self.weights else ())

    def _sources(self) -> tuple[Source, ...]:
        return (self.source, self.weights.source) if self.weights else (self.source,)

    def overlaps(self, output: Any) -> bool:
        """Whether to fill this array or dataset could change the rows or their weights."""
        return any(overlaps(source, output) for source in self._sources())

    def in_own_form(self, centers: Rows) -> Rows:
        """The centers as `SparseRows` if the blocks are, and otherwise as an array."""
        return as_sparse(centers) if self.sparse else as_dense(centers)

    def to_user(self, centers: Rows) -> Rows:
        """Working centers in the user's units and dtype."""
        return self.space.to_user(centers).astype(self.center_dtype)

    def to_working(self, user_centers: Any) -> Rows:
        """Check centers from the user, and return them as float64 rows like those of the blocks."""
        centers = self.in_own_form(_as_centers(user_centers, self.shape[1]))
        return self.space.centers_to_working(centers, _INIT)

    def require_room(self, k: int, new: int, value_bytes: int) -> None:
        """Refuse k centers, of which some are `new`, if dense ones take so much for each value."""
        d = self.shape[1]
        size = self.center_dtype.itemsize
        # Sparse ones are handed out as an array too, but most of its pages are never touched.
        each, filled = (size * d, 12 * self.row_stored) if self.sparse else (value_bytes * d,) * 2
        remedy = "ask for fewer, or use fewer columns" + self.source.transposing_hint()
        require_room(f"{k:,} centers of {d:,} values", remedy, new * each, k * filled)

    def new_buffer(self, rows: int) -> np.ndarray:
        """Room to read into. It starts on a cache line, so that no vector load straddles two."""
        dtype = self.source.working_dtype
        d = self.shape[1]
        memory = np.empty(rows * d * dtype.itemsize + 64, np.uint8)
        return np.ndarray((rows, d), dtype, memory, -memory.ctypes.data % 64)

    def row(self, number: int) -> Block:
        """One row, as a dense block that is the caller's to keep."""
        return next(self.blocks(number, number + 1, 1, self.new_buffer(1)))

    def blocks(
        self,
        start: int,
        stop: int,
        block_rows: int,
        buffer: np.ndarray | None,
        checked: bool = True,
    ) -> Iterator[Block]:
        """Read rows start:stop at once, and hand them out in blocks: sparse ones, if no buffer."""
        rows: Rows
        if buffer is None:
            rows = self.source.read_sparse(start, stop)
        else:
            rows = self.source.read(start, stop, buffer[: stop - start])
        weights = self.weights.read(start, stop) if self.weights else None
        as_read = self.space.is_plain and not (checked or self.skip_missing)
        for first in range(0, stop - start, block_rows):
            part = slice(first, first + block_rows)
            block = Block(
                start + first, rows[part], None if weights is None else weights[part], None
            )
            yield block if as_read else self._prepared(*block[:3])

    def _prepared(self, start: int, rows: Rows, weights: np.ndarray | None) -> Block:
        skipped = None
        if not all_usable(rows):
            if self.skip_missing:
                skipped, rows = without_missing(rows)
            check_values(rows, self.source, start)
        rows, zero = self.space.to_working(rows, self.source.name)
        if zero is not None and self.skip_missing:
            skipped = zero
        elif zero is not None:
            self._refuse_zeros(start, zero if weights is None else zero & (weights > 0))
        if skipped is not None:
            weights = np.where(skipped, 0.0, 1.0 if weights is None else weights)
        return Block(start, rows, weights, skipped)

    def _refuse_zeros(self, start: int, zero: np.ndarray) -> None:
        if zero.any():
            cause = f"{self.source.place(start + int(zero.argmax()))} is all zeros, so "
            raise ValueError(
                cause + _NORMALIZE + " cannot scale it; leave such rows out with " + SKIPPING
            )

    def let_grow(self) -> None:
        """Release the files that could gain rows: while HDF5 has one open, nobody can append."""
        for source in self._sources():
            if source.about.growing:
                source.rest()

    def close(self) -> None:
        for source in self._sources():
            source.close()


def _as_centers(given: Any, d: int) -> np.ndarray:
    form = _INIT + f" must be a 2-D array of real numbers with {d} columns, like the data"
    shape = getattr(given, "shape", None)
    if isinstance(shape, tuple) and shape[1:] != (d,):  # before it is read, if it is in a file
        raise ValueError(form + f"; it has shape {shape}")
    try:
        centers = np.asarray(as_array(given), order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(form + f": {error}") from None
    if centers.ndim != 2 or centers.shape[1] != d or centers.dtype.kind not in "biuf":
        raise ValueError(form + f"; it has shape {centers.shape} and dtype {centers.dtype}")
    return centers
