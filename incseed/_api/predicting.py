"""Behind `Clustering.predict`: the searches that a model keeps, and one vector as a table."""

from __future__ import annotations

import numbers
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._analysis.labels import Question, Searches
from .._core import simd
from .._data.values import all_usable
from .._run.model import Provenance
from .._sources import as_array, is_a, vector_name

# More rows than these are worth threads and blocks, and so a pass.
_MOST_PRODUCTS, _MOST_VALUES = 1 << 28, 1 << 18
_WORKING_DTYPES = np.dtype(np.float32), np.dtype(np.float64)


class Predictor:
    """The searches of one array of centers, for as long as that stays as it was."""

    def __init__(self, centers: np.ndarray, made: Provenance) -> None:
        k, d = centers.shape
        self._space, self._centers = made.space, centers
        self.searches = Searches(made.space.centers_to_working(centers, "the clustering"))
        self.column_names = made.given_names
        self._process = os.getpid()  # a forked child may have inherited a lock that is held
        self._digest = _digest(centers)
        # To compare all values would take longer than to search; so one of each row and column.
        self._places = np.concatenate([np.arange(k) * d + np.arange(k) % d, np.arange(d)])
        self._witnesses = centers.take(self._places).tobytes()
        matching = made.matching(d)
        as_they_are = matching is None or matching.within("", d, None) == list(range(d))
        self._most_rows = min(_MOST_PRODUCTS // (k * d), _MOST_VALUES // d) * as_they_are

    def serves(self, centers: Any, thoroughly: bool) -> bool:
        return (
            centers is self._centers
            and os.getpid() == self._process
            and centers.take(self._places).tobytes() == self._witnesses
            and not (thoroughly and _digest(centers) != self._digest)
        )

    def label_few(self, rows: Any, question: Question) -> tuple[np.ndarray, np.ndarray] | None:
        """None unless they are a few plain rows of sound values; a pass explains all others."""
        if type(rows) is not np.ndarray or rows.shape[1:] != self._centers.shape[1:]:
            return None
        if rows.dtype.kind not in "biuf" or len(rows) > self._most_rows:
            return None
        if rows.dtype not in _WORKING_DTYPES or not (
            rows.flags.c_contiguous and rows.flags.aligned
        ):
            rows = np.array(rows, np.float64, order="C")
        if not all_usable(rows):
            return None
        rows, zero = self._space.to_working(rows, "the array")
        return self.searches.label_few(rows, question) if zero is None else None


def _digest(centers: np.ndarray) -> int:
    dtype = centers.dtype if centers.dtype in _WORKING_DTYPES else np.float64
    return simd.digest(np.require(centers, dtype, ["C", "A"]), 0)


def as_one_row(given: Any, d: int, names: Sequence[str] | None) -> Any:
    """A table of one row, if `given` is one vector; or else None."""
    if isinstance(given, np.ndarray):
        if given.ndim == 1 and given.dtype.kind == "V":  # as bfloat16 is
            given = as_array(given)
        is_vector = given.ndim == 1 and given.dtype.kind in "biuf" and not d == 1 < len(given)
        return given[None] if is_vector else None
    if isinstance(given, np.void):  # a record
        return np.array([given])
    if is_a(given, "pandas", "Series"):
        labels = {*map(str, given.index[: 1 << 20])}
        named = not labels.isdisjoint(names or ()) or vector_name(names) in labels
        if (named and given.index.dtype.kind not in "iu") or (
            len(given) == d and given.dtype.kind in "biuf"
        ):
            return given.to_frame().T.infer_objects()
        return None
    if names and _is_named_row(given):
        return with_names([given], names)
    if isinstance(given, list | tuple):
        of_numbers = given and isinstance(given[0], numbers.Real | np.bool_)
        return as_one_row(np.asarray(given), d, names) if of_numbers else None
    if is_a(given, "dask.dataframe", "DataFrame", "Series") or getattr(given, "shape", 0) != (d,):
        return None
    return (
        given.reshape(1, -1) if hasattr(given, "tocsr") else as_one_row(as_array(given), d, names)
    )


def _is_named_row(given: Any) -> bool:
    return isinstance(given, Mapping) or (isinstance(given, tuple) and hasattr(given, "_fields"))


def with_names(rows: Any, names: Sequence[str] | None) -> Any:
    """A list of rows that each name their values as a table, whose columns then have the names."""
    first = rows[0] if names and isinstance(rows, list | tuple) and rows else None
    if is_a(first, "pandas", "Series"):
        return sys.modules["pandas"].DataFrame(rows).infer_objects()
    if not _is_named_row(first):
        return rows
    records = [row if isinstance(row, Mapping) else row._asdict() for row in rows]
    columns = {
        name: np.array([record.get(name, np.nan) for record in records])
        for name in dict.fromkeys(key for record in records for key in record)
    }
    fields = [(str(name), each.dtype, each.shape[1:]) for name, each in columns.items()]
    table = np.empty(len(records), fields)
    for name, values in columns.items():
        table[str(name)] = values
    return table
