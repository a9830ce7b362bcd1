"""A snapshot is a run's state at one moment, from which the run can be resumed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._data.options import Reading, Settings
from ..._data.passes import Scanner
from ..._data.space import Space
from ..._seeding.seeding import Extension, Seeding
from ..._util.messages import option
from ..._util.rows import Rows, are_equal
from ..._util.stored import Arrays
from ..data import Data
from ..origin import Fingerprint, column_fields
from ..table import Ledger

_REMEDY = "; use the same, or another checkpoint path"


class Snapshot(NamedTuple):
    settings: Settings
    reading: Reading
    fingerprint: Fingerprint
    ledger: Ledger
    extensions: tuple[Extension, ...]
    weights_dataset: str | None
    space: Space
    init: Rows  # This and `centers` are float64, in working coordinates.
    centers: Rows  # These are all that were found, also those that were not yet yielded.
    rows: np.ndarray  # These are their row numbers.
    user_centers: Rows  # These are the yielded ones, as the user got them.
    state: Arrays  # This is the seeding method's own state.
    refinement: Arrays  # These are the arrays of a `RefinementStore`.
    columns: dict[str, Any]  # They are not checked here, as only a model loaded from it uses them.
    name: str = ""  # Messages call it this, such as "checkpoint run.h5".
    may_be_misread: bool = False  # It is from a release that misread some kinds of file.

    @classmethod
    def of(cls, data: Data, seeding: Seeding, refinement: Arrays) -> Snapshot:
        state = seeding.method.state()  # This comes first, as it may still append centers.
        stored = seeding.centers.stored[:]
        n_init = seeding.n_init
        return cls(
            settings=seeding.settings,
            reading=data.reading,
            fingerprint=Fingerprint.of(data.scanner),
            ledger=data.table.ledger,
            extensions=seeding.extensions,
            weights_dataset=data.weights if isinstance(data.weights, str) else None,
            space=data.points.space,
            init=stored[:n_init],
            centers=stored[n_init:],
            rows=seeding.centers.rows[n_init:],
            user_centers=seeding.user_rows(0, seeding.n_yielded),
            state=state,
            refinement=refinement,
            columns=column_fields(data.points.source),
        )

    @property
    def options(self) -> dict[str, Any]:
        return self.settings._asdict() | self.reading._asdict()

    @property
    def n_yielded(self) -> int:
        return len(self.user_centers)

    @property
    def progress(self) -> tuple[int, int, int]:
        return len(self.extensions), self.n_yielded, len(self.rows)

    def check_options(self, settings: Settings, reading: Reading) -> None:
        for name, given in (settings._asdict() | reading._asdict()).items():
            if given != (stored := self.options[name]):
                conflict = option(name, stored) + ", not " + option(name, given)
                raise ValueError(
                    f"{self.name} was made with " + conflict + "; use the stored value, or another "
                    "checkpoint path"
                )

    def seeding(self, scanner: Scanner, init: Rows) -> Seeding:
        """Restore the seeding. This reads no rows, so `check_values` must follow."""
        if scanner.points.shape != self.fingerprint.shape:
            raise ValueError(f"{self.name} was made from other data{_REMEDY}")
        self._check_weights(scanner)
        if scanner.digest_version != self.fingerprint.digest_version:
            scanner.digest_version = self.fingerprint.digest_version
            scanner.known_digest = None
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
        seeding.n_yielded = self.n_yielded
        if self.space.has_own_units:
            seeding.user_prefix = seeding.centers.in_own_form(self.user_centers)
        return seeding

    def _check_weights(self, scanner: Scanner) -> None:
        weights = scanner.points.weights
        stored = self.fingerprint.weights_digest
        made = f"{self.name} was made "
        named = option("sample_weight")
        if weights is None and stored is not None:
            raise ValueError(
                made + "with " + named + ", which it does not store; pass the same again"
            )
        if weights is not None and weights.digest != stored:
            how = "without " if stored is None else "with a different "
            raise ValueError(made + how + named + _REMEDY)

    def check_values(self, seeding: Seeding, prepare: bool) -> None:
        """Check the data's digest in one pass. With `prepare`, the method uses that pass too."""
        seeding.scanner.wants_digest = True
        if prepare:
            seeding.method.prepare(None)
        if seeding.scanner.digest() != self.fingerprint.digest:
            raise ValueError(
                f"{self.name} was made from other data: {seeding.points.source.name} has the same "
                f"shape but different values{_REMEDY}"
            )

    def same_job(self, other: Snapshot) -> bool:
        """Tell whether the snapshot that is behind could become the other one."""
        early, late = sorted([self, other], key=lambda snapshot: snapshot.progress)
        stage = len(early.extensions)
        count = early.n_yielded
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
            and self.options == other.options
            and are_equal(self.init, other.init)
        )
