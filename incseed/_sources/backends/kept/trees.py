"""The columns to keep of a tree: datasets beside the points, fields, and an AnnData's `obs`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from ...._util.messages import listing
from ...base import Source
from ...checks import reporting_damage
from ...kept import Batches, Kept
from ...layouts.anndata import is_anndata
from ...layouts.search import name_beside
from ...tree import Array, Group, Node, ObjectNode
from .tables import as_arrow, sliced

Column = tuple[int, Callable[[slice], Any]]  # its length, and what gives some of its rows
_EXACT_WHOLE = 2**53


def kept_in_tree(
    opening: Callable[[], AbstractContextManager[tuple[Node, str]]],
    reading: Callable[[], AbstractContextManager[None]],
    numbers: Callable[[str], Source],
    key: str,
    names: Sequence[str],
    n: int,
) -> Kept:
    """`opening` gives the root and its name; `numbers` opens a column that only a layout finds."""

    @contextmanager
    def opened() -> Iterator[Kept]:
        with ExitStack() as cleanup:
            with reading():
                root, where = cleanup.enter_context(opening())
                with reporting_damage(where):
                    columns = [
                        column_in(where, root, key, name)
                        or _numbers(where, root, name, numbers, cleanup)
                        for name in names
                    ]
            for name, (length, _) in zip(names, columns, strict=True):
                if length < n or (length > n and not _grew(root, key, length)):
                    raise ValueError(
                        f"{name!r} of {where} has {length:,} values, but there are {n:,} rows; "
                        "keep only what has a value for each"
                    )

            def take(rows: slice) -> list[Any]:
                with reading(), reporting_damage(where):
                    return [column(rows) for _, column in columns]

            yield sliced(where, n, names, take, one_type=True)

    def read(step: int, schema: Any) -> Batches:
        with opened() as kept:
            yield from kept.read(step, schema)

    with opened() as kept:
        return kept._replace(read=read)


def _grew(root: Node, key: str, length: int) -> bool:
    points = root.top.get(key) if hasattr(root.top, "get") else None
    return getattr(points, "shape", ())[:1] == (length,)


def _numbers(
    where: str, root: Node, name: str, numbers: Callable[[str], Source], cleanup: ExitStack
) -> Column:
    try:
        source = cleanup.enter_context(closing(numbers(name)))
    except ValueError:
        raise ValueError(
            f"{where} has no dataset or column of numbers {name!r} to keep{choices_in(root)}"
        ) from None

    def take(rows: slice) -> np.ndarray:
        out = np.empty((rows.stop - rows.start, source.shape[1]), source.working_dtype)
        values = source.read(rows.start, rows.stop, out)
        if source.dtype.kind in "iu" and not (np.abs(values) < _EXACT_WHOLE).all():
            raise ValueError(f"{name!r} of {where} cannot be kept exactly; save it as Parquet")
        return values.astype(source.dtype)

    return source.shape[0], take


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
    return f"; it has {listing(repr(name) for name in names if name[0] != '_')}" if names else ""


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
