"""Finding the table in the first lines of a file: its separator, its header and its columns."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from ...checks import MAX_NAMED_COLUMNS, EmptyError
from .numbers import is_missing, is_number, is_text

SPACES = " "  # as a separator: any run of white space
_SEPARATORS = "\t;|,"  # a comma is the likeliest to be part of a field, so it loses ties
_SAMPLE_ROWS, _SAMPLE_FIELDS, _FEWEST_SAMPLE_ROWS = 200, 20_000, 8
_SURELY_HEADER = 17  # so many fields do not count up from 0 by chance
_WHOLE = re.compile(r"\s*-?[0-9]{1,18}\s*")


class Row(NamedTuple):
    line: int  # where it starts, from 1
    fields: list[str]


class CsvLayout(NamedTuple):
    separator: str
    first_line: int  # of the data
    names: list[str] | None
    problems: list[str | None]  # for each column, what it holds if that is not numbers
    notes: tuple[str, ...]


def split_rows(
    lines: Iterable[str], separator: str, first_line: int, strict: bool
) -> Iterator[Row]:
    """A row takes several lines if a field in quotes does."""
    if separator == SPACES:
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = first_line
    for fields in reader:
        yield Row(line, fields)
        line = first_line + reader.line_num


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


def find_layout(name: str, head: str) -> CsvLayout:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', head, re.IGNORECASE)
    separator = declared[1] if declared else _find_separator(head)
    rows = _sample(head, separator)[bool(declared) :]
    if not rows:
        raise EmptyError(f"{name} is empty: it has no rows")
    body = _body(rows)
    if len(body[0].fields) > MAX_NAMED_COLUMNS:
        raise ValueError(
            f"{name} has {len(body[0].fields):,} columns, over the limit of "
            f"{MAX_NAMED_COLUMNS:,} for text; save it as .npy"
        )
    if len(rows) == 1 and not any(map(is_number, rows[0].fields)):
        raise EmptyError(f"{name} is empty: it has a header, but no rows")
    # The first of these may be a header that has numbers in it.
    problems = [_problem(fields) for fields in _columns(body[1:] or body)]
    if len(body) > 1 and all(problems):
        problems = [_problem(fields) for fields in _columns(body)]
    header, start, notes = _find_header(name, rows, body, problems)
    if start == len(rows):
        raise EmptyError(f"{name} is empty: it has a header, but no rows")

    data = [row for row in body if row.line >= rows[start].line] or rows[start:]
    width = max(filled_width(row.fields) for row in data)
    names = None if header is None else _names(name, header, width, separator)
    width = len(names) if names else width
    columns = _columns(data, width)
    problems = [_problem(fields) for fields in columns]
    if names is None and start and separator == "," and width == 2:
        _refuse_split_decimals(name, rows[start - 1], data)
    return CsvLayout(separator, rows[start].line, names, problems, notes)


def _sample(head: str, separator: str) -> list[Row]:
    rows, fields = [], 0
    try:
        for row in split_rows(io.StringIO(head), separator, 1, strict=False):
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
    def share_of_numbers(separator: str) -> float:
        rows = _sample(head, separator)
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
        return SPACES
    return best


def _columns(rows: Sequence[Row], width: int | None = None) -> list[list[str]]:
    positions = range(len(rows[0].fields) if width is None else width)
    return [[row.fields[i] for row in rows if i < len(row.fields)] for i in positions]


def _problem(fields: Sequence[str]) -> str | None:
    """A stray word among numbers is left for the parser, which names its line."""
    fields = fields[-25:]
    texts = [field for field in fields if is_text(field)]
    if len(texts) > sum(map(is_number, fields)):
        return f"text, such as {texts[0].strip()[:30]!r}"
    return None


def _find_header(
    name: str, rows: Sequence[Row], body: Sequence[Row], problems: Sequence[str | None]
) -> tuple[Row | None, int, tuple[str, ...]]:
    """The header, the index of the first row of data, and what the user should know of that."""
    numeric = [i for i, problem in enumerate(problems) if not problem]
    width = max(filled_width(row.fields) for row in body)

    def is_data(fields: Sequence[str]) -> bool:
        values = [fields[i] for i in numeric if i < len(fields)]
        whole = len(fields) >= width and not is_comment(fields, width)
        return whole and any(map(str.strip, values)) and not any(map(is_text, values))

    start = next((i for i, row in enumerate(rows) if is_data(row.fields)), None)
    if start is None:
        start = min(1, len(rows) - 1)
    above, notes = rows[:start], []
    header = max(above, key=lambda row: _header_rank(row.fields, width), default=None)
    if header is not None and not _header_rank(header.fields, width)[0]:
        header = None
    if header is None and _numbers_its_columns(name, rows[start], rows[start + 1 :]):
        header, start = rows[start], start + 1
    if header is not None and 0 < sum(map(is_number, header.fields)) < 3:
        notes.append(
            f"line {header.line} of {name} has numbers, but is read as the header; if it is a "
            "point, add a header above it"
        )

    # Below the header, a row with a number in it is data, and the parser will say what is wrong.
    for index, row in enumerate(rows[:start]):
        if is_comment(row.fields, width) or (header and row.line <= header.line):
            continue
        if is_number(row.fields[0]) or (
            (header or filled_width(row.fields) >= width) and any(map(is_number, row.fields))
        ):
            return header, index, tuple(notes)
        if header:
            notes.append(
                f"line {row.line} of {name} is below the header but has no numbers, so it is left "
                "out, as a row of units would be"
            )
    return header, start, tuple(notes[:3])


def _header_rank(fields: Sequence[str], width: int) -> tuple[bool, bool, int]:
    """Whether a row above the data can be its header, and then how good a one it is."""
    labels = [field.strip() for field in fields if field.strip() not in ("", "#")]
    numbers = [label for label in labels if is_number(label)]
    # Names such as wavelengths or years rise, and the text beside them is a word.
    rising = all(a < b for a, b in pairwise(map(_as_float, numbers)))
    words = not any(re.search(r"[0-9]", label) for label in labels if is_text(label))
    named = not numbers or (rising and (words or len(numbers) > 2) and len(numbers) < len(labels))
    # A title fills one field, and a remark two of many.
    wide = len(labels) >= min(width, 2) and (len(labels) > 2 or len(labels) >= width - 1)
    wide |= width == 2 and len(labels) == 1 and not fields[0].strip()  # an index has no name
    fits = named and wide
    if fields[0].lstrip().startswith("#"):
        fits &= len(labels) == width
    return fits, not numbers, min(len(set(labels)), width) if width > 1 else 1


def _as_float(field: str) -> float:
    try:
        return float(field.replace(",", "."))
    except ValueError:
        return float("nan")


def _numbers_its_columns(name: str, first: Row, below: Sequence[Row]) -> bool:
    """Whether the first row is a header that counts, as pandas writes for unnamed columns."""
    places = [i for i, field in enumerate(first.fields) if is_number(field)]
    if not places or not all(_WHOLE.fullmatch(first.fields[i]) for i in places):
        return False
    counts = [int(first.fields[i]) for i in places]
    if not below or any(b != a + 1 for a, b in pairwise(counts)):
        return False
    columns = _columns(below, len(first.fields))
    unlike = [not any(map(_WHOLE.fullmatch, columns[i])) for i in places]
    if counts[0] == 0:
        unnamed_index = places[0] == 1 and not first.fields[0].strip()
        if any(unlike) or unnamed_index or len(counts) >= _SURELY_HEADER:
            return True
        if len(counts) == 1:
            return False
    elif len(counts) < 3 or len(below) < 5 or not all(unlike):  # else they may be years
        return False
    raise ValueError(
        f"line {first.line} of {name} counts from {counts[0]} to {counts[-1]}, so it could be a "
        "header or a point; give the file a header of names, in place of that line or above it"
    )


def _names(name: str, header: Row, width: int, separator: str) -> list[str]:
    names = [field.strip() for field in header.fields[: filled_width(header.fields)]]
    if names[0] == "#" and separator == SPACES and len(names) > width:
        del names[0]  # as NumPy writes a header
    names[0] = names[0].removeprefix("# ").strip()
    if len(names) == width - 1 == len(header.fields):
        names.insert(0, "")  # R has no field above the names of rows
    if max(len(names), len(header.fields)) < width:
        raise ValueError(
            f"the header of {name}, on line {header.line}, has {len(names):,} names, but its rows "
            f"have {width:,} cells; give each column a name, and put numbers that have commas in "
            "quotes"
        )
    names += [""] * (width - len(names))
    return [label or f"Unnamed: {position}" for position, label in enumerate(names)]


def _refuse_split_decimals(name: str, above: Row, data: Sequence[Row]) -> None:
    if len(above.fields) == 1 and all(is_number(",".join(row.fields)) for row in data):
        raise ValueError(
            f"{name} could be one column with decimal commas, or two columns under a title, as in "
            f"{','.join(data[0].fields)!r}; write decimal points, or name both columns"
        )
