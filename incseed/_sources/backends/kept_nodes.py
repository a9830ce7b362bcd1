"""The columns to keep of a tree: datasets beside the points, fields, and an AnnData's `obs`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ..._util.messages import listing
from ..layouts.anndata import is_anndata
from ..layouts.search import name_beside
from ..tree import Array, Group, Node, ObjectNode
from .kept import as_arrow

Column = tuple[int, Callable[[slice], Any]]  # its length, and what gives some of its rows


def column_in(where: str, root: Node, key: str, name: str) -> Column | None:
    """`key` is the full name of the points."""
    top = root.top
    points = top.get(key) if isinstance(top, Group) else root
    obs = _obs(top)
    for records in (points, isinstance(points, Group) and points.get("table"), obs):
        field = "index" if records is obs and name == "obs_names" else name
        if isinstance(records, Array) and field in (records.dtype.names or ()):
            return _field(records.slicer(where), records.shape[0], field)
    node = None
    if isinstance(obs, Group):
        node = obs.get(obs.text("_index") if name in ("obs", "obs_names") else name)
    if node is None and isinstance(top, Group):
        node = top.get(name_beside(root, key, name) or f"col_attrs/{name}")  # as loom has them
    if node is not None and node.text("MATLAB_class"):  # only its layout reads it the right way up
        return None
    return None if node is None else _column(f"{name!r} of {where}", node)


def choices_in(root: Node) -> str:
    top = root.top
    obs = _obs(top)
    names = ["obs_names", *obs.names()] if isinstance(obs, Group) else []
    names = names or ([*top.names()] if isinstance(top, Group) else [])
    return f"; it has {listing(repr(name) for name in names if name[0] != '_')}" * bool(names)


def _obs(top: Node) -> Node | None:
    return top.get("obs") if isinstance(top, Group) and is_anndata(top) else None


def _column(where: str, node: Node | None) -> Column:
    if isinstance(node, ObjectNode):
        values = getattr(node.value, "array", node.value)
        return len(values), values.__getitem__
    if isinstance(node, Group) and node.has("codes", "categories"):
        return _categories(where, node.get("codes"), node.get("categories"))
    if isinstance(node, Group) and node.has("values", "mask"):
        (n, take), (_, mask) = (_column(where, node.get(part)) for part in ("values", "mask"))
        return n, lambda rows: _without(as_arrow(take(rows)), mask(rows))
    if not isinstance(node, Array) or not node.shape:
        raise ValueError(f"{where} is not a column with a value for each row, so it cannot be kept")
    if node.parent and (older := node.parent.get(f"__categories/{node.leaf}")):  # AnnData 0.7
        return _categories(where, node, older)
    return node.shape[0], node.slicer(where)


def _field(take: Callable[[slice], np.ndarray], n: int, field: str) -> Column:
    return n, lambda rows: take(rows)[field]


def _without(values: Any, missing: np.ndarray) -> Any:
    return values.take(pa.array(np.arange(len(values)), mask=missing != 0))


def _categories(where: str, codes: Node | None, categories: Node | None) -> Column:
    count, take = _column(where, categories)
    names = as_arrow(take(slice(0, count))) if count else pa.array([], pa.string())
    assert isinstance(codes, Array)
    numbers = codes.slicer(where)

    def rows_of(rows: slice) -> Any:
        found = numbers(rows)
        return pa.DictionaryArray.from_arrays(found, names, mask=found < 0)

    return codes.shape[0], rows_of
