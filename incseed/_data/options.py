"""The user's options, checked before anything is done."""

from __future__ import annotations

import math
import numbers
import re
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._util.random import resolve_seed
from .._sources import check_columns
from .._util.threads import usable_cpus

METHODS = ("exact", "rejection", "tree")
AUTO_TRIALS = 32
MOST_TRIALS = 4096
DEFAULT_C = 2.0
DEFAULT_MEMORY = "1GiB"

# What the checks below accept. As text, since `np.random` is slow to import.
Integer: TypeAlias = "int | np.integer[Any]"
Real: TypeAlias = "float | np.integer[Any] | np.floating[Any]"
Flag: TypeAlias = "bool | int | np.bool_"
RandomState: TypeAlias = "Integer | np.random.Generator | np.random.RandomState | None"


class Settings(NamedTuple):
    """The options that the sequence depends on, besides the data, weights and `init`."""

    method: str
    random_state: int
    n_local_trials: int
    c: float | None
    normalize: bool
    columns: tuple[int | str, ...] | None
    transpose: bool | None
    on_missing: str
    standardize: bool = False


class Runtime(NamedTuple):
    """The options that change only the time and memory it takes."""

    memory_limit: int
    n_threads: int
    progress: bool = False
    client: Any = None


class Request(NamedTuple):
    """The arguments of `Seeder`, unchecked."""

    source: Any
    dataset: str | None = None
    sample_weight: Any = None
    init: Any = None
    checkpoint: Any = None
    options: dict[str, Any] = {}  # noqa: RUF012  # those of `Settings` and `Runtime`
    other_files: tuple[Path, ...] = ()  # what the caller has read on the run's behalf
    scales: np.ndarray | None = None  # for `standardize`, in place of measured ones
    resumed_from: tuple[Path, ...] | None = None  # none for a pickle; no `init` then means its own
    extend: bool = False  # whether to take in the rows that a checkpoint's data has gained

    @classmethod
    def of(cls, source: Any, dataset: str | None = None, **options: Any) -> Request:
        own = {name: options.pop(name) for name in cls._fields if name in options}
        return cls(source, dataset, options=options, **own)

    def options_of(self, group: type[Settings] | type[Runtime]) -> dict[str, Any]:
        return {name: self.options[name] for name in group._fields if name in self.options}


def check_settings(
    method: Any = "exact",
    random_state: Any = None,
    n_local_trials: Any = 1,
    c: Any = None,
    normalize: Any = False,
    columns: Any = None,
    transpose: Any = None,
    on_missing: Any = "raise",
    standardize: Any = False,
) -> Settings:
    check_choice("method", method, METHODS)
    check_choice("on_missing", on_missing, ("raise", "skip"))
    if isinstance(n_local_trials, str) and n_local_trials == "auto":
        n_local_trials = AUTO_TRIALS
    if not is_integer(n_local_trials) or not 1 <= n_local_trials <= MOST_TRIALS:
        raise ValueError(
            f"n_local_trials must be 'auto' or an integer from 1 to {MOST_TRIALS}, "
            f"not {n_local_trials!r}"
        )
    if n_local_trials > 1 and method != "exact":
        raise ValueError(f"n_local_trials above 1 needs method='exact', not method={method!r}")
    if method == "rejection":
        c = DEFAULT_C if c is None else c
        if isinstance(c, bool) or not isinstance(c, numbers.Real) or not 1 < float(c) < math.inf:
            raise ValueError(f"c must be a finite number above 1, not {c!r}")
        c = float(c)
    elif c is not None:
        raise ValueError(f"c belongs to method='rejection'; leave it out for method={method!r}")
    return Settings(
        method=method,
        n_local_trials=int(n_local_trials),
        c=c,
        normalize=check_flag("normalize", normalize),
        columns=check_columns(columns),
        transpose=None if transpose is None else check_flag("transpose", transpose),
        on_missing=on_missing,
        standardize=check_flag("standardize", standardize),
        random_state=resolve_seed(random_state),
    )


def check_runtime(
    memory_limit: Any = DEFAULT_MEMORY,
    n_threads: Any = None,
    progress: Any = False,
    client: Any = None,
) -> Runtime:
    if client is not None and not hasattr(client, "scheduler_info"):
        raise ValueError(f"client must be a dask.distributed Client or None, not {client!r}")
    return Runtime(
        parse_bytes(memory_limit),
        usable_cpus() if n_threads is None else check_count("n_threads", n_threads, 1),
        check_flag("progress", progress),
        client,
    )


def is_integer(value: Any) -> bool:
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def check_count(name: str, value: Any, least: int) -> int:
    if not is_integer(value) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, (int, np.bool_)) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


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
            f"memory_limit must be bytes, or text such as '512MiB' or '2GB', not {value!r}"
        )
    return int(size)


def format_bytes(size: int) -> str:
    """Text that `parse_bytes` reads as at least `size`."""
    for power, unit in ((3, "GiB"), (2, "MiB"), (1, "KiB")):
        if size >= 10 * 1024**power or size % 1024**power == 0:
            return f"{-(-size // 1024**power)}{unit}"
    return f"{size}B"
