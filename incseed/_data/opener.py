"""The one way from a user's arguments to points."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

from .._sources import Source, is_stream, open_source
from .._util.messages import message_of, warn
from .options import Reading, Runtime
from .points import Points
from .space import TRANSFORMS, Space
from .weights import Weights

_MOST_STORED_SHARE = 0.1  # a sparse source with more is faster to work on as a dense one


class Opener(NamedTuple):
    """All that it opens is closed with `cleanup`."""

    reading: Reading
    runtime: Runtime
    cleanup: contextlib.ExitStack
    sample_weight: Any = None  # if it names a column, that is no coordinate
    on_open: Callable[[Source], None] | None = None

    def source(self, given: Any, dataset: str | None = None, quietly: bool = False) -> Source:
        """Open a source and, unless `quietly`, warn the user of what is odd about it."""
        source = open_source(
            given,
            dataset,
            columns=self.reading.columns,
            transpose=self.reading.transpose,
            weights=self.sample_weight if isinstance(self.sample_weight, str) else None,
            skips_missing=self.reading.on_missing == "skip",
            scratch_memory=self.runtime.budget.scratch,
            access=self.runtime.storage_options,
        )
        self.cleanup.callback(source.close)
        if self.on_open:
            self.on_open(source)
        if self.runtime.client is not None and source.lazy is not None:
            source.scheduler = self.runtime.client
        in_use = [name for name in TRANSFORMS if getattr(self.reading, name)]
        for note in () if quietly else source.notes:
            if not any(map(message_of(note).names, in_use)):  # its advice is taken already
                warn(note)
        return source

    def source_like(self, given: Any, dataset: str | None, usual: str | None) -> Source:
        """Open a source. Without a `dataset`, take the `usual` one if `given` has it."""
        if dataset is None and usual is not None and not is_stream(given):
            with contextlib.suppress(ValueError):
                return self.source(given, usual)
        return self.source(given, dataset)

    def points(self, source: Source, sample_weight: Any = None) -> Points:
        """The source's points. `fit_space` adds what their space must measure on the data."""
        weights = None
        if sample_weight is not None:
            weights = Weights(sample_weight, source, self.runtime)
            self.cleanup.callback(weights.close)
        skip_missing = self.reading.on_missing == "skip"
        space = Space(self.reading.normalize)
        return Points(source, weights, space, skip_missing, _row_stored(source))


def _row_stored(source: Source) -> int:
    n, d = source.shape
    if not source.sparse or source.most_stored(n) > _MOST_STORED_SHARE * n * d:
        return 0
    return source.most_stored(256) // min(n, 256) + 1
