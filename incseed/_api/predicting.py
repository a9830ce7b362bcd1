"""`Clustering.predict` keeps its search between calls, and reads one vector as a table."""

from __future__ import annotations

import itertools
import numbers
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._analysis.labels import Labeller
from .._data.values import all_usable
from .._run.model import Provenance
from .._sources import as_array, is_a, vector_name

# Rows of more multiply-adds or values than these are worth threads and blocks, and so a pass.
_MOST_PRODUCTS = 1 << 28
_MOST_VALUES = 1 << 18
_WORKING_DTYPES = np.dtype(np.float32), np.dtype(np.float64)


class WatchedArray:
    """An array that the user may edit in place, and that knows when nobody can have done so.

    Checking every value takes longer than labelling one row. But an edit needs a reference to the
    array, and every view of it holds one. So the values need a check only if someone else holds the
    array, or has been handed it since the last check.
    """

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self._numbers = itertools.count(1)
        self._last_loan = 0

    def __len__(self) -> int:
        return len(self.array)

    def lend(self) -> np.ndarray:
        array = self.array  # The reference must exist before another thread can see the new number.
        self._last_loan = next(self._numbers)
        return array

    def version(self) -> int | None:
        """Return a number that changes with any possible edit, or None while others hold it."""
        loan = self._last_loan
        # The memory of a view can be reached through its base. An unpickled array's base is bytes.
        owns_memory = isinstance(self.array.base, bytes | None)
        return loan if owns_memory and self.count_references() == _OWN_REFERENCES else None

    def count_references(self) -> int:
        return sys.getrefcount(self.array)


_OWN_REFERENCES = WatchedArray(np.empty(1)).count_references()  # It depends on Python's version.


class Predictor:
    """A predictor labels rows by one array of centers, for as long as its values stay the same."""

    def __init__(self, centers: WatchedArray, provenance: Provenance) -> None:
        self._centers = centers
        self._version = centers.version()
        self._dtype = centers.array.dtype
        self._bytes = centers.array.tobytes()
        self._space = provenance.space
        self._process = os.getpid()  # A forked child may have inherited a lock that is held.
        self.labeller = Labeller(self._space.centers_to_working(centers.array, "the clustering"))
        self.column_names = provenance.given_names
        k, d = self.shape = centers.array.shape
        matching = provenance.matching(d)
        self._most_rows = 0
        if matching is None or matching.within("", d, None) == list(range(d)):
            self._most_rows = min(_MOST_PRODUCTS // (k * d), _MOST_VALUES // d)

    def is_current(self, centers: WatchedArray) -> bool:
        if centers is not self._centers or os.getpid() != self._process:
            return False
        version = centers.version()
        if version is None or version != self._version:
            if not self._has_values_of(centers.array):
                return False
            self._version = version
        return True

    def _has_values_of(self, array: np.ndarray) -> bool:
        if array.shape != self.shape or array.dtype != self._dtype:
            return False
        # This compares the bytes without a temporary array, several times as fast as NumPy does.
        is_plain = array.flags.c_contiguous and array.dtype.kind in "biuf"
        return self._bytes.startswith(array.data if is_plain else array.tobytes())

    def label_few(self, rows: Any, n_nearest: int | None) -> tuple[np.ndarray, np.ndarray] | None:
        """Label a few plain rows at once. Return None for other input, which takes a pass.

        Rows with bad values take a pass too, because that explains what is wrong with them.
        """
        if type(rows) is not np.ndarray or rows.shape[1:] != self.shape[1:]:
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
        return self.labeller.label_few(rows, n_nearest) if zero is None else None


def as_one_row(given: Any, d: int, names: Sequence[str] | None) -> Any:
    """Return a table of one row if `given` is one vector, and otherwise None."""
    if isinstance(given, np.ndarray):
        if given.ndim == 1 and given.dtype.kind == "V":  # NumPy sees bfloat16 as raw bytes.
            given = as_array(given)
        is_vector = given.ndim == 1 and given.dtype.kind in "biuf" and not d == 1 < len(given)
        return given[None] if is_vector else None
    if isinstance(given, np.void):  # This is one row of a structured array.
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
    """Turn a list of dicts, named tuples or Series into a table. Other input is left as it is."""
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
