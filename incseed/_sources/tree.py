"""A file of named arrays, as layouts see it: groups, arrays and their attributes."""

from __future__ import annotations

import posixpath
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from .base import Inputs, ReadOptions, Source
from .checks import MAX_CHUNK_BYTES, MAX_NAMED_COLUMNS
from .readers import ArrayReader

_NO_ATTRIBUTES: Mapping[str, Any] = MappingProxyType({})


def as_text(value: Any, encoding: str = "utf-8") -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(encoding, "replace") if isinstance(value, bytes) else str(value)


class Node:
    attrs = _NO_ATTRIBUTES
    live = False  # its file may be written to while it is read

    def __init__(self, path: str = "/", parent: Group | None = None) -> None:
        self.path = path
        self.parent = parent

    @property
    def leaf(self) -> str:
        return posixpath.basename(self.path)

    @property
    def top(self) -> Node:
        return self if self.parent is None else self.parent.top

    @property
    def identity(self) -> Hashable:
        """A key that is the same for every name of one node."""
        return self.path

    def text(self, key: str) -> str:
        """The attribute as text; empty if there is none."""
        return as_text(self.attrs[key]) if key in self.attrs else ""

    def inputs(self) -> Inputs:
        """What the readers that were opened below this root read."""
        return Inputs()

    def is_growing(self) -> bool:
        """Whether this root locks arrays that could gain rows."""
        return False

    def close(self) -> None:
        """Release all that was opened below this root."""


class Group(Node, ABC):
    @abstractmethod
    def names(self) -> Iterable[str]: ...

    @abstractmethod
    def child(self, name: str) -> Node | None: ...

    def get(self, path: str) -> Node | None:
        node: Node | None = self
        for name in path.split("/"):
            if name not in ("", ".") and not isinstance(node, Unreadable):
                node = node.child(name) if isinstance(node, Group) else None
        return node

    def __contains__(self, path: str) -> bool:
        return self.get(path) is not None

    def has(self, *paths: str) -> bool:
        return all(path in self for path in paths)


class Array(Node, ABC):
    shape: tuple[int, ...]
    void = False  # it has no shape and no values, unlike a scalar
    dtype: np.dtype
    fortran_order = False  # the user knows the array with its axes in the other order

    @abstractmethod
    def reader(self, name: str) -> ArrayReader:
        """A reader, if it has an axis. `name` is for messages."""

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return None

    @property
    def fill_value(self) -> Any:
        return None

    def dimension(self, axis: int) -> str | None:
        """The name of an axis, which is also that of the array that labels it."""
        return None

    def slicer(self, name: str) -> Callable[[slice], np.ndarray]:
        """What gives rows start:stop as they are stored, of text too."""
        reader = self.reader(name)
        return lambda rows: reader.rows(rows.start, rows.stop)

    def labels(self) -> np.ndarray | None:
        """All values of a short 1-D array, of text too; None if it is not one."""
        if len(self.shape) != 1 or self.shape[0] > MAX_NAMED_COLUMNS:
            return None
        size = max(self.shape + (self.chunks or ())) * self.dtype.itemsize
        return self._values() if size <= MAX_CHUNK_BYTES // 8 else None

    def _values(self) -> np.ndarray:
        return self.reader(self.path).rows(0, self.shape[0])


class Unreadable(Node):
    """Something that could be the data, so that nothing else is read in its place."""

    def __init__(self, summary: str, reason: str, error: type[Exception] = ValueError) -> None:
        super().__init__()
        self.summary = summary
        self.reason = reason
        self.error = error


class ObjectNode(Node):
    """An object of another library, which is a source by itself."""

    def __init__(
        self, fetch: Callable[[], Any], opener: Callable[[Any, ReadOptions], Source]
    ) -> None:
        super().__init__()
        self._fetch = fetch
        self._opener = opener

    @cached_property
    def value(self) -> Any:
        return self._fetch()

    def open(self, options: ReadOptions) -> Source:
        return self._opener(self.value, options)


class LazyArray(Array):
    def __init__(
        self, shape: Iterable[int], dtype: np.dtype, open_reader: Callable[[str], ArrayReader]
    ) -> None:
        super().__init__()
        self.shape = tuple(shape)
        self.dtype = dtype
        self._open_reader = open_reader

    def reader(self, name: str) -> ArrayReader:
        return self._open_reader(name)


class DictGroup(Group):
    """A group of nodes that are at hand. Names with slashes make groups within it."""

    def __init__(
        self,
        nodes: Mapping[str, Node],
        attrs: Mapping[str, Any] = _NO_ATTRIBUTES,
        close: Callable[[], None] | None = None,
    ) -> None:
        super().__init__()
        self.attrs = attrs
        self._close = close
        self._nodes: dict[str, Node] = {}
        nested: dict[str, dict[str, Node]] = {}
        for key, node in nodes.items():
            name, _, rest = key.strip("/").partition("/")
            if rest:
                nested.setdefault(name, {})[rest] = node
            else:
                self._nodes[name] = node
        for name, below in nested.items():
            # An array may have the name of a folder, and neither may hide the other.
            self._nodes[f"{name}_" if name in self._nodes else name] = DictGroup(below)

    def names(self) -> Iterable[str]:
        return self._nodes

    def child(self, name: str) -> Node | None:
        node = self._nodes.get(name)
        if node is not None:
            node.path = posixpath.join(self.path, name)
            node.parent = self
        return node

    def close(self) -> None:
        if self._close:
            self._close()
