"""A source's rows as the methods see them: checked, weighted and, if asked, scaled."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ._core import simd
from ._options import Runtime, Settings
from ._sources import Source, open_source
from ._warn import warn
from ._weights import Weights

LARGEST_VALUE = 1e100  # squared distances, times weights, must stay inside float64
SCALE_RANGE = 1e-110, 2 * LARGEST_VALUE


class InitError(ValueError):
    """Bad centers from the user. The message starts with "init"."""


class Block(NamedTuple):
    """Consecutive rows. The arrays are read-only, and good only until the next block."""

    start: int
    points: np.ndarray  # C-contiguous and finite, in `Points.dtype`
    weights: np.ndarray | None  # float64; None if all are 1
    skipped: np.ndarray | None  # bool; those rows have weight 0 and all values 0


class Points(NamedTuple):
    source: Source
    weights: Weights | None = None
    normalize: bool = False
    skip_missing: bool = False
    scales: np.ndarray | None = None  # each column is divided by its own, after `normalize`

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
    def center_dtype(self) -> np.dtype:
        stored = self.source.dtype
        return np.dtype(np.float32 if stored.kind == "f" and stored.itemsize <= 4 else np.float64)

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files + (self.weights.files if self.weights else ())

    def in_data_units(self, centers: np.ndarray) -> np.ndarray:
        """Points in the space of the blocks, as the user knows them. Unit rows stay unit rows."""
        return centers if self.scales is None else centers * self.scales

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
        self, start: int, stop: int, block_rows: int, buffer: np.ndarray, checked: bool = True
    ) -> Iterator[Block]:
        """Read rows start:stop at once, and hand them out in blocks."""
        values = self.source.read(start, stop, buffer[: stop - start])
        weights = self.weights.read(start, stop) if self.weights else None
        as_read = not (checked or self.scaled or self.skip_missing)
        for first in range(0, stop - start, block_rows):
            part = slice(first, first + block_rows)
            block = Block(
                start + first, values[part], None if weights is None else weights[part], None
            )
            yield block if as_read else self._prepare(*block[:3])

    def _prepare(self, start: int, values: np.ndarray, weights: np.ndarray | None) -> Block:
        skipped = None
        if not simd.all_within(values, LARGEST_VALUE):
            if self.skip_missing:
                skipped = np.isnan(values).any(axis=1)
                values = np.where(skipped[:, None], values.dtype.type(0), values)
            check_values(values, self.source.name, start, can_skip=True)
        if self.normalize:
            unit = np.empty(values.shape)
            if simd.normalize(values, unit):
                skipped = self._rows_without_direction(start, unit, weights)
            values = unit
        if self.scales is not None:
            values = _divided(values, self.scales, self.source.name)
        if skipped is not None:
            weights = np.where(skipped, 0.0, 1.0 if weights is None else weights)
        return Block(start, values, weights, skipped)

    def _rows_without_direction(
        self, start: int, unit: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray | None:
        zero = ~unit.any(axis=1)
        if self.skip_missing:
            return np.asarray(zero)
        wanted = np.flatnonzero(zero if weights is None else zero & (weights > 0))
        if wanted.size:
            raise ValueError(
                f"row {start + wanted[0]} of {self.source.name} is all zeros, so normalize=True "
                "cannot scale it; leave such rows out with on_missing='skip' (--on-missing skip)"
            )
        return None

    def check_init(self, init: Any) -> np.ndarray:
        """The user's own centers, as float64 rows in the space of the blocks."""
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
        centers = np.array(centers, np.float64, order="C")
        try:
            check_values(centers, "init")
        except ValueError as error:
            raise InitError(*error.args) from None
        if self.normalize and simd.normalize(centers, centers):
            raise InitError("init has a row of zeros, which normalize=True cannot scale; remove it")
        try:
            return centers if self.scales is None else _divided(centers, self.scales, "init")
        except ValueError as error:
            raise InitError(*error.args) from None

    def close(self) -> None:
        self.source.close()
        if self.weights:
            self.weights.close()


def open_points(
    source: Any, dataset: Any, sample_weight: Any, settings: Settings, runtime: Runtime
) -> Points:
    table = open_source(source, dataset, columns=settings.columns, transpose=settings.transpose)
    if runtime.client is not None and table.lazy is not None:
        table.scheduler = runtime.client
    try:
        for note in table.notes:
            if not (settings.normalize and "normalize=True" in note):
                warn(note)
        weights = None if sample_weight is None else Weights(sample_weight, table, runtime)
    except BaseException:
        table.close()
        raise
    return Points(table, weights, settings.normalize, settings.on_missing == "skip")


def _divided(values: np.ndarray, scales: np.ndarray, name: str) -> np.ndarray:
    quotients = values / scales
    if not simd.all_within(quotients, LARGEST_VALUE):
        raise ValueError(
            f"{name} has a value more than {LARGEST_VALUE:g} times its column's standard "
            "deviation, too far to standardize; remove that row"
        )
    return quotients


def check_values(values: np.ndarray, name: str, start: int = 0, can_skip: bool = False) -> None:
    """Refuse the first value that no distance can be computed from."""
    if simd.all_within(values, LARGEST_VALUE):
        return
    usable = np.isfinite(values) if values.itemsize == 4 else np.abs(values) <= LARGEST_VALUE
    row, column = divmod(int(np.argmin(usable)), values.shape[1])
    value, place = values[row, column], f"at row {start + row}, column {column}"
    if np.isnan(value):
        skip = ", or leave such rows out with a Seeder's on_missing='skip' (--on-missing skip)"
        raise ValueError(f"{name} has NaN (a missing value) {place}; fill it in{skip * can_skip}")
    if np.isinf(value):
        raise ValueError(f"{name} has an infinity ({value}) {place}; replace it or remove the row")
    raise ValueError(
        f"{name} has the value {value:g} {place}; squares of values past {LARGEST_VALUE:g} "
        "overflow, so scale the data down"
    )
