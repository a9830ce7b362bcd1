"""Opening one table, by composing a backend, a layout in it, and views of that."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from .._util.messages import message_of, printable
from .._util.scratch import ScratchStore
from .._util.urls import Location, Url
from .base import Address, Inputs, Opening, ReadOptions, Source
from .checks import WEIGHTS_APART, reporting_damage
from .columns import NotNumbersError
from .kept import Kept, nothing_to_keep
from .registry import file_backend, object_backend
from .remote.failures import reporting_failures
from .suspects import ids_of, is_named_like_id, weights_of
from .tree import Node
from .views.stored import OpenTable, Stored
from .views.watch import Watch


class Request(NamedTuple):
    """One table of one file or object, as plain data."""

    handle: Any  # the user's object, if one was passed
    path: Any  # a local or a remote path, or None
    dataset: str | None
    options: ReadOptions
    scratch_memory: int
    beside: str | None = None  # the table near which `dataset`, a vector, is to be looked for

    def __reduce__(self) -> tuple[Any, ...]:
        return Request, (None if self.path else self.handle, *self[1:])

    def open(self, scratch: ScratchStore, inner: bool = False) -> Source:
        """The table closes `scratch` with itself, unless it is an `inner` one."""
        try:
            opened, found, live = self._open(scratch)
        except NotNumbersError as error:
            raise error.without(self._suspects(error)) from None
        table = opened.table
        if not found.path and not opened.release and (inner or not table.about.spooled):
            return table
        try:
            watched = found.path if isinstance(found.path, Path) else None
            # A remote object is watched by its version, with each request.
            if watched and watched.is_dir():
                watched = watched / (found.dataset or "").lstrip("/")
            alone = not (live or table.about.remote) and (
                found.dataset is None or opened.release is None
            )
            watch = Watch(table, watched, alone, live)
        except BaseException:
            opened.close()
            raise
        return Stored(opened, found, watch, scratch.close)

    def _suspects(self, error: NotNumbersError) -> list[int]:
        """Among the columns that the error would offer, those that are no coordinates."""
        names = error.names
        others = error.others
        found = weights_of(names, self.options)
        found += [at for at in others if is_named_like_id(names[at])]
        if others and not any(name.endswith("]") for name in names):
            glance = self._replace(
                options=self.options._replace(columns=tuple(others), glance=True)
            )
            with (
                suppress(ValueError, OSError),
                closing(self._new_scratch()) as scratch,
                closing(glance._open(scratch)[0]) as opened,
            ):
                found += [others[at] for at in ids_of(opened.table)]
        return found

    def reopen(self) -> OpenTable:
        return self._still_open()._open(self._new_scratch(), again=True)[0]

    def sibling(self, name: str) -> Source:
        """The dataset or the column of that name."""
        options = ReadOptions(weights=name, skips_missing=self.options.skips_missing)
        request = self._still_open()._replace(options=options)
        try:
            return request._replace(dataset=name, beside=self.dataset).open(self._new_scratch())
        except ValueError:
            # The columns of a stored frame are no datasets.
            with suppress(ValueError):
                by_column = request._replace(options=options._replace(columns=(name,)))
                if self.path and not name.isdigit():
                    return by_column.open(self._new_scratch())
            raise

    def kept(self, names: Sequence[str], n: int) -> Kept:
        """These other columns of the table, which had n rows."""
        request = self._still_open()
        opening = request.opening(ScratchStore(0))
        in_file = isinstance(opening.given, Location)
        backend, opening = file_backend(opening) if in_file else (object_backend(opening), opening)
        where = printable(self.path or backend.noun or f"the {type(self.handle).__name__}")
        if backend.keeper and not self.options.transposed():
            return backend.kept(opening, names).rows(0, n, to_the_end=True)
        if backend.keeper or not backend.has_datasets:
            raise nothing_to_keep(where)
        from .backends.kept.trees import kept_in_tree

        key = self.dataset or "/"
        return kept_in_tree(request._tree, request.reading, request.sibling, key, names, n)

    @contextmanager
    def _tree(self) -> Iterator[tuple[Node, str]]:
        with closing(self._new_scratch()) as scratch:
            root, where, _ = self.content(scratch, again=True)
            with closing(root):
                if not isinstance(root, Node):
                    raise nothing_to_keep(where)
                yield root, where

    def _column(self, name: str) -> Source:
        request = self._replace(dataset=None, options=ReadOptions(columns=(name,)))
        try:
            return request.open(self._new_scratch())
        except ValueError as error:
            cause = getattr(error, "cause", message_of(error))
            raise ValueError(
                cause + "; name another, or pass the weights as " + WEIGHTS_APART
            ) from None

    def _new_scratch(self) -> ScratchStore:
        return ScratchStore(self.scratch_memory)

    def _still_open(self) -> Request:
        """This request, but by path if the user has closed the handle since."""
        return self._replace(handle=None) if self.path and not self.handle else self

    def opening(self, scratch: ScratchStore) -> Opening:
        def open_inner(value: Any, options: ReadOptions) -> Source:
            return Request(value, None, None, options, self.scratch_memory).open(scratch, True)

        by_path = self.path and not isinstance(self.handle, h5py.HLObject)
        given = self.path if by_path else self.handle
        return Opening(given, self.dataset, self.options, scratch, open_inner)

    def content(
        self, scratch: ScratchStore, again: bool = False
    ) -> tuple[Source | Node, str, Location | None]:
        """What the file or object holds, how to name it, and the path that opens it."""
        opening = self.opening(scratch)._replace(again=again)
        if isinstance(path := opening.given, Location):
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

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Goes around `content`, and all looks into what that returns."""
        with ExitStack() as stack:
            if isinstance(self.path, Url):
                from .backends.hdf5.remote import calling_library

                backend, _ = file_backend(self.opening(ScratchStore(0)))
                stack.enter_context(calling_library(backend.opener.startswith("hdf5")))
                stack.enter_context(reporting_failures())
            yield

    def _open(self, scratch: ScratchStore, again: bool = False) -> tuple[OpenTable, Request, bool]:
        """The table, the request that finds the same one again, and whether its file is live."""
        with self.reading():
            return self._compose(scratch, again)

    def _compose(self, scratch: ScratchStore, again: bool) -> tuple[OpenTable, Request, bool]:
        root, where, path = self.content(scratch, again)
        if isinstance(root, Source):
            if path is None and root.column_names and not root.about.spooled:
                root = root.amended(sibling=self._column)
            root = root.amended(kept=self.kept) if path is None else root
            return OpenTable(_addressed(root, path, self.dataset), None), self, False
        from .layouts import search  # only trees need the layouts, which are slow to load
        from .layouts.common import LayoutRequest

        try:
            with reporting_damage(where):
                dataset = self.dataset
                if self.beside is not None and dataset is not None:
                    near = f"dataset {self.beside!r} of {where}"
                    dataset = search.beside(near, root, self.beside, dataset)
                key, layout = search.find(where, root, dataset, self.options.columns)
                name = f"dataset {key!r} of {where}" if key else where
                table = layout.open(
                    LayoutRequest(name, self.options, scratch, self.beside is not None)
                )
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
        return OpenTable(_addressed(table, path, key or None), root.close), found, root.live


def _addressed(table: Source, path: Any, key: str | None) -> Source:
    if path is None:
        return table.amended(address=None, portable=False) if table.address else table
    table = table.amended(address=Address((path,), key), portable=not table.about.spooled)
    if isinstance(path, Path):
        return table.amended(inputs=Inputs.union([Inputs((path,)), table.about.inputs]))
    return table.amended(remote=path.access, costly=table.costly or not table.about.spooled)
