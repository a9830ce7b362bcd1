"""Cell Ranger's matrices from 10x Genomics: genes by cells, compressed by cell."""

from __future__ import annotations

from ..._util.messages import listing
from ..base import Source
from ..columns import offer
from ..tree import Array, Group, Node
from .common import Layout, LayoutRequest, Rank, labels

_PARTS = ("data", "indices", "indptr")


def recognise(node: Node) -> Layout | None:
    if not isinstance(node, Group) or not node.has("barcodes", *_PARTS):
        return None
    stored = node.get("shape")
    shape = stored.labels() if isinstance(stored, Array) and stored.shape == (2,) else None
    if shape is None:
        return None
    genes, cells = shape.tolist()

    def names(axis: int) -> list[str] | None:
        array = node.get("features/name") or node.get("gene_names")  # the latter before version 3
        return labels(array, genes) if axis == 1 else None

    def open_table(reading: LayoutRequest) -> Source:
        by_gene = not reading.options.transposed(True)
        parts = [node.get(key) for key in _PARTS]
        table = reading.sparse((cells, genes), parts, by_gene, names)
        if by_gene or reading.options.columns is not None:
            return table
        kinds = labels(node.get("features/feature_type"), genes) or []
        return table.amended(notes=table.notes + _note_on_mixing(reading.name, kinds))

    return Layout(f"{(genes, cells)} sparse, 10x, genes by cells", Rank.TABLE, open_table)


def _note_on_mixing(name: str, kinds: list[str]) -> tuple[str, ...]:
    positions: dict[str, list[int]] = {}
    for position, kind in enumerate(kinds):
        positions.setdefault(kind, []).append(position)
    choices = (f"{kind!r} with " + offer(None, at) for kind, at in positions.items())
    note = (
        f"{name} has features of several kinds, whose counts differ in scale, and all are used; "
        "choose one kind: " + listing(choices)
    )
    return (note,) if len(positions) > 1 else ()
