"""What all Arrow tables share: groups of rows, in which each field is stored by itself."""

from __future__ import annotations

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...._util.errors import FileError
from ...._util.rows import Rows
from ...._util.scratch import ScratchStore
from ...base import Opening, ReadOptions, Source
from ...checks import EmptyError, check_shape, reporting_damage
from ...columns import NO_VALUES, by_part, indexer, refuse_transpose
from ...fields import Field, choose_fields, mentioned
from ...raw import Range
from ...views.joined import join
from ..objects import VectorError, unfold_items
from ..rawfile import open_raw
from ..spool import Spool
from . import types
from .encodings import place_columns
from .values import fill, spark_rows, spark_widths

_BUNDLE = 16  # fields that are transposed together, so that each row gets a whole cache line
_FIRST_ROWS = 64
_PART_BYTES = 2**19  # of the arrays that pyarrow makes, at 8 bytes a value
_SPARSE_PART_ROWS = 1024


@contextmanager
def reporting_arrow_damage(name: str) -> Iterator[None]:
    with reporting_damage(name, pa.ArrowException, ValueError):
        try:
            yield
        except pa.ArrowNotImplementedError as error:
            raise FileError(f"{name} uses something that pyarrow cannot read: {error}") from error


class Use(NamedTuple):
    field: Field
    take: slice | np.ndarray  # these of its values
    put: slice | np.ndarray  # become these columns


class ArrowTable(Source):
    def _describe(
        self,
        name: str,
        schema: pa.Schema,
        group_rows: Sequence[int],
        dataset: str | None,
        options: ReadOptions,
    ) -> None:
        if options.transposed():
            raise refuse_transpose(name)
        self._name = name
        self._schema = schema
        self._edges = [0, *accumulate(group_rows)]
        if not self._edges[-1]:
            raise EmptyError(f"{name} is empty: it has no rows")
        check_shape(name, (self._edges[-1], 1))
        self._starts_sparse: set[int] = set()  # fields of Spark's vectors
        index = types.index_names(schema) - mentioned(dataset, options)
        fields = [
            self._field(at, entry) for at, entry in enumerate(schema) if entry.name not in index
        ]
        self._choice = choice = choose_fields(name, fields, dataset, options, self._unfold)
        uses = [
            Use(choice.fields[position], indexer(take), indexer(put))
            for position, (take, put) in by_part(choice.columns).items()
        ]
        self._fields = [use.field for use in uses if not use.field.blank]
        self._lists = [use for use in uses if use.field.shape]
        plain = [use for use in uses if not use.field.shape]
        bundles = [plain[first : first + _BUNDLE] for first in range(0, len(plain), _BUNDLE)]
        places = np.arange(len(choice.columns))
        self._bundles = [
            ([use.field for use in uses], np.concatenate([places[use.put] for use in uses]))
            for uses in bundles
        ]
        self._is_plain = all(types.is_plain(schema.field(f.position).type) for f in self._fields)
        self.about = choice.describe(name, self._edges[-1])._replace(costly=not self._is_plain)

    @abstractmethod
    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        """Rows start:stop of one field in one group, in parts of at most `step` rows."""

    def _all_arrays(self, position: int, step: int) -> Iterator[pa.Array]:
        for group, rows in enumerate(np.diff(self._edges).tolist()):
            yield from self._arrays(group, position, 0, rows, step) if rows else ()

    def _first_shape(self, position: int, depth: int, past_empty: bool) -> tuple[int, ...] | None:
        return types.first_shape(self._all_arrays(position, _FIRST_ROWS), depth, past_empty)

    def _field(self, position: int, entry: pa.Field) -> Field:
        field = types.unread(position, entry)
        if not types.is_plain(entry.type):
            return field
        # Lists of integers that start with an empty one are seldom vectors, so they must be named.
        return self._as_numbers(field, pa.types.is_floating(types.nesting(entry.type)[1]))

    def _as_numbers(self, field: Field, past_empty: bool) -> Field:
        kind = self._schema.field(field.position).type
        lists = types.nesting(kind)[0]
        if all(isinstance(each, pa.FixedSizeListType) for each in lists):
            shape: tuple[int, ...] | None = tuple(each.list_size for each in lists)
        else:
            with reporting_arrow_damage(self._name):
                shape = self._first_shape(field.position, len(lists), past_empty)
        if shape is None:
            return field._replace(problem=NO_VALUES)
        return field if 0 in shape else types.as_numbers(field, kind, shape)

    def _unfold(self, field: Field) -> Field:
        kind = self._schema.field(field.position).type
        if types.dtype_of(types.nesting(kind)[1]) is not None:
            return self._as_numbers(field, past_empty=True)
        arrays = self._all_arrays(field.position, _FIRST_ROWS)
        with reporting_arrow_damage(self._name):
            if types.is_text(kind):
                return unfold_items(field, (text for part in arrays for text in part.to_pylist()))
            if not types.is_spark_vector(kind):
                return field
            for widths, sparse in map(spark_widths, arrays):
                for row in np.flatnonzero(widths > 0)[:1]:
                    self._starts_sparse.update([field.position] * int(sparse[row]))
                    return field.holding((int(widths[row]),), np.dtype(np.float64))
        return field._replace(problem=NO_VALUES)

    @contextmanager
    def _naming_rows(self, field: Field, first: int) -> Iterator[None]:
        try:
            yield
        except VectorError as error:
            raise error.at(self.name, f"row {first + error.row}, column {field.name!r}") from None

    def _read_field(self, group: int, field: Field, start: int, out: np.ndarray) -> None:
        """Fill the C-contiguous `out`, of shape (rows, field.width)."""
        step = max(1, _PART_BYTES // (8 * field.width))
        done = 0
        for array in self._arrays(group, field.position, start, start + len(out), step):
            with self._naming_rows(field, self._edges[group] + start + done):
                fill(array, field.shape, out[done : done + len(array)])
            done += len(array)
        if done != len(out):
            raise ValueError(f"column {field.name!r} has too few rows")

    @property
    def is_sparse(self) -> bool:
        only = self._lists[0] if self._lists else None
        return bool(only and only.field.position in self._starts_sparse and self._fills_table(only))

    def copied(self, scratch: ScratchStore) -> Source:
        """The table, decoded once into scratch space."""
        about = self.about._replace(
            costly=False,
            spooled=True,
            facts=("slow: decoded into scratch space each time it is opened; lists are not",),
        )
        with reporting_arrow_damage(self.name):
            copies = {at: self._copy(field, scratch) for at, field in self._choice.fields.items()}
        if self._lists and self._fills_table(self._lists[0]):
            (copy,) = copies.values()
            return copy.amended(**about._replace(sparse=copy.sparse)._asdict())
        return join(self.name, self._choice.columns, copies.__getitem__).amended(**about._asdict())

    def _copy(self, field: Field, scratch: ScratchStore) -> Source:
        spool = Spool(scratch)
        dtype = np.result_type(field.dtype, np.float32)
        step = _SPARSE_PART_ROWS if self.is_sparse else max(1, _PART_BYTES // (8 * field.width))
        for array in self._all_arrays(field.position, step):
            rows: Rows
            with self._naming_rows(field, len(spool)):
                if self.is_sparse:
                    rows = spark_rows(array, field.width)
                else:
                    rows = np.full((len(array), field.width), np.nan, dtype)
                    if not field.blank:
                        fill(array, field.shape, rows)
            spool.append(rows)
        if len(spool) != self.shape[0]:
            raise ValueError(f"column {field.name!r} has too few rows")
        return spool.table(self.about._replace(shape=(len(spool), field.width), dtype=dtype))

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        row = start
        with reporting_arrow_damage(self.name):
            while row < stop:
                group = bisect_right(self._edges, row) - 1
                last = min(stop, self._edges[group + 1])
                self._read_group(group, row - self._edges[group], out[row - start : last - start])
                row = last
        return out

    def _read_group(self, group: int, start: int, out: np.ndarray) -> None:
        for use in self._lists:
            if use.field.blank:
                out[:, use.put] = np.nan
                continue
            direct = self._fills_table(use)
            stage = out if direct else np.empty((len(out), use.field.width), out.dtype)
            self._read_field(group, use.field, start, stage)
            if not direct:
                out[:, use.put] = stage[:, use.take]
        if self._bundles:
            # Padded, or rows of a power of two would all fall into one set of the cache.
            stage = np.empty((len(self._bundles[0][0]), len(out) + 16), out.dtype)
        for fields, put in self._bundles:
            for field, values in zip(fields, stage, strict=False):
                self._read_field(group, field, start, values[: len(out), None])
            place_columns(stage, put, out)

    def _fills_table(self, use: Use) -> bool:
        whole = slice(0, self.shape[1])
        slices = isinstance(use.take, slice) and isinstance(use.put, slice)
        return slices and use.take == use.put == whole and use.field.width == self.shape[1]

    def scratch_bytes(self, rows: int) -> int:
        rows = min(rows, self.shape[0])
        staged = [2 * use.field.width for use in self._lists if not self._fills_table(use)]
        bundled = len(self._bundles[0][0]) if self._bundles else 0
        widest = max(field.width for field in self._choice.fields.values())
        converted = 3 * min(8 * rows * widest, max(_PART_BYTES, 8 * widest))
        return rows * (max(staged, default=0) + bundled) * self.working_dtype.itemsize + converted


class ArrowFile(ArrowTable):
    def __init__(self, opening: Opening) -> None:
        path = opening.given
        # Both are opened now, so that a file that takes this one's name is never read.
        self._file = open_raw(path)
        remote = self._file.is_remote
        self._stream = pa.PythonFile(path.open("rb"), "r") if remote else pa.OSFile(bytes(path))
        try:
            self._open(str(path), opening.dataset, opening.options)
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _open(self, name: str, dataset: str | None, options: ReadOptions) -> None:
        """Read the schema and the sizes of the groups, and describe the table."""

    @abstractmethod
    def _ranges(self, group: int, position: int, start: int, stop: int) -> Iterator[Range]:
        """The bytes that those rows of a field in a group need."""

    def prefetch(self, start: int, stop: int) -> None:
        edges = self._edges
        with reporting_arrow_damage(self.name):
            for group in range(bisect_right(edges, start) - 1, bisect_right(edges, stop - 1)):
                rows = max(start - edges[group], 0), min(stop, edges[group + 1]) - edges[group]
                self._file.prefetch(
                    part for f in self._fields for part in self._ranges(group, f.position, *rows)
                )

    @classmethod
    def open(cls, opening: Opening) -> Source:
        """pyarrow cannot seek to a row, so what only it can decode is read once and kept."""
        table = cls(opening)
        if table._is_plain:
            return table
        with closing(table):
            return table.copied(opening.scratch)

    def close(self) -> None:
        self._file.close()
        self._stream.close()
