"""Which fields of a table are the points, where a field may hold a vector in each row.

The rule is the same whatever holds the table: Arrow, a frame or a CSV file.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._util.messages import listing, option
from .base import Description, ReadOptions, Vectors
from .checks import (
    MAX_NAMED_COLUMNS,
    PICK_COLUMNS,
    PICK_DATASET,
    EmptyError,
    refuse_dataset_name,
)
from .columns import (
    NO_VALUES,
    Column,
    Matching,
    NotNumbersError,
    choose,
    common_dtype,
    fit_within,
    resolve,
)
from .suspects import is_named_like_id

FEWEST_WHOLE_VALUES = 16  # shorter lists of integers are more often keys and tags than vectors


class Field(NamedTuple):
    """A stored column: of numbers, of arrays of them, or of something else."""

    position: int  # in the table
    name: str
    problem: str | None = None  # what it holds, if that is not known to be numbers
    dtype: np.dtype = np.dtype(np.float64)
    shape: tuple[int, ...] = ()
    # If the user knows the arrays transposed: the shape in which they are stored, and the axes.
    tensor: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    whole: bool = False  # its values are integers
    blank: bool = False  # all its values are missing

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def holding(self, shape: tuple[int, ...], dtype: np.dtype) -> Field:
        return self._replace(problem=None, dtype=dtype, shape=shape, whole=dtype.kind != "f")

    def columns(self) -> list[Column]:
        if not self.shape:
            return [Column(self.name, self.position, 0, self.problem)]
        shape, axes = self.tensor or ((self.width,), (0,))
        stored = np.arange(self.width).reshape(shape).transpose(axes).ravel().tolist()
        return [Column(f"{self.name}[{i}]", self.position, at) for i, at in enumerate(stored)]


# Looks into a field that has a problem, such as text, and returns it as vectors if it holds those.
Unfold = Callable[[Field], Field]


class FieldChoice(NamedTuple):
    fields: dict[int, Field]  # the chosen ones, by position
    columns: list[Column]
    notes: tuple[str, ...]
    full_width: int

    def describe(self, name: str, rows: int) -> Description:
        fields = self.fields.values()
        permuted = [field.name for field in fields if field.tensor]
        return Description(
            name,
            (rows, len(self.columns)),
            common_dtype([field.dtype for field in fields]),
            column_names=tuple(column.name for column in self.columns),
            full_width=self.full_width,
            vectors=tuple(Vectors(f.name, f.shape, f.dtype) for f in fields if f.shape),
            corrected=f"ignored the permutation of {listing(map(repr, permuted))}"
            if permuted
            else "",
            may_lack_vectors=any(field.blank and not field.shape for field in fields),
            notes=self.notes,
        )


def vectors_of(names: Sequence[str] | None) -> tuple[Vectors, ...]:
    """The columns of vectors that a model with these column names expects."""
    stems = Counter(name.rpartition("[")[0] for name in names or () if name.endswith("]"))
    return tuple(Vectors(stem, (width,), np.dtype(np.float32)) for stem, width in stems.items())


def mentioned(dataset: str | None, options: ReadOptions) -> set[str | None]:
    """The names of the fields that the caller may mean."""
    names = [*map(str, options.columns or ())]
    return {dataset, *names, *(name.rpartition("[")[0] for name in names if name.endswith("]"))}


def choose_fields(
    name: str, fields: Sequence[Field], dataset: str | None, options: ReadOptions, unfold: Unfold
) -> FieldChoice:
    """A field is unfolded only if it is named, or if the table would otherwise be refused."""

    def unfolded(field: Field) -> Field:
        return _like(unfold(field) if field.problem else field, options.like)

    if options.seen == []:
        options.seen.extend(fields)
    wanted = options.columns
    named = mentioned(dataset, options)
    fields = [unfolded(f) if f.name in named else _like(f, options.like) for f in fields]
    notes: tuple[str, ...] = ()
    if dataset is not None:
        names = [field.name for field in fields]
        if not (fields := [field for field in fields if field.name == dataset]):
            raise ValueError(
                f"{name} has no column {dataset!r}; it has {listing(map(repr, names))}"
            )
    elif blank := [f for f in fields if f.name in named and f.problem == NO_VALUES]:
        wanted = (blank[0].name,)  # to be refused for that, and not for a value that it lacks
    elif not any(field.name in named for field in fields):
        if any(field.shape for field in fields):
            fields, notes = _points_among(name, fields, options)
        else:
            fields, wanted, notes = _without_lists(name, fields, options, unfolded)
    if not fields:
        raise EmptyError(f"{name} is empty: it has no columns")
    if sum(field.width for field in fields if field.shape) > MAX_NAMED_COLUMNS:
        raise ValueError(
            f"{name} has rows of more than {MAX_NAMED_COLUMNS:,} values, the limit for named "
            "columns; store them as a 2-D array"
        )
    columns = [column for field in fields for column in field.columns()]
    try:
        chosen = choose(name, columns, wanted)
    except NotNumbersError as error:
        empty = [field.name for field in fields if field.blank]
        others = [at for at in error.others if error.names[at] not in empty]
        raise NotNumbersError.of(error.cause, error.names, others, [*error.blank, *empty]) from None
    by_position = {field.position: field for field in fields}
    return FieldChoice({c.part: by_position[c.part] for c in chosen}, chosen, notes, len(columns))


def choose_in_frame(
    name: str, fields: Sequence[Field], dataset: str | None, options: ReadOptions, unfold: Unfold
) -> FieldChoice:
    """`choose_fields` for a frame or a CSV file, where `dataset` names only vectors or weights."""
    if not any(f.name == dataset and f.problem for f in fields) and dataset != options.weights:
        refuse_dataset_name(name, dataset)
    return choose_fields(name, fields, dataset, options, unfold)


def _like(field: Field, known: Sequence[Vectors]) -> Field:
    for name, shape, dtype in known if field.problem == NO_VALUES else ():
        if name == field.name:
            return field.holding(shape, dtype)._replace(blank=True)
    return field


def _without_lists(
    name: str, fields: list[Field], options: ReadOptions, unfold: Unfold
) -> tuple[list[Field], tuple[int | str, ...] | None, tuple[str, ...]]:
    """The fields, the choice among their columns, and notes, where none is stored as lists.

    Positions count the table's own columns if they can, and otherwise the values of its vectors.
    """
    wanted = options.columns
    picked = []
    with suppress(ValueError):
        picked = resolve(name, len(fields), [field.name for field in fields], wanted)
    if picked and not any(fields[i].problem for i in picked):
        return fields, wanted, ()
    looked = [unfold(field) for field in fields]
    countable = wanted and not isinstance(wanted, Matching) and fit_within(wanted, len(fields))
    if countable and len(fields) > 1 and picked and not any(looked[i].problem for i in picked):
        return [looked[i] for i in picked], None, ()
    if len(fields) > 1:  # a few whole numbers as text, such as a date, stay text
        looked = [old if _is_short(new) else new for old, new in zip(fields, looked, strict=True)]
    if not any(field.shape for field in looked):
        return looked, wanted, ()
    points, notes = _points_among(name, looked, options)
    return points, wanted, notes


def _is_short(field: Field) -> bool:
    return bool(field.shape) and field.whole and field.width < FEWEST_WHOLE_VALUES


def _points_among(
    name: str, fields: Sequence[Field], options: ReadOptions
) -> tuple[list[Field], tuple[str, ...]]:
    """The column of vectors that is the table by itself, and a note on the numbers beside it."""
    first, *more = vectors = [field for field in fields if field.shape]
    rivals = [f for f in fields if not (f.shape or f.problem or f.name == options.weights)]
    offered = [field for field in rivals if not is_named_like_id(field.name)]
    # A few integers are keys and labels. Other numbers could be the data, or part of it.
    floats = sum(not field.whole for field in rivals)
    if more or floats > 1 or (rivals and _is_short(first)):
        choices = [f"{field.name!r} (lists of {field.width:,})" for field in vectors]
        choices += [repr(field.name) for field in offered]
        by_position = "" if options.columns is None else ", or name one list with " + PICK_DATASET
        raise ValueError(
            f"{name} has several columns that could be the points: {listing(choices)}; name them "
            "with " + PICK_COLUMNS + by_position
        )
    note = (
        f"the points are the list column {first.name!r}, without "
        f"{listing(repr(field.name) for field in rivals)}; to say so, use "
        + option("columns", [first.name])
    )
    return [first], (note,) if rivals and options.columns is None else ()
