"""Choosing columns by name or position."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._util.messages import listing, option
from .base import Description
from .checks import PICK_COLUMNS, TRANSPOSING, EmptyError

UNNAMED_VECTORS = "values"  # what an array of vectors is called, as the one column of a table
NO_VALUES = "no values"  # the problem of a column in which all are missing
_FEW = 12
_PLAIN_NAME = re.compile(r"[^-,\s]([^,]*[^,\s])?")  # one that the command line passes on
_LATER_VALUE = re.compile(r"\[[1-9][0-9]*\]$")  # of a vector, whose own name stands for all
_POSITION = re.compile(r"-?[0-9]+")
_SLICE = re.compile(r"(-?[0-9]+)?:(-?[0-9]+)?(?::(-?0*[1-9][0-9]*)?)?")

Selection = Sequence[int | str] | None


class Column(NamedTuple):
    """One column of a table whose columns are stored apart, or differ in type."""

    name: str
    part: Any  # the stored array or field that has it
    position: int  # within that part
    problem: str | None = None  # what it holds, if that is not numbers


class NotNumbersError(ValueError):
    """Some of the chosen columns hold no numbers. Its remedy offers the `others`."""

    cause: str
    names: Sequence[str]
    others: Sequence[int]
    blank: Sequence[str]  # the refused columns that have no value at all

    @classmethod
    def of(
        cls, cause: str, names: Sequence[str], others: Sequence[int], blank: Sequence[str]
    ) -> NotNumbersError:
        remedy = "convert them to numbers"
        if others:
            remedy = "choose the others with " + offer(names, others)
        error = cls(cause + "; " + remedy)
        error.cause = cause
        error.names = names
        error.others = others
        error.blank = blank
        return error

    def without(self, left_out: Collection[int]) -> NotNumbersError:
        """The error that offers fewer. That offer is final."""
        offered = [position for position in self.others if position not in left_out]
        error = self.of(self.cause, self.names, offered, self.blank)
        error.others = ()
        return error


class Matching(tuple[int | str, ...]):
    """The selection of a model's columns: by name where a table has names, and else by position.

    Its items are the model's names or, if it has none, the selection that it was made with.
    """

    names: Sequence[str] | None
    width: int
    chosen: Selection  # what the model's columns were chosen by
    full_width: int | None  # of the table that they were chosen from, if known

    @classmethod
    def of(
        cls, names: Sequence[str] | None, width: int, chosen: Selection, full_width: int | None
    ) -> Matching | None:
        """None if only a whole table can match."""
        if not (names or chosen):
            return None
        matching = cls(names or chosen or ())
        matching.names = names
        matching.width = width
        matching.chosen = chosen
        matching.full_width = full_width
        return matching

    def within(self, name: str, width: int, names: Sequence[str] | None) -> list[int]:
        ours = self.names or ()
        everything = list(range(width))
        if ours and names and list(ours) == list(names):
            return everything
        known = set(names or ())
        by_position = self.chosen and all(map(_is_position, self.chosen))
        absent = [column for column in ours if column not in known]
        if ours and not absent:
            return resolve(name, width, names, ours)
        if not ours and not by_position and are_names(names):  # an older file kept only the choice
            return resolve(name, width, names, self.chosen)
        # A table without names calls its columns by the positions that they were chosen by.
        named = are_names(ours) and not (by_position and all(map(_is_position, ours)))
        renamed = width == self.width and vector_name(ours) and vector_name(names)
        if named and are_names(names) and not renamed:
            raise ValueError(
                f"{name} has no column {listing(map(repr, absent), 4)}, which the centers have; it "
                f"has {listing(map(repr, names or ()))}. Add it, or name the columns that stand "
                "for theirs with " + PICK_COLUMNS
            )
        if by_position and (width != self.width or self.full_width in (None, width)):
            with suppress(ValueError):
                if len(found := resolve(name, width, None, self.chosen)) == self.width:
                    return found
        return everything


def fit_within(wanted: Sequence[int | str], width: int) -> bool:
    """Whether these are all positions or ranges, and none reaches past so many columns."""
    if not all(map(_is_position, wanted)):
        return False
    bounds = (bound for column in wanted for bound in str(column).split(":")[:2] if bound)
    return all(abs(int(bound)) <= width for bound in bounds)


def _is_position(column: int | str) -> bool:
    return isinstance(column, int) or bool(_POSITION.fullmatch(column) or _SLICE.fullmatch(column))


def are_names(names: Sequence[str] | None) -> bool:
    """Whether they are more than the 0, 1, 2, ... that stand in for names."""
    return any(name != str(position) for position, name in enumerate(names or ()))


def vector_name(names: Sequence[str] | None) -> str | None:
    """The name of the one column of vectors that these are the values of, if they are."""
    stem = names[0].removesuffix("[0]") if names else ""
    whole = names and all(name == f"{stem}[{i}]" for i, name in enumerate(names))
    return stem if whole else None


def label_text(label: Any) -> str:
    """A column label as `columns=` spells it; the levels of a MultiIndex are joined by dots."""
    return ".".join(map(str, label)) if isinstance(label, tuple) else str(label)


def non_numeric(dtype: np.dtype) -> str | None:
    """What a column of this dtype holds, if that is not real numbers."""
    if dtype.kind in "biuf":
        return None
    kinds = {"c": "complex numbers", "M": "dates", "m": "durations", "V": "opaque data"}
    return kinds.get(dtype.kind, "text or objects")


def resolve(name: str, width: int, names: Sequence[str] | None, wanted: Selection) -> list[int]:
    """The positions of the wanted columns, in the order asked for."""
    if wanted is None:
        return list(range(width))
    if isinstance(wanted, Matching):
        return wanted.within(name, width, names)
    named: dict[str, list[int]] = {}
    for position, label in enumerate(names or ()):
        named.setdefault(label, []).append(position)
    positions = []
    for column in wanted:
        if isinstance(column, str) and column in named:
            if len(named[column]) > 1:
                raise ValueError(
                    f"{name} has several columns named {column!r}; "
                    f"choose by position among {listing(named[column])}"
                )
            positions += named[column]
        elif isinstance(column, str) and f"{column}[0]" in named:
            positions += [at[0] for label, at in named.items() if label.startswith(f"{column}[")]
        # The command line passes positions as text.
        elif isinstance(column, int) or _POSITION.fullmatch(column):
            if not -width <= int(column) < width:
                raise ValueError(f"{name} has no column {column}; positions are 0 to {width - 1}")
            positions.append(int(column) % width)
        elif bounds := _SLICE.fullmatch(column):
            first, last, step = (int(bound) if bound else None for bound in bounds.groups())
            run = range(width)[first:last:step]
            if not run:
                raise ValueError(f"{name} has no columns {column}; positions are 0 to {width - 1}")
            positions += run
        elif names:
            raise ValueError(f"{name} has no column {column!r}; it has {listing(map(repr, names))}")
        else:
            raise ValueError(
                f"{name} has no column names, so {column!r} is unknown; "
                f"choose by position, 0 to {width - 1}"
            )
    if len(set(positions)) < len(positions):
        raise ValueError(f"a column of {name} is chosen twice in {listing(wanted)}; list each once")
    return positions


def offer(names: Sequence[str] | None, positions: Sequence[int]) -> str:
    """The option that picks these columns, to be copied: by name if they are few and plain."""
    picked = [names[i] for i in positions] if names else []
    if any(name.endswith("[0]") for name in picked):
        picked = [name.removesuffix("[0]") for name in picked if not _LATER_VALUE.search(name)]
    by_name = 0 < len(picked) <= _FEW and all(
        name.isprintable() and _PLAIN_NAME.fullmatch(name) and (names or ()).count(name) < 2
        for name in picked
    )
    if not by_name:
        runs = np.split(positions, np.flatnonzero(np.diff(positions) != 1) + 1)
        if len(runs) > 4 * _FEW:
            return PICK_COLUMNS + f", among {listing(map(repr, picked or positions))}"
        picked = [f"{run[0]}:{run[-1] + 1}" for run in runs]
    return option("columns", picked)


def choose(name: str, columns: Sequence[Column], wanted: Selection) -> list[Column]:
    """The wanted columns, which must all hold numbers: none is dropped unasked."""
    if not columns:
        raise EmptyError(f"{name} is empty: it has no columns")
    names = [column.name for column in columns]
    chosen = [columns[i] for i in resolve(name, len(columns), names, wanted)]
    if refused := [column for column in chosen if column.problem]:
        described = listing(f"{column.name!r} ({column.problem})" for column in refused)
        raise NotNumbersError.of(
            f"{name} has columns that are not real numbers: {described}",
            names,
            [i for i, column in enumerate(columns) if not column.problem],
            [column.name for column in refused if column.problem == NO_VALUES],
        )
    return chosen


def by_part(columns: Sequence[Column]) -> dict[Any, tuple[list[int], list[int]]]:
    """For each part, the positions of its columns within it and within the table."""
    parts: dict[Any, tuple[list[int], list[int]]] = {}
    for put, column in enumerate(columns):
        takes, puts = parts.setdefault(column.part, ([], []))
        takes.append(column.position)
        puts.append(put)
    return parts


def indexer(positions: Sequence[int]) -> slice | np.ndarray:
    """A slice where one will do, since slices copy several times faster."""
    array = np.asarray(positions, dtype=np.intp)
    return slice(int(array[0]), int(array[-1]) + 1) if (np.diff(array) == 1).all() else array


def check_alike(table: Description, first: Description, names: Sequence[str] | None) -> None:
    """Refuse a table that cannot follow `first`, and others whose columns have these `names`."""
    if table.shape[1] != first.shape[1]:
        raise ValueError(
            f"{table.name} has {table.shape[1]:,} columns, but {first.name} has "
            f"{first.shape[1]:,}; all must have the same columns"
        )
    for ours, theirs in zip(names or (), table.column_names or (), strict=False):
        if ours != theirs:
            raise ValueError(
                f"{table.name} has column {theirs!r} where earlier ones have {ours!r}; "
                "name the columns to use with " + PICK_COLUMNS
            )


def common_dtype(dtypes: Sequence[np.dtype]) -> np.dtype:
    return np.result_type(*{np.dtype(dtype.str) for dtype in dtypes})


def refuse_transpose(name: str) -> ValueError:
    return ValueError(
        f"{name} is stored as named columns, which cannot be read as points; "
        "leave out " + TRANSPOSING + ", or store the transposed table"
    )


def center_table_columns(names: Sequence[str], is_text: Sequence[bool] = ()) -> list[int]:
    """In a table of centers: the positions of `cluster`, `size` and the coordinates; else none.

    Text that was added, and the index that pandas writes, are left out.
    """
    found = [
        at
        for at, (name, text) in enumerate(itertools.zip_longest(names, is_text))
        if re.fullmatch(r"size_*", name)
        or not (text or re.fullmatch(r"|Unnamed: 0|__index_level_0__", name))
    ]
    ours = " ".join(names[at] for at in found[:2])
    return found if found[2:] and re.fullmatch(r"cluster_* size_*", ours) else []
