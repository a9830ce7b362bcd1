"""From lines to rows of cells."""

from __future__ import annotations

import csv
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ..vector_text import CLOSING
from .numbers import is_number, is_text
from .text import MAX_LINE_CHARACTERS

SPACES = " "  # as a separator: any run of white space
_OPENS_VECTOR = re.compile(r"[\[{(]+\s*(?:[-+.0-9][-+.0-9eE]*)?")
_CELL_LIMIT = threading.RLock()


class Dialect(NamedTuple):
    separator: str
    word_values: int = 0  # if lines are word vectors, which know no quotes: the numbers in each


class Row(NamedTuple):
    line: int  # where it starts, from 1
    fields: list[str]
    lines: Sequence[str] = ()  # as they were read; several if a cell in quotes spans them


@contextmanager
def long_cells() -> Iterator[None]:
    """The csv module's limit is too low for vectors and documents, and is the whole process's."""
    with _CELL_LIMIT:
        usual = csv.field_size_limit(MAX_LINE_CHARACTERS)
        try:
            yield
        finally:
            csv.field_size_limit(usual)


def split_rows(lines: Iterable[str], dialect: Dialect, line: int, strict: bool) -> Iterator[Row]:
    """Use it within `long_cells`. `line` is the number of the first."""
    if dialect.word_values:
        for number, text in enumerate(lines, line):
            yield Row(number, _word_and_values(text, dialect.word_values), (text,))
        return
    taken: list[str] = []

    def feed() -> Iterator[str]:
        for text in lines:
            taken.append(" ".join(text.split()) if dialect.separator == SPACES else text)
            yield taken[-1]

    form = {"delimiter": dialect.separator, "skipinitialspace": True}
    reader = csv.reader(feed(), strict=strict, **form)  # type: ignore[arg-type]
    while True:
        try:
            fields = next(reader, None)
        except csv.Error:
            # Text may follow a closing quote, as long as no quote takes in another line.
            fields, *after = csv.reader([taken[0], "end"], **form)  # type: ignore[arg-type]
            if len(taken) > 1 or not after:
                raise
        if fields is None:
            return
        if any(map(taken[0].__contains__, CLOSING)):
            fields = _with_vectors_whole(fields, dialect.separator)
        yield Row(line, fields, tuple(taken))
        line += len(taken)
        taken.clear()


def _word_and_values(line: str, count: int) -> list[str]:
    """A word may have spaces in it, or be one. But numbers after the first are too many."""
    cells = line.rsplit(None, count)
    if len(cells) == count and line[0].isspace():
        return [line[0], *cells]
    *others, last = cells[0].split(" ") if cells else [""]
    return line.split() if others and is_number(last) else cells


def _with_vectors_whole(fields: list[str], separator: str) -> list[str]:
    """Brackets around numbers hold a cell together, as quotes do."""
    cells: list[str] = []
    start = None  # of the vector that is open
    for field in fields:
        cells.append(field)
        text = field.strip().rstrip(",")
        if start is not None and text.endswith(CLOSING[cells[start].lstrip()[0]]):
            cells[start:] = [separator.join(cells[start:])]
            start = None
        elif _OPENS_VECTOR.fullmatch(text):
            start = len(cells) - 1
        elif start is not None and is_text(text):
            start = None
    return cells


def filled_width(fields: Sequence[str]) -> int:
    """The number of fields, without the empty ones at the end."""
    return next((i for i in range(len(fields), 0, -1) if fields[i - 1].strip()), 0)


def is_filler(fields: Sequence[str]) -> bool:
    """Whether a row is blank, or the fence around a table that was pasted from Markdown."""
    width = filled_width(fields)
    return width == 0 or (width == 1 and fields[0].startswith("```"))


def is_comment(fields: Sequence[str], width: int) -> bool:
    """A row of data can start with # too, as with a colour or #N/A."""
    first = fields[0].strip()
    if not first.startswith("#") or not is_text(first):
        return False
    return len(fields) < width or first == "#" or first[1].isspace()


def is_like_data(fields: Sequence[str], width: int, numeric: Sequence[int]) -> bool:
    """Whether a row is full, and after its first cell has numbers where the table has them."""
    values = [fields[i - width] for i in numeric if i] if len(fields) - width in (0, 1) else []
    return any(map(is_number, values)) and not any(map(is_text, values))


def columns_of(rows: Sequence[Row], width: int | None = None) -> list[list[str]]:
    positions = range(len(rows[0].fields) if width is None else width)
    return [[row.fields[i] for row in rows if i < len(row.fields)] for i in positions]
