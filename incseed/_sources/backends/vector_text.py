"""Vectors as text: "[0.1, 0.2]", as NumPy, PostgreSQL and DuckDB print them, or bare."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..checks import MAX_NAMED_COLUMNS

MISSING = frozenset(("", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "?", "\\n"))
CLOSING = {"[": "]", "{": "}", "(": ")"}
_FEWEST_BARE = 3  # two numbers with a comma between them may be one
_START = re.compile(r"[\[{(\s]*(?:[-+.0-9\]})]|np\.|nan|null|none|-?inf)", re.IGNORECASE)
_SCALAR_TYPE = re.compile(r"np\.\w+")  # as NumPy 2 prints the items of a list
_SPARK_SPARSE = re.compile(r"\((\d+), ?(\[[^][]*\]), ?(\[[^][]*\])\)")
_UNEVEN = re.compile(r"[0-9.][, ]+\[|\][, ]+[-+.0-9]")  # numbers beside lists
_NO_BRACKETS = str.maketrans("[]{}()", "      ")


class AbbreviatedError(ValueError):
    """NumPy has left out values, as it does in printing more than 1,000."""


def parse_vector(text: str) -> np.ndarray | None:
    """The values; None if the vector is missing or empty. ValueError if the text is no vector."""
    text = text.strip()
    if len(text) < 8 and text.lower() in (*MISSING, "nan"):
        return None
    if not _START.match(text) or CLOSING.get(text[0], text[-1]) != text[-1]:
        raise ValueError
    if sparse := _SPARK_SPARSE.fullmatch(text):
        places, values = (parse_vector(part) for part in sparse.groups()[1:])
        return dense_vector(
            int(sparse[1]), () if places is None else places, () if values is None else values
        )
    bare = (_SCALAR_TYPE.sub("", text) if "np." in text else text).translate(_NO_BRACKETS)
    if text[0] not in CLOSING and bare != text:
        raise ValueError
    if bare.isspace():
        return None
    items = bare.split("," if "," in bare else None)
    if "_" in bare:  # Python reads 2020_01 as a number
        raise ValueError
    try:
        values = np.fromiter(map(float, items), np.float64, len(items))
    except ValueError:
        if "..." in map(str.strip, items):
            raise AbbreviatedError from None
        values = np.array([np.nan if i.strip().lower() in MISSING else float(i) for i in items])
    inner = text.count("[") - 1
    if inner > 0 and _UNEVEN.search(text):
        raise ValueError
    return values.reshape(inner, -1) if inner > 1 and not len(values) % inner else values


def dense_vector(size: int, places: Any, values: Any) -> np.ndarray:
    """Spark's sparse vector."""
    places = np.asarray(places, np.int64)
    if not 0 <= size <= MAX_NAMED_COLUMNS or ((places < 0) | (places >= size)).any():
        raise ValueError
    vector = np.zeros(size)
    vector[places] = np.reshape(values, places.shape)
    return vector


def is_blank(text: str) -> bool:
    """Whether it stands for no value, or for a vector of none."""
    return text.strip().lower() in (*MISSING, "nan", "[]", "{}")


def count_values(text: str) -> int:
    """The values of a text that is plainly a vector; 0 for any other."""
    try:
        values = parse_vector(text)
    except AbbreviatedError:
        return 1000
    except ValueError:
        return 0
    count = 0 if values is None else values.size
    return count if count >= {"[": 1, "{": 1, "(": 2}.get(text.lstrip()[:1], _FEWEST_BARE) else 0
