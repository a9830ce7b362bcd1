"""Finding the table in the first lines of a file: its separator, its header and its columns."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import filterfalse, islice, starmap
from typing import NamedTuple

from ...checks import MAX_NAMED_COLUMNS, EmptyError
from ...fields import FEWEST_WHOLE_VALUES
from ..vector_text import count_values, is_blank
from .header import find_header, names_in
from .numbers import is_missing, is_number, is_text
from .rows import (
    SPACES,
    Dialect,
    Row,
    columns_of,
    filled_width,
    is_comment,
    is_filler,
    long_cells,
    split_rows,
)
from .words import find_words

_SEPARATORS = "\t;|,"  # a comma is the likeliest to be part of a field, so it loses ties
_SAMPLE_ROWS = 200
_SAMPLE_FIELDS = 20_000
_FEWEST_SAMPLE_ROWS = 8
_VECTOR_ROWS = 25
_MAY_BE_VECTOR = re.compile(r"^\s*[\[{(]|[0-9.][, ]+[-+.0-9]")


class CsvLayout(NamedTuple):
    dialect: Dialect
    first_line: int  # of the data
    names: list[str] | None
    problems: list[str | None]  # for each column, what it holds if that is not numbers
    blank: list[int]  # the columns that have no value in the first lines
    notes: tuple[str, ...] = ()
    rows: int | None = None  # if the file says how many it has


def find_layout(name: str, head: str) -> CsvLayout:
    if words := find_words(head):
        first_line = 1 + (words.rows is not None)
        problems = ["words", *[None] * words.values]
        dialect = Dialect(SPACES, words.values)
        return CsvLayout(dialect, first_line, None, problems, [], rows=words.rows)
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', head, re.IGNORECASE)
    separator = declared[1] if declared else _find_separator(head)
    written = _sample(head, separator)[bool(declared) :]
    if not written:
        raise EmptyError(f"{name} is empty: it has no rows")
    if (most := max(len(row.fields) for row in written)) > MAX_NAMED_COLUMNS:
        raise ValueError(
            f"{name} has {most:,} columns, over the limit of {MAX_NAMED_COLUMNS:,} for text; save "
            "it as .npy"
        )
    rows = _with_vectors_as_numbers(written)
    body = _body(rows)
    if len(rows) == 1 and not any(map(is_number, rows[0].fields)):
        raise EmptyError(f"{name} is empty: it has a header, but no rows")
    # The first of these may be a header that has numbers in it.
    problems = [_problem(fields) for fields in columns_of(body[1:] or body)]
    if len(body) > 1 and all(problems):
        problems = [_problem(fields) for fields in columns_of(body)]
    numeric = [position for position, problem in enumerate(problems) if not problem]
    width = max(filled_width(row.fields) for row in body)
    header, start, notes = find_header(name, rows, width, numeric)
    if start == len(rows):
        raise EmptyError(f"{name} is empty: it has a header, but no rows")

    lines = {row.line for row in body}
    data = [row for row in written[start:] if row.line in lines] or written[start:]
    width = max(filled_width(row.fields) for row in data)
    names = None if header is None else names_in(name, header, width, separator)
    width = len(names) if names else width
    columns = columns_of(data, width)
    if names is None and start and separator == "," and width == 2:
        _refuse_split_decimals(name, rows[start - 1], data)
    # Lines of empty cells may stand between the header and the first row that has any.
    above = rows[start - 1] if start else Row(1 + bool(declared), [])
    first_line = above.line + len(above.lines) if header or not start else rows[start].line
    if width == 1 and not header:  # blank lines may then as well be a margin
        first_line = rows[start].line
    blank = [position for position, fields in enumerate(columns) if all(map(is_blank, fields))]
    problems = [_problem(fields) for fields in columns]
    return CsvLayout(Dialect(separator), first_line, names, problems, blank, notes)


def _vector_values(field: str) -> int:
    return count_values(field) if _MAY_BE_VECTOR.search(field) and not is_number(field) else 0


def _vector_columns(rows: Sequence[Row]) -> list[int]:
    """Those in which, below the first line, the last values are all vectors."""
    if len({len(row.fields) for row in rows[-3:]}) > 1:
        return []
    columns = columns_of((rows[1:] or rows)[::-1])
    filled = [[*islice(filterfalse(is_blank, cells), _VECTOR_ROWS)] for cells in columns]
    return [at for at, cells in enumerate(filled) if cells and all(map(_vector_values, cells))]


def _with_vectors_as_numbers(rows: Sequence[Row]) -> list[Row]:
    """To tell a header from data, a vector counts as one number, and an empty one as missing."""
    columns = _vector_columns(rows)
    last = rows[-1].fields
    if any(map(is_number, last)):  # then a few whole numbers are rather a code, or a date
        sizes = {at: _vector_values(last[at]) for at in columns}
        columns = [
            at for at in columns if "." in last[at] or not 0 < sizes[at] < FEWEST_WHOLE_VALUES
        ]

    def seen(at: int, cell: str) -> str:
        if cell.strip() in ("[]", "{}"):
            return "NA"
        return "0.5" if at in columns and _vector_values(cell) else cell

    return [row._replace(fields=[*starmap(seen, enumerate(row.fields))]) for row in rows]


def _sample(head: str, separator: str) -> list[Row]:
    rows = []
    fields = 0
    with long_cells():
        try:
            for row in split_rows(io.StringIO(head), Dialect(separator), 1, strict=False):
                if not is_filler(row.fields):
                    rows.append(row)
                    fields += len(row.fields)
                if len(rows) >= (_FEWEST_SAMPLE_ROWS if fields > _SAMPLE_FIELDS else _SAMPLE_ROWS):
                    break
        except csv.Error:
            pass  # the wrong separator, or an error that reading the rows will report with its line
    return rows


def _body(rows: Sequence[Row]) -> list[Row]:
    """The rows that look like data: they have numbers, and the commonest length of those."""
    counted = [row for row in rows if any(map(is_number, islice(row.fields, _SAMPLE_FIELDS)))]
    counted = [row for row in counted if not is_comment(row.fields, 0)] or list(rows)
    lengths = Counter(len(row.fields) for row in reversed(counted))  # a tie goes to later rows
    length = lengths.most_common(1)[0][0]
    return [row for row in counted if len(row.fields) == length]


def _find_separator(head: str) -> str:
    samples = {mark: _sample(head, mark) for mark in (*_SEPARATORS, SPACES) if mark in head + ","}

    def share_of_numbers(separator: str) -> float:
        rows = samples[separator] if separator in samples else _sample(head, separator)
        body = _body(rows)[-_FEWEST_SAMPLE_ROWS:] if rows else []
        fields = [field for row in body for field in row.fields[:100] if not is_missing(field)]
        if not fields or len(body[0].fields) == 1:
            return -1
        # Or one stray mark, in a field of text, could make a row that outdoes the true separator.
        alike = sum(len(row.fields) == len(body[0].fields) for row in rows) / len(rows)
        return alike * sum(map(is_number, fields)) / len(fields)

    shares = {mark: share_of_numbers(mark) for mark in _SEPARATORS if mark in head}
    best = max(shares, key=shares.__getitem__, default=",")
    if shares.get(best, -1) <= 0 and share_of_numbers(SPACES) > 0:
        best = SPACES
    # One that cuts through vectors loses the value that it leaves joined to other text.
    vectors = {mark: _vector_columns(rows) for mark, rows in samples.items() if rows}
    if not any(columns for mark, columns in vectors.items() if mark != best):
        return best
    counts = {mark: _count_numbers(samples[mark], columns) for mark, columns in vectors.items()}
    plain, in_vectors = counts.get(best, (0, 0))
    better = {
        mark: sum(count)
        for mark, count in counts.items()
        if count[1] > in_vectors and sum(count) > plain + in_vectors
    }
    return max(better, key=better.__getitem__, default=best)


def _count_numbers(rows: Sequence[Row], vectors: Sequence[int]) -> tuple[int, int]:
    """The numbers of the fullest row that are cells of their own, and those in `vectors`."""
    counts = (
        (
            sum(map(is_number, cells)),
            sum(_vector_values(cells[at]) for at in vectors if at < len(cells)),
        )
        for _, cells, _ in rows
    )
    return max(counts, key=sum)


def _problem(fields: Sequence[str]) -> str | None:
    """A stray word among numbers is left for the parser, which names its line."""
    fields = [*islice((field for field in reversed(fields) if not is_missing(field)), 25)][::-1]
    texts = [field for field in fields if is_text(field)]
    if len(texts) > sum(map(is_number, fields)):
        return f"text, such as {texts[0].strip()[:30]!r}"
    return None


def _refuse_split_decimals(name: str, above: Row, data: Sequence[Row]) -> None:
    if len(above.fields) == 1 and all(is_number(",".join(row.fields)) for row in data):
        raise ValueError(
            f"{name} could be one column with decimal commas, or two columns under a title, as in "
            f"{','.join(data[0].fields)!r}; write decimal points, or name both columns"
        )
