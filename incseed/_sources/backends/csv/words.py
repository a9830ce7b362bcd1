"""Word vectors as word2vec, fastText and GloVe write them: a word and its numbers a line."""

from __future__ import annotations

import re
from itertools import takewhile
from typing import NamedTuple

from .numbers import is_text

_COUNTS = re.compile(r"([0-9]{1,18}) ([0-9]{1,9})\s*")
_VALUE = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|nan")
_SAMPLE_LINES = 200


class WordLayout(NamedTuple):
    values: int  # on each line
    rows: int | None  # what a first line of counts says


def find_words(head: str) -> WordLayout | None:
    """None unless all of the first lines have that form, with no header but one of counts."""
    lines = [line.rstrip() for line in head.split("\n")[:_SAMPLE_LINES] if line.strip()]
    counts = _COUNTS.fullmatch(lines[0]) if lines else None
    cells = [line.split(" ") for line in lines[bool(counts) :]]
    trailing = [len([*takewhile(_VALUE.fullmatch, reversed(row[1:]))]) for row in cells]
    values = max(set(trailing), key=trailing.count, default=0)
    if values < 2 or min(trailing) < values or any(line.count("\t") for line in lines):
        return None
    if counts:
        return WordLayout(values, int(counts[1])) if int(counts[2]) == values else None
    plain = sum(len(row) == values + 1 and is_text(row[0]) for row in cells)
    # A key that ends in a number after a separator is the start of an ordinary row.
    joined = sum(bool(re.search(r"[,;|]-?[0-9.]+$", row[0])) for row in cells)
    # And whole numbers above others may be a header.
    named = all(re.fullmatch("[0-9]+", cell) for cell in cells[0][1:]) and "." in head
    return WordLayout(values, None) if 2 * plain > len(cells) > 2 * joined and not named else None
