"""The data of a structure: how it is opened, and what is remembered of it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from ..._run.origin import Location
from ..._data.options import Runtime, check_count, check_settings
from ..._data.passes import Scanner
from ..._data.points import Points, open_points
from ..._sources import Source, check_columns


class Request(NamedTuple):
    """The user's arguments that name a table, or a `Source` that is open already."""

    source: Any
    dataset: str | None = None
    columns: tuple[int | str, ...] | None = None
    from_chunks: bool = False


def as_request(data: Any) -> Request:
    return data if isinstance(data, Request) else Request(data)


@contextlib.contextmanager
def scanning(request: Request, runtime: Runtime) -> Iterator[Scanner]:
    """A scanner whose first pass also takes the digest.

    Files are closed afterwards. Any other source may be a stream, which could not be opened again;
    it is released when no `Origin` holds it.
    """
    if isinstance(request.source, Source):
        points = Points(request.source)
    else:
        settings = check_settings(columns=request.columns)
        points = open_points(request.source, request.dataset, None, settings, runtime)
    try:
        if request.from_chunks or points.source is request.source:
            # `from_chunks` accepts any limit, and a few rows at a time must be read all the same.
            least = 8192 * (points.shape[1] + 128)
            runtime = runtime._replace(memory_limit=max(runtime.memory_limit, least))
        scanner = Scanner(points, runtime)
        scanner.wants_digest = True
        yield scanner
    finally:
        if points.source.address:
            points.close()


class Held(NamedTuple):
    """A table that has no path."""

    given: Any = None  # the user's object, if a pickle can hold it
    source: Source | None = None


class Origin(NamedTuple):
    """Enough to open the same table again, and to tell that it is the same."""

    shape: tuple[int, int]
    digest: int
    columns: tuple[int | str, ...] | None
    location: Location
    held: Held
    linked: tuple[Path, ...]  # other files that were read, such as the targets of links

    @classmethod
    def of(cls, request: Request, scanner: Scanner) -> Origin:
        source = scanner.points.source
        given, held = request.source, Held()
        if not source.address:
            whole = hasattr(given, "shape") or isinstance(given, list | tuple)
            held = Held(given if whole and not isinstance(given, h5py.HLObject) else None, source)
        named = set(source.address.paths if source.address else ())
        linked = tuple(file for file in source.files if file not in named)
        return cls(
            source.shape, scanner.digest(), request.columns, Location.of(source), held, linked
        )

    @property
    def files(self) -> list[Path]:
        """What saving must not replace."""
        return [*self.linked, *(path for paths in self.location.choices for path in paths)]

    def request(self, source: Any, dataset: str | None, owner: str) -> Request:
        """The table itself, or its columns of another source."""
        if source is None and dataset is None and self.held.source is not None:
            return Request(self.held.source)
        if source is None:
            source = self.held.given
        if source is None:
            source, dataset = self.location.find_files(owner), dataset or self.location.dataset
        elif dataset is None:
            dataset = self.location.dataset_in(source, columns=self.columns)
        return Request(source, dataset, self.columns)

    def check_shape(self, scanner: Scanner, owner: str) -> None:
        source = scanner.points.source
        if source.shape != self.shape:
            raise ValueError(
                f"{owner} belongs to data of shape {self.shape}, and {source.name} has shape "
                f"{source.shape}; pass the same data as source="
            )

    def check_values(self, scanner: Scanner, owner: str) -> None:
        """Free after the scanner's first pass."""
        if scanner.digest() != self.digest:
            raise ValueError(
                f"{owner} belongs to other data: {scanner.points.source.name} has the same shape "
                "but different values; pass the same data as source="
            )

    def to_json(self, folder: Path | None) -> dict[str, Any]:
        # A loaded structure knows two places where its data may be, and only one is written.
        found = [paths for paths in self.location.choices if all(map(Path.exists, paths))]
        location = dataclasses.replace(self.location, choices=(*found, *self.location.choices))
        return {
            "shape": self.shape,
            "digest": f"{self.digest:016x}",
            "columns": self.columns,
            "linked_paths": [str(path) for path in self.linked],
            **location.to_fields(folder),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], folder: Path | None, held: Held) -> Origin:
        n, d = (check_count("shape", size, 1) for size in stored["shape"])
        return cls(
            (n, d),
            int(stored["digest"], 16),
            check_columns(stored["columns"]),
            Location.from_fields(stored, folder),
            held,
            tuple(Path(path) for path in stored["linked_paths"]),
        )
