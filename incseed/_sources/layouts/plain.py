"""Arrays that no writer's layout claims, netCDF variables among them."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..base import Source
from ..tree import Array, LazyArray, Node
from ..views.records import FieldReader, RecordSource, field_columns, has_numbers
from . import netcdf
from .common import Layout, LayoutRequest, Rank, rank_of, refused, summary_of


def recognise(node: Node) -> Layout | None:
    if not isinstance(node, Array):
        return None
    summary = summary_of(node)
    if node.dtype.subdtype and len(node.shape) > 1 and not node.dtype.base.names:
        return recognise(_field(node, "value", node.dtype))  # the one field that its reader has
    if node.dtype.names or node.dtype.subdtype:
        rank = Rank.EMPTY if 0 in node.shape else Rank.TABLE
        rank = rank if node.shape and has_numbers(node.dtype) else Rank.OTHER
        return Layout(summary, rank, partial(_open_records, node))
    if netcdf.is_bare_dimension(node):
        return refused("netCDF dimension", Rank.OTHER, "is a dimension; name a variable")
    rank = Rank.OTHER if netcdf.is_coordinate(node) else rank_of(node)
    return Layout(summary, rank, partial(_open_array, node))


def fields(node: Node | None) -> dict[str, Array]:
    """The fields of an array of records, each as an array."""
    if not isinstance(node, Array) or not node.shape:
        return {}
    return {name: _field(node, name, node.dtype[name]) for name in node.dtype.names or ()}


def _field(records: Array, field: str, dtype: np.dtype) -> Array:
    shape = records.shape + dtype.shape
    return LazyArray(shape, dtype.base, lambda name: FieldReader(records.reader(name), field))


def _open_array(array: Array, reading: LayoutRequest) -> Source:
    names = partial(netcdf.coordinate_names, array)
    decode = partial(netcdf.unpacked, array)
    return reading.dense(array, False, names, decode)


def _open_records(array: Array, reading: LayoutRequest) -> Source:
    reader = reading.reader(array)
    dtype = array.dtype if array.dtype.names else reader.dtype
    return RecordSource(reader, field_columns(reading.name, dtype), reading.options)
