"""What all Arrow tables share: groups of rows, in which each field is stored by itself."""

from __future__ import annotations

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

import numpy as np
import pyarrow as pa

from ...._util.errors import FileError, TableError
from ...base import Description, Opening, ReadOptions, Source
from ...checks import EmptyError, reporting_damage
from ...columns import common_dtype, refuse_transpose
from ..rawfile import RawFile
from .encodings import place_columns
from .fields import Field, RaggedError, Use, choose_fields, fill

_BUNDLE = 16  # fields that are transposed together, so that each row gets a whole cache line
_FIRST_ROWS = 64
_PART_BYTES = 2**19  # of the arrays that pyarrow makes, at 8 bytes a value


@contextmanager
def reporting_arrow_damage(name: str) -> Iterator[None]:
    with reporting_damage(name, pa.ArrowException, ValueError):
        try:
            yield
        except pa.ArrowNotImplementedError as error:
            raise FileError(f"{name} uses something that pyarrow cannot read: {error}") from error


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
        self._name, self._edges = name, [0, *accumulate(group_rows)]
        if not self._edges[-1]:
            raise EmptyError(f"{name} is empty: it has no rows")
        choice = choose_fields(name, schema, dataset, options.columns, self._first_value)
        self._fields = [use.field for use in choice.uses]
        self._lists = [use for use in choice.uses if use.field.shape]
        plain = [use for use in choice.uses if not use.field.shape]
        bundles = [plain[first : first + _BUNDLE] for first in range(0, len(plain), _BUNDLE)]
        places = np.arange(len(choice.names))
        self._bundles = [
            ([use.field for use in uses], np.concatenate([places[use.put] for use in uses]))
            for uses in bundles
        ]
        self.about = Description(
            name,
            (self._edges[-1], len(choice.names)),
            common_dtype([field.dtype for field in self._fields]),
            column_names=choice.names,
            full_width=choice.full_width,
            notes=choice.notes,
        )

    @abstractmethod
    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        """Rows start:stop of one field in one group, in parts of at most `step` rows."""

    def _first_value(self, position: int) -> pa.Array | None:
        with reporting_arrow_damage(self._name):
            for group, rows in enumerate(np.diff(self._edges).tolist()):
                for array in self._arrays(group, position, 0, rows, _FIRST_ROWS) if rows else ():
                    if array.null_count < len(array):
                        return array.drop_null()
        return None

    def _read_field(self, group: int, field: Field, start: int, out: np.ndarray) -> None:
        """Fill the C-contiguous `out`, of shape (rows, field.width)."""
        step, done = max(1, _PART_BYTES // (8 * field.width)), 0
        for array in self._arrays(group, field.position, start, start + len(out), step):
            try:
                fill(array, field.shape, out[done : done + len(array)])
            except RaggedError as error:
                row, length = error.args
                raise TableError(
                    f"{self.name} has a list of {length:,} values at row "
                    f"{self._edges[group] + start + done + row}, column {field.name!r}, but the "
                    f"first has {' x '.join(map(str, field.shape))}; give all lists one length, "
                    "and make missing ones null"
                ) from None
            done += len(array)
        if done != len(out):
            raise ValueError(f"column {field.name!r} has too few rows")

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
        widest = max(field.width for field in self._fields)
        converted = 3 * min(8 * rows * widest, max(_PART_BYTES, 8 * widest))
        return rows * (max(staged, default=0) + bundled) * self.working_dtype.itemsize + converted


class ArrowFile(ArrowTable):
    def __init__(self, opening: Opening) -> None:
        path = opening.given
        # Both are opened now, so that a file that takes this one's name is never read.
        self._file, self._stream = RawFile(path), pa.OSFile(bytes(path))
        try:
            self._open(str(path), opening.dataset, opening.options)
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _open(self, name: str, dataset: str | None, options: ReadOptions) -> None:
        """Read the schema and the sizes of the groups, and describe the table."""

    def close(self) -> None:
        self._file.close()
        self._stream.close()
