"""Loom files: matrices of genes by cells."""

from __future__ import annotations

from ..tree import Array, Group, Node
from .common import Layout, ancestor, labels, rank_of, summary_of

_GENE_NAMES = ("Gene", "var_names", "gene_names", "Accession")


def is_loom(group: Group) -> bool:
    return group.has("row_attrs", "col_attrs", "matrix")


def recognise(node: Node) -> Layout | None:
    root = ancestor(node, ("matrix", "layers/*"))
    if not isinstance(node, Array) or root is None or not is_loom(root):
        return None

    def names(axis: int) -> list[str] | None:
        return _genes(root.get("row_attrs"), node.shape[0]) if axis == 0 else None

    summary = f"{summary_of(node)}, loom, genes by cells"
    return Layout(summary, rank_of(node), lambda reading: reading.dense(node, True, names))


def _genes(attributes: Node | None, count: int) -> list[str] | None:
    """The format prescribes no name for them, so failing a usual one: the most distinct text."""
    if not isinstance(attributes, Group):
        return None
    if usual := next((key for key in _GENE_NAMES if key in attributes), None):
        return labels(attributes.get(usual), count)
    arrays = map(attributes.child, sorted(attributes.names()))
    texts = (labels(a, count) for a in arrays if isinstance(a, Array) and a.dtype.kind in "SUTO")
    return max(filter(None, texts), key=lambda names: len(set(names)), default=None)
