"""Where a run's rows come from, as plain data."""

from __future__ import annotations

import glob
import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from .origin import Location
from .._data.options import check_count
from .._util.paths import identity
from .._sources import Source, files_of
from .._sources.formats.stream import is_stream


class Pattern(NamedTuple):
    """A glob below `root`, or without one the folder itself. It may match more files later."""

    root: Path
    tail: str

    def matches(self) -> list[Path]:
        text = os.path.join(glob.escape(str(self.root)), self.tail) if self.tail else self.root
        try:
            return files_of(text) or []
        except (FileNotFoundError, IsADirectoryError):  # nothing is there
            return []


def patterns_in(source: Any) -> tuple[Pattern, ...]:
    patterns = []
    for item in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(item, str | bytes | os.PathLike):
            break
        path = Path(os.path.expanduser(os.fsdecode(item)))
        if path.is_dir():
            patterns.append(Pattern(path.absolute(), ""))
        elif not path.exists():
            plain = list(itertools.takewhile(lambda part: not set(part) & set("*?["), path.parts))
            patterns.append(Pattern(Path(*plain).absolute(), "/".join(path.parts[len(plain) :])))
    return tuple(patterns)


class Held(NamedTuple):
    """An object of the user's, with the name that was asked for in it."""

    source: Any
    dataset: str | None

    @property
    def is_used_up(self) -> bool:
        """Of an iterable that is no list, a second round may give other chunks."""
        return is_stream(self.source) and not isinstance(self.source, list | tuple)


class Origin(NamedTuple):
    """What the user once passed as `source`."""

    location: Location
    patterns: tuple[tuple[Pattern, ...], ...] = ()  # for each of the location's choices
    held: Held | None = None  # no file stores it

    @classmethod
    def of(cls, given: Any, dataset: str | None, opened: Source) -> Origin:
        paths = isinstance(given, str | bytes | os.PathLike) or (
            isinstance(given, list | tuple) and opened.address is not None
        )
        return cls(
            Location.of(opened), (patterns_in(given),), None if paths else Held(given, dataset)
        )

    @property
    def files(self) -> tuple[Path, ...]:
        return self.location.choices[0] if self.location.choices else ()

    @property
    def watched(self) -> tuple[Pattern, ...]:
        return self.patterns[0] if self.patterns else ()

    @property
    def dataset(self) -> str:
        """In one spelling, to compare."""
        return (self.location.dataset or "").strip("/")

    def new_matches(self, ignored: Iterable[Path]) -> list[Path]:
        found = {identity(path): path for pattern in self.watched for path in pattern.matches()}
        known = set(map(identity, [*self.files, *ignored])) if found else set()
        return [path for key, path in found.items() if key not in known]

    def with_matches(self, ignored: Iterable[Path]) -> Origin:
        new = self.new_matches(ignored)
        return self.at([*self.files, *new], self.watched) if new else self

    def at(self, files: list[Path], patterns: tuple[Pattern, ...]) -> Origin:
        return Origin(Location((tuple(files),), self.location.dataset), (patterns,), self.held)

    def found(self, saved_in: str) -> Origin:
        """At the first of its places where all its files are."""
        files = self.location.find_files(saved_in)
        choice = self.location.choices.index(tuple(files))
        return self.at(files, self.patterns[choice] if self.patterns else ())

    def to_fields(self, folder: Path | None) -> dict[str, Any]:
        roots = Location((tuple(pattern.root for pattern in self.watched),), None)
        patterns = roots.to_fields(folder) | {"tails": [pattern.tail for pattern in self.watched]}
        return self.location.to_fields(folder) | {"patterns": patterns if self.watched else None}

    @classmethod
    def from_fields(cls, fields: dict[str, Any], folder: Path | None) -> Origin:
        location, stored = Location.from_fields(fields, folder), fields.get("patterns")
        if len(set(map(len, location.choices))) > 1:
            raise ValueError("its lists of paths differ in length")
        if not stored:
            return cls(location)
        places = zip(Location.from_fields(stored, folder).choices, location.choices, strict=True)
        tails = [str(tail) for tail in stored["tails"]]
        return cls(location, tuple(tuple(map(Pattern, roots, tails)) for roots, _ in places))


class Piece(NamedTuple):
    """Consecutive rows of one file, or of an object."""

    origin: int
    file: int  # its position among the origin's files; 0 for an object
    first: int
    rows: int


class Extension(NamedTuple):
    """What a run had when it took in more rows."""

    n_rows: int
    n_centers: int


class Ledger(NamedTuple):
    origins: tuple[Origin, ...]
    pieces: tuple[Piece, ...]  # in the order of the run's rows; none in a version 1 checkpoint

    def to_fields(self, folder: Path | None) -> dict[str, Any]:
        first, *more = (origin.to_fields(folder) for origin in self.origins)
        return first | {"more_sources": more, "parts": self.pieces}

    @classmethod
    def from_fields(cls, fields: dict[str, Any], folder: Path | None, n: int) -> Ledger:
        stored = [fields, *fields.get("more_sources", ())]
        origins = tuple(Origin.from_fields(each, folder) for each in stored)
        pieces = tuple(
            Piece(*(check_count("parts", number, 0) for number in piece))
            for piece in fields.get("parts", ())
        )
        sound = all(
            piece.rows
            and piece.origin < len(origins)
            and piece.file < max(len(origins[piece.origin].files), 1)
            for piece in pieces
        )
        if not sound or (sum(piece.rows for piece in pieces) != n if pieces else len(origins) > 1):
            raise ValueError("its parts do not fit its sources and its shape")
        return cls(origins, pieces)
