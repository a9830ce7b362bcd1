"""An iterator or a list of 2-D chunks, read once, as the table that they make when stacked."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from ..._util.messages import message_of
from ..._util.row_store import RowStore
from ..base import Description, Opening, Source
from ..checks import TRANSPOSING, EmptyError, is_real, one_line
from ..columns import check_alike, common_dtype
from ..kinds import is_a, shape_of
from ..readers import STEP_BYTES
from .spool import SpooledTable

_NAME = "the stream"


def open_stream(opening: Opening) -> Source:
    chunks, options, scratch = opening.given, opening.options, opening.scratch
    if is_a(chunks, "polars", "LazyFrame"):
        chunks = (
            chunks.collect_batches() if hasattr(chunks, "collect_batches") else [chunks.collect()]
        )
    elif is_a(chunks, "pyarrow.dataset", "Dataset", "Scanner"):
        chunks = chunks.to_batches()
    if options.transposed():
        raise ValueError(
            "a stream cannot be transposed; leave out " + TRANSPOSING + ", and yield chunk.T"
        )
    stack = _Stack(opening)
    try:
        for number, chunk in enumerate(chunks):
            stack.add(f"chunk {number} of {_NAME}", chunk)
        return stack.table()
    except BaseException:
        scratch.close()
        raise


def _has_named_columns(chunk: Any) -> bool:
    records = isinstance(chunk, np.ndarray) and chunk.dtype.names is not None
    return records or hasattr(chunk, "columns")


@contextmanager
def _within(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"in {name}, " + message_of(error)) from error


class _Stack:
    def __init__(self, opening: Opening) -> None:
        self._opening, self._spool = opening, RowStore(opening.scratch)
        self._whole = opening.options.columns is None
        self._first_given: Description | None = None  # before its columns were chosen
        self._first: Description | None = None
        self._names: Sequence[str] | None = None
        self._dtypes: set[np.dtype] = set()

    def add(self, name: str, chunk: Any) -> None:
        named = _has_named_columns(chunk)
        if not named:
            chunk = _as_array(name, chunk)
        if chunk.shape[0] == 0:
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
        with _within(name):
            table = self._opening.open_inner(chunk, self._opening.options)
        with closing(table):
            self._admit(table.about._replace(name=name))
            with _within(name):
                self._copy(table)

    def _admit(self, about: Description) -> None:
        self._first = self._first or about
        self._names = self._names or about.column_names
        check_alike(about, self._first, self._names)
        self._dtypes.add(about.dtype)

    def _copy(self, table: Source) -> None:
        step = max(1, STEP_BYTES // (8 * table.shape[1]))
        for start, stop in table.spans(step):
            out = np.empty((stop - start, table.shape[1]), table.working_dtype)
            self._spool.append(table.read(start, stop, out))

    def table(self) -> Source:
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
            facts=("storage: read once, into scratch space",),
            notes=self._first.notes,
        )
        return SpooledTable(self._spool, about, owns_scratch=True)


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
            chunk = np.asanyarray(chunk)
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
