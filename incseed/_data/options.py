"""The user's options, checked before anything is done."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._sources import Access, check_columns
from .._util.checks import check_c, check_choice, check_count, check_flag, is_integer, parse_bytes
from .._util.messages import option
from .._util.random import resolve_seed
from .._util.threads import usable_cpus
from .budget import DEFAULT_MEMORY, Budget

METHODS = ("exact", "rejection", "tree")
AUTO_TRIALS = 32
MOST_TRIALS = 4096
DEFAULT_C = 2.0


class Settings(NamedTuple):
    """The options that say how seeds are drawn."""

    method: str
    random_state: int
    n_local_trials: int
    c: float | None


class Reading(NamedTuple):
    """The options that say how a source's rows become points."""

    normalize: bool = False
    columns: tuple[int | str, ...] | None = None
    transpose: bool | None = None
    on_missing: str = "raise"
    standardize: bool = False


class Runtime(NamedTuple):
    """The options that change only the time and memory it takes."""

    memory_limit: int
    n_threads: int
    progress: bool
    client: Any
    storage_options: Access

    @property
    def budget(self) -> Budget:
        return Budget.of(self.memory_limit)


def fields_of(group: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Select the options that are fields of `group`, which is one of the three classes above."""
    return {name: options[name] for name in group._fields if name in options}


def check_settings(
    method: Any = "exact", random_state: Any = None, n_local_trials: Any = 1, c: Any = None
) -> Settings:
    check_choice("method", method, METHODS)
    if isinstance(n_local_trials, str) and n_local_trials == "auto":
        n_local_trials = AUTO_TRIALS
    if not is_integer(n_local_trials) or not 1 <= n_local_trials <= MOST_TRIALS:
        raise ValueError(
            option("n_local_trials") + f" must be 'auto' or an integer from 1 to {MOST_TRIALS}, "
            f"not {n_local_trials!r}"
        )
    if n_local_trials > 1 and method != "exact":
        needs = option("n_local_trials") + " above 1 needs " + option("method", "exact")
        raise ValueError(needs + ", not " + option("method", method))
    if method == "rejection":
        c = check_c(DEFAULT_C if c is None else c)
    elif c is not None:
        belongs = option("c") + " belongs to " + option("method", "rejection")
        raise ValueError(belongs + "; leave it out for " + option("method", method))
    return Settings(method, resolve_seed(random_state), int(n_local_trials), c)


def check_reading(
    normalize: Any = False,
    columns: Any = None,
    transpose: Any = None,
    on_missing: Any = "raise",
    standardize: Any = False,
) -> Reading:
    check_choice("on_missing", on_missing, ("raise", "skip"))
    return Reading(
        normalize=check_flag("normalize", normalize),
        columns=check_columns(columns),
        transpose=None if transpose is None else check_flag("transpose", transpose),
        on_missing=on_missing,
        standardize=check_flag("standardize", standardize),
    )


def check_runtime(
    memory_limit: Any = DEFAULT_MEMORY,
    n_threads: Any = None,
    progress: Any = False,
    client: Any = None,
    storage_options: Any = None,
) -> Runtime:
    if client is not None and not hasattr(client, "scheduler_info"):
        raise ValueError(f"client must be a dask.distributed Client or None, not {client!r}")
    limit = parse_bytes(memory_limit)
    return Runtime(
        limit,
        usable_cpus() if n_threads is None else check_count("n_threads", n_threads, 1),
        check_flag("progress", progress),
        client,
        Access(storage_options, Budget.of(limit).remote),
    )
