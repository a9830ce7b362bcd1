"""Columns that hold numbers, but are probably no coordinates. One rule serves all tables."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._util.messages import listing
from .base import ReadOptions, Source
from .checks import PICK_COLUMNS
from .columns import Matching, offer

GLANCED_ROWS = 256
_MOST_GLANCED_VALUES = 2**20
# Fewer rows than these can count up, or rise, by chance.
_FEWEST_COUNTING = 3
_FEWEST_RISING = 16
_ID_NAME = re.compile(r"(?i:(.*[ ._-])?(id|idx|index|uid)|row|rowid|unnamed: 0)|.*[a-z]I[dD]")


def is_named_like_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def count_rows(rows: np.ndarray) -> np.ndarray:
    """Which columns number the rows, from 0 or from 1."""
    with np.errstate(invalid="ignore"):
        by_one = np.asarray((np.diff(rows, axis=0) == 1).all(axis=0))
    return by_one & np.isin(rows[0], (0, 1)) & (len(rows) >= _FEWEST_COUNTING)


def find_ids(names: Sequence[str], rows: np.ndarray) -> list[int]:
    """The columns that look like ids, by their names and the first rows.

    They hold whole numbers, and are named so, or count from 0 or 1, or only ever rise.
    """
    with np.errstate(invalid="ignore"):
        whole = ((rows == np.rint(rows)) | np.isnan(rows)).all(axis=0)
        steps = np.diff(rows, axis=0)
    counting = count_rows(rows)
    rising = np.asarray((steps > 0).all(axis=0)) & (len(rows) >= _FEWEST_RISING)
    return [
        column
        for column in np.flatnonzero(whole).tolist()
        if not names[column].endswith("]")  # a value of a vector
        and (counting[column] or rising[column] or is_named_like_id(names[column]))
    ]


def names_of(table: Source) -> Sequence[str] | None:
    """The names of its columns, if they are stored apart. Text without a header numbers them."""
    numbers = table.about.place and table.about.column_numbers
    return table.column_names or (numbers and [*map(str, numbers)]) or None


def ids_of(table: Source) -> list[int]:
    n, d = table.shape
    names = names_of(table)
    if not names or table.sparse or all(name.endswith("]") for name in names):
        return []
    count = min(n, GLANCED_ROWS, max(_MOST_GLANCED_VALUES // d, 1))
    return find_ids(names, table.read(0, count, np.empty((count, d), table.working_dtype)))


def weights_of(names: Sequence[str] | None, options: ReadOptions) -> list[int]:
    return [at for at, name in enumerate(names or ()) if name == options.weights]


def notes_on(table: Source, options: ReadOptions, narrowed: bool = False) -> tuple[str, ...]:
    """Warnings of such columns, unless the user has asked for them.

    `narrowed`: the table has only some columns, though `options` ask for all.
    """
    names = names_of(table)
    wanted = options.columns
    if not names or len(names) == 1 or isinstance(wanted, Matching):
        return ()
    weights = [] if options.weights in (wanted or ()) else weights_of(names, options)
    ids = [] if wanted else [column for column in ids_of(table) if column not in weights]
    others = sorted(set(range(len(names))) - {*ids, *weights})
    if not others or len(others) == len(names):
        return ()
    # Positions among chosen columns are not those that a new choice would count.
    remedy = offer(names, others)
    if (wanted or narrowed) and ":" in remedy:
        remedy = PICK_COLUMNS
    remedy = ", but is used as a coordinate; choose the others with " + remedy
    reasons = (
        (ids, "looks like an id, or seems only to number the rows"),
        (weights, "holds the weights"),
    )
    return tuple(
        f"column {listing((repr(names[at]) for at in found), 4)} of {table.name} {reason}" + remedy
        for found, reason in reasons
        if found
    )
