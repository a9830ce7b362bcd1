"""A seeder's state at one moment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._location import Location
from .._methods import State
from .._options import Settings
from .._sources import Source


@dataclass(frozen=True)
class Identity:
    """The content that a sequence belongs to."""

    shape: tuple[int, int]
    digest: int
    weights_digest: int | None


@dataclass(frozen=True)
class Snapshot:
    settings: Settings
    identity: Identity
    location: Location
    weights_dataset: str | None
    init: np.ndarray  # float64
    points: np.ndarray  # float64: every center found, also those not yet yielded
    rows: np.ndarray
    centers: np.ndarray  # those yielded, as the user got them; the others are as the blocks
    scales: np.ndarray | None
    state: State  # the method's
    refinement: State

    @property
    def n_yielded(self) -> int:
        return len(self.centers)

    def check_shape(self, source: Source, origin: str) -> None:
        if source.shape != self.identity.shape:
            raise ValueError(
                f"{origin} was made from other data: of shape {self.identity.shape}, and "
                f"{source.name} has shape {source.shape}; use the same, or another checkpoint path"
            )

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
