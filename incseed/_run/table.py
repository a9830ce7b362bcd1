"""A table says which rows of which files a run has, and in what order."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._data.opener import Opener
from .._data.points import Points
from .._sources import Access, Source, Stacked, row_range, sibling_of
from .._util.checks import check_count
from .._util.errors import LostRowsError
from .._util.paths import identity
from .._util.urls import Location, Url
from .origin import Origin, patterns_in


class Segment(NamedTuple):
    """A segment is consecutive rows of one file, or of an object."""

    origin: int
    file: int  # This is its position among the origin's files, or 0 for an object.
    first: int
    rows: int


class Ledger(NamedTuple):
    """A ledger lists a run's rows, as plain data that a checkpoint can store."""

    origins: tuple[Origin, ...]
    segments: tuple[Segment, ...]  # They are in row order. A version 1 checkpoint has none.

    def to_fields(self, folder: Path | None) -> dict[str, Any]:
        first, *more = (origin.to_fields(folder) for origin in self.origins)
        return first | {"more_sources": more, "parts": self.segments}

    @classmethod
    def from_fields(cls, fields: dict[str, Any], folder: Path | None, n: int) -> Ledger:
        stored = [fields, *fields.get("more_sources", ())]
        origins = tuple(Origin.from_fields(each, folder) for each in stored)
        segments = tuple(
            Segment(*(check_count("parts", number, 0) for number in segment))
            for segment in fields.get("parts", ())
        )
        sound = all(
            segment.rows
            and segment.origin < len(origins)
            and segment.file < max(len(origins[segment.origin].files), 1)
            for segment in segments
        )
        if not sound or (
            sum(segment.rows for segment in segments) != n if segments else len(origins) > 1
        ):
            raise ValueError("its parts do not fit its sources and its shape")
        return cls(origins, segments)


class Table:
    """A table is a ledger whose sources are open.

    `wholes` has all the rows that each origin holds now. The ledger's segments may leave some out.
    """

    def __init__(self, ledger: Ledger, wholes: Sequence[Source]) -> None:
        self.ledger = ledger
        self.wholes = tuple(wholes)
        self._extents = list(map(_extents, ledger.origins, wholes))

    @classmethod
    def opened(cls, opener: Opener, given: Any, dataset: str | None, usual: str | None) -> Table:
        """Open all rows of `given`. Without a `dataset`, read the `usual` one if it is there."""
        return cls.of(given, dataset, opener.source_like(given, dataset, usual))

    @classmethod
    def of(cls, given: Any, dataset: str | None, whole: Source) -> Table:
        """Make a table of all rows of `whole`, which was opened from these arguments."""
        empty = cls(Ledger((Origin.of(given, dataset, whole),), ()), [whole])
        return empty.leading(range(len(empty._extents[0])), whole.shape[0])

    def leading(self, files: Iterable[int], rows: int) -> Table:
        """Make a table of the first `rows` rows in these files of the first origin."""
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
        """Join the segments of `wholes`, which are the table's sources or their weights."""
        runs: list[list[int]] = []
        for origin, file, first, rows in self.ledger.segments:
            offset, size = self._extents[origin][file]
            if first + rows > size:
                files = self.ledger.origins[origin].files
                place = files[file] if files else self.wholes[origin].name
                raise LostRowsError(f"{place} had {first + rows:,} rows, and now has {size:,}")
            if runs and runs[-1][0] == origin and runs[-1][2] == offset + first:
                runs[-1][2] += rows
            else:
                runs.append([origin, offset + first, offset + first + rows])
        ranges = [row_range(wholes[origin], start, stop) for origin, start, stop in runs]
        if len(ranges) == 1:
            return ranges[0]
        name = f"{wholes[0].name} and others" if len(wholes) > 1 else wholes[0].name
        return Stacked(ranges).amended(name=name)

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
        """Open the same segments again. The origins in `growing` also get their new files."""
        origins = list(self.ledger.origins)
        wholes = list(self.wholes)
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
        """Identify a stored table, by whatever name and in whichever origin it was given."""
        where = self.ledger.origins[origin]
        if not where.files:
            return origin
        return identity(where.files[file]), where.dataset_key

    def with_gains(self, origins: Iterable[int] | None = None) -> Table:
        """Append all rows of these origins, or of every origin, that the table lacks."""
        segments = list(self.ledger.segments)
        taken = dict[object, int]()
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
        """List the origins that have exactly the patterns of `given`."""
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
    """Return each row's file, as text or None, and its number in that file."""
    numbers = np.asarray(rows)
    n = source.shape[0]
    if numbers.size and (
        numbers.dtype.kind not in "iu" or not 0 <= numbers.min() <= numbers.max() < n
    ):
        raise ValueError(f"rows must be integers from 0 to {n - 1}, such as seeder.indices")
    paths, sizes, firsts = zip(*source.parts, strict=True)
    names = np.array([path and str(path) for path in paths], object)
    numbers = numbers.astype(np.int64)
    ends = np.cumsum(sizes)
    parts = np.searchsorted(ends, numbers, "right")
    return names[parts], numbers - (ends - sizes - firsts)[parts]


def _extents(origin: Origin, whole: Source) -> list[tuple[int, int]]:
    """Return, for each file, the row of `whole` at which it starts and its number of rows."""
    if len(origin.files) < 2:
        return [(0, whole.shape[0])]
    extents: dict[Location | None, tuple[int, int]] = {}
    offset = 0
    for part in whole.parts:
        extents.setdefault(part.path, (offset, part.rows))
        offset += part.rows
    return [extents.get(file, (0, 0)) for file in origin.files]
