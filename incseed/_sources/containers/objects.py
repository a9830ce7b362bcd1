"""Telling apart the objects in memory that can be a source, without importing their libraries."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._util.scratch import ScratchStore
from ..base import Options, Source
from ..blocks import Block, MemoryBlock
from ..checks import refuse_dataset_name
from ..tree import DictGroup, Group, Held, LazyArray, Node
from ..views.by_column import by_rows
from ..views.joined import select
from ..views.records import RecordSource, field_columns
from ..views.sparse import SparseSource
from .dask_array import DaskSource
from .frame import FrameSource
from .memory import ArraySource, SlicedSource, inputs_of, table_shape

_COPIED_PER_SCRATCH_BYTE = 4  # a quarter of the memory limit


def is_a(source: Any, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return any(isinstance(source, getattr(loaded, name, ())) for name in classes)


def open_table(source: Any, dataset: str | None, options: Options, scratch: ScratchStore) -> Source:
    refuse_dataset_name(f"the {type(source).__name__}", dataset)
    if is_a(source, "dask.array", "Array"):
        return DaskSource(source, options)
    if is_a(source, "pandas", "DataFrame", "Series"):
        return FrameSource(source, options)
    if is_a(source, "scipy.sparse", "spmatrix", "sparray"):
        return _open_sparse(source, options, scratch)
    if isinstance(source, np.ndarray) and source.dtype.names:
        block = MemoryBlock("the array", source)
        records = RecordSource(block, field_columns(block.name, block.dtype), options)
        return records.amended(inputs=inputs_of(source))
    sliceable = hasattr(source, "shape") and hasattr(source, "__getitem__")
    if sliceable and not isinstance(source, np.ndarray):
        return select(SlicedSource(source, options.transposed()), options.columns)
    if isinstance(source, list | tuple) or hasattr(source, "__array__"):
        return select(ArraySource(source, transposed=options.transposed()), options.columns)
    raise ValueError(
        f"cannot read points from an object of type {type(source).__name__}; pass a path, a list "
        "of paths, an h5py object, or a 2-D array"
    )


def _open_sparse(matrix: Any, options: Options, scratch: ScratchStore) -> Source:
    name = "the sparse matrix"
    shape = table_shape(name, matrix.shape, options.transposed())
    inputs = inputs_of(getattr(matrix, "data", None))
    matrix = matrix.T if options.transposed() else matrix
    matrix = matrix.reshape(shape) if matrix.ndim > 2 else matrix
    size = matrix.nnz * (matrix.dtype.itemsize + 8)
    large = matrix.format == "csc" and size > _COPIED_PER_SCRATCH_BYTE * scratch.memory
    matrix = matrix if large else matrix.tocsr()
    parts: list[Block] = [
        MemoryBlock(name, a) for a in (matrix.data, matrix.indices, matrix.indptr)
    ]
    parts = by_rows(name, shape, parts, scratch) if large else parts
    return SparseSource(name, shape, parts, options.columns).amended(inputs=inputs)


def anndata_tree(cells: Any, opener: Callable[[Any, Options], Source]) -> Group:
    """An AnnData object under the names that its file would have."""

    def held(fetch: Callable[..., Any], *arguments: Any) -> Node:
        return Held(partial(fetch, *arguments), open_matrix)

    def open_matrix(matrix: Any, options: Options) -> Source:
        backed = type(matrix).__module__.startswith("anndata") and hasattr(matrix, "group")
        return opener(matrix.group if backed else matrix, options)

    def frame(table: Any) -> Node:
        labels = np.asarray(table.index, object)
        index = LazyArray(labels.shape, labels.dtype, lambda name: MemoryBlock(name, labels))
        columns = {str(label): held(table.__getitem__, label) for label in table.columns}
        attrs = {"encoding-type": "dataframe", "_index": "_index", "column-order": list(columns)}
        return DictGroup({**columns, "_index": index}, attrs)

    nodes = {"obs": frame(cells.obs), "var": frame(cells.var)}
    if cells.isbacked or cells.is_view or cells.X is not None:  # those would load it to tell
        nodes["X"] = held(getattr, cells, "X")
    if cells.raw is not None:
        nodes |= {"raw/X": held(getattr, cells.raw, "X"), "raw/var": frame(cells.raw.var)}
    for kind in ("layers", "obsm", "varm", "obsp", "varp"):
        tables = getattr(cells, kind)
        nodes |= {f"{kind}/{key}": held(tables.__getitem__, key) for key in tables}
    return DictGroup(nodes, {"encoding-type": "anndata"})
