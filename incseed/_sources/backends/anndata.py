"""AnnData objects in memory, as a tree with the names that their file would have."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base import Opening, ReadOptions, Source
from ..readers import MemoryReader
from ..tree import DictGroup, Group, LazyArray, Node, ObjectNode


def open_anndata(opening: Opening) -> Group:
    adata = opening.given
    opener = opening.open_inner

    def held(fetch: Callable[..., Any], *arguments: Any) -> Node:
        return ObjectNode(partial(fetch, *arguments), open_matrix)

    def open_matrix(matrix: Any, options: ReadOptions) -> Source:
        backed = type(matrix).__module__.startswith("anndata") and hasattr(matrix, "group")
        return opener(matrix.group if backed else matrix, options)

    def frame(table: Any) -> Node:
        labels = np.asarray(table.index, object)
        index = LazyArray(labels.shape, labels.dtype, lambda name: MemoryReader(name, labels))
        columns = {str(label): held(table.__getitem__, label) for label in table.columns}
        attrs = {"encoding-type": "dataframe", "_index": "_index", "column-order": list(columns)}
        return DictGroup({**columns, "_index": index}, attrs)

    nodes = {"obs": frame(adata.obs), "var": frame(adata.var)}
    if adata.isbacked or adata.is_view or adata.X is not None:  # those would load it to tell
        nodes["X"] = held(getattr, adata, "X")
    if adata.raw is not None:
        nodes |= {"raw/X": held(getattr, adata.raw, "X"), "raw/var": frame(adata.raw.var)}
    for kind in ("layers", "obsm", "varm", "obsp", "varp"):
        tables = getattr(adata, kind)
        nodes |= {f"{kind}/{key}": held(tables.__getitem__, key) for key in tables}
    return DictGroup(nodes, {"encoding-type": "anndata"})
