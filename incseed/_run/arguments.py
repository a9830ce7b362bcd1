"""Data is opened, and a run is started, from these arguments."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._data.options import Reading, Runtime, Settings
from .._data.space import Space
from .._sources import Source

OPTIONS = (
    *("dataset", "sample_weight", "init", "checkpoint"),
    *Settings._fields,
    *Reading._fields,
    *Runtime._fields,
)


class Arguments(NamedTuple):
    """These are the unchecked arguments of `Seeder`, and those of resuming and the command."""

    source: Any
    options: dict[str, Any]  # These are fields of `Settings`, `Reading` and `Runtime`.
    dataset: str | None = None
    sample_weight: Any = None
    init: Any = None
    checkpoint: Any = None
    # This is None for a new run, () for a pickle, and otherwise has the checkpoint's path. When
    # resuming, a missing `init` means the stored one.
    resumed_from: tuple[Path, ...] | None = None
    extend: bool = False  # This appends the rows that a checkpoint's data has gained.
    other_files: tuple[Path, ...] = ()  # These were read for the run, and must not be overwritten.
    usual_dataset: str | None = None  # This is read if the source has it and no `dataset` is given.
    space: Space | None = None  # Its scales are used instead of measuring them.
    # This sees the first source and all input files before any row is read, and may refuse them.
    guard: Callable[[Source, tuple[Path, ...]], None] | None = None

    @classmethod
    def of(cls, source: Any, **options: Any) -> Arguments:
        own = {name: options.pop(name) for name in cls._fields if name in options}
        return cls(source, options, **own)
