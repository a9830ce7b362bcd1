"""Tables that are kept as a 1-D array for each column: by vaex, xarray, AnnData and by hand."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..base import ReadOptions, Source
from ..checks import PICK_COLUMNS
from ..columns import Column, choose, non_numeric, refuse_transpose
from ..tree import Array, Group, Node, ObjectNode
from ..views.dense import DenseSource
from ..views.joined import join
from ..views.sparse import damaged
from . import netcdf
from .common import Layout, LayoutRequest, Rank

NULLABLE = ("nullable-integer", "nullable-boolean")


def recognise(node: Node) -> Layout | None:
    """vaex says that its group is a table. Any other is taken for one only on request."""
    if not isinstance(node, Group) or node.leaf != "columns" or "column_order" not in node.attrs:
        return None
    names = node.text("column_order").split(",")
    return Layout("vaex table", Rank.TABLE, lambda r: open_columns(_members(node, names), r))


def on_request(group: Group) -> Layout | None:
    """The layout of the group's vectors as the columns of one table, if they could be that."""
    members = _members(group, sorted(group.names()))
    arrays = {key: node for key, node in members.items() if isinstance(node, Array)}
    vectors = {key: node for key, node in arrays.items() if len(node.shape) == 1}
    vectors = {key: node for key, node in vectors.items() if not netcdf.is_bare_dimension(node)}
    if len(vectors) < 2:
        return None

    def open_table(reading: LayoutRequest) -> Source:
        aside = {name for array in arrays.values() for name in netcdf.auxiliaries(array)}
        aside |= {key for key, array in vectors.items() if netcdf.is_coordinate(array)}
        aside -= set(reading.options.columns or ())  # coordinates are read only by name
        columns = {key: array for key, array in vectors.items() if key not in aside}
        return open_columns(columns, reading)

    return Layout(f"{len(vectors)} columns", Rank.TABLE, open_table)


def of_names(group: Group, names: list[str]) -> Layout:
    """Just these vectors as a table, without a look at the others."""
    members = {name: group.get(name) for name in names}
    return Layout(f"{len(names)} columns", Rank.TABLE, lambda r: open_columns(members, r))


def _members(group: Group, names: list[str]) -> dict[str, Node | None]:
    return {name: group.child(name) for name in names}


def _values_and_mask(node: Node | None) -> tuple[Node | None, Node | None]:
    if not isinstance(node, Group):
        return node, None
    if node.text("encoding-type") in NULLABLE:
        return node.get("values"), node.get("mask")
    return (node.get("data"), node.get("mask")) if "indices" not in node else (None, None)


def _problem(node: Node | None) -> str | None:
    if isinstance(node, ObjectNode):
        dtype = node.value.dtype
        return "categories" if dtype.name == "category" else non_numeric(dtype)
    if node and (node.text("encoding-type") == "categorical" or "categories" in node.attrs):
        return "categories"
    values, _ = _values_and_mask(node)
    if not isinstance(values, Array) or values.text("dtype") in ("str", "utf32"):
        return "text or objects"
    if values.text("dtype").startswith(("datetime", "timedelta")):  # vaex stores them as integers
        return "dates"
    return non_numeric(values.dtype) if len(values.shape) == 1 else "a table"


def open_columns(members: Mapping[str, Node | None], reading: LayoutRequest) -> Source:
    if reading.options.transpose:
        raise refuse_transpose(reading.name)
    columns = [Column(name, name, 0, _problem(node)) for name, node in members.items()]
    chosen = choose(reading.name, columns, reading.options.columns)
    opened = {column.name: open_column(members[column.name], reading) for column in chosen}
    lengths = {source.shape[0]: name for name, source in opened.items()}
    if len(lengths) > 1:
        (n, first), (m, second), *_ = lengths.items()
        raise ValueError(
            f"{reading.name} has columns of different lengths: {first!r} has {n:,} values and "
            f"{second!r} has {m:,}; choose some of one length with " + PICK_COLUMNS
        )
    return join(reading.name, chosen, opened.__getitem__).amended(full_width=len(columns))


def open_column(node: Node | None, reading: LayoutRequest) -> Source:
    if isinstance(node, ObjectNode):
        return node.open(ReadOptions())
    values, mask = _values_and_mask(node)
    reader = reading.reader(values)
    assert isinstance(values, Array)
    column = DenseSource(netcdf.unpacked(values, reader))
    return column if mask is None else _Masked(column, DenseSource(reading.reader(mask)))


class _Masked(Source):
    def __init__(self, values: Source, mask: Source) -> None:
        if mask.shape != values.shape:
            raise damaged(values.name, "a mask does not fit its values")
        self.about = values.about
        self._values = values
        self._mask = mask

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        missing = self._mask.read(start, stop, np.empty(out.shape, self._mask.working_dtype))
        self._values.read(start, stop, out)[missing != 0] = np.nan
        return out

    def prefetch(self, start: int, stop: int) -> None:
        self._values.prefetch(start, stop)
        self._mask.prefetch(start, stop)

    def scratch_bytes(self, rows: int) -> int:
        return self._values.scratch_bytes(rows) + self._mask.scratch_bytes(rows) + 10 * rows
