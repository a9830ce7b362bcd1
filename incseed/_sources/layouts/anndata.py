"""AnnData: dense and sparse matrices, and data frames stored by column."""

from __future__ import annotations

import numpy as np

from ..base import Source
from ..columns import resolve
from ..tree import Array, Group, Node, ObjectNode, as_text
from ..views.sparse import damaged
from .by_dataset import NULLABLE, open_column, open_columns
from .common import (
    Layout,
    LayoutRequest,
    Names,
    Rank,
    ancestor,
    labels,
    rank_of,
    refused,
    summary_of,
)

_BESIDE_THE_CELLS = ("obs", "var", "obsp", "varp", "varm", "uns", "raw/var", "raw/varm")
OLD_NAMES = {"raw/X": "raw.X", "raw/var": "raw.var"}  # before version 0.7


def is_anndata(group: Group) -> bool:
    if group.text("encoding-type") == "anndata":
        return True
    # Before version 0.8, nothing marks the file.
    return group.has("obs", "var") and any(key in group for key in ("X", "obsm", "obsp", "layers"))


def is_beside_the_cells(key: str) -> bool:
    """Whether this, in an AnnData, is something like a neighbour graph, and not cells' values."""
    return f"{key}/".startswith(tuple(f"{folder}/" for folder in _BESIDE_THE_CELLS))


def keeps_tables_in_fields(node: Node) -> bool:
    """Before version 0.7, all embeddings were the fields of one array of records."""
    root = ancestor(node, ("obsm", "varm")) if isinstance(node, Array) else None
    return root is not None and is_anndata(root)


def recognise(node: Node) -> Layout | None:
    if isinstance(node, ObjectNode):
        shape = tuple(node.value.shape) if node.value is not None else None
        if shape is None:
            return refused("no matrix", Rank.OTHER, "is None; name another, such as obsm/X_pca")
        rank = Rank.TABLE if len(shape) > 1 else Rank.VECTOR
        return Layout(f"{shape} {type(node.value).__name__}", rank, lambda r: _open_object(node, r))
    if isinstance(node, Array):
        if _genes(node)[0] is None or len(node.shape) != 2:
            return None
        names = _gene_names(node, 1, node.shape[1])
        return Layout(summary_of(node), rank_of(node), lambda r: r.dense(node, names=names))
    if not isinstance(node, Group):
        return None
    encoding = node.text("encoding-type") or node.text("h5sparse_format")
    if encoding[:3] in ("csr", "csc"):
        stored = node.attrs.get("shape", node.attrs.get("h5sparse_shape", ()))
        shape = tuple(int(length) for length in stored)
        summary = f"{shape} sparse, {encoding[:3].upper()}"
        return Layout(summary, Rank.TABLE, lambda r: _open_sparse(node, shape, encoding, r))
    if encoding == "dataframe":
        rank = Rank.OTHER if node.leaf in ("obs", "var") else Rank.TABLE
        return Layout("AnnData data frame", rank, lambda reading: _open_frame(node, reading))
    if encoding in NULLABLE:
        return Layout(encoding, Rank.VECTOR, lambda reading: open_column(node, reading))
    if encoding == "categorical":
        return refused(encoding, Rank.OTHER, "holds categories, not numbers")
    return None


def _genes(matrix: Node) -> tuple[Node | None, str | None]:
    """The array that names the columns of a matrix, and the field of it that does."""
    root = ancestor(matrix, ("X", "raw.X", "layers/*"))
    var = root and root.get("raw.var" if matrix.leaf == "raw.X" else "var")
    if isinstance(var, Array) and "index" in (var.dtype.names or ()):
        return var, "index"
    index = (
        var.get(var.text("_index")) if isinstance(var, Group) and "_index" in var.attrs else None
    )
    return index.get("values") if isinstance(index, Group) else index, None


def _gene_names(matrix: Node, gene_axis: int, count: int) -> Names:
    genes, field = _genes(matrix)
    return lambda axis: labels(genes, count, field) if axis == gene_axis else None


def _open_object(node: ObjectNode, reading: LayoutRequest) -> Source:
    shape = node.value.shape
    options = reading.options
    names = _gene_names(node, 1, shape[-1])(0 if options.transposed() else 1)
    if names is None:
        return node.open(options).amended(name=reading.name)
    if options.columns is not None:
        take = resolve(reading.name, len(names), names, options.columns)
        options = options._replace(columns=tuple(take))
        names = [names[i] for i in take]
    return node.open(options).amended(name=reading.name, column_names=names)


def _open_sparse(
    group: Group, shape: tuple[int, ...], encoding: str, reading: LayoutRequest
) -> Source:
    if len(shape) != 2:
        raise damaged(reading.name, "it is sparse, but has no shape of two numbers")
    by_column = encoding.startswith("csc")
    parts = [group.get(key) for key in ("data", "indices", "indptr")]
    names = _gene_names(group, 0 if by_column else 1, shape[1])
    stored = shape[::-1] if by_column else shape
    return reading.sparse(stored, parts, reading.options.transposed() != by_column, names)


def _open_frame(group: Group, reading: LayoutRequest) -> Source:
    names = [as_text(name) for name in np.ravel(group.attrs["column-order"])]
    return open_columns({name: group.get(name) for name in names}, reading)
