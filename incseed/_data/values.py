"""Which values distances can be computed from, and what the user is told of the others."""

from __future__ import annotations

import numpy as np

from .._core import simd
from .._sources import Source
from .._util.messages import option
from .._util.rows import Rows, SparseRows

LARGEST_VALUE = 1e100  # squared distances, times weights, must stay inside float64
SKIPPING = option("on_missing", "skip")


def all_usable(rows: Rows) -> bool:
    values = rows.values[None] if isinstance(rows, SparseRows) else rows
    return simd.all_within(values, LARGEST_VALUE)


def without_missing(rows: Rows) -> tuple[np.ndarray, Rows]:
    """Which rows have a NaN, and all rows with zeros in place of those."""
    zero = rows.dtype.type(0)
    if not isinstance(rows, SparseRows):
        missing = np.asarray(np.isnan(rows).any(axis=1))
        return missing, np.where(missing[:, None], zero, rows)
    missing = rows.rows_with(np.isnan(rows.values))
    return missing, rows.with_values(np.where(missing[rows.row_of_each_value()], zero, rows.values))


def check_values(rows: Rows, owner: str | Source, start: int = 0) -> None:
    """Refuse the first unusable value of an argument, or of a source's rows from `start` on."""
    if all_usable(rows):
        return
    if isinstance(rows, SparseRows):
        bad = ~(np.abs(rows.values, dtype=np.float64) <= LARGEST_VALUE)
        first = int(rows.rows_with(bad).argmax())
        start += first
        rows = rows[first : first + 1].toarray()
    usable = np.isfinite(rows) if rows.itemsize == 4 else np.abs(rows) <= LARGEST_VALUE
    row, column = divmod(int(np.argmin(usable)), rows.shape[1])
    value = rows[row, column]
    place = f"row {start + row}, column {column}"
    or_skip = ""
    if isinstance(owner, Source):
        place = owner.place(start + row, column)
        owner = "the data"
        or_skip = ", or leave such rows out with " + SKIPPING
    if np.isnan(value):
        raise ValueError(owner + f" has NaN (a missing value) at {place}; fill it in" + or_skip)
    if np.isinf(value):
        raise ValueError(
            owner + f" has an infinity ({value}) at {place}; replace it or remove the row"
        )
    raise ValueError(
        owner + f" has the value {value:g} at {place}; squares of values past {LARGEST_VALUE:g} "
        "overflow, so scale the data down"
    )


def all_skipped(source: Source) -> ValueError:
    return ValueError(
        SKIPPING + f" leaves no row of positive weight in {source.name}; leave out the columns "
        "that have missing values with " + option("columns", ...)
    )
