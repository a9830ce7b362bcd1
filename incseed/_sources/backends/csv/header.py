"""Finding the header among the first rows, and the row at which the data starts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .numbers import is_missing, is_number, is_text
from .rows import SPACES, Row, columns_of, filled_width, is_comment, is_like_data

_SURELY_HEADER = 17  # so many fields do not count up from 0 by chance
_SURELY_ORDERED = 8  # nor do so many rise or fall
_WHOLE = re.compile(r"\s*-?[0-9]{1,18}\s*")


def find_header(
    name: str, rows: Sequence[Row], width: int, numeric: Sequence[int]
) -> tuple[Row | None, int, tuple[str, ...]]:
    """The header, the index of the first row of data, and what the user should know of that."""

    def values_of(row: Row) -> list[str]:
        return [row.fields[i] for i in numeric if i < len(row.fields)]

    def is_full(row: Row) -> bool:
        return len(row.fields) >= width and not is_comment(row.fields, width)

    def is_data(row: Row) -> bool:
        values = values_of(row)
        return is_full(row) and any(map(str.strip, values)) and not any(map(is_text, values))

    start = next((i for i, row in enumerate(rows) if is_data(row)), min(1, len(rows) - 1))
    above = rows[:start]
    first = rows[start]
    below = rows[start + 1 :]
    notes = []
    header = max(above, key=lambda row: _header_rank(row.fields, width), default=None)
    if header is not None and not _header_rank(header.fields, width)[0]:
        header = None
    upper_level = header is not None and len(set(header.fields)) < len(header.fields)
    odd = (header is None or upper_level) and _is_unlike(first, [*filter(is_data, below)], numeric)
    if header is None and (
        _numbers_its_columns(name, first, below) or (odd and not first.fields[0])
    ):
        header = first
        start += 1  # pandas leaves the cell above its index empty
    elif odd:
        ways = "a letter before each name; if it is a point, add a header above it"
        notes.append(
            f"line {first.line} of {name} is read as a point, but is unlike the others; if it is "
            + ("part of the header, remove it" if header else f"a header, put {ways}")
        )
    if header is not None and 0 < sum(map(is_number, header.fields)) < 3:
        notes.append(
            f"line {header.line} of {name} has numbers, but is read as the header; if it is a "
            "point, add a header above it"
        )

    # Below the header, a row with a number in it is data, and the parser will say what is wrong.
    headings = sum(is_full(row) and any(map(str.strip, values_of(row))) for row in above)
    for index, row in enumerate(rows[:start]):
        if header and row.line <= header.line:
            continue
        if is_comment(row.fields, width):
            if 0 not in numeric and is_like_data(row.fields, width, numeric):
                return header, index, tuple(notes)
            continue
        has_number = any(map(is_number, row.fields))
        if is_number(row.fields[0]) or (
            has_number and (header or filled_width(row.fields) >= width)
        ):
            return header, index, tuple(notes)
        all_missing = is_full(row) and all(map(is_missing, values_of(row)))
        if header and all_missing and headings <= 1:
            return header, index, tuple(notes)
        if header:
            notes.append(
                f"line {row.line} of {name} is below the header but has no numbers, so it is left "
                "out, as a row of units would be"
            )
        elif all_missing:
            notes.append(
                f"line {row.line} of {name} has no numbers, so it is left out, as a title would "
                "be; if it is a row, add a header above it"
            )
    return header, start, tuple(notes[:3])


def _is_unlike(first: Row, below: Sequence[Row], numeric: Sequence[int]) -> bool:
    """Whether a row of numbers has a trait of names, such as years, that no row below it has."""
    places = [i for i in numeric if i < len(first.fields) and is_number(first.fields[i])]
    if len(below) < 2 or not places or len({first.fields[i] for i in places}) == 1 < len(places):
        return False

    def digits(row: Row) -> int:
        return max(len(re.sub(r"^[^.,]*", "", row.fields[i].strip())) for i in places)

    def traits(row: Row) -> tuple[bool, bool, bool]:
        cells = [row.fields[i] for i in places if not is_missing(row.fields[i])]
        steps = np.diff([*map(_as_float, cells)])
        ordered = len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())
        even = ordered and bool(np.allclose(steps, steps[0], 1e-6, 0))
        return bool(cells) and all(map(_WHOLE.fullmatch, cells)), ordered, even

    with np.errstate(all="ignore"):
        whole, ordered, even = traits(first)
        if not (whole or ordered):
            return False
        seen = np.any([*map(traits, below)], axis=0)
        values = np.array([[_as_float(row.fields[i]) for i in places] for row in (first, *below)])
    apart = ((values[0] > values[1:]) | np.isnan(values[1:])).all()
    rounder = digits(first) < min(map(digits, below))
    return bool(
        (whole and not seen[0])
        or (ordered and not seen[1] and len(places) >= _SURELY_ORDERED)
        or (even and not seen[2] and len(below) >= _SURELY_ORDERED)
        or (ordered and (apart or rounder) and len(below) >= _SURELY_ORDERED)
    )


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
    columns = columns_of(below, len(first.fields))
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


def names_in(name: str, header: Row, width: int, separator: str) -> list[str]:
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
