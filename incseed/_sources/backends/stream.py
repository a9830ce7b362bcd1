"""An iterator or a list of 2-D chunks, read once, as the table that they make when stacked."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from ..._util.messages import message_of
from ..base import Description, Opening, Source
from ..checks import TRANSPOSING, EmptyError, is_real, one_line
from ..columns import check_alike, common_dtype
from ..kinds import as_array, exports_arrow, is_a, shape_of
from ..readers import STEP_BYTES
from .spool import Spool

_NAME = "the stream"
_BATCH_ROWS = 4096


def open_stream(opening: Opening) -> Source:
    if opening.options.transposed():
        raise ValueError(
            "a stream cannot be transposed; leave out " + TRANSPOSING + ", and yield chunk.T"
        )
    stack = _Stack(opening)
    for number, chunk in enumerate(_chunks_of(opening.given)):
        stack.add(f"chunk {number} of {_NAME}", chunk)
    return stack.table()


def _chunks_of(given: Any) -> Iterable[Any]:
    if is_a(given, "polars", "LazyFrame"):
        return given.collect_batches() if hasattr(given, "collect_batches") else [given.collect()]
    if is_a(given, "pyarrow.dataset", "Dataset", "Scanner"):
        return given.to_batches()
    if is_a(given, "datasets", "IterableDataset"):
        return given.with_format("arrow").iter(_BATCH_ROWS)
    if is_a(given, "duckdb", "DuckDBPyRelation"):  # whose own batches have a million rows
        reader = "to_arrow_reader" if hasattr(type(given), "to_arrow_reader") else "record_batch"
        return getattr(given, reader)(_BATCH_ROWS)
    if exports_arrow(given):
        import pyarrow

        return pyarrow.RecordBatchReader.from_stream(given)
    return given


def _has_named_columns(chunk: Any) -> bool:
    records = isinstance(chunk, np.ndarray) and chunk.dtype.names is not None
    return records or hasattr(chunk, "columns")


def _is_column_of_vectors(chunk: Any) -> bool:
    if is_a(chunk, "pandas", "Series"):
        return bool(chunk.dtype.kind == "O")
    if is_a(chunk, "pyarrow", "Array", "ChunkedArray"):
        return bool(chunk.type.num_fields or hasattr(chunk.type, "storage_type"))
    return isinstance(chunk, np.ndarray) and chunk.dtype == object and chunk.ndim == 1


@contextmanager
def _within(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"in {name}, " + message_of(error)) from error


class _Stack:
    def __init__(self, opening: Opening) -> None:
        self._opening = opening
        self._spool = Spool(opening.scratch)
        self._options = opening.options
        self._waiting: list[tuple[int, Sequence[str], ValueError]] = []  # chunks without a vector
        self._whole = opening.options.columns is None
        self._first_given: Description | None = None  # before its columns were chosen
        self._first: Description | None = None
        self._names: Sequence[str] | None = None
        self._dtypes: set[np.dtype] = set()

    def add(self, name: str, chunk: Any) -> None:
        named = _has_named_columns(chunk) or _is_column_of_vectors(chunk)
        if not named:
            chunk = _as_array(name, chunk)
        if not (rows := len(chunk) if named else chunk.shape[0]):
            # As in numpy.concatenate, its dtype counts.
            if isinstance(chunk, np.ndarray) and chunk.ndim == 2 and is_real(chunk.dtype):
                self._dtypes.add(chunk.dtype)
            return
        if not named:
            as_given = Description(name, chunk.shape, chunk.dtype)
            self._first_given = self._first_given or as_given
            check_alike(as_given, self._first_given, None)
        if type(chunk) is np.ndarray and self._whole and is_real(chunk.dtype) and chunk.size:
            self._admit(Description(name, chunk.shape, chunk.dtype))
            step = max(1, STEP_BYTES // chunk[0].nbytes)  # a chunk may be a huge memory map
            for start in range(0, len(chunk), step):
                self._spool.append(chunk[start : start + step])
            return
        try:
            with _within(name):
                table = self._opening.open_inner(chunk, self._options)
        except ValueError as error:
            if self._first or not (blank := getattr(error.__cause__, "blank", None)):
                raise
            return self._waiting.append((rows, blank, ValueError(message_of(error))))
        with closing(table):
            self._admit(table.about._replace(name=name))
            with _within(name):
                self._copy(table)

    def _admit(self, about: Description) -> None:
        self._first = self._first or about
        self._names = self._names or about.column_names
        check_alike(about, self._first, self._names)
        self._dtypes.add(about.dtype)
        self._options = self._options._replace(like=self._first.vectors)
        step = max(1, STEP_BYTES // (4 * about.shape[1]))
        for rows, blank, error in self._waiting:
            if not any(each.name in blank for each in about.vectors):
                raise error
            for start in range(0, rows, step):
                self._spool.append(np.full((min(step, rows - start), about.shape[1]), np.nan, "f4"))
        self._waiting.clear()

    def _copy(self, table: Source) -> None:
        sparse = table.sparse and (self._spool.sparse or not len(self._spool))
        row_values = table.density().longest + 1 if sparse else table.shape[1]
        for start, stop in table.spans(max(1, STEP_BYTES // (8 * row_values))):
            if sparse:
                self._spool.append(table.read_sparse(start, stop))
            else:
                out = np.empty((stop - start, table.shape[1]), table.working_dtype)
                self._spool.append(table.read(start, stop, out))

    def table(self) -> Source:
        if self._waiting:
            raise self._waiting[0][-1]
        if self._first is None:
            raise EmptyError(
                f"{_NAME} is empty: it gave no rows; an iterator can be read only once, so make a "
                "new one if this one was used"
            )
        about = Description(
            _NAME,
            (len(self._spool), self._first.shape[1]),
            common_dtype(list(self._dtypes)),
            column_names=self._names,
            column_numbers=self._first.column_numbers,
            full_width=self._first.full_width,
            vectors=self._first.vectors,
            facts=("storage: read once, into scratch space",),
            notes=self._first.notes,
        )
        return self._spool.table(about)


def _as_array(name: str, chunk: Any) -> Any:
    """A 2-D array, or one without rows."""
    if isinstance(chunk, str | bytes | os.PathLike):
        raise ValueError(f"{name} is text or a path, not a 2-D array; pass paths as a list")
    parts = isinstance(chunk, list | tuple) and len(shape_of(chunk)) > 2
    if parts or isinstance(chunk, Mapping):
        raise ValueError(
            f"{name} is a {type(chunk).__name__} of arrays, not one 2-D array; yield only the "
            "points, as in (x for x, y in batches)"
        )
    # Sparse matrices, and arrays that are stored or computed in chunks, are read in parts.
    if not (hasattr(chunk, "toarray") or (hasattr(chunk, "chunks") and hasattr(chunk, "ndim"))):
        try:
            chunk = chunk if isinstance(chunk, np.ndarray) else as_array(chunk)
        except (TypeError, ValueError, RuntimeError) as error:
            raise ValueError(
                f"{name} cannot be made a NumPy array ({one_line(error)}); yield 2-D arrays of "
                "real numbers in main memory"
            ) from error
    if chunk.ndim != 2 and chunk.shape[:1] != (0,):
        raise ValueError(
            f"{name} has shape {chunk.shape}, but it must be 2-D, a row per point; yield "
            "chunk.reshape(1, -1) if it is one point, or chunk.reshape(len(chunk), -1) if many"
        )
    return chunk
