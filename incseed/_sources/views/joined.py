"""A table put together from the columns of others."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._util.errors import FileError
from ..._util.messages import listing
from ..base import Description, Inputs, Source, banded_spans, distinct
from ..columns import Column, Selection, by_part, common_dtype, indexer, resolve
from ..readers import STEP_BYTES


class _Contribution(NamedTuple):
    source: Source
    take: Sequence[int]  # these of its columns
    put: Sequence[int]  # become these of the joined table


class JoinedSource(Source):
    def __init__(self, about: Description, contributions: Sequence[_Contribution]) -> None:
        self.about = about
        self._contributions = [
            (given.source, indexer(given.take), indexer(given.put)) for given in contributions
        ]

    @staticmethod
    def _step(source: Source) -> int:
        return max(source.band_rows, STEP_BYTES // (8 * source.shape[1]))

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        for source, take, put in self._contributions:
            step = self._step(source)
            stage = np.empty((min(step, stop - start), source.shape[1]), source.working_dtype)
            for first, last in banded_spans(start, stop, source.band_rows, step):
                rows = source.read(first, last, stage[: last - first])
                out[first - start : last - start, put] = rows[:, take]
        return out

    def prefetch(self, start: int, stop: int) -> None:
        for source, _, _ in self._contributions:
            source.prefetch(start, stop)

    def scratch_bytes(self, rows: int) -> int:
        steps = [(source, min(rows, self._step(source))) for source, _, _ in self._contributions]
        return max(16 * n * source.shape[1] + source.scratch_bytes(n) for source, n in steps)

    def close(self) -> None:
        for source, _, _ in self._contributions:
            source.close()


def join(name: str, columns: Sequence[Column], open_part: Callable[[Any], Source]) -> Source:
    contributions = [
        _Contribution(open_part(part), *places) for part, places in by_part(columns).items()
    ]
    each = [given.source.about for given in contributions]
    lengths = {about.shape[0] for about in each}
    if len(lengths) > 1:
        raise FileError(f"{name} is damaged: its columns have {listing(sorted(lengths))} rows")
    n = lengths.pop()
    bands = [about.band_rows for about in each]
    joined = Description(
        name,
        (n, len(columns)),
        common_dtype([about.dtype for about in each]),
        # Past that, the few chunks that are decoded twice cost less than a longer band.
        band_rows=min(math.lcm(*bands), 4 * max(bands), n),
        costly=any(about.costly for about in each),
        spooled=any(about.spooled for about in each),
        column_names=[column.name for column in columns],
        facts=distinct(fact for about in each for fact in about.facts),
        notes=distinct(note for about in each for note in about.notes),
        inputs=Inputs.union(about.inputs for about in each),
    )
    return JoinedSource(joined, contributions)


def select(source: Source, wanted: Selection) -> Source:
    """The wanted columns of a dense source that reads all of its columns at once."""
    if wanted is None:
        return source
    take = resolve(source.name, source.shape[1], source.column_names, wanted)
    if take == list(range(source.shape[1])):
        return source
    return JoinedSource(
        source.about.narrowed(take), [_Contribution(source, take, range(len(take)))]
    )
