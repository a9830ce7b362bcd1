"""A saved run or structure remembers only where its data was, and a fingerprint of the values."""

from __future__ import annotations

import glob
import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from .._data.opener import Opener
from .._data.passes import DIGEST_VERSION, Scanner
from .._sources import Access, Source, files_of, is_stream, names_a_file, place_of
from .._util.checks import check_count
from .._util.messages import option
from .._util.paths import identity
from .._util.urls import Location, Url, stored_location, stored_text

Places = tuple[tuple[Location, ...], ...]  # These lists of the same files are tried in order.


class Fingerprint(NamedTuple):
    """A fingerprint identifies the values that a sequence of centers belongs to."""

    shape: tuple[int, int]
    digest: int
    weights_digest: int | None = None
    digest_version: int = 1

    @classmethod
    def of(cls, scanner: Scanner) -> Fingerprint:
        """Take the fingerprint. That needs a pass, unless one has computed the digest already."""
        weights = scanner.points.weights
        digests = scanner.digest(), weights.digest if weights else None
        return cls(scanner.points.shape, *digests, scanner.digest_version)

    def to_fields(self) -> dict[str, Any]:
        weights = None if self.weights_digest is None else f"{self.weights_digest:016x}"
        fields = {"shape": self.shape, "digest": f"{self.digest:016x}", "weights_digest": weights}
        return fields | ({"digest_version": self.digest_version} if self.digest_version > 1 else {})

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Fingerprint:
        n, d = (check_count("shape", size, 1) for size in fields["shape"])
        weights = fields.get("weights_digest")
        version = fields.get("digest_version", 1)
        if version not in range(1, DIGEST_VERSION + 1):
            raise ValueError(f"its digest_version is {version!r}")
        weights = None if weights is None else int(weights, 16)
        return cls((n, d), int(fields["digest"], 16), weights, version)


def column_fields(source: Source) -> dict[str, Any]:
    """Return what files store of a table's columns, so that they can be found in another table."""
    names = source.column_names
    return {"column_names": list(names) if names else None, "full_width": source.about.full_width}


class Pattern(NamedTuple):
    """This is a glob below `root`, or that folder if `tail` is empty. New files may match it."""

    root: Location
    tail: str

    def matches(self, access: Access) -> list[Location]:
        root, tail = self
        local = tail and isinstance(root, Path)
        try:
            return (
                files_of(f"{glob.escape(str(root))}/{tail}" if local else root / tail, access) or []
            )
        except (FileNotFoundError, IsADirectoryError):  # Nothing matches.
            return []


def patterns_in(given: Any, access: Access | None) -> tuple[Pattern, ...]:
    patterns = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if not names_a_file(item):
            break
        path = Path(place) if isinstance(place := place_of(item, access), str) else place
        if not isinstance(path, Path):
            if not path.is_file():
                patterns.append(Pattern(*((path, "") if path.exists() else path.split_pattern())))
        elif path.is_dir():
            patterns.append(Pattern(path.absolute(), ""))
        elif not path.exists():
            plain = list(itertools.takewhile(lambda part: not set(part) & set("*?["), path.parts))
            patterns.append(Pattern(Path(*plain).absolute(), "/".join(path.parts[len(plain) :])))
    return tuple(patterns)


class Held(NamedTuple):
    """This is a source that the user passed as an object. No checkpoint stores it."""

    source: Any
    dataset: str | None

    @property
    def is_used_up(self) -> bool:
        """Whether it is a stream, which might give other rows if it were read again."""
        return is_stream(self.source) and not isinstance(self.source, list | tuple)


class Origin(NamedTuple):
    """An origin is one `source` argument, of the first call or of an `extend`."""

    places: Places = ()  # This is empty if the rows are in no file.
    dataset: str | None = None
    patterns: tuple[tuple[Pattern, ...], ...] = ()  # Each of the places has its own.
    held: Held | None = None

    @classmethod
    def of(cls, given: Any, dataset: str | None, opened: Source) -> Origin:
        address = opened.address
        patterns = (patterns_in(given, opened.about.remote),)
        if address is None:
            return cls((), None, patterns, Held(given, dataset))
        by_path = names_a_file(given) or isinstance(given, list | tuple)
        held = None if by_path else Held(given, dataset)
        return cls((address.paths,), address.dataset, patterns, held)

    @property
    def files(self) -> tuple[Location, ...]:
        return self.places[0] if self.places else ()

    @property
    def watched(self) -> tuple[Pattern, ...]:
        return self.patterns[0] if self.patterns else ()

    @property
    def dataset_key(self) -> str:
        """The dataset's name without outer slashes, so that names can be compared."""
        return (self.dataset or "").strip("/")

    def open(self, opener: Opener, quietly: bool = False) -> Source:
        """Open it through the user's object, unless that is a file which has been closed."""
        held = self.held
        if held is None or (isinstance(held.source, h5py.HLObject) and not held.source):
            return opener.source(list(self.files), self.dataset, quietly)
        return opener.source(*held, quietly)

    def new_matches(self, ignored: Iterable[Location], access: Access) -> list[Location]:
        found = {identity(path): path for each in self.watched for path in each.matches(access)}
        known = set(map(identity, [*self.files, *ignored])) if found else set()
        return [path for key, path in found.items() if key not in known]

    def with_matches(self, ignored: Iterable[Location], access: Access) -> Origin:
        new = self.new_matches(ignored, access)
        return self.at([*self.files, *new], self.watched) if new else self

    def at(self, files: Iterable[Location], patterns: tuple[Pattern, ...]) -> Origin:
        return self._replace(places=(tuple(files),), patterns=(patterns,))

    def if_found(self) -> Origin | None:
        """Return the origin at the first of its places that has all its files, if one does."""
        for at, paths in enumerate(self.places):
            if all(path.exists() for path in paths):
                return self.at(paths, self.patterns[at] if self.patterns else ())
        return None

    def found(self, owner: str) -> Origin:
        """Do what `if_found` does, but raise an error that names `owner` if files are missing."""
        if (found := self.if_found()) is not None:
            return found
        source = option("source", ...)
        if not self.places:
            raise ValueError(
                f"the data of {owner} was not read from a file; pass it as " + source + " (for a "
                "stream, the same chunks again from the first)"
            )
        missing = (str(next(p for p in paths if not p.exists())) for paths in self.places)
        where = " or ".join(dict.fromkeys(missing))
        raise FileNotFoundError(
            f"the data of {owner} is not at {where}; pass its new place as " + source
        )

    def to_fields(self, folder: Path | None) -> dict[str, Any]:
        """Convert it for JSON. Paths are also given relative to `folder`, if there is one."""
        patterns = None
        if self.watched:
            roots, tails = zip(*self.watched, strict=True)
            patterns = _path_fields(roots, folder) | {"dataset": None, "tails": tails}
        return _path_fields(self.files, folder) | {"dataset": self.dataset, "patterns": patterns}

    @classmethod
    def from_fields(cls, fields: dict[str, Any], folder: Path | None) -> Origin:
        """Undo `to_fields`. Bad fields raise KeyError, TypeError or ValueError."""
        places = _places(fields, folder)
        dataset = fields["dataset"]
        stored = fields.get("patterns")
        if not isinstance(dataset, str | None):
            raise ValueError("dataset is not text")
        if len(set(map(len, places))) > 1:
            raise ValueError("its lists of paths differ in length")
        if not stored:
            return cls(places, dataset)
        tails = [*map(str, stored["tails"])]
        pairs = zip(_places(stored, folder), places, strict=True)
        return cls(places, dataset, tuple(tuple(map(Pattern, roots, tails)) for roots, _ in pairs))


def _path_fields(paths: tuple[Location, ...], folder: Path | None) -> dict[str, Any]:
    def relative(path: Location) -> str:
        if isinstance(path, Url):
            return str(path)
        real = Path(os.path.realpath(path.parent), path.name)
        try:
            return stored_text(Path(os.path.relpath(real, folder)))
        except ValueError:  # No relative path leads to another drive.
            return stored_text(real)

    return {
        "absolute_paths": [*map(stored_text, paths)],
        "relative_paths": [*map(relative, paths)] if folder else [],
    }


def _places(fields: dict[str, Any], folder: Path | None) -> Places:
    """The relative paths come first: a folder that was copied whole should use its own data."""
    relative = (
        path if isinstance(path, Url) else Path(os.path.normpath(folder / path))
        for path in map(stored_location, fields["relative_paths"])
        if folder
    )
    absolute = map(stored_location, fields["absolute_paths"])
    return tuple(filter(None, (tuple(relative), tuple(absolute))))
