"""Checks of single arguments, the types that they accept, and arithmetic on sizes."""

from __future__ import annotations

import math
import numbers
import re
from typing import Any, TypeAlias

import numpy as np

from .messages import option

# As text, since `np.random` is slow to import.
Integer: TypeAlias = "int | np.integer[Any]"
Real: TypeAlias = "float | np.integer[Any] | np.floating[Any]"
Flag: TypeAlias = "bool | int | np.bool_"
RandomState: TypeAlias = "Integer | np.random.Generator | np.random.RandomState | None"


def ceil_div(dividend: int, divisor: int) -> int:
    """Divide whole numbers, and round up."""
    return (dividend + divisor - 1) // divisor


def is_integer(value: Any) -> bool:
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def check_count(name: str, value: Any, least: int) -> int:
    if not is_integer(value) or value < least:
        raise ValueError(option(name) + f" must be an integer of at least {least}, not {value!r}")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, (int, np.bool_)) or value not in (0, 1):
        raise ValueError(option(name) + f" must be True or False, not {value!r}")
    return bool(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            option(name) + f" must be one of {', '.join(map(repr, choices))}, not {value!r}"
        )


def parse_bytes(value: Any) -> int:
    size = math.nan
    if isinstance(value, str):
        found = re.fullmatch(
            r"\s*(\d+\.?\d*(?:e\d\d?)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", value.lower()
        )
        if found:
            number, prefix, binary = found.groups()
            size = float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        size = float(value)
    if not 1 <= size < math.inf:
        raise ValueError(
            option("memory_limit")
            + f" must be bytes, or text such as '512MiB' or '2GB', not {value!r}"
        )
    return int(size)


def format_bytes(size: int) -> str:
    """Text that `parse_bytes` reads as at least `size`."""
    for power, unit in ((3, "GiB"), (2, "MiB"), (1, "KiB")):
        if size >= 10 * 1024**power or size % 1024**power == 0:
            return f"{ceil_div(size, 1024**power)}{unit}"
    return f"{size}B"


def check_c(c: Any) -> float:
    """The approximation factor of the paper's rejection sampling."""
    if isinstance(c, bool) or not isinstance(c, numbers.Real) or not 1 < float(c) < math.inf:
        raise ValueError(option("c") + f" must be a finite number above 1, not {c!r}")
    return float(c)
