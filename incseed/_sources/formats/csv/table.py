"""A CSV file as a table of points, or of centers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...._scratch import ScratchStore
from ...base import Description, Options, Source
from ...checks import PICK_COLUMNS, EmptyError
from ...columns import Column, choose, refuse_transpose
from ..spool import Spool, SpooledTable
from .parser import CsvParser
from .text import GZIP_MARK, encoding_of

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data")
_LINE_OF_NUMBERS = re.compile(r"^[-+.0-9eE]*[0-9](?:[,;\t ]+[-+.0-9eE]+)+\r?$", re.MULTILINE)
_FEWEST_COUNTED_ROWS = 3


def is_csv(path: Path, head: bytes) -> bool:
    """By its name, or else by its first bytes."""
    named = Path(path.name.lower().removesuffix(".gz")).suffix in _SUFFIXES
    if head.startswith(GZIP_MARK):
        return named or path.suffixes == [".gz"]
    encoding = encoding_of(head)
    if encoding is None or head.startswith(b"version https://git-lfs"):
        return False
    return named or bool(_LINE_OF_NUMBERS.search(head.decode(encoding, "replace")))


def open_csv(path: Path, options: Options, scratch: ScratchStore) -> Source:
    parser = CsvParser(path)
    columns, spool = _columns(parser), Spool(scratch)
    if options.transposed():
        raise refuse_transpose(str(path))
    chosen = choose(str(path), columns, options.columns)
    counters = _Counters()
    for block in _blocks(parser, chosen):
        counters.see(block)
        spool.append(block)
    notes = parser.notes
    if options.columns is None:
        notes += counters.notes(path, chosen)
    separator = {" ": "spaces", "\t": "tabs"}.get(mark := parser.layout.separator, repr(mark))
    about = Description(
        str(path),
        (spool.rows, len(chosen)),
        np.dtype(np.float64),
        column_names=tuple(column.name for column in chosen) if parser.layout.names else None,
        column_numbers=tuple(column.position for column in chosen),
        facts=(
            f"text: rows from line {parser.layout.first_line} on, cells between {separator}, "
            f"decimal {'commas' if parser.mark == ',' else 'points'}",
            "slow: parsed into scratch space each time it is opened; Parquet or HDF5 is not",
        ),
        notes=notes,
    )
    return SpooledTable(spool, about, owns_scratch=False)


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
    centers, counters = np.concatenate(list(_blocks(parser, chosen))), _Counters()
    counters.see(centers)
    for column in counters.among(chosen) if chosen is not ours else ():
        raise ValueError(
            f"column {column.name!r} of {path} counts the rows, so it may be no coordinate; remove "
            "it, or name the coordinates x0, x1, ..."
        )
    return centers, names, parser.notes


def _columns(parser: CsvParser) -> list[Column]:
    names, problems = parser.layout.names, parser.layout.problems
    return [
        Column(names[position] if names else str(position), None, position, problem)
        for position, problem in enumerate(problems)
    ]


def _blocks(parser: CsvParser, chosen: Sequence[Column]) -> Iterator[np.ndarray]:
    rows = 0
    for block in parser.blocks([column.position for column in chosen]):
        rows += len(block)
        yield block
    if not rows:
        raise EmptyError(f"{parser.path} is empty: it has no rows")


class _Counters:
    """Finds the columns that only count the rows, from 0 or from 1."""

    def __init__(self) -> None:
        self._rows = 0
        self._positions = self._firsts = np.empty(0, np.intp)

    def see(self, block: np.ndarray) -> None:
        if not self._rows and len(block):
            self._positions = np.flatnonzero((block[0] == 0) | (block[0] == 1))
            self._firsts = block[0, self._positions]
        counts = np.arange(self._rows, self._rows + len(block))[:, None] + self._firsts
        counting = (block[:, self._positions] == counts).all(axis=0)
        self._positions, self._firsts = self._positions[counting], self._firsts[counting]
        self._rows += len(block)

    def among(self, columns: Sequence[Column]) -> list[Column]:
        if len(columns) == 1:
            return []
        # An index keeps its gaps when rows are dropped, but pandas and R leave it unnamed.
        found = [0] if columns[0].name == "Unnamed: 0" else []
        if self._rows >= _FEWEST_COUNTED_ROWS:
            found += self._positions.tolist()
        return [columns[position] for position in dict.fromkeys(found)]

    def notes(self, path: Path, columns: Sequence[Column]) -> tuple[str, ...]:
        return tuple(
            f"column {column.name!r} of {path} seems only to number the rows, but is used as a "
            f"coordinate; leave it out with {PICK_COLUMNS}"
            for column in self.among(columns)[:3]
        )
