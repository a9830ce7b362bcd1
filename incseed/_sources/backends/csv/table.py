"""A CSV file as a table of points, or of centers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...._util.cells import cell_text
from ...._util.row_store import RowStore
from ...base import Opening, ReadOptions, Source
from ...checks import TRANSPOSING, EmptyError, refuse_dataset_name
from ...columns import NO_VALUES, Matching, center_table_columns
from ...fields import Field, FieldChoice, choose_in_frame, mentioned
from ...suspects import GLANCED_ROWS, count_rows, find_ids
from ...views.dense import dense_table
from ..objects import unfold_items
from ..rawfile import ContiguousReader
from ..spool import Spool
from .doubts import Totals
from .numbers import is_number
from .parser import CsvParser, Lined
from .text import GZIP_MARK, encoding_of

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".vec")
_LINE_OF_NUMBERS = re.compile(r"^[-+.0-9eE]*[0-9](?:[,;\t ]+[-+.0-9eE]+)+\r?$", re.MULTILINE)


def is_csv(opening: Opening) -> bool:
    """Whether a file is a table as text: by its name, or else by its first bytes."""
    path = opening.given
    head = opening.head
    named = Path(path.name.lower().removesuffix(".gz")).suffix in _SUFFIXES
    if head.startswith(GZIP_MARK):
        return named or path.suffixes == [".gz"]
    encoding = encoding_of(head)
    if encoding is None or head.startswith(b"version https://git-lfs"):
        return False
    return named or bool(_LINE_OF_NUMBERS.search(head.decode(encoding, "replace")))


def open_csv(opening: Opening) -> Source:
    path = opening.given
    options = opening.options
    parser = CsvParser(path, options.skips_missing)
    if options.transposed():
        return _transposed(parser, opening)
    choice = _choose(parser, opening.dataset, options)
    layout = parser.layout
    fields = [*choice.fields.values()]
    starts = dict(zip(choice.fields, np.cumsum([0, *(f.width for f in fields)]), strict=False))
    take = [starts[column.part] + column.position for column in choice.columns]
    whole = take == [*range(sum(field.width for field in fields))]
    spool = Spool(opening.scratch)
    lines = RowStore(opening.scratch)
    totals = Totals()
    first_row = np.empty(0)
    for values, numbers in _blocks(parser, fields):
        spool.append(values if whole else values[:, take])
        first_row = first_row if len(lines) else values[0]
        lines.append(numbers)
        totals.see(values)
        if options.glance and len(spool) >= GLANCED_ROWS:
            break
    about = choice.describe(str(path), len(spool))
    names = [column.name for column in choice.columns]

    def place(row: int, column: int | None) -> str:
        label = "" if column is None else (repr if layout.names else str)(names[column])
        return f"line {lines[row : row + 1][0]}{label and ', column '}{label} of {path}"

    notes = _notes(parser, totals) + about.notes
    if layout.rows not in (None, len(spool)):
        notes += (
            f"the first line of {path} counts {layout.rows:,} words, but it has {len(spool):,}; "
            "unless it was cut on purpose, copy it again",
        )
    mark = layout.dialect.separator
    separator = {" ": "spaces", "\t": "tabs"}.get(mark, repr(mark))
    return spool.table(
        about._replace(
            column_names=about.column_names if layout.names else None,
            column_numbers=None if about.vectors else tuple(choice.fields),
            place=place,
            corrected=parser.doubts.corrected() or _misread_start(parser, choice, first_row),
            facts=(
                f"text: rows from line {layout.first_line} on, cells between {separator}, "
                f"decimal {'commas' if parser.mark == ',' else 'points'}",
                "slow: parsed into scratch space each time it is opened; Parquet or HDF5 is not",
            ),
            notes=notes,
        )
    )


def _misread_start(parser: CsvParser, choice: FieldChoice, first_row: np.ndarray) -> str:
    """Earlier releases cut through vectors, and took some first lines for what they are not."""
    if any(field.shape for field in choice.fields.values()):
        return f"cut through the vectors of {parser.path}"
    if any(map(is_number, (parser.layout.names or ())[1:2])):
        return f"may have taken the header of {parser.path} for a point"
    return f"left out the first row of {parser.path}" if np.isnan(first_row).all() else ""


def _notes(parser: CsvParser, totals: Totals) -> tuple[str, ...]:
    return parser.notes + parser.doubts.notes() + totals.notes(str(parser.path))


def _choose(parser: CsvParser, dataset: str | None, options: ReadOptions) -> FieldChoice:
    fields = _fields(parser)
    layout = parser.layout
    name = str(parser.path)
    options = options._replace(columns=_as_spelled(options.columns, fields))
    if layout.dialect.word_values and options.columns is None and dataset is None:
        options = options._replace(columns=("1:",))
    named = mentioned(dataset, options)
    by_name = any(field.name in named for field in fields)
    # A column whose first lines are empty may yet hold vectors.
    unknown = [at for at in layout.blank if not by_name or fields[at].name in named]
    late = parser.first_cells(unknown)
    for at in unknown:
        vectors = unfold_items(fields[at], [late[at]] if at in late else [])
        if vectors.shape or any(each.name == vectors.name for each in options.like):
            fields[at] = fields[at]._replace(problem=vectors.problem or "vectors")
        elif at not in late:
            fields[at] = fields[at]._replace(blank=True)

    @cache
    def first_cells() -> dict[int, str]:
        wanted = [f.position for f in fields if f.problem and (not by_name or f.name in named)]
        return parser.first_cells(wanted)

    def unfold(field: Field) -> Field:
        first = first_cells().get(field.position)
        return field._replace(problem=NO_VALUES) if first is None else unfold_items(field, [first])

    return choose_in_frame(name, fields, dataset, options, unfold)


def _transposed(parser: CsvParser, opening: Opening) -> Source:
    """Each column is a point, so none can be left out."""
    fields = _fields(parser)
    scratch = opening.scratch
    name = str(parser.path)
    refuse_dataset_name(name, opening.dataset)
    for field in fields:
        if field.problem:
            raise ValueError(
                f"column {field.name!r} of {name} holds {field.problem}, so it cannot be "
                "a point; remove it, or leave out " + TRANSPOSING
            )
    offset = scratch.size
    numbers = []
    ids = None
    for rows, lines in _blocks(parser, fields):
        ids = find_ids([field.name for field in fields], rows) if ids is None else ids
        scratch.append(rows)
        numbers.append(lines)
    lines = np.concatenate(numbers)
    reader = ContiguousReader(name, scratch, offset, (len(lines), len(fields)), rows.dtype)
    reader.spooled = True
    reader.facts = ("text: parsed into scratch space",)
    reader.notes = parser.notes + parser.doubts.notes()
    reader.notes += tuple(
        f"column {fields[at].name!r} of {name} seems only to number the rows, but is used as a "
        "point; remove it"
        for at in (ids or ())[:3]
    )
    table = dense_table(reader, True, opening.options.columns)
    lines = lines[table.about.column_numbers or slice(None)]

    def place(row: int, column: int | None) -> str:
        return (f"line {lines[column or 0]}, " if column is not None else "") + (
            f"column {fields[row].name!r} of {name}"
        )

    return table.amended(place=place, column_numbers=None, corrected=parser.doubts.corrected())


def read_csv_centers(path: Path) -> tuple[np.ndarray, list[str] | None, tuple[str, ...]]:
    """The centers in a file, their columns' names unless those are ours, and remarks to show.

    Columns named x0, x1, ... are the coordinates, wherever they stand. Without such names all
    columns are, except one named "row". A table with each cluster's number and size comes whole.
    """
    parser = CsvParser(path)
    columns = _fields(parser)
    is_text = [column.problem is not None for column in columns]
    if found := center_table_columns([column.name for column in columns], is_text):
        columns = [columns[at] for at in found]
        table = np.concatenate([values for values, _ in _blocks(parser, columns)])
        return table, [cell_text(column.name) for column in columns], parser.notes
    ours = [column for column in columns if re.fullmatch(r"[xX][0-9]{1,9}", column.name)]
    ours.sort(key=lambda column: int(column.name[1:]))
    if ours and int(ours[0].name[1:]) == 0:
        for expected, column in enumerate(ours):
            if int(column.name[1:]) != expected:
                raise ValueError(
                    f"{path} has the column {column.name!r} where x{expected} should follow; "
                    "a file of centers needs each of x0, x1, ... once"
                )
        chosen = ours
        names = None
    else:
        chosen = [column for column in columns if column.name.lower() != "row"] or columns
        names = [column.name for column in chosen] if parser.layout.names else None
    for column in chosen:
        if column.problem:
            raise ValueError(
                f"column {column.name!r} of {path} holds {column.problem}; remove it, or name the "
                "coordinates x0, x1, ..."
            )
    centers = np.concatenate([values for values, _ in _blocks(parser, chosen)])
    totals = Totals()
    totals.see(centers)
    counting = count_rows(centers)
    counting[0] |= chosen[0].name == "Unnamed: 0"  # an index keeps its gaps when rows are dropped
    for at in np.flatnonzero(counting) if chosen is not ours and len(chosen) > 1 else ():
        raise ValueError(
            f"column {chosen[at].name!r} of {path} counts the rows, so it may be no coordinate; "
            "remove it, or name the coordinates x0, x1, ..."
        )
    return centers, names, _notes(parser, totals)


def _fields(parser: CsvParser) -> list[Field]:
    names = parser.layout.names
    problems = parser.layout.problems
    return [
        Field(position, names[position] if names else str(position), problem)
        for position, problem in enumerate(problems)
    ]


def _as_spelled(wanted: Any, fields: Sequence[Field]) -> Any:
    """Headers are typed by hand, so a name that is not there may be in another case."""
    names = {field.name for field in fields}
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(name.casefold(), []).append(name)

    def spelled(column: int | str) -> int | str:
        found = [] if column in names else spellings.get(str(column).casefold(), [])
        return found[0] if len(found) == 1 and isinstance(column, str) else column

    return wanted if isinstance(wanted, Matching) else wanted and tuple(map(spelled, wanted))


def _blocks(parser: CsvParser, fields: Sequence[Field]) -> Iterator[Lined]:
    block = None
    for block in parser.blocks(fields):
        yield block
    if block is None:
        raise EmptyError(f"{parser.path} is empty: it has no rows")
