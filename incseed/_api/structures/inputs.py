"""This module opens a structure's table, and remembers how to open it again."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from ..._data.opener import Opener
from ..._data.options import Runtime, check_reading
from ..._data.passes import Scanner
from ..._run.origin import Fingerprint, Origin
from ..._sources import Source, check_columns
from ..._util.urls import Location


class TableArguments(NamedTuple):
    """These arguments name a table. `source` may also be a `Source` that is open already."""

    source: Any
    dataset: str | None = None
    columns: tuple[int | str, ...] | None = None
    from_chunks: bool = False
    usual_dataset: str | None = None  # This is read if the source has it and no `dataset` is given.
    storage_options: Any = None

    @classmethod
    def of(cls, data: Any) -> TableArguments:
        return data if isinstance(data, cls) else cls(data)


@contextlib.contextmanager
def scanning(table: TableArguments, runtime: Runtime) -> Iterator[Scanner]:
    """Yield a scanner whose first pass also takes the digest.

    Files are closed afterwards. Any other source may be a stream, which could not be opened again;
    it is released when no `Input` holds it.
    """
    with contextlib.ExitStack() as cleanup:
        runtime.storage_options.refresh()
        cleanup.callback(runtime.storage_options.close)
        opener = Opener(check_reading(columns=table.columns), runtime, cleanup)
        source = table.source
        if not isinstance(source, Source):
            source = opener.source_like(source, table.dataset, table.usual_dataset)
        if not source.address:
            cleanup.pop_all()
        if table.from_chunks or source is table.source:
            # `from_chunks` accepts any limit, and a few rows at a time must be read all the same.
            least = 8192 * (source.shape[1] + 128)
            runtime = runtime._replace(memory_limit=max(runtime.memory_limit, least))
        scanner = Scanner(opener.points(source), runtime)
        scanner.check_memory()
        scanner.wants_digest = True
        scanner.digest_version = 1  # Structures read dense rows, so version 2 gains nothing.
        yield scanner


class Input(NamedTuple):
    """An input can open the same table again, and tell that it is the same."""

    origin: Origin
    fingerprint: Fingerprint
    columns: tuple[int | str, ...] | None
    linked: tuple[Path, ...]  # These files were read too, such as the targets of links.
    given: Any = None  # This is the user's object, if it has no path and can be pickled.
    source: Source | None = None  # It stays open if the table has no path.

    @classmethod
    def of(cls, table: TableArguments, scanner: Scanner) -> Input:
        source = scanner.points.source
        given = table.source
        origin = Origin.of(given, table.dataset, source)._replace(held=None)
        linked = tuple(file for file in source.files if file not in origin.files)
        known = cls(origin, Fingerprint.of(scanner), table.columns, linked)
        if source.address:
            return known
        whole = hasattr(given, "shape") or isinstance(given, list | tuple)
        picklable = whole and not isinstance(given, h5py.HLObject)
        return known._replace(given=given if picklable else None, source=source)

    @property
    def files(self) -> list[Location]:
        """These are the files that saving must not replace."""
        return [*self.linked, *(path for paths in self.origin.places for path in paths)]

    def arguments(self, source: Any, dataset: str | None, owner: str) -> TableArguments:
        """Return the arguments that open this table, or the same columns of another source."""
        if source is None and dataset is None and self.source is not None:
            return TableArguments(self.source)
        if source is None and self.given is None:
            files = list(self.origin.found(owner).files)
            return TableArguments(files, dataset or self.origin.dataset, self.columns)
        source = self.given if source is None else source
        return TableArguments(source, dataset, self.columns, usual_dataset=self.origin.dataset)

    def check_shape(self, scanner: Scanner, owner: str) -> None:
        source = scanner.points.source
        shape = self.fingerprint.shape
        if source.shape != shape:
            raise ValueError(
                f"{owner} belongs to data of shape {shape}, and {source.name} has shape "
                f"{source.shape}; pass the same data as source="
            )

    def check_values(self, scanner: Scanner, owner: str) -> None:
        """This reads nothing once the scanner has made a pass."""
        if scanner.digest() != self.fingerprint.digest:
            raise ValueError(
                f"{owner} belongs to other data: {scanner.points.source.name} has the same shape "
                "but different values; pass the same data as source="
            )

    def to_fields(self, folder: Path | None) -> dict[str, Any]:
        # A loaded structure knows two places where its data may be, and only one is written.
        origin = self.origin.if_found() or self.origin
        own = {"columns": self.columns, "linked_paths": [str(path) for path in self.linked]}
        return self.fingerprint.to_fields() | own | origin.to_fields(folder)

    @classmethod
    def from_fields(cls, fields: dict[str, Any], folder: Path | None) -> Input:
        return cls(
            Origin.from_fields(fields, folder),
            Fingerprint.from_fields(fields),
            check_columns(fields["columns"]),
            tuple(Path(path) for path in fields["linked_paths"]),
        )
