"""A seeding with its checkpoint, behind `Seeder`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._location import Location
from ._options import Runtime
from ._seeding import Seeding

if TYPE_CHECKING:
    from ._checkpoint import Autosave, Snapshot
    from ._starting import Request


class Run(Seeding):
    _autosave: Autosave | None = None
    request: Request

    def unsaved_arguments(self) -> dict[str, Any]:
        """What a pickle needs besides a snapshot."""
        request = self.request
        return {
            "source": None if self.points.source.address else request.source,
            "sample_weight": request.sample_weight,
            **(request.options_of(Runtime) | {"client": None}),
        }

    def snapshot(self) -> Snapshot:
        from ._checkpoint import Identity, Snapshot

        state = self.method.state()
        weights = self.points.weights
        return Snapshot(
            settings=self.settings,
            identity=Identity(
                self.points.shape, self.scanner.digest(), weights.digest if weights else None
            ),
            location=Location.of(self.points.source),
            weights_dataset=weights.name if weights else None,
            init=self.centers.points[: self.n_init],
            points=self.centers.points[self.n_init :],
            rows=self.centers.rows[self.n_init :],
            centers=self.coordinates(0, self.n_yielded),
            scales=self.points.scales,
            state=state,
            refinement=self.refinement,
        )

    def restore(self, saved: Snapshot, origin: str) -> None:
        """Go on from `saved`, once one pass has shown that the data is the same."""
        name, weights, stored = self.points.source.name, self.points.weights, saved.identity
        remedy = "use the same, or another checkpoint path"
        if (weights and weights.digest) != stored.weights_digest:
            made = (
                "without sample_weight"
                if stored.weights_digest is None
                else "with a different sample_weight"
            )
            if weights is None:
                made, remedy = "with sample_weight, which it does not store", "pass the same again"
            raise ValueError(f"{origin} was made {made}; {remedy}")
        if not np.array_equal(self.centers.points, saved.init):
            raise ValueError(f"{origin} was made with a different init; {remedy}")
        self.centers.append(saved.points, saved.rows)
        try:
            self.method.restore(saved.state)
        except ValueError as error:
            raise ValueError(f"{origin} is damaged: {error}; restore a copy") from error
        self.scanner.wants_digest = True
        with self.working():
            self.method.prepare(None)
            if self.scanner.digest() != stored.digest:
                raise ValueError(
                    f"{origin} was made from other data: {name} has the same shape but "
                    f"different values; {remedy}"
                )
        if saved.scales is not None:
            self._unscaled = saved.centers
        self.n_yielded, self.refinement = saved.n_yielded, saved.refinement

    def keep_saving(self, autosave: Autosave) -> None:
        self._autosave = autosave
        self.other_files += (autosave.path,)
        self.scanner.wants_digest = True

    def save_progress(self, only_if_due: bool = False) -> None:
        if self._autosave is not None and (self._autosave.is_due() or not only_if_due):
            self._autosave.save((self.n_yielded, self.n_found), self.refinement, self.snapshot)
