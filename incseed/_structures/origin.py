"""The data of a structure: how it is opened, and what is remembered of it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .._location import Location
from .._options import Runtime, check_count, check_settings
from .._passes import Scanner
from .._points import Points, open_points
from .._sources import Source, check_columns, open_source


class Request(NamedTuple):
    """The user's arguments that name a table. A stream has been read into a `Source`."""

    source: Any
    dataset: str | None = None
    columns: Any = None


def repeatable(data: Any, runtime: Runtime) -> Request:
    """A request for `data` that can be opened any number of times."""
    request = data if isinstance(data, Request) else Request(data)
    if not isinstance(request.source, Iterator):
        return request
    chunks = [chunk for chunk in request.source if chunk.size]
    if len({chunk.shape[1:] for chunk in chunks}) != 1:
        raise ValueError("the blocks have no rows, or differ in their number of columns")
    return request._replace(source=open_source(np.concatenate(chunks)))


@contextlib.contextmanager
def scanning(request: Request, runtime: Runtime) -> Iterator[Scanner]:
    """A scanner whose first pass also takes the digest."""
    with contextlib.ExitStack() as cleanup:
        if isinstance(request.source, Source):
            points = Points(request.source)
            # However low the limit, chunks were accepted: a few rows at a time can be read again.
            least = 8192 * (points.shape[1] + 128)
            runtime = runtime._replace(memory_limit=max(runtime.memory_limit, least))
        else:
            settings = check_settings(columns=request.columns)
            points = open_points(request.source, request.dataset, None, settings, runtime)
            cleanup.callback(points.close)
        scanner = Scanner(points, runtime)
        scanner.wants_digest = True
        yield scanner


class Origin(NamedTuple):
    """Enough to open the same table again, and to tell that it is the same."""

    shape: tuple[int, int]
    digest: int
    columns: tuple[int | str, ...] | None
    location: Location
    in_memory: Any  # the source, if it has no path
    linked: tuple[Path, ...]  # other files that were read, such as the targets of links

    @classmethod
    def of(cls, request: Request, scanner: Scanner) -> Origin:
        source = scanner.points.source
        location, in_memory = Location.of(source), None if source.address else request.source
        columns = check_columns(request.columns)
        named = set(source.address.paths if source.address else ())
        linked = tuple(file for file in source.files if file not in named)
        return cls(source.shape, scanner.digest(), columns, location, in_memory, linked)

    @property
    def files(self) -> list[Path]:
        """What saving must not replace."""
        return [*self.linked, *(path for paths in self.location.choices for path in paths)]

    @property
    def picklable(self) -> Any:
        """`in_memory`, unless that is a stream or an open file."""
        return None if isinstance(self.in_memory, Source | h5py.HLObject) else self.in_memory

    def request(self, source: Any, dataset: str | None, runtime: Runtime, owner: str) -> Request:
        """The table itself, or its columns of another source."""
        if source is None:
            if self.in_memory is not None:
                return Request(self.in_memory, dataset, self.columns)
            files = self.location.find_files(owner)
            return Request(
                files, self.location.dataset if dataset is None else dataset, self.columns
            )
        request = repeatable(Request(source, dataset, self.columns), runtime)
        if dataset is not None or isinstance(request.source, Source):
            return request
        return request._replace(dataset=self.location.dataset_in(source, columns=self.columns))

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
    def from_json(cls, stored: dict[str, Any], folder: Path | None, in_memory: Any) -> Origin:
        n, d = (check_count("shape", size, 1) for size in stored["shape"])
        return cls(
            (n, d),
            int(stored["digest"], 16),
            check_columns(stored["columns"]),
            Location.from_fields(stored, folder),
            in_memory,
            tuple(Path(path) for path in stored["linked_paths"]),
        )
