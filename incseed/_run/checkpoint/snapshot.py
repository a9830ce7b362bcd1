"""A seeding's state at one moment, and the way back from it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._data.options import Settings
from ..._data.passes import Scanner
from ..._data.space import Space
from ..._seeding.seeding import Extension, Seeding
from ..._util.messages import option
from ..._util.rows import Rows, are_equal
from ..._util.stored import Arrays
from ..ledger import Ledger
from ..origin import Fingerprint, column_fields

_REMEDY = "; use the same, or another checkpoint path"


class Snapshot(NamedTuple):
    settings: Settings
    fingerprint: Fingerprint
    ledger: Ledger
    extensions: tuple[Extension, ...]
    weights_dataset: str | None
    space: Space
    init: Rows  # float64
    centers: Rows  # float64: all that were found, also those not yet yielded
    rows: np.ndarray  # their numbers
    user_centers: Rows  # the yielded ones, as the user got them
    state: Arrays  # the method's
    refinement: Arrays
    columns: dict[str, Any]  # unchecked, and only for those who take its centers
    name: str = ""  # for messages, such as "checkpoint run.h5"
    may_be_misread: bool = False  # it is from before some misreadings of files were corrected

    @classmethod
    def of(cls, seeding: Seeding, ledger: Ledger, sample_weight: Any) -> Snapshot:
        state = seeding.method.state()  # first, as it may still append centers
        centers, n_init = seeding.centers, seeding.n_init
        stored = centers.stored[:]
        return cls(
            settings=seeding.settings,
            fingerprint=Fingerprint.of(seeding.scanner),
            ledger=ledger,
            extensions=seeding.extensions,
            weights_dataset=sample_weight if isinstance(sample_weight, str) else None,
            space=seeding.points.space,
            init=stored[:n_init],
            centers=stored[n_init:],
            rows=centers.rows[n_init:],
            user_centers=seeding.user_rows(0, seeding.n_yielded),
            state=state,
            refinement=seeding.refinement,
            columns=column_fields(seeding.points.source),
        )

    @property
    def n_yielded(self) -> int:
        return len(self.user_centers)

    @property
    def progress(self) -> tuple[int, int, int]:
        return len(self.extensions), self.n_yielded, len(self.rows)

    def check_settings(self, settings: Settings) -> None:
        for name, stored in self.settings._asdict().items():
            if (given := getattr(settings, name)) != stored:
                conflict = option(name, stored) + ", not " + option(name, given)
                raise ValueError(
                    f"{self.name} was made with " + conflict + "; use the stored value, or another "
                    "checkpoint path"
                )

    def seeding(self, scanner: Scanner, init: Rows) -> Seeding:
        """One that goes on from here. It reads nothing; `check_values` must follow."""
        self._check_weights(scanner)
        if scanner.digest_version != self.fingerprint.digest_version:
            scanner.digest_version, scanner.known_digest = self.fingerprint.digest_version, None
        if not are_equal(init, self.init):
            raise ValueError(f"{self.name} was made with a different " + option("init") + _REMEDY)
        count = self.extensions[-1].n_centers if self.extensions else 0
        earlier = self.centers[:count], self.rows[:count]
        seeding = Seeding(scanner, self.settings, init, self.extensions, earlier)
        seeding.centers.append(self.centers[count:], self.rows[count:])
        try:
            seeding.method.restore(self.state)
        except ValueError as error:
            raise ValueError(f"{self.name} is damaged: {error}; restore a copy") from error
        seeding.n_yielded, seeding.refinement = self.n_yielded, self.refinement
        if self.space.has_own_units:
            seeding.user_prefix = seeding.centers.in_own_form(self.user_centers)
        return seeding

    def _check_weights(self, scanner: Scanner) -> None:
        weights, stored = scanner.points.weights, self.fingerprint.weights_digest
        made, named = f"{self.name} was made ", option("sample_weight")
        if weights is None and stored is not None:
            raise ValueError(
                made + "with " + named + ", which it does not store; pass the same again"
            )
        if weights is not None and weights.digest != stored:
            how = "without " if stored is None else "with a different "
            raise ValueError(made + how + named + _REMEDY)

    def check_values(self, seeding: Seeding, prepare: bool) -> None:
        """Check the data's digest, in one pass: with `prepare`, the method's own first one."""
        seeding.scanner.wants_digest = True
        if prepare:
            seeding.method.prepare(None)
        if seeding.scanner.digest() != self.fingerprint.digest:
            raise ValueError(
                f"{self.name} was made from other data: {seeding.points.source.name} has the same "
                f"shape but different values{_REMEDY}"
            )

    def same_job(self, other: Snapshot) -> bool:
        """Whether the one that is behind could become the other."""
        early, late = sorted([self, other], key=lambda snapshot: snapshot.progress)
        stage, count = len(early.extensions), early.n_yielded
        if stage == len(late.extensions):
            same_data = early.fingerprint == late.fingerprint
        else:
            same_data = (
                early.fingerprint.shape[0] == late.extensions[stage].n_rows
                and count <= late.extensions[stage].n_centers
                and are_equal(early.centers[:count], late.centers[:count])
            )
        return (
            same_data
            and early.extensions == late.extensions[:stage]
            and self.settings == other.settings
            and are_equal(self.init, other.init)
        )
