"""Opening sources and weights for one run."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from .._data.options import Runtime, Settings
from .._data.points import Points, open_table, points_of
from .._sources import Source, sibling_of
from .._sources.formats.stream import is_stream
from .._data.weights import Weights
from .ledger import Origin
from .table import LostRowsError, Table


class Opener(NamedTuple):
    """All that it opens is closed with `cleanup`."""

    settings: Settings
    runtime: Runtime
    cleanup: contextlib.ExitStack

    def open(self, given: Any, dataset: str | None, quietly: bool = False) -> Source:
        source = open_table(given, dataset, self.settings, self.runtime, quietly)
        self.cleanup.callback(source.close)
        return source

    def open_like(self, given: Any, dataset: str | None, usual: str | None) -> Source:
        """Without a `dataset`, the `usual` one if `given` has it."""
        if dataset is None and usual is not None and not is_stream(given):
            with contextlib.suppress(ValueError):
                return self.open(given, usual)
        return self.open(given, dataset)

    def open_origin(self, origin: Origin, quietly: bool = False) -> Source:
        held = origin.held
        if held is None or (isinstance(held.source, h5py.HLObject) and not held.source):  # closed
            return self.open(list(origin.files), origin.location.dataset, quietly)
        return self.open(*held, quietly)

    def reopen(
        self,
        table: Table,
        growing: Collection[int],
        ignored: Sequence[Path],
        written: Collection[Path],
    ) -> Table:
        """The same pieces as they are stored now. Origins in `growing` get their new matches."""
        origins, wholes = list(table.ledger.origins), list(table.wholes)
        for at, origin in enumerate(origins):
            for file in origin.files:
                if not file.exists():
                    raise LostRowsError(f"{file} has vanished")
            if at in growing:
                origins[at] = origin.with_matches(ignored)
            # A copy in scratch space is costly to make again.
            stale = not wholes[at].about.spooled or any(file in written for file in origin.files)
            if origin.held and origin.held.is_used_up:
                continue
            if stale or origins[at] is not origin or (at in growing and not origin.files):
                wholes[at] = self.open_origin(origins[at], quietly=True)
        return Table(table.ledger._replace(origins=tuple(origins)), wholes)

    def points(self, table: Table, sample_weight: Any) -> Points:
        source, weights = table.arranged(table.wholes), None
        if isinstance(sample_weight, str) and source is not table.wholes[0]:
            beside = [
                self.cleanup.enter_context(contextlib.closing(sibling_of(whole, sample_weight)))
                for whole in table.wholes
            ]
            sample_weight = table.arranged(beside)
        if sample_weight is not None:
            weights = Weights(sample_weight, source, self.runtime)
            self.cleanup.callback(weights.close)
        return points_of(source, weights, self.settings)
