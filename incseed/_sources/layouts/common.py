"""What layouts are made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._util.scratch import ScratchStore
from ..base import ReadOptions, Source
from ..checks import check_dtype, check_shape
from ..readers import ArrayReader
from ..tree import Array, Group, Node, Unreadable, as_text
from ..views.by_column import by_rows
from ..views.dense import dense_table
from ..views.sparse import SparseSource, damaged

Names = Callable[[int], Sequence[str] | None]  # the labels along a stored axis


class Rank(IntEnum):
    """With no name given, the one candidate of the highest rank is read, or refused."""

    OTHER = 0
    VECTOR = 1
    EMPTY = 2  # a table without rows: better refused than passed over for its labels
    TABLE = 3


class LayoutRequest(NamedTuple):
    """What a layout is asked to read."""

    name: str
    options: ReadOptions
    scratch: ScratchStore
    vector: bool = False  # a value for each point is wanted

    def reader(self, array: Node | None) -> ArrayReader:
        if isinstance(array, Unreadable):
            raise array.error(f"{self.name} has a part that {array.reason}")
        if not isinstance(array, Array):
            raise damaged(self.name, "one of its arrays is missing")
        if not array.shape:
            check_shape(self.name, None if array.void else ())
        return array.reader(self.name)

    def dense(
        self,
        array: Array,
        transposed: bool = False,
        names: Names = lambda axis: None,
        decode: Callable[[ArrayReader], ArrayReader] = lambda reader: reader,
    ) -> Source:
        """`transposed` is the layout's custom."""
        transposed = self.options.transposed(transposed) != array.fortran_order
        check_shape(self.name, None if array.void else array.shape[:: -1 if transposed else 1])
        check_dtype(self.name, array.dtype.base)
        reader = decode(self.reader(array))
        column_names = names(0 if transposed else 1) if len(reader.shape) == 2 else None
        return dense_table(reader, transposed, self.options.columns, column_names)

    def sparse(
        self,
        shape: Sequence[int],
        parts: Sequence[Node | None],
        transposed: bool,
        names: Names = lambda axis: None,
    ) -> Source:
        """A matrix that is compressed along its first axis."""
        rows, width = (int(length) for length in shape[:: -1 if transposed else 1])
        check_shape(self.name, (rows, width))
        readers = [self.reader(part) for part in parts]
        if transposed:
            readers = by_rows(self.name, (rows, width), readers, self.scratch)
        column_names = names(0 if transposed else 1)
        return SparseSource(self.name, (rows, width), readers, self.options.columns, column_names)


class Layout(NamedTuple):
    summary: str  # for lists of candidates
    rank: Rank
    open: Callable[[LayoutRequest], Source]


def refused(summary: str, rank: Rank, reason: str, error: type[Exception] = ValueError) -> Layout:
    """A layout that is recognised only so that the error can say why it is not read."""

    def refuse(reading: LayoutRequest) -> Source:
        raise error(f"{reading.name} {reason}")

    return Layout(summary, rank, refuse)


def _ragged(dtype: np.dtype) -> np.dtype | None:
    """The type of the values, if each item is a list of them."""
    inner = dtype.metadata.get("vlen") if dtype.metadata else None
    return inner if isinstance(inner, np.dtype) else None


def summary_of(array: Array) -> str:
    dtype = array.dtype
    kind = "compound" if dtype.names else "text" if dtype.kind in "SUTO" else dtype.base.name
    kind = kind if _ragged(dtype) is None else f"lists of {_ragged(dtype)}"
    return f"{None if array.void else array.shape + dtype.shape} {kind}"


def rank_of(array: Array) -> Rank:
    """Numbers that cannot be read, such as complex or opaque ones, could still be the data."""
    ragged = _ragged(array.dtype)
    if not array.shape or (array.dtype.kind not in "biufcV" and ragged is None):
        return Rank.OTHER
    if len(array.shape) > 1 or (ragged is not None and ragged.kind == "f"):
        return Rank.EMPTY if 0 in array.shape else Rank.TABLE
    return Rank.VECTOR if array.shape[0] else Rank.OTHER


def labels(node: Node | None, count: int, field: str | None = None) -> list[str] | None:
    """The column names in `node`, if it has one for each of `count` columns."""
    values = node.labels() if isinstance(node, Array) and node.shape == (count,) else None
    if values is None:
        return None
    return [as_text(value) for value in (values[field] if field else values).tolist()]


def ancestor(node: Node, tails: Sequence[str]) -> Group | None:
    """The group in which `node` has one of these paths; a final * stands for any name."""
    for tail in tails:
        above: Node | None = node
        for name in reversed(tail.split("/")):
            above = above.parent if above and name in ("*", above.leaf) else None
        if isinstance(above, Group):
            return above
    return None
