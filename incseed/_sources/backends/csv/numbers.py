"""Numbers as programs and spreadsheets spell them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from ..vector_text import MISSING

_TRUTH = {"true": 1.0, "false": 0.0}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
# Other forms of signs and points, and separators of thousands that can be nothing else.
_PLAIN = str.maketrans("−－＋．\u00a0\u202f\u2009’", "--+.''''")


def _spelling(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",'"), ",": str.maketrans(",", ".", ".'")}
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity)")


def value_of(field: str, mark: str) -> float | None:
    """A field's number, with this decimal mark: NaN if it is missing, None if it is no number."""
    text = field.strip().translate(_PLAIN).lower()
    if _SPELLINGS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    if text in MISSING:
        return math.nan
    return float(text) if _NOT_FINITE.fullmatch(text) else _TRUTH.get(text)


def is_number(field: str) -> bool:
    """Whether a field is a number with either decimal mark."""
    return not is_missing(field) and any(value_of(field, mark) is not None for mark in ".,")


def is_missing(field: str) -> bool:
    return field.strip().lower() in MISSING


def is_text(field: str) -> bool:
    """Whether it could be a name: it is no number, and does not stand in for one."""
    return not (
        is_missing(field) or is_number(field) or _SPREADSHEET_ERROR.fullmatch(field.strip())
    )


class Marks(NamedTuple):
    """What some fields show of their decimal mark."""

    proven: str | None  # by the first field that can be read in only one way
    doubtful: str | None  # a field before that which can be read in both, such as 1,234


def find_marks(fields: Iterable[str]) -> Marks:
    doubtful = None
    for field in fields:
        if "." in field or "," in field:
            fitting = [mark for mark in ".," if value_of(field, mark) is not None]
            if len(fitting) == 1:
                return Marks(fitting[0], doubtful)
            if fitting and (doubtful is None or ("," in field and "," not in doubtful)):
                doubtful = field.strip()
    return Marks(None, doubtful)
