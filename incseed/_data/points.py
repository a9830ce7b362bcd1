"""A source's rows as the methods see them: checked, weighted and, if asked, scaled."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core import simd
from .options import Runtime, Settings
from .._sources import Source, open_source
from .._util.rows import Rows, SparseRows, as_dense, as_sparse, is_sparse
from .._util.messages import warn
from .weights import Weights

LARGEST_VALUE = 1e100  # squared distances, times weights, must stay inside float64
SCALE_RANGE = 1e-110, 2 * LARGEST_VALUE
_MOST_STORED_SHARE = 0.1  # a sparse source with more is faster to work on as a dense one


class InitError(ValueError):
    """Bad centers from the user. The message starts with "init"."""


class Block(NamedTuple):
    """Consecutive rows. The arrays are read-only, and good only until the next block."""

    start: int
    points: Rows  # finite, in `Points.dtype`; a C-contiguous array unless the job takes sparse rows
    weights: np.ndarray | None  # float64; None if all are 1
    skipped: np.ndarray | None  # bool; those rows have weight 0 and all values 0


class Points(NamedTuple):
    source: Source
    weights: Weights | None = None
    normalize: bool = False
    skip_missing: bool = False
    scales: np.ndarray | None = None  # each column is divided by its own, after `normalize`
    row_stored: int = 0  # the values in a long row, if rows are to stay sparse

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype:
        """Of blocks. Scaled rows are float64, so that they do not depend on the stored dtype."""
        return np.dtype(np.float64) if self.scaled else self.source.working_dtype

    @property
    def scaled(self) -> bool:
        return self.normalize or self.scales is not None

    @property
    def sparse(self) -> bool:
        return self.row_stored > 0

    @property
    def row_values(self) -> int:
        return self.row_stored or self.shape[1]

    @property
    def row_bytes(self) -> int:
        """Of a row that is kept; a store of sparse ones needs room to move them."""
        size = self.dtype.itemsize
        return 3 * (size + 4) * self.row_stored + 16 if self.sparse else size * self.shape[1]

    @property
    def center_dtype(self) -> np.dtype:
        stored = self.source.dtype
        return np.dtype(np.float32 if stored.kind == "f" and stored.itemsize <= 4 else np.float64)

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files + (self.weights.files if self.weights else ())

    def in_own_form(self, centers: Rows) -> Rows:
        """As `SparseRows` if the blocks are, and otherwise as an array."""
        return as_sparse(centers)[:] if self.sparse else as_dense(centers)

    def in_data_units(self, centers: Rows) -> Rows:
        """Points in the space of the blocks, as the user knows them. Unit rows stay unit rows."""
        if self.scales is None:
            return centers
        if is_sparse(centers):
            return centers.with_values(centers.values * self.scales[centers.columns])
        return centers * self.scales

    def from_data_units(self, centers: Rows) -> tuple[Rows, np.ndarray | None]:
        """Float64 points in the space of the blocks; and which `normalize` left at zero, if any."""
        centers, zero = _unit_rows(centers) if self.normalize else (centers, None)
        return centers if self.scales is None else _divided(centers, self.scales, "init"), zero

    def as_stored(self, scaled: np.ndarray, rows: np.ndarray, memory: int) -> np.ndarray:
        """`in_data_units` for rows of the data, without the rounding of the way there and back."""
        if self.normalize:
            return self.in_data_units(scaled)
        if self.source.working_dtype == np.float32:  # which rounds it away
            return self.in_data_units(scaled).astype(np.float32)
        source, values = self.source, np.empty(scaled.shape)
        fitting = max(memory // (16 * self.shape[1]), 1)
        together = min(source.band_rows, fitting)  # so that a chunk is decoded once
        for _, group in itertools.groupby(np.argsort(rows), lambda at: rows[at] // together):
            places = list(group)
            start, stop = int(rows[places[0]]), int(rows[places[-1]]) + 1
            read = source.read(start, stop, self.new_buffer(stop - start))
            values[places] = read[rows[places] - start]
        return values

    def new_buffer(self, rows: int) -> np.ndarray:
        """Starting on a cache line, so that vector loads do not straddle two."""
        dtype, d = self.source.working_dtype, self.shape[1]
        memory = np.empty(rows * d * dtype.itemsize + 64, np.uint8)
        return np.ndarray((rows, d), dtype, memory, -memory.ctypes.data % 64)

    def read(self, start: int, stop: int) -> Block:
        """Rows start:stop as one block of the caller's own."""
        return next(self.blocks(start, stop, stop - start, self.new_buffer(stop - start)))

    def blocks(
        self,
        start: int,
        stop: int,
        block_rows: int,
        buffer: np.ndarray | None,
        checked: bool = True,
    ) -> Iterator[Block]:
        """Read rows start:stop at once, and hand them out in blocks: sparse ones, if no buffer."""
        values: Rows
        if buffer is None:
            values = self.source.read_sparse(start, stop)
        else:
            values = self.source.read(start, stop, buffer[: stop - start])
        weights = self.weights.read(start, stop) if self.weights else None
        as_read = not (checked or self.scaled or self.skip_missing)
        for first in range(0, stop - start, block_rows):
            part = slice(first, first + block_rows)
            block = Block(
                start + first, values[part], None if weights is None else weights[part], None
            )
            yield block if as_read else self._prepare(*block[:3])

    def _prepare(self, start: int, values: Rows, weights: np.ndarray | None) -> Block:
        skipped = None
        if not _all_usable(values):
            if self.skip_missing:
                skipped, values = _without_missing(values)
            check_values(values, self.source, start, can_skip=True)
        if self.normalize:
            values, zero = _unit_rows(values)
            if zero is not None:
                skipped = self._rows_without_direction(start, zero, weights)
        if self.scales is not None:
            values = _divided(values, self.scales, self.source.name)
        if skipped is not None:
            weights = np.where(skipped, 0.0, 1.0 if weights is None else weights)
        return Block(start, values, weights, skipped)

    def _rows_without_direction(
        self, start: int, zero: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray | None:
        if self.skip_missing:
            return zero
        wanted = np.flatnonzero(zero if weights is None else zero & (weights > 0))
        if wanted.size:
            raise ValueError(
                f"{self.source.place(start + int(wanted[0]))} is all zeros, so normalize=True "
                "cannot scale it; leave such rows out with on_missing='skip' (--on-missing skip)"
            )
        return None

    def check_init(self, init: Any) -> Rows:
        """The user's own centers, as float64 rows in the space and the form of the blocks."""
        d = self.shape[1]
        if init is None:
            return np.empty((0, d))
        form = f"init must be a 2-D array of real numbers with {d} columns, like the data"
        shape = getattr(init, "shape", None)
        if isinstance(shape, tuple) and shape[1:] != (d,):  # before it is read, if it is in a file
            raise InitError(f"{form}; it has shape {shape}")
        try:
            centers = np.asarray(init)
        except (TypeError, ValueError) as error:
            raise InitError(f"{form}: {error}") from None
        if centers.ndim != 2 or centers.shape[1] != d or centers.dtype.kind not in "biuf":
            raise InitError(f"{form}; it has shape {centers.shape} and dtype {centers.dtype}")
        if self.sparse:
            centers = as_sparse(centers).astype(np.float64)
        else:
            centers = np.array(centers, np.float64, order="C")
        try:
            check_values(centers, "init")
            centers, zero = self.from_data_units(centers)
        except ValueError as error:
            raise InitError(*error.args) from None
        if zero is not None:
            raise InitError("init has a row of zeros, which normalize=True cannot scale; remove it")
        return centers

    def let_grow(self) -> None:
        """Release the files that could gain rows: while HDF5 has one open, nobody can append."""
        for source in (self.source, self.weights.source) if self.weights else (self.source,):
            if source.about.growing:
                source.rest()

    def close(self) -> None:
        self.source.close()
        if self.weights:
            self.weights.close()


def open_table(
    source: Any, dataset: Any, settings: Settings, runtime: Runtime, quietly: bool = False
) -> Source:
    table = open_source(
        source,
        dataset,
        columns=settings.columns,
        transpose=settings.transpose,
        memory_limit=runtime.memory_limit,
    )
    if runtime.client is not None and table.lazy is not None:
        table.scheduler = runtime.client
    try:
        for note in () if quietly else table.notes:
            if not (settings.normalize and "normalize=True" in note):
                warn(note)
    except BaseException:
        table.close()
        raise
    return table


def open_points(
    source: Any, dataset: Any, sample_weight: Any, settings: Settings, runtime: Runtime
) -> Points:
    table = open_table(source, dataset, settings, runtime)
    try:
        weights = None if sample_weight is None else Weights(sample_weight, table, runtime)
    except BaseException:
        table.close()
        raise
    return points_of(table, weights, settings)


def points_of(table: Source, weights: Weights | None, settings: Settings) -> Points:
    skip_missing = settings.on_missing == "skip"
    return Points(table, weights, settings.normalize, skip_missing, row_stored=_row_stored(table))


def _divided(values: Rows, scales: np.ndarray, name: str) -> Rows:
    if is_sparse(values):
        quotients = values.with_values(values.values / scales[values.columns])
    else:
        quotients = values / scales
    if not _all_usable(quotients):
        raise ValueError(
            f"{name} has a value more than {LARGEST_VALUE:g} times its column's standard "
            "deviation, too far to standardize; remove that row"
        )
    return quotients


def _row_stored(source: Source) -> int:
    n, d = source.shape
    if not source.sparse or source.most_stored(n) > _MOST_STORED_SHARE * n * d:
        return 0
    return source.most_stored(256) // min(n, 256) + 1


def _all_usable(values: Rows) -> bool:
    return simd.all_within(values.values[None] if is_sparse(values) else values, LARGEST_VALUE)


def _rows_with(rows: SparseRows, marked: np.ndarray) -> np.ndarray:
    return np.bincount(rows.row_of_each_value()[marked], minlength=len(rows)) > 0


def _without_missing(values: Rows) -> tuple[np.ndarray, Rows]:
    """Which rows have a NaN, and all rows with zeros in place of those."""
    zero = values.dtype.type(0)
    if not is_sparse(values):
        missing = np.asarray(np.isnan(values).any(axis=1))
        return missing, np.where(missing[:, None], zero, values)
    missing = _rows_with(values, np.isnan(values.values))
    kept = np.where(missing[values.row_of_each_value()], zero, values.values)
    return missing, values.with_values(kept)


def _unit_rows(values: Rows) -> tuple[Rows, np.ndarray | None]:
    """Rows of unit length, and which stay zero if any do."""
    if not is_sparse(values):
        unit = np.empty(values.shape)
        return unit, ~np.asarray(unit.any(axis=1)) if simd.normalize(values, unit) else None
    scaled = np.empty(len(values.values))
    any_zero = simd.normalize_sparse(values, scaled)
    return values.with_values(scaled), ~_rows_with(values, scaled != 0) if any_zero else None


def check_values(values: Rows, name: str | Source, start: int = 0, can_skip: bool = False) -> None:
    """Refuse the first value that no distance can be computed from."""
    if _all_usable(values):
        return
    if is_sparse(values):
        bad = ~(np.abs(values.values, dtype=np.float64) <= LARGEST_VALUE)
        first = int(_rows_with(values, bad).argmax())
        start, values = start + first, as_dense(values[first : first + 1])
    usable = np.isfinite(values) if values.itemsize == 4 else np.abs(values) <= LARGEST_VALUE
    row, column = divmod(int(np.argmin(usable)), values.shape[1])
    value, place = values[row, column], f"at row {start + row}, column {column}"
    if isinstance(name, Source):
        place, name = f"at {name.place(start + row, column)}", "the data"
    if np.isnan(value):
        skip = ", or leave such rows out with a Seeder's on_missing='skip' (--on-missing skip)"
        raise ValueError(f"{name} has NaN (a missing value) {place}; fill it in{skip * can_skip}")
    if np.isinf(value):
        raise ValueError(f"{name} has an infinity ({value}) {place}; replace it or remove the row")
    raise ValueError(
        f"{name} has the value {value:g} {place}; squares of values past {LARGEST_VALUE:g} "
        "overflow, so scale the data down"
    )
