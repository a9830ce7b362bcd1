"""Opening one table, by composing a backend, a layout in it, and views of that."""

from __future__ import annotations

import posixpath
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from .._util.messages import printable
from .._util.scratch import ScratchStore
from .base import Address, Inputs, Opening, ReadOptions, Source
from .checks import reporting_damage
from .registry import file_backend, object_backend
from .tree import Node
from .views.stored import Opened, Stored
from .views.watch import Watch


class Request(NamedTuple):
    """One table of one file or object, as plain data."""

    handle: Any  # the user's object, if one was passed
    path: Path | None
    dataset: str | None
    options: ReadOptions
    scratch_memory: int
    beside: str | None = None  # the table near which `dataset`, a vector, is to be looked for

    def __reduce__(self) -> tuple[Any, ...]:
        return Request, (None if self.path else self.handle, *self[1:])

    def open(self, scratch: ScratchStore) -> Source:
        opened, found, live = self._open(scratch)
        table = opened.table
        if not found.path and not opened.release:
            return table
        try:
            watched = found.path
            if watched and watched.is_dir():
                watched = watched / (found.dataset or "").lstrip("/")
            alone = not live and (found.dataset is None or opened.release is None)
            watch = Watch(table, watched, alone, live)
        except BaseException:
            opened.close()
            raise
        return Stored(opened, found, watch, scratch.close)

    def reopen(self) -> Opened:
        return self._still_open()._open(ScratchStore(self.scratch_memory))[0]

    def sibling(self, name: str) -> Source:
        request = self._still_open()._replace(
            dataset=name, options=ReadOptions(), beside=self.dataset
        )
        return request.open(ScratchStore(self.scratch_memory))

    def _still_open(self) -> Request:
        """This request, but by path if the user has closed the handle since."""
        return self._replace(handle=None) if self.path and not self.handle else self

    def opening(self, scratch: ScratchStore) -> Opening:
        def open_inner(value: Any, options: ReadOptions) -> Source:
            return Request(value, None, None, options, self.scratch_memory).open(scratch)

        by_path = self.path and not isinstance(self.handle, h5py.HLObject)
        given = self.path if by_path else self.handle
        return Opening(given, self.dataset, self.options, scratch, open_inner)

    def content(self, scratch: ScratchStore) -> tuple[Source | Node, str, Path | None]:
        """What the file or object holds, how to name it, and the path that opens it."""
        opening = self.opening(scratch)
        if isinstance(path := opening.given, Path):
            backend, opening = file_backend(opening)
            return backend.open(opening, printable(path)), printable(path), path
        backend = object_backend(opening)
        if isinstance(self.handle, h5py.HLObject):
            from .backends.hdf5.nodes import file_of

            where, path = file_of(self.handle)
            with reporting_damage(where):
                return backend.open(opening, where), printable(where), path
        where = backend.noun or f"the {type(self.handle).__name__}"
        return backend.open(opening, where), where, None

    def _open(self, scratch: ScratchStore) -> tuple[Opened, Request, bool]:
        """The table, the request that finds the same one again, and whether its file is live."""
        root, where, path = self.content(scratch)
        if isinstance(root, Source):
            return Opened(_addressed(root, path, self.dataset), None), self, False
        from .layouts import search  # only trees need the layouts, which are slow to load
        from .layouts.common import Reading

        try:
            with reporting_damage(where):
                dataset = self.dataset
                if self.beside is not None and dataset is not None:
                    near = f"dataset {self.beside!r} of {where}"
                    dataset = search.beside(near, root, self.beside, dataset)
                key, layout = search.find(where, root, dataset, self.options.columns)
                name = f"dataset {key!r} of {where}" if key else where
                table = layout.open(Reading(name, self.options, scratch, self.beside is not None))
                table = table.amended(
                    facts=(f"layout: {layout.summary}", *table.facts),
                    notes=table.notes + search.advice(root, key),
                    inputs=Inputs.union([table.about.inputs, root.inputs()]),
                    growing=root.is_growing(),
                )
        except BaseException:
            root.close()
            raise
        path = path if key or self.handle is None else None  # a dataset may have no name
        found = self._replace(path=path, dataset=posixpath.join("/", key) if key else None)
        return Opened(_addressed(table, path, key or None), root.close), found, root.live


def _addressed(table: Source, path: Path | None, key: str | None) -> Source:
    if path is None:
        return table.amended(address=None, portable=False) if table.address else table
    return table.amended(
        address=Address((path,), key),
        portable=not table.about.spooled,
        inputs=Inputs.union([Inputs((path,)), table.about.inputs]),
    )
