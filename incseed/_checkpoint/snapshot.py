"""A seeder's state at one moment."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._methods import State
from .._options import Settings
from .._sources import open_source


@dataclass(frozen=True)
class Identity:
    """The content that a sequence belongs to."""

    shape: tuple[int, int]
    digest: int
    weights_digest: int | None


@dataclass(frozen=True)
class Location:
    """Where the data was."""

    choices: tuple[tuple[Path, ...], ...]  # lists of files to try in order; none for arrays
    dataset: str | None
    weights: str | None  # the name of their dataset

    def find_files(self, origin: str) -> list[Path]:
        if not self.choices:
            raise ValueError(f"the data of {origin} was not read from a file; pass it as source=")
        for paths in self.choices:
            if all(path.exists() for path in paths):
                return list(paths)
        missing = dict.fromkeys(
            str(next(p for p in paths if not p.exists())) for paths in self.choices
        )
        raise FileNotFoundError(
            f"the data of {origin} is not at {' or '.join(missing)}; pass its new place as source="
        )

    def dataset_in(self, source: Any, settings: Settings) -> str | None:
        """The stored name, if the data's new place has such a dataset."""
        if self.dataset is not None:
            try:
                open_source(
                    source, self.dataset, columns=settings.columns, transpose=settings.transpose
                ).close()
            except ValueError:
                return None
        return self.dataset


@dataclass(frozen=True)
class Snapshot:
    settings: Settings
    identity: Identity
    location: Location
    init: np.ndarray  # float64
    points: np.ndarray  # float64: every center found, also those not yet yielded
    rows: np.ndarray
    n_yielded: int
    single: bool  # whether the user gets float32 centers
    state: State  # the method's
    refinement: State

    def check_settings(self, settings: Settings, origin: str) -> None:
        for name, stored in self.settings._asdict().items():
            given = getattr(settings, name)
            if given != stored:
                raise ValueError(
                    f"{origin} was made with {name}={stored!r}, not {name}={given!r}; "
                    "use the stored value, or another checkpoint path"
                )

    def same_job(self, other: Snapshot) -> bool:
        return (
            self.settings == other.settings
            and self.identity == other.identity
            and np.array_equal(self.init, other.init)
        )
