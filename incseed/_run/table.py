"""A ledger with its sources open."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._util.paths import identity
from .._sources import Source, append, row_range
from .ledger import Ledger, Origin, Piece, patterns_in


class LostRowsError(ValueError):
    """Rows that a run has taken in are no longer where they were."""


class Table:
    """`wholes` has all the rows that each origin holds now; the pieces may leave some out."""

    def __init__(self, ledger: Ledger, wholes: Sequence[Source]) -> None:
        self.ledger, self.wholes = ledger, tuple(wholes)
        self._extents = list(map(_extents, ledger.origins, wholes))

    @classmethod
    def of(cls, given: Any, dataset: str | None, whole: Source, rows: int | None = None) -> Table:
        """All the rows of one source, or its first `rows`."""
        empty = cls(Ledger((Origin.of(given, dataset, whole),), ()), [whole])
        return empty.leading(range(len(empty._extents[0])), rows or whole.shape[0])

    def leading(self, files: Iterable[int], rows: int) -> Table:
        """With the first so many rows of these files of the first origin, if they have them."""
        pieces = []
        for file in files:
            taken = min(self._extents[0][file][1], rows)
            if taken:
                pieces.append(Piece(0, file, 0, taken))
            rows -= taken
        return Table(self.ledger._replace(pieces=tuple(pieces)), self.wholes)

    @property
    def n_rows(self) -> int:
        return sum(piece.rows for piece in self.ledger.pieces)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(file for whole in self.wholes for file in whole.files)

    def arranged(self, wholes: Sequence[Source]) -> Source:
        """The pieces, out of these sources or others with the same rows, such as their weights."""
        runs: list[list[int]] = []
        for origin, file, first, rows in self.ledger.pieces:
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
        return append(*ranges).amended(name=wholes[0].name + " and others" * (len(wholes) > 1))

    def _key(self, origin: int, file: int) -> object:
        """Equal for one table, by whatever name and in whichever origin."""
        where = self.ledger.origins[origin]
        if not where.files:
            return origin
        return identity(where.files[file]), where.dataset

    def with_gains(self, origins: Iterable[int] | None = None) -> Table:
        """With all further rows of these origins, or of all, after those that it has."""
        pieces, taken = list(self.ledger.pieces), dict[object, int]()
        for origin, file, first, rows in pieces:
            key = self._key(origin, file)
            taken[key] = max(taken.get(key, 0), first + rows)
        for origin in range(len(self.wholes)) if origins is None else origins:
            for file, (_, size) in enumerate(self._extents[origin]):
                key = self._key(origin, file)
                first = taken.get(key, 0)
                if size > first:
                    pieces.append(Piece(origin, file, first, size - first))
                    taken[key] = size
        return Table(self.ledger._replace(pieces=tuple(pieces)), self.wholes)

    def with_origin(self, given: Any, dataset: str | None, whole: Source) -> Table:
        origins = (*self.ledger.origins, Origin.of(given, dataset, whole))
        return Table(self.ledger._replace(origins=origins), [*self.wholes, whole])

    def watching(self, given: Any, dataset: str | None) -> list[int]:
        """The origins whose patterns `given` only repeats."""
        patterns = patterns_in(given)
        if not patterns or len(patterns) != (len(given) if isinstance(given, list | tuple) else 1):
            return []
        return [
            at
            for at, origin in enumerate(self.ledger.origins)
            if origin.watched == patterns
            and (dataset is None or dataset.strip("/") == origin.dataset)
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
    found, offset = dict[Path | None, tuple[int, int]](), 0
    for part in whole.parts:
        found.setdefault(part.path, (offset, part.rows))
        offset += part.rows
    return [found.get(file, (0, 0)) for file in origin.files]
