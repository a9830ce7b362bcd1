"""Tables one after another, such as many files, of which only a few are open at a time."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import reduce
from itertools import accumulate

import numpy as np

from ..._util.rows import SparseRows, as_sparse, concatenate
from ..base import Address, Description, Inputs, Part, Source, distinct, whole_bands
from ..columns import check_alike, common_dtype
from ..density import Density
from ..kept import Kept, chained
from .rows import sibling_of

_MAX_IDLE_FILES = 8
_MOST_NOTES = 5


def stack(opening: Iterable[Source]) -> Source:
    """A `Stacked` of sources that are opened one by one. An error closes them."""
    with ExitStack() as opened:

        def noted(source: Source) -> Source:
            opened.callback(source.close)
            return source

        stacked = Stacked(map(noted, opening))
        opened.pop_all()
    return stacked


class Stacked(Source):
    """The rows of `sources` in order. They are closed with it."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self._sources: list[Source] = []
        self._scratch = [0] * 64  # the most that any source needs for 2**i rows
        self._awake: dict[int, None] = {}  # the most recently used last
        self._density: Density | None = None
        names = None
        for source in sources:
            first = self._sources[0] if self._sources else source
            names = names or source.column_names
            check_alike(source.about, first.about, names)
            for power in range((source.shape[0] - 1).bit_length() + 1):
                self._scratch[power] = max(self._scratch[power], source.scratch_bytes(2**power))
            source.rest()
            self._sources.append(source)
        self._edges = [0, *accumulate(source.shape[0] for source in self._sources)]
        self.about = _stacked([source.about for source in self._sources], names)

    def _use(self, index: int) -> Source:
        # No lock is needed: to rest a source too early, or twice, costs only time.
        self._awake.pop(index, None)
        self._awake[index] = None
        for idle in list(self._awake)[:-_MAX_IDLE_FILES]:
            self._awake.pop(idle, None)
            self._sources[idle].rest()
        return self._sources[index]

    def _met(self, start: int, stop: int) -> Iterator[tuple[Source, int, int]]:
        """Each source that has some of these rows, and which of its own they are."""
        edges = self._edges
        for index in range(bisect_right(edges, start) - 1, bisect_right(edges, stop - 1)):
            origin = edges[index]
            yield self._use(index), max(start - origin, 0), min(stop, edges[index + 1]) - origin
            self._use(index)  # another thread may have rested it just before it was read

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for source in self._sources for part in source.parts)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        done = 0
        for source, first, last in self._met(start, stop):
            target = out[done : done + last - first]
            same = source.working_dtype == out.dtype
            stage = target if same else np.empty(target.shape, source.working_dtype)
            rows = source.read(first, last, stage)
            if rows is not target:
                target[...] = rows
            done += last - first
        return out

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        runs = [source.read_sparse(first, last) for source, first, last in self._met(start, stop)]
        rows = runs[0] if len(runs) == 1 else as_sparse(concatenate(runs))
        return rows if rows.dtype == self.working_dtype else rows.astype(self.working_dtype)

    def prefetch(self, start: int, stop: int) -> None:
        for source, first, last in self._met(start, stop):
            source.prefetch(first, last)

    def density(self) -> Density:
        if self._density is None:
            each = (source.density() for source, _, _ in self._met(0, self.shape[0]))
            self._density = reduce(Density.followed_by, each)
        return self._density

    def spans(self, rows: int) -> Iterator[tuple[int, int]]:
        for start, stop in whole_bands(self._edges, rows):
            if stop - start <= rows:
                yield start, stop
            else:
                source = self._sources[bisect_right(self._edges, start) - 1]
                yield from ((start + first, start + last) for first, last in source.spans(rows))

    def scratch_bytes(self, rows: int) -> int:
        mixed = any(source.dtype != self.dtype for source in self._sources)
        staged = 4 * min(rows, self.shape[0]) * self.shape[1] if mixed else 0
        if self.sparse:
            staged += 12 * self.most_stored(rows)
        return staged + max(self._scratch[: (rows - 1).bit_length() + 1])

    def holder_of(self, row: int) -> tuple[Source, int]:
        index = bisect_right(self._edges, row) - 1
        return self._sources[index].holder_of(row - self._edges[index])

    def sibling(self, name: str) -> Source:
        return stack(sibling_of(source, name) for source in self._sources)

    def kept(self, names: Sequence[str]) -> Kept:
        return chained([source.kept(names) for source in self._sources])

    def rest(self) -> None:
        for index in list(self._awake):
            self._sources[index].rest()

    def close(self) -> None:
        for source in self._sources:
            source.close()


def _stacked(each: Sequence[Description], names: Sequence[str] | None) -> Description:
    addresses = [about.address for about in each if about.address]
    address = None
    if len(addresses) == len(each) and len({dataset for _, dataset in addresses}) == 1:
        paths = tuple(path for paths, _ in addresses for path in paths)
        address = Address(paths, addresses[0].dataset)
    notes = distinct(note for about in each for note in about.notes)
    if len(notes) > _MOST_NOTES:
        more = f"there are {len(notes) - _MOST_NOTES:,} more warnings; open the files one by one"
        notes = (*notes[:_MOST_NOTES], more + " to see them")
    starts = accumulate((about.shape[0] for about in each), initial=0)
    together = (
        start + edge
        for about, start in zip(each, starts, strict=False)
        for edge in about.fetched_together
    )
    return each[0]._replace(
        name=each[0].name + (f" and {len(each) - 1:,} more" if len(each) > 1 else ""),
        shape=(sum(about.shape[0] for about in each), each[0].shape[1]),
        dtype=common_dtype([about.dtype for about in each]),
        band_rows=max(about.band_rows for about in each),
        edges=None,
        fetched_together=tuple(together),
        costly=any(about.costly for about in each),
        sparse=all(about.sparse for about in each),
        spooled=any(about.spooled for about in each),
        column_names=names,
        notes=notes,
        sibling=None,
        kept=None,
        corrected=next((about.corrected for about in each if about.corrected), ""),
        inputs=Inputs.union(about.inputs for about in each),
        address=address,
        remote=next((about.remote for about in each if about.remote), None),
        growing=any(about.growing for about in each),
        portable=all(about.portable for about in each),
    )
