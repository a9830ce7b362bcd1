"""A CSV file as a table of points, or of centers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...._util.row_store import RowStore
from ...._util.scratch import ScratchStore
from ...base import Description, Opening, Source
from ...checks import TRANSPOSING, EmptyError
from ...columns import Column, Matching, Selection, choose
from ...views.dense import dense_table
from ..rawfile import ContiguousReader
from ..spool import SpooledTable
from .parser import CsvParser
from .suspects import Suspects
from .text import GZIP_MARK, encoding_of

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data")
_LINE_OF_NUMBERS = re.compile(r"^[-+.0-9eE]*[0-9](?:[,;\t ]+[-+.0-9eE]+)+\r?$", re.MULTILINE)


def is_csv(opening: Opening) -> bool:
    """Whether a file is a table as text: by its name, or else by its first bytes."""
    path, head = opening.given, opening.head
    named = Path(path.name.lower().removesuffix(".gz")).suffix in _SUFFIXES
    if head.startswith(GZIP_MARK):
        return named or path.suffixes == [".gz"]
    encoding = encoding_of(head)
    if encoding is None or head.startswith(b"version https://git-lfs"):
        return False
    return named or bool(_LINE_OF_NUMBERS.search(head.decode(encoding, "replace")))


def open_csv(opening: Opening) -> Source:
    path, options, scratch = opening.given, opening.options, opening.scratch
    parser = CsvParser(path)
    columns, spool = _columns(parser), RowStore(scratch)
    if options.transposed():
        return _transposed(parser, columns, options.columns, scratch)
    chosen = choose(str(path), columns, _as_spelled(options.columns, columns))
    suspects = Suspects(path, chosen)
    for block in _blocks(parser, chosen):
        suspects.see(block)
        spool.append(block)
    notes = parser.notes + suspects.total_notes()
    if options.columns is None:
        notes += suspects.counter_notes()
    separator = {" ": "spaces", "\t": "tabs"}.get(mark := parser.layout.separator, repr(mark))
    about = Description(
        str(path),
        (len(spool), len(chosen)),
        np.dtype(np.float64),
        column_names=tuple(column.name for column in chosen) if parser.layout.names else None,
        column_numbers=tuple(column.position for column in chosen),
        full_width=len(columns),
        facts=(
            f"text: rows from line {parser.layout.first_line} on, cells between {separator}, "
            f"decimal {'commas' if parser.mark == ',' else 'points'}",
            "slow: parsed into scratch space each time it is opened; Parquet or HDF5 is not",
        ),
        notes=notes,
    )
    return SpooledTable(spool, about, owns_scratch=False)


def _transposed(
    parser: CsvParser, columns: Sequence[Column], wanted: Selection, scratch: ScratchStore
) -> Source:
    """Each column is a point, so none can be left out."""
    for column in columns:
        if column.problem:
            raise ValueError(
                f"column {column.name!r} of {parser.path} holds {column.problem}, so it cannot be "
                "a point; remove it, or leave out " + TRANSPOSING
            )
    offset, n, suspects = scratch.size, 0, Suspects(parser.path, columns)
    for rows in _blocks(parser, columns):
        suspects.see(rows)
        scratch.append(rows)
        n += len(rows)
    reader = ContiguousReader(str(parser.path), scratch, offset, (n, len(columns)), rows.dtype)
    reader.spooled, reader.facts = True, ("text: parsed into scratch space",)
    reader.notes = parser.notes + tuple(
        f"column {column.name!r} of {parser.path} seems only to number the rows, but is used as a "
        "point; remove it"
        for column in suspects.counters()[:3]
    )
    return dense_table(reader, True, wanted)


def read_csv_centers(path: Path) -> tuple[np.ndarray, list[str] | None, tuple[str, ...]]:
    """The centers in a file, their columns' names unless those are ours, and remarks to show.

    Columns named x0, x1, ... are the coordinates, wherever they stand. Without such names all
    columns are, except one named "row".
    """
    parser = CsvParser(path)
    columns = _columns(parser)
    ours = [column for column in columns if re.fullmatch(r"[xX][0-9]{1,9}", column.name)]
    ours.sort(key=lambda column: int(column.name[1:]))
    if ours and int(ours[0].name[1:]) == 0:
        for expected, column in enumerate(ours):
            if int(column.name[1:]) != expected:
                raise ValueError(
                    f"{path} has the column {column.name!r} where x{expected} should follow; "
                    "a file of centers needs each of x0, x1, ... once"
                )
        chosen, names = ours, None
    else:
        chosen = [column for column in columns if column.name.lower() != "row"] or columns
        names = [column.name for column in chosen] if parser.layout.names else None
    for column in chosen:
        if column.problem:
            raise ValueError(
                f"column {column.name!r} of {path} holds {column.problem}; remove it, or name the "
                "coordinates x0, x1, ..."
            )
    centers, suspects = np.concatenate(list(_blocks(parser, chosen))), Suspects(path, chosen)
    suspects.see(centers)
    for column in suspects.counters() if chosen is not ours else ():
        raise ValueError(
            f"column {column.name!r} of {path} counts the rows, so it may be no coordinate; remove "
            "it, or name the coordinates x0, x1, ..."
        )
    return centers, names, parser.notes + suspects.total_notes()


def _columns(parser: CsvParser) -> list[Column]:
    names, problems = parser.layout.names, parser.layout.problems
    return [
        Column(names[position] if names else str(position), None, position, problem)
        for position, problem in enumerate(problems)
    ]


def _as_spelled(wanted: Selection, columns: Sequence[Column]) -> Selection:
    """Headers are typed by hand, so a name that is not there may be in another case."""
    names = {column.name for column in columns}
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(name.casefold(), []).append(name)

    def spelled(column: int | str) -> int | str:
        found = [] if column in names else spellings.get(str(column).casefold(), [])
        return found[0] if len(found) == 1 and isinstance(column, str) else column

    return wanted if isinstance(wanted, Matching) else wanted and [*map(spelled, wanted)]


def _blocks(parser: CsvParser, chosen: Sequence[Column]) -> Iterator[np.ndarray]:
    rows = 0
    for block in parser.blocks([column.position for column in chosen]):
        rows += len(block)
        yield block
    if not rows:
        raise EmptyError(f"{parser.path} is empty: it has no rows")
