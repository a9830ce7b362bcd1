"""The numbers of a CSV file, a block of rows at a time."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from ...checks import PICK_COLUMNS
from .layout import SPACES, Row, filled_width, find_layout, is_comment, is_filler, split_rows
from .numbers import find_marks, value_of
from .text import Lines, open_lines

_HEAD_CHARACTERS, _FEWEST_HEAD_LINES, _MOST_HEAD_CHARACTERS = 2**16, 16, 2**24
_BLOCK_CHARACTERS = 2**17  # split into fields, text takes up to 30 times as much memory


class CsvParser:
    def __init__(self, path: Path) -> None:
        self.path = path
        with open_lines(path) as lines:
            head = lines.some(_HEAD_CHARACTERS)
            for _ in range(_FEWEST_HEAD_LINES):
                if len(head) < _MOST_HEAD_CHARACTERS:
                    head += lines.one()
        self.layout = find_layout(str(path), head)
        self.notes = self.layout.notes
        self.mark: str | None = None  # the decimal mark, once a field has shown it
        self._width = len(self.layout.problems)

    def blocks(self, positions: Sequence[int]) -> Iterator[np.ndarray]:
        """The columns at these positions, as float64."""
        with open_lines(self.path) as lines:
            line = self.layout.first_line
            for _ in range(line - 1):
                lines.one()
            while text := lines.some(_BLOCK_CHARACTERS):
                count = text.count("\n") + (not text.endswith("\n"))
                values = self._plain(text, positions)
                if values is None:
                    rows, count = self._rows(text, count, lines, line)
                    values = self._careful(rows, positions)
                line += count
                yield values

    def _plain(self, text: str, positions: Sequence[int]) -> np.ndarray | None:
        """NumPy's quick parser, or None if the text has anything that needs a closer look."""
        separator = self.layout.separator
        if '"' in text or "#" in text or text.isspace():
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
        if lengths != {self._width}:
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

    def _rows(self, text: str, count: int, more: Lines, line: int) -> tuple[list[Row], int]:
        """The rows that start in these `count` lines, and the lines that they take."""
        taken, rows = 0, []

        def feed() -> Iterator[str]:
            nonlocal taken
            for each in chain(io.StringIO(text), iter(more.one, "")):
                taken += 1
                yield each

        start = line
        try:
            for row in split_rows(feed(), self.layout.separator, line, strict=True):
                if not (is_filler(row.fields) or is_comment(row.fields, self._width)):
                    self._check_width(row)
                    rows.append(row)
                start = line + taken
                if taken >= count:
                    break
        except csv.Error as error:
            raise ValueError(
                f"line {start} of {self.path} cannot be split into cells ({error}); look for a "
                "quotation mark that is not closed, or not doubled inside a cell"
            ) from None
        return rows, taken

    def _check_width(self, row: Row) -> None:
        if len(row.fields) < self._width or filled_width(row.fields) > self._width:
            raise ValueError(
                f"line {row.line} of {self.path} has {len(row.fields):,} cells, but the table has "
                f"{self._width:,} columns; complete or remove that line, and put cells that hold "
                "the separator in quotes"
            )

    def _careful(self, rows: Sequence[Row], positions: Sequence[int]) -> np.ndarray:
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
        if self.layout.separator == ";":
            self.notes += (
                f"{self.path} has semicolons, and numbers such as {doubtful!r} whose point is "
                "read as a decimal point; if it marks thousands, save the file without it",
            )

    def _no_number(self, row: Row, position: int) -> ValueError:
        field, names = row.fields[position].strip(), self.layout.names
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
