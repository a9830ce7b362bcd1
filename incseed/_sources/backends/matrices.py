"""SciPy's sparse matrices, and NumPy's arrays of records."""

from __future__ import annotations

from ..base import Opening, Source
from ..readers import ArrayReader, MemoryReader
from ..views.by_column import by_rows
from ..views.records import RecordSource, field_columns
from ..views.sparse import SparseSource
from .memory import inputs_of, table_shape

_COPIED_PER_SCRATCH_BYTE = 4  # a larger CSC matrix is turned to rows in scratch space


def open_records(opening: Opening) -> Source:
    reader = MemoryReader("the array", opening.given)
    records = RecordSource(reader, field_columns(reader.name, reader.dtype), opening.options)
    return records.amended(inputs=inputs_of(opening.given))


def open_sparse(opening: Opening) -> Source:
    matrix = opening.given
    options = opening.options
    scratch = opening.scratch
    name = "the sparse matrix"
    shape = table_shape(name, matrix.shape, options.transposed())
    inputs = inputs_of(getattr(matrix, "data", None))
    matrix = matrix.T if options.transposed() else matrix
    matrix = matrix.reshape(shape) if matrix.ndim > 2 else matrix
    size = matrix.nnz * (matrix.dtype.itemsize + 8)
    large = matrix.format == "csc" and size > _COPIED_PER_SCRATCH_BYTE * scratch.memory
    matrix = matrix if large else matrix.tocsr()
    parts: list[ArrayReader] = [
        MemoryReader(name, a) for a in (matrix.data, matrix.indices, matrix.indptr)
    ]
    parts = by_rows(name, shape, parts, scratch) if large else parts
    return SparseSource(name, shape, parts, options.columns).amended(inputs=inputs)
