"""A ledger with its sources open."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._data.opener import Opener
from .._data.points import Points
from .._sources import Access, Source, Stacked, row_range, sibling_of
from .._util.errors import LostRowsError
from .._util.paths import identity
from .._util.urls import Location, Url
from .ledger import Ledger, Segment
from .origin import Origin, patterns_in


class Table:
    """`wholes` has all the rows that each origin holds now; the segments may leave some out."""

    def __init__(self, ledger: Ledger, wholes: Sequence[Source]) -> None:
        self.ledger, self.wholes = ledger, tuple(wholes)
        self._extents = list(map(_extents, ledger.origins, wholes))

    @classmethod
    def of(cls, given: Any, dataset: str | None, whole: Source) -> Table:
        """All the rows of the source `whole`, which was opened from these arguments."""
        empty = cls(Ledger((Origin.of(given, dataset, whole),), ()), [whole])
        return empty.leading(range(len(empty._extents[0])), whole.shape[0])

    def leading(self, files: Iterable[int], rows: int) -> Table:
        """The table of the first so many rows of these files of the first origin."""
        segments = []
        for file in files:
            taken = min(self._extents[0][file][1], rows)
            if taken:
                segments.append(Segment(0, file, 0, taken))
            rows -= taken
        return Table(self.ledger._replace(segments=tuple(segments)), self.wholes)

    @property
    def n_rows(self) -> int:
        return sum(segment.rows for segment in self.ledger.segments)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(file for whole in self.wholes for file in whole.files)

    @property
    def remote_files(self) -> list[Any]:
        paths = (part.path for whole in self.wholes if whole.about.remote for part in whole.parts)
        return [path for path in paths if isinstance(path, Url)]

    def arranged(self, wholes: Sequence[Source]) -> Source:
        """The segments, out of its own sources or others with the same rows, such as weights."""
        runs: list[list[int]] = []
        for origin, file, first, rows in self.ledger.segments:
            offset, size = self._extents[origin][file]
            if first + rows > size:
                files = self.ledger.origins[origin].files
                name = files[file] if files else self.wholes[origin].name
                raise LostRowsError(f"{name} had {first + rows:,} rows, and now has {size:,}")
            if runs and runs[-1][0] == origin and runs[-1][2] == offset + first:
                runs[-1][2] += rows
            else:
                runs.append([origin, offset + first, offset + first + rows])
        ranges = [row_range(wholes[origin], start, stop) for origin, start, stop in runs]
        if len(ranges) == 1:
            return ranges[0]
        return Stacked(ranges).amended(name=wholes[0].name + " and others" * (len(wholes) > 1))

    def points(self, opener: Opener, sample_weight: Any) -> Points:
        source = self.arranged(self.wholes)
        if isinstance(sample_weight, str) and source is not self.wholes[0]:
            beside = (contextlib.closing(sibling_of(whole, sample_weight)) for whole in self.wholes)
            sample_weight = self.arranged([*map(opener.cleanup.enter_context, beside)])
        return opener.points(source, sample_weight)

    def reopened(
        self,
        opener: Opener,
        growing: Collection[int],
        ignored: Sequence[Path],
        written: Collection[Location],
    ) -> Table:
        """The same segments as they are stored now. Origins in `growing` get their new matches."""
        origins, wholes = list(self.ledger.origins), list(self.wholes)
        for at, origin in enumerate(origins):
            for file in origin.files:
                if not file.exists():
                    raise LostRowsError(f"{file} has vanished")
            if at in growing:
                origins[at] = origin.with_matches(ignored, opener.runtime.storage_options)
            # A copy in scratch space is costly to make again.
            stale = not wholes[at].about.spooled or any(file in written for file in origin.files)
            if origin.held and origin.held.is_used_up:
                continue
            if stale or origins[at] is not origin or (at in growing and not origin.files):
                wholes[at] = origins[at].open(opener, quietly=True)
        return Table(self.ledger._replace(origins=tuple(origins)), wholes)

    def _key(self, origin: int, file: int) -> object:
        """A key that is equal for one stored table, by whatever name and in whichever origin."""
        where = self.ledger.origins[origin]
        if not where.files:
            return origin
        return identity(where.files[file]), where.dataset_key

    def with_gains(self, origins: Iterable[int] | None = None) -> Table:
        """The table with all further rows of these origins, or of all, after its own."""
        segments, taken = list(self.ledger.segments), dict[object, int]()
        for origin, file, first, rows in segments:
            key = self._key(origin, file)
            taken[key] = max(taken.get(key, 0), first + rows)
        for origin in range(len(self.wholes)) if origins is None else origins:
            for file, (_, size) in enumerate(self._extents[origin]):
                key = self._key(origin, file)
                first = taken.get(key, 0)
                if size > first:
                    segments.append(Segment(origin, file, first, size - first))
                    taken[key] = size
        return Table(self.ledger._replace(segments=tuple(segments)), self.wholes)

    def with_origin(self, given: Any, dataset: str | None, whole: Source) -> Table:
        origins = (*self.ledger.origins, Origin.of(given, dataset, whole))
        return Table(self.ledger._replace(origins=origins), [*self.wholes, whole])

    def watching(self, given: Any, dataset: str | None, access: Access) -> list[int]:
        """The origins whose patterns `given` only repeats."""
        patterns = patterns_in(given, access)
        if not patterns or len(patterns) != (len(given) if isinstance(given, list | tuple) else 1):
            return []
        return [
            at
            for at, origin in enumerate(self.ledger.origins)
            if origin.watched == patterns
            and (dataset is None or dataset.strip("/") == origin.dataset_key)
        ]

    def close(self, keeping: Table | None = None) -> None:
        for whole in self.wholes:
            if not (keeping and any(whole is kept for kept in keeping.wholes)):
                whole.close()


def locate(source: Source, rows: Any) -> tuple[Any, Any]:
    """For each row, its file as text or None, and its number there."""
    numbers, n = np.asarray(rows), source.shape[0]
    if numbers.size and (
        numbers.dtype.kind not in "iu" or not 0 <= numbers.min() <= numbers.max() < n
    ):
        raise ValueError(f"rows must be integers from 0 to {n - 1}, such as seeder.indices")
    paths, sizes, firsts = zip(*source.parts, strict=True)
    names = np.array([path and str(path) for path in paths], object)
    numbers, ends = numbers.astype(np.int64), np.cumsum(sizes)
    parts = np.searchsorted(ends, numbers, "right")
    return names[parts], numbers - (ends - sizes - firsts)[parts]


def _extents(origin: Origin, whole: Source) -> list[tuple[int, int]]:
    """For each file, the row of `whole` at which it starts, and its rows."""
    if len(origin.files) < 2:
        return [(0, whole.shape[0])]
    found, offset = dict[Location | None, tuple[int, int]](), 0
    for part in whole.parts:
        found.setdefault(part.path, (offset, part.rows))
        offset += part.rows
    return [found.get(file, (0, 0)) for file in origin.files]
