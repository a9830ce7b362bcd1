"""Compound rows: a 1-D array of records, whose fields are the columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..base import ReadOptions, Source, banded_spans
from ..checks import MAX_NAMED_COLUMNS, check_shape
from ..columns import Column, by_part, choose, common_dtype, indexer, non_numeric, refuse_transpose
from ..readers import STEP_BYTES, ArrayReader, Hyperslab, whole

FieldPath = tuple[str, ...]


def _leaves(dtype: np.dtype, path: FieldPath = ()) -> Iterator[tuple[FieldPath, np.dtype]]:
    if dtype.names is None:
        yield path, dtype
    for field in dtype.names or ():
        yield from _leaves(dtype[field], (*path, field))


def has_numbers(dtype: np.dtype) -> bool:
    return any(not non_numeric(leaf.base) for _, leaf in _leaves(dtype))


def field_columns(name: str, dtype: np.dtype) -> list[Column]:
    """A column for each number in a record: `mass`, `position.x`, `spectrum[0]`."""
    columns: list[Column] = []
    for path, leaf in _leaves(dtype):
        label = ".".join(path)
        problem = non_numeric(leaf.base)
        width = math.prod(leaf.shape)
        if problem or not leaf.shape:
            columns.append(Column(label, path, 0, problem))
        elif len(columns) + width > MAX_NAMED_COLUMNS:
            raise ValueError(
                f"{name} has records of more than {MAX_NAMED_COLUMNS:,} values, the limit for "
                "compound rows; store them as a 2-D dataset"
            )
        else:
            columns += [Column(f"{label}[{i}]", path, i) for i in range(width)]
    return columns


class RecordSource(Source):
    def __init__(
        self, reader: ArrayReader, columns: Sequence[Column], options: ReadOptions
    ) -> None:
        check_shape(reader.name, reader.shape)
        if any(length != 1 for length in reader.shape[1:]):
            raise ValueError(
                f"{reader.name} has a compound dtype and shape {reader.shape}, but "
                "records are read "
                "only along one axis; store a record per point, or a 2-D array of numbers"
            )
        if options.transpose:
            raise refuse_transpose(reader.name)
        chosen = choose(reader.name, columns, options.columns)
        leaves = dict(_leaves(reader.dtype))
        self._fields = [
            (path, indexer(take), indexer(put)) for path, (take, put) in by_part(chosen).items()
        ]
        dtype = common_dtype([leaves[path].base for path, _, _ in self._fields])
        about = reader.describe((reader.shape[0], len(chosen)), dtype, reader.tile[0])
        self.about = about._replace(
            column_names=[column.name for column in chosen], full_width=len(columns)
        )
        self._reader = reader
        self._step = max(self.band_rows, STEP_BYTES // reader.dtype.itemsize)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        for first, last in banded_spans(start, stop, self.band_rows, self._step):
            self._unpack(self._reader.rows(first, last), out[first - start : last - start])
        return out

    def prefetch(self, start: int, stop: int) -> None:
        self._reader.prefetch((slice(start, stop), *whole(self._reader.shape[1:])))

    def _unpack(self, records: np.ndarray, out: np.ndarray) -> None:
        for path, take, put in self._fields:
            values = records
            for field in path:
                values = values[field]
            out[:, put] = values.reshape(len(out), -1)[:, take]

    def scratch_bytes(self, rows: int) -> int:
        rows = min(rows, self._step, self.shape[0])
        extent = (rows, *self._reader.shape[1:])
        return 2 * rows * self._reader.dtype.itemsize + self._reader.scratch_bytes(extent, True)


class FieldReader(ArrayReader):
    """One field of an array of records, as an array with the axes of both."""

    def __init__(self, records: ArrayReader, field: str) -> None:
        inner = records.dtype[field].shape
        self.name = records.name
        self.dtype = records.dtype[field].base
        self.shape = records.shape + inner
        self.tile = records.tile + inner
        self.costly = records.costly
        self.spooled = records.spooled
        self.facts = records.facts
        self.notes = records.notes
        self._records = records
        self._field = field
        self._rank = len(records.shape)

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        records = np.empty(out.shape[: self._rank], self._records.dtype)
        self._records.read(box[: self._rank], records)
        out[...] = records[self._field][whole(records.shape) + box[self._rank :]]

    def prefetch(self, box: Hyperslab) -> None:
        self._records.prefetch(box[: self._rank])

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        outer = extent[: self._rank]
        records = math.prod(outer) * self._records.dtype.itemsize
        return records + self._records.scratch_bytes(outer, True)
