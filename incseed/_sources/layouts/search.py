"""Finding the table that the user means in a tree."""

from __future__ import annotations

import posixpath
from collections import deque
from collections.abc import Iterable
from functools import partial
from itertools import islice
from pathlib import PurePosixPath

from ..._util.errors import TableError
from ..._util.messages import listing, option
from ..base import Source, distinct
from ..checks import (
    MAX_SEARCHED_NAMES,
    PICK_COLUMNS,
    PICK_DATASET,
    WEIGHTS_APART,
    EmptyError,
    refuse_dataset_name,
)
from ..columns import Selection
from ..tree import Array, Group, Node, Unreadable
from ..views.sparse import damaged
from . import anndata, by_dataset, loom, matlab, netcdf, pandas, plain, tenx
from .common import Layout, LayoutRequest, Rank, refused

# With so many tables the choice is ambiguous, whatever else the file holds.
_MAX_TABLES = 200
_MAX_DEPTH = 100
_AS_STREAM = "pass them as a stream: (group[name][()].reshape(1, -1) for name in group)"


def layout_of(node: Node) -> Layout | None:
    """How to read `node`; None if it is not a table, like a group that only holds others."""
    if isinstance(node, Unreadable):
        return refused(node.summary, Rank.TABLE, node.reason, node.error)
    for writer in (pandas, anndata, matlab, tenx, loom, by_dataset, plain):
        if layout := writer.recognise(node):
            return layout
    return None


class CrowdedError(TableError):
    """A file has more names than are searched."""


def candidates(group: Group) -> dict[str, Layout]:
    """Everything below `group` that might be read, by relative name, shallow ones first."""
    found: dict[str, Layout] = {}
    auxiliaries: list[str] = []
    seen = {group.identity}
    queue = deque([("", group)])
    tables = 0
    names_left = MAX_SEARCHED_NAMES
    while queue:
        prefix, parent = queue.popleft()
        names = [*islice(parent.names(), names_left + 1)]
        if (names_left := names_left - len(names)) < 0 or prefix.count("/") > _MAX_DEPTH:
            raise CrowdedError(
                f"more than {MAX_SEARCHED_NAMES:,} datasets and groups, or {_MAX_DEPTH} levels of "
                "them, which is the limit for finding a table"
            )
        for name in names:
            node = None if name in matlab.PRIVATE_GROUPS else parent.child(name)
            if node is None or (node.identity in seen and not isinstance(node, Unreadable)):
                continue
            seen.add(node.identity)
            members: dict[str, Node] = {prefix + name: node}
            if anndata.keeps_tables_in_fields(node) and (fields := plain.fields(node)):
                members = {f"{prefix}{name}/{field}": array for field, array in fields.items()}
            for key, member in members.items():
                if layout := layout_of(member):
                    found[key] = layout._replace(open=partial(_open_again, group, key))
                    auxiliaries += [_join(prefix, other) for other in netcdf.auxiliaries(member)]
                    tables += layout.rank == Rank.TABLE
                elif isinstance(member, Group):
                    queue.append((f"{key}/", member))
            if tables >= _MAX_TABLES:
                return found
    for key in found.keys() & auxiliaries:
        found[key] = found[key]._replace(rank=Rank.OTHER)
    return found


def _open_again(group: Group, key: str, reading: LayoutRequest) -> Source:
    """Candidates hold no node, as each that is open takes tens of kilobytes in HDF5."""
    node = _lookup(group, key)
    layout = node and layout_of(node)
    if not layout:
        raise damaged(reading.name, "it is listed, but cannot be opened")
    return layout.open(reading)


def find(where: str, root: Node, dataset: str | None, columns: Selection) -> tuple[str, Layout]:
    """The layout to read, and its name from the top of the file; that is empty if it has none."""
    try:
        return _find(where, root, dataset, columns)
    except CrowdedError as error:
        missing = (
            dataset is not None
            and _lookup(root.top if dataset[:1] == "/" else root, dataset) is None
        )
        lacks = f"no dataset {dataset!r}, and " if missing else ""
        raise ValueError(
            f"{where} has {lacks}{error}; name the table with "
            + PICK_DATASET
            + f"; or if each is a point, {_AS_STREAM}"
        ) from None


def _find(where: str, root: Node, dataset: str | None, columns: Selection) -> tuple[str, Layout]:
    node = root
    key = root.path
    if dataset is not None:
        start = root.top if dataset.startswith("/") else root
        if not isinstance(start, Group):
            refuse_dataset_name(where if key == "/" else f"dataset {key!r} of {where}", dataset)
        assert isinstance(start, Group)
        key = posixpath.join(key, dataset)
        named = _lookup(start, dataset)
        if named is None:
            found = candidates(start)
            remedy = _choices(found, "") if found else "it has none at all"
            raise ValueError(f"{where} has no dataset {dataset!r}; " + remedy)
        node = named
    layout = layout_of(node)
    if layout is None:
        if not isinstance(node, Group):
            raise ValueError(f"{key!r} in {where} is a named type, not data; pick a dataset")
        prefix = posixpath.relpath(key or "/", root.path or "/")
        name, layout = _only_table(where, node, prefix, dataset is not None, columns)
        key = posixpath.join(key, name)
    if key == "/" and not isinstance(root.top, Group):
        return "", layout
    key = key and (_join("/", key) or "/")
    sets = key in ("train", "test") and _lookup(root.top, f"size_{key}")
    if sets and layout.rank == Rank.VECTOR:
        reason = "lists sets of varying length, not points; expand them to a row per set"
        layout = refused(layout.summary, layout.rank, reason)
    return key, layout


def name_beside(root: Node, key: str, name: str) -> str | None:
    """The full name of `name`, which is relative to any group above `key`, or else to `key`."""
    path = PurePosixPath("/", key)
    for folders in (path.parents, [path]):
        keys = distinct(str(folder / name) for folder in folders)
        found = [key for key in keys if _lookup(root.top, key)]
        if len(found) > 1:
            raise ValueError(f"{name!r} could mean {listing(found)}; give one of these full names")
        if found:
            return found[0]
    return None


def beside(table: str, root: Node, key: str, name: str) -> str:
    if found := name_beside(root, key, name):
        return found
    raise ValueError(
        f"there is no dataset {name!r} beside {table}; give its full name, or pass the "
        "weights as " + WEIGHTS_APART
    )


def advice(root: Node, key: str) -> tuple[str, ...]:
    """What the file's own attributes say about how to use the table `key`."""
    distance = root.top.text("distance") if key in ("train", "test") else ""
    if distance not in ("angular", "cosine"):
        return ()
    return (
        f"the file's distance is {distance}; use " + option("normalize", True) + " to match it",
    )


def _join(folder: str, name: str) -> str:
    return posixpath.normpath(posixpath.join(folder, name)).lstrip("/")


def _lookup(group: Node, key: str) -> Node | None:
    if not isinstance(group, Group):
        return None
    folder, leaf = posixpath.split(key)
    return (
        group.get(key)
        or group.get(anndata.OLD_NAMES.get(key.lstrip("/"), key))
        or plain.fields(group.get(folder)).get(leaf)
    )


def _customary(group: Group) -> str | None:
    if "train" in group and ("distance" in group.attrs or group.has("test", "neighbors")):
        return "train"  # ann-benchmarks
    if "X" in group and anndata.is_anndata(group):
        return "X"
    return "matrix" if loom.is_loom(group) else None


def _only_table(
    where: str, group: Group, prefix: str, named: bool, columns: Selection
) -> tuple[str, Layout]:
    """Choose only if nothing else could be the data."""
    if (name := _customary(group)) and (node := group.get(name)) and (layout := layout_of(node)):
        return name, layout
    try:
        found = candidates(group)
    except CrowdedError:
        if columns and _names_vectors(group, (), columns):
            return "", by_dataset.of_names(group, [*map(str, columns)])
        raise
    if not found:
        raise EmptyError(f"{where} is empty: it has no datasets under {group.path!r}")
    top = max(layout.rank for layout in found.values())
    best = {key: layout for key, layout in found.items() if layout.rank == top}
    if anndata.is_anndata(group) and all(map(anndata.is_beside_the_cells, best)):
        raise ValueError(
            f"{where} has no X, nor other values of its cells; " + _choices(found, prefix)
        )
    if _names_vectors(group, best, columns) and (layout := by_dataset.on_request(group)):
        return "", layout
    if len(best) == 1:
        return best.popitem()
    problem = "several datasets that could be meant" if top else "no table of real numbers"
    remedy = _choices(best, prefix)
    folder, *others = distinct(posixpath.dirname(key) for key in best)
    holder = group.get(folder) if top == Rank.VECTOR and not others else None
    if isinstance(holder, Group):
        # A shape beside them marks a sparse matrix, whose arrays are no columns.
        asked = columns is not None or (named and not folder and "shape" not in holder.attrs)
        if asked and (layout := by_dataset.on_request(holder)):
            return folder, layout
        if len(best) > _MAX_TABLES:
            remedy += "; or if each is a point, " + _AS_STREAM
        elif by_dataset.on_request(holder):
            remedy += "; or read several as the columns of a table, with " + PICK_COLUMNS
    raise ValueError(f"{where} has {problem}; " + remedy)


def _names_vectors(group: Group, best: Iterable[str], columns: Selection) -> bool:
    """Whether the wanted columns are vectors of the group, and cannot be those of its tables."""
    if columns is None or not all(isinstance(c, str) and not c.isdigit() for c in columns):
        return False
    vectors = (group.get(str(column)) for column in columns)
    tables = map(group.get, best)
    return all(isinstance(node, Array) and len(node.shape) == 1 for node in vectors) and all(
        isinstance(node, Array) and not node.dtype.names for node in tables
    )


def _choices(found: dict[str, Layout], prefix: str) -> str:
    ranked = sorted(found.items(), key=lambda item: -item[1].rank)
    names = (f"{_join(prefix, key)!r} [{layout.summary}]" for key, layout in ranked)
    return "pick one with " + PICK_DATASET + f": {listing(names)}"
