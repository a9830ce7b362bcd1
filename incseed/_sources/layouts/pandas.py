"""Frames and series written by pandas' `to_hdf`, in fixed and in table format."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._util.errors import FileError
from ..base import Source
from ..checks import EmptyError
from ..columns import Column, choose, label_text, non_numeric, refuse_transpose
from ..tree import Array, Group, Node, as_text
from ..views.dense import DenseSource, dense_table
from ..views.joined import join
from ..views.records import RecordSource
from .common import Layout, LayoutRequest, Rank, refused
from .pickled import parse


def recognise(node: Node) -> Layout | None:
    # Read as plain records, the table would bring its index along as a column.
    group = node.parent if isinstance(node, Array) and node.leaf == "table" else node
    if not isinstance(group, Group) or not (kind := group.text("pandas_type")):
        return None
    rank = Rank.VECTOR if kind.startswith("series") else Rank.TABLE
    if kind in ("frame_table", "series_table"):
        summary = f"pandas {kind.removesuffix('_table')}, table format"
        return Layout(summary, rank, lambda reading: _open_table(group, reading))
    if kind in ("frame", "series"):
        return Layout(f"pandas {kind}, fixed format", rank, lambda r: _open_fixed(group, kind, r))
    return refused(f"pandas {kind}", Rank.TABLE, f"is a pandas {kind}; write a DataFrame")


def _damaged(name: str) -> OSError:
    return FileError(
        f"{name} is damaged: its column labels do not match its values; write it again with "
        "text labels, as in frame.rename(columns=str)"
    )


def _array(name: str, group: Group, key: str) -> Array:
    array = group.get(key)
    if not isinstance(array, Array):
        raise _damaged(name)
    return array


def _problem(type_name: str, dtype: np.dtype) -> str | None:
    """Dates and categories are stored as integers, with their real type in an attribute."""
    kinds = {"date": "dates", "period": "dates", "timedelta": "durations", "category": "categories"}
    known = (text for prefix, text in kinds.items() if type_name.startswith(prefix))
    return next(known, non_numeric(dtype))


def _in_frame_order(
    name: str, order: Sequence[Any], parts: Iterable[tuple[Any, Sequence[Any], str | None]]
) -> list[Column]:
    """Sort the columns of the parts, each given with its labels and what is wrong with it."""
    found: dict[Any, deque[Column]] = defaultdict(deque)
    for part, labels, problem in parts:
        for position, label in enumerate(labels):
            found[_key(label)].append(Column(label_text(label), part, position, problem))
    try:
        columns = [found[_key(label)].popleft() for label in order]
    except IndexError:
        raise _damaged(name) from None
    if any(found.values()):
        raise _damaged(name)
    return columns


def _key(label: Any) -> Any:
    return "NaN" if isinstance(label, float) and math.isnan(label) else (label,)


def _parsed(name: str, pickled: Any) -> Any:
    try:
        return parse(pickled.encode("latin-1") if isinstance(pickled, str) else bytes(pickled))
    except ValueError:
        raise _damaged(name) from None


def _open_fixed(group: Group, kind: str, reading: LayoutRequest) -> Source:
    name = reading.name
    options = reading.options
    if kind == "series":
        order = [group.text("name").removesuffix("N.") or "0"]  # "N." is None
        items = {"values": order}
    else:
        if "shape" in getattr(group.get("axis0"), "attrs", ()):
            raise EmptyError(f"{name} is empty: it has no columns")
        order = _index(name, group, "axis0")
        numbers = range(int(group.attrs["nblocks"]))
        items = {f"block{i}_values": _index(name, group, f"block{i}_items") for i in numbers}
    parts = []
    for key, labels in items.items():
        values = _array(name, group, key)
        if "shape" in values.attrs:  # it stands in for an array with an axis of length 0
            raise EmptyError(f"{name} is empty: it has no rows")
        parts.append((key, labels, _problem(values.text("value_type"), values.dtype)))
    columns = _in_frame_order(name, order, parts)

    def stored_by_column(key: str) -> bool:
        return not _array(name, group, key).attrs.get("transposed", False)

    def open_part(key: str) -> Source:
        part = DenseSource(reading.reader(_array(name, group, key)), stored_by_column(key))
        if part.shape[1] != len(items[key]):
            raise _damaged(name)
        return part

    in_one_block = [(c.part, c.position) for c in columns] == [
        (columns[0].part, position) for position in range(len(columns))
    ]
    if not in_one_block or kind == "series" or columns[0].problem:
        if options.transpose:
            raise refuse_transpose(name)
        return join(name, choose(name, columns, options.columns), open_part).amended(
            full_width=len(columns)
        )
    key = columns[0].part
    reader = reading.reader(_array(name, group, key))
    by_column = stored_by_column(key)
    if len(reader.shape) != 2 or reader.shape[0 if by_column else 1] != len(columns):
        raise _damaged(name)
    names = None if options.transpose else [column.name for column in columns]
    return dense_table(reader, options.transposed() != by_column, options.columns, names)


def _index(name: str, group: Group, key: str) -> list[Any]:
    if group.text(f"{key}_variety") != "multi":
        return _labels(name, group, key)
    levels = []
    for number in range(int(group.attrs[f"{key}_nlevels"])):
        level = _labels(name, group, f"{key}_level{number}")
        codes = _labels(name, group, f"{key}_label{number}")
        levels.append([level[code] if code >= 0 else None for code in codes])
    return list(zip(*levels, strict=False))


def _labels(name: str, group: Group, key: str) -> list[Any]:
    values = _array(name, group, key).labels()
    if values is None:
        raise _damaged(name)
    if values.dtype.hasobject:  # labels of mixed types are one pickled array
        return list(_parsed(name, values[0]))
    if values.dtype.kind == "S":
        encoding = group.text("encoding").removesuffix("N.") or "utf-8"
        return [as_text(value, encoding) for value in values.tolist()]
    return values.tolist()


def _open_table(group: Group, reading: LayoutRequest) -> Source:
    name = reading.name
    table = _array(reading.name, group, "table")
    ((axis, order),) = _parsed(name, group.attrs["non_index_axes"])
    if axis != 1:
        raise ValueError(f"{name} was written with axes=[1]; write it again without that option")
    parts = []
    for field in _parsed(name, group.attrs["values_cols"]):
        labels = _parsed(name, table.attrs[f"{field}_kind"])
        if len(labels) != math.prod(table.dtype[field].shape):
            raise _damaged(name)
        categorical = table.text(f"{field}_meta") == "category"
        type_name = "category" if categorical else table.text(f"{field}_dtype")
        parts.append(((field,), labels, _problem(type_name, table.dtype[field].base)))
    # The levels of a MultiIndex on the rows are stored as if they were columns.
    levels = group.attrs.get("levels")
    index = _parsed(name, levels) if isinstance(levels, bytes | str) else ()
    columns = _in_frame_order(name, order, parts)
    kept = [column for column, label in zip(columns, order, strict=True) if label not in index]
    return RecordSource(reading.reader(table), kept, reading.options)
