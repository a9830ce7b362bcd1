"""What a run is asked to start from."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._data.options import Runtime, Settings
from .._data.space import Space
from .._sources import Source

OPTIONS = ("dataset", "sample_weight", "init", "checkpoint", *Settings._fields, *Runtime._fields)


class Arguments(NamedTuple):
    """The arguments of `Seeder`, unchecked, and what resuming and the command add to them."""

    source: Any
    options: dict[str, Any]  # those of `Settings` and `Runtime`
    dataset: str | None = None
    sample_weight: Any = None
    init: Any = None
    checkpoint: Any = None
    resumed_from: tuple[Path, ...] | None = None  # none for a pickle; no `init` then means its own
    extend: bool = False  # whether to take in the rows that a checkpoint's data has gained
    other_files: tuple[Path, ...] = ()  # what has been read on the run's behalf
    usual_dataset: str | None = None  # is read if the source has it, and no `dataset` is given
    space: Space | None = None  # that of `init`, whose measurements are then taken over
    # Is shown the first source and all input files before any row is read, and may refuse them.
    guard: Callable[[Source, tuple[Path, ...]], None] | None = None

    @classmethod
    def of(cls, source: Any, **options: Any) -> Arguments:
        own = {name: options.pop(name) for name in cls._fields if name in options}
        return cls(source, options, **own)

    def options_of(self, group: type[Settings] | type[Runtime]) -> dict[str, Any]:
        return {name: self.options[name] for name in group._fields if name in self.options}
