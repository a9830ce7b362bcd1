"""A seeder's state at one moment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import Extension, Ledger
from ..._seeding import State
from ..._data.options import Settings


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
    ledger: Ledger
    extensions: tuple[Extension, ...]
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

    @property
    def progress(self) -> tuple[int, int, int]:
        return len(self.extensions), self.n_yielded, len(self.rows)

    def check_settings(self, settings: Settings, origin: str) -> None:
        for name, stored in self.settings._asdict().items():
            given = getattr(settings, name)
            if given != stored:
                raise ValueError(
                    f"{origin} was made with {name}={stored!r}, not {name}={given!r}; "
                    "use the stored value, or another checkpoint path"
                )

    def same_job(self, other: Snapshot) -> bool:
        """Whether the one that is behind could become the other."""
        early, late = sorted([self, other], key=lambda snapshot: snapshot.progress)
        stage, count = len(early.extensions), early.n_yielded
        if stage == len(late.extensions):
            same_data = early.identity == late.identity
        else:
            same_data = (
                early.identity.shape[0] == late.extensions[stage].n_rows
                and count <= late.extensions[stage].n_centers
                and np.array_equal(early.points[:count], late.points[:count])
            )
        return (
            same_data
            and early.extensions == late.extensions[:stage]
            and self.settings == other.settings
            and np.array_equal(self.init, other.init)
        )
