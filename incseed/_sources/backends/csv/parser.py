"""The numbers of a CSV file, a block of rows at a time."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from ...checks import PICK_COLUMNS
from ...fields import Field
from ..objects import VectorError, fill_vectors
from ..vector_text import is_blank
from .doubts import Doubts
from .layout import find_layout
from .numbers import find_marks, value_of
from .rows import (
    SPACES,
    Row,
    filled_width,
    is_comment,
    is_filler,
    is_like_data,
    long_cells,
    split_rows,
)
from .text import Lines, open_lines

_HEAD_CHARACTERS = 2**16
_FEWEST_HEAD_LINES = 16
_MOST_HEAD_CHARACTERS = 2**24
_BLOCK_CHARACTERS = 2**17  # split into fields, text takes up to 30 times as much memory
_BLOCK_VALUES = 2**17

Lined = tuple[np.ndarray, np.ndarray]  # rows of float64, and the line at which each starts


class CsvParser:
    def __init__(self, path: Path, keeps_gaps: bool = False) -> None:
        """With `keeps_gaps`, a line of empty cells amid the data is a row of missing values."""
        self.path = path
        self.doubts = Doubts(str(path), keeps_gaps)
        with open_lines(path) as lines:
            head = [lines.some(_HEAD_CHARACTERS)]
            filled = 0
            size = len(head[0])
            while filled < _FEWEST_HEAD_LINES and size < _MOST_HEAD_CHARACTERS and head[-1]:
                head.append(lines.one())
                size += len(head[-1])
                filled += bool(head[-1].strip('",;|\t \n'))
        self.layout = find_layout(str(path), "".join(head))
        self.notes = self.layout.notes
        self.mark: str | None = None  # the decimal mark, once a field has shown it
        self._width = len(self.layout.problems)
        self._numeric = [at for at, problem in enumerate(self.layout.problems) if not problem]

    def _stretches(self) -> Iterator[tuple[str, Lines, list[int]]]:
        """Some lines, the rest, and the first's number, which the caller moves on as it reads."""
        with open_lines(self.path) as lines:
            line = [self.layout.first_line]
            for _ in range(line[0] - 1):
                lines.one()
            while text := lines.some(_BLOCK_CHARACTERS):
                yield text, lines, line

    def first_cells(self, positions: Sequence[int]) -> dict[int, str]:
        """For each of these columns that has a value at all, its first."""
        found = dict[int, str]()
        wanted = set(positions)
        for text, lines, line in self._stretches() if wanted else ():
            for row in self._split(text, lines, line):
                if len(row.fields) >= self._width and not is_comment(row.fields, self._width):
                    found |= {at: row.fields[at] for at in wanted if not is_blank(row.fields[at])}
                    wanted -= found.keys()
            if not wanted:
                break
        return found

    def cells(self, positions: Sequence[int]) -> Iterator[list[list[str]]]:
        """These columns as text, for the rows of `blocks`."""
        for text, lines, line in self._stretches():
            rows = list(self._data_among(self._split(text, lines, line)))
            yield [[row.fields[position] for row in rows] for position in positions]

    def blocks(self, fields: Sequence[Field]) -> Iterator[Lined]:
        """The values of these fields, side by side."""
        positions = [field.position for field in fields]
        width = sum(f.width for f in fields)
        step = max(_BLOCK_VALUES // width, 1)
        scalar = not any(field.shape for field in fields)
        for text, lines, line in self._stretches():
            if (
                scalar
                and not self.doubts.gaps
                and (plain := self._plain(text, positions)) is not None
            ):
                yield plain, line[0] + np.arange(len(plain))
                line[0] += len(plain)
                continue
            rows: list[Row] = []
            for row in self._data_among(self._split(text, lines, line)):
                rows.append(row)
                if len(rows) == step:
                    yield self._careful(rows, fields)
                    rows = []
            if rows:
                yield self._careful(rows, fields)

    def _plain(self, text: str, positions: Sequence[int]) -> np.ndarray | None:
        """NumPy's quick parser, or None if the text has anything that needs a closer look."""
        separator = self.layout.dialect.separator
        if any(mark in text for mark in '"#[{(') or text.isspace():
            return None
        if self.mark is None and ("." in text or ("," in text and separator != ",")):
            return None
        if self.mark == "," and "." in text:
            return None
        if self.mark == "," and separator != ",":
            text = text.replace(",", ".")
        lines = text.removesuffix("\n").split("\n")
        # With `usecols`, NumPy does not mind rows of another length.
        if separator == SPACES:
            lengths = {len(line.split()) for line in lines}
        else:
            lengths = {line.count(separator) + 1 for line in lines}
        if lengths != {self._width} or not all(map(str.strip, lines)):
            return None
        try:
            return np.loadtxt(
                lines,
                delimiter=None if separator == SPACES else separator,
                comments=None,
                usecols=positions,
                ndmin=2,
            )
        except ValueError:
            return None

    def _split(self, text: str, more: Lines, line: list[int]) -> list[Row]:
        """The rows that start in `text`."""
        rows = []
        end = line[0] + text.count("\n") + (not text.endswith("\n"))
        lines = chain(io.StringIO(text), iter(more.one, ""))
        try:
            with long_cells():
                for row in split_rows(lines, self.layout.dialect, line[0], strict=True):
                    rows.append(row)
                    line[0] += len(row.lines)
                    if line[0] >= end:
                        break
        except csv.Error as error:
            raise ValueError(
                f"line {line[0]} of {self.path} cannot be split into cells ({error}); look for a "
                "quotation mark that is not closed, or not doubled inside a cell"
            ) from None
        return rows

    def _data_among(self, rows: Sequence[Row]) -> Iterator[Row]:
        doubts = self.doubts
        width = self._width
        for row in rows:
            if is_filler(row.fields):
                if not filled_width(row.fields) and len(row.fields) >= (width if width > 1 else 0):
                    doubts.gaps.append(row.line)
                continue
            if is_comment(row.fields, width):
                if not is_like_data(row.fields, width, self._numeric):
                    continue
                if 0 in self._numeric or len(row.fields) > width:
                    doubts.note("commented", row.line)
                    continue
                doubts.note("word" if self.layout.dialect.word_values else "hashed", row.line)
            self._check_width(row)
            if len(row.lines) > 1 and all(map(self._is_row, (row.lines[0], row.lines[-1]))):
                doubts.note("swallowing", row.line)
            if doubts.gaps:
                yield from (Row(line, [""] * width) for line in doubts.close_gaps())
            yield row

    def _is_row(self, line: str) -> bool:
        cells = line.split(self.layout.dialect.separator)
        return len(cells) == self._width and is_like_data(cells, self._width, self._numeric)

    def _check_width(self, row: Row) -> None:
        if len(row.fields) < self._width or filled_width(row.fields) > self._width:
            raise ValueError(
                f"line {row.line} of {self.path} has {len(row.fields):,} cells, but the table has "
                f"{self._width:,} columns; complete or remove that line, and put cells that hold "
                "the separator in quotes"
            )

    def _careful(self, rows: Sequence[Row], fields: Sequence[Field]) -> Lined:
        edges = np.cumsum([0, *(field.width for field in fields)])
        values = np.empty((len(rows), edges[-1]))
        plain = [not field.shape for field in fields]
        positions = [field.position for field in fields if not field.shape]
        values[:, edges[:-1][plain]] = self._numbers(rows, positions)
        for field, first in zip(fields, edges, strict=False):
            if field.shape:
                cells = (row.fields[field.position] for row in rows)
                try:
                    fill_vectors(cells, field.shape, values[:, first : first + field.width])
                except VectorError as error:
                    place = f"line {rows[error.row].line}, column {field.name!r}"
                    raise error.at(str(self.path), place) from None
        return values, np.array([row.line for row in rows])

    def _numbers(self, rows: Sequence[Row], positions: Sequence[int]) -> np.ndarray:
        fields = [row.fields[position] for row in rows for position in positions]
        if self.mark is None:
            self._settle_mark(fields)
        mark = self.mark or "."
        values = np.empty(len(fields))
        for index, field in enumerate(fields):
            try:
                # Python reads 2020_01 as a number.
                if "_" in field or (mark == "," and "." in field):
                    raise ValueError
                values[index] = float(field)
            except ValueError:
                value = value_of(field, mark)
                if value is None:
                    row, column = divmod(index, len(positions))
                    raise self._no_number(rows[row], positions[column]) from None
                values[index] = value
        return values.reshape(len(rows), len(positions))

    def _settle_mark(self, fields: Sequence[str]) -> None:
        self.mark, doubtful = find_marks(fields)
        if self.mark is not None or doubtful is None:
            return
        if "," in doubtful:
            raise ValueError(
                f"{self.path} has numbers such as {doubtful!r}, whose comma could mark decimals "
                "or thousands; save it with decimal points and no separator of thousands"
            )
        self.mark = "."
        if self.layout.dialect.separator == ";":
            self.notes += (
                f"{self.path} has semicolons, and numbers such as {doubtful!r} whose point is "
                "read as a decimal point; if it marks thousands, save the file without it",
            )

    def _no_number(self, row: Row, position: int) -> ValueError:
        field = row.fields[position].strip()
        names = self.layout.names
        place = f"line {row.line} of {self.path} has {field[:40]!r} in column "
        place += repr(names[position]) if names else str(position)
        if any(value_of(field, mark) is not None for mark in ".,"):
            ours = "point" if self.mark == "." else "comma"
            return ValueError(
                f"{place}, but other numbers have a decimal {ours}; write all of them one way"
            )
        return ValueError(
            f"{place}, which is not a number such as -1234.5; correct it, empty the cell to make "
            f"it a missing value, or leave the column out with " + PICK_COLUMNS
        )
