"""An HDF5 file as a tree."""

from __future__ import annotations

import posixpath
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5g, h5l

from ...._util.errors import FileError
from ...base import Inputs, Opening
from ...readers import ArrayReader
from ...tree import Array, Group, Node, Unreadable, as_text
from .file import Handles, path_of
from .filters import require_filters
from .links import external_links
from .storage import open_reader
from .types import dtype_of, leaves_its_file

_FROM_FILE_OBJECT = (
    "draws on other files, which neither a URL nor a Python file object can reach; pass the path "
    "of a local copy"
)


def open_hdf5(opening: Opening) -> Node:
    handles = Handles(opening.given)
    node = _node(handles.root, _own_name(handles.root), handles)
    node.live = handles.live
    return node


def file_of(item: h5py.HLObject) -> tuple[str, Path | None]:
    """How to name the file of the user's handle, and the path that opens it again."""
    if not item:
        raise ValueError("the h5py object is closed; keep its file open, or pass the path")
    path = path_of(item.file)
    return str(path or item.file.filename), path


def _own_name(item: h5py.HLObject) -> str:
    """An item's name in its own file, if any: after a link, h5py may give the link's name."""
    if isinstance(item, h5py.File):
        return "/"
    file = item.file
    name = item.name
    if not name or file.get(name) == item:
        return name or ""
    if item == file["/"]:
        return "/"
    return file.visit(lambda key: f"/{key}" if file[key] == item else None) or ""


def _node(item: h5py.HLObject, path: str, handles: Handles, parent: Group | None = None) -> Node:
    if parent is None and path not in ("", "/"):
        folder = posixpath.dirname(path)
        above = _node(handles.keep(item.file[folder]), folder, handles)
        parent = above if isinstance(above, Group) else None
    if isinstance(item, h5py.Group):
        return _Hdf5Group(item, path, parent, handles)
    if not isinstance(item, h5py.Dataset):
        return _Hdf5Node(item, path, parent, handles)  # a named type
    if handles.from_file_object and leaves_its_file(item):  # to ask for its shape may crash
        return Unreadable("virtual", _FROM_FILE_OBJECT)
    if handles.remote and item.external:  # the library would read files of this machine
        return Unreadable("stored externally", _FROM_FILE_OBJECT)
    return _Hdf5Array(item, path, parent, handles)


class _Hdf5Node(Node):
    def __init__(self, item: Any, path: str, parent: Group | None, handles: Handles) -> None:
        super().__init__(path, parent)
        self._item = item
        self._handles = handles
        if h5a.get_num_attrs(item.id):  # layouts ask for many, and each costs a call
            self.attrs = item.attrs

    @property
    def identity(self) -> Hashable:
        found = h5g.get_objinfo(self._item.id)  # unlike the id, it does not hold the item open
        return found.fileno, found.objno

    def inputs(self) -> Inputs:
        return Inputs(tuple(self._handles.paths), tuple(self._handles.identities))

    def is_growing(self) -> bool:
        return self._handles.growing

    def close(self) -> None:
        self._handles.close()


class _Hdf5Group(_Hdf5Node, Group):
    def names(self) -> Iterable[str]:
        if self.text("CLASS") == "TINDEX":  # PyTables' index of a table
            return ()
        return map(as_text, self._item)

    def child(self, name: str) -> Node | None:
        group = self._item
        path = posixpath.join(self.path, name)
        encoded = name.encode(errors="surrogateescape")
        if not group.id.links.exists(encoded):
            garbled = "\ufffd" in name and name in self.names()
            reason = "has a name that is not UTF-8; rename it"
            return Unreadable("unreadable name", reason) if garbled else None
        hard = group.id.links.get_info(encoded).type == h5l.TYPE_HARD
        links = [] if hard else external_links(group, name)
        if links and self._handles.from_file_object:
            return Unreadable("external link", _FROM_FILE_OBJECT)
        try:
            item = group[name]
        except (KeyError, OSError, RuntimeError):
            if hard:
                raise
            if not links:
                return None
            target = f"{links[-1][0].path!r} in {links[-1][0].filename}"
            reason = (
                f"is a link to {target}, which is missing or cannot be opened; restore that file"
            )
            return Unreadable(f"broken link to {target}", reason, FileError)
        if not links:
            return _node(item, path, self._handles, self)
        self._handles.paths.update((file, None) for _, file in links if file)
        # Its meaning, such as its orientation, comes from what is around it in its own file.
        return _node(self._handles.keep(item), _own_name(item), self._handles)


class _Hdf5Array(_Hdf5Node, Array):
    def __init__(self, item: Any, path: str, parent: Group | None, handles: Handles) -> None:
        super().__init__(item, path, parent, handles)
        shape = item.shape
        self.shape = shape or ()
        self.void = shape is None
        self.dtype = dtype_of(item)

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return self._item.chunks

    @property
    def fill_value(self) -> Any:
        return self._item.fillvalue

    def dimension(self, axis: int) -> str | None:
        if self.text("CLASS") == "DIMENSION_SCALE":
            return self.leaf if axis == 0 else None
        try:
            (scale,) = self.attrs["DIMENSION_LIST"][axis]
            return posixpath.basename(self._item.file[scale].name)
        except (LookupError, OSError, TypeError, ValueError):
            return None

    def reader(self, name: str) -> ArrayReader:
        return open_reader(name, self._item, self._handles)

    def slicer(self, name: str) -> Callable[[slice], np.ndarray]:
        if not self.dtype.hasobject:
            return super().slicer(name)
        require_filters(name, self._item.id.get_create_plist())
        return self._item.__getitem__

    def _values(self) -> np.ndarray:
        require_filters(
            f"{self.path!r} of {self._item.file.filename}", self._item.id.get_create_plist()
        )
        return self._item[()]
