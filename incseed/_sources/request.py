"""Opening one table, by composing a container, a layout in it, and views of that."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from .._util.messages import printable
from .._util.scratch import ScratchStore
from . import formats
from .base import Address, Inputs, Options, Source
from .checks import one_line
from .containers import npy, objects, zarr_store
from .containers.hdf5 import nodes as hdf5
from .layouts import search
from .layouts.common import Reading
from .tree import Node
from .views.stored import Opened, Stored
from .views.watch import Watch


class Request(NamedTuple):
    """One table of one file or object, as plain data."""

    handle: Any  # the user's object, if one was passed
    path: Path | None
    dataset: str | None
    options: Options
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
        request = self._still_open()._replace(dataset=name, options=Options(), beside=self.dataset)
        return request.open(ScratchStore(self.scratch_memory))

    def _still_open(self) -> Request:
        """By path, if the user has closed the handle since."""
        return self._replace(handle=None) if self.path and not self.handle else self

    def container(self, scratch: ScratchStore) -> tuple[Source | Node, str, Path | None]:
        """What the file or object holds, how to name it, and the path that opens it."""
        given = self.handle
        if isinstance(given, h5py.HLObject):
            where, path = hdf5.file_of(given)
            with reporting_damage(where):
                return hdf5.open_tree(given), printable(where), path
        if self.path:
            return self._file(self.path, scratch), printable(self.path), self.path

        def open_held(value: Any, options: Options) -> Source:
            return Request(value, None, None, options, self.scratch_memory).open(scratch)

        if objects.is_a(given, "zarr", "Array", "Group"):
            return zarr_store.node_of(given), f"the zarr {type(given).__name__.lower()}", None
        if objects.is_a(given, "anndata", "AnnData"):
            return objects.anndata_tree(given, open_held), "the AnnData", None
        found = formats.open_object(
            given, self.dataset, self.options, scratch, lambda part: open_held(part, self.options)
        ) or objects.open_table(given, self.dataset, self.options, scratch)
        return found, f"the {type(given).__name__}", None

    def _file(self, path: Path, scratch: ScratchStore) -> Source | Node:
        if path.is_dir():
            return zarr_store.open_store(path)
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist; check the path")
        if not path.is_file():
            raise OSError(
                f"{path} is a pipe or a device, but each pass needs to seek; save it to a file"
            )
        found = formats.open_path(path, self.dataset, self.options, scratch)
        if isinstance(found, Source | Node):
            return found
        with open(path, "rb", buffering=0) as file:
            is_npy = file.read(len(npy.MAGIC)) == npy.MAGIC
        return npy.NpyArray(path) if is_npy else hdf5.open_tree(path)

    def _open(self, scratch: ScratchStore) -> tuple[Opened, Request, bool]:
        """Also gives the request that finds the same table again, and whether its file is live."""
        root, where, path = self.container(scratch)
        if isinstance(root, Source):
            return Opened(_addressed(root, path, self.dataset), None), self, False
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


@contextmanager
def reporting_damage(where: str) -> Iterator[None]:
    """Containers and layouts meet a broken file with many kinds of error, none naming the file."""
    try:
        yield
    except (OSError, LookupError, RuntimeError, TypeError, AttributeError, OverflowError) as error:
        if isinstance(error, OSError) and where in str(error):
            raise
        raise OSError(f"{where} cannot be read and may be damaged: {one_line(error)}") from error
