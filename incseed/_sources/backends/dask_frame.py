"""Dask frames, as dask arrays of their chosen columns."""

from __future__ import annotations

from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np

from ..base import Opening, ReadOptions, Source
from ..checks import EmptyError
from ..columns import refuse_transpose
from .dask_array import DaskSource
from .frame import FrameSource

_NAME = "the dask frame"


def open_dask_frame(opening: Opening) -> Source:
    frame, options = opening.given, opening.options
    if options.transposed():
        raise refuse_transpose(_NAME)
    # Dask's own made-up rows show the columns and their dtypes, and nothing is computed for them.
    model = FrameSource(frame._meta_nonempty, options).about
    # Integers may be missing, which only a float can say.
    dtype = model.dtype if model.dtype.kind == "f" else np.dtype(np.float64)
    partitions = frame.to_delayed()
    lengths = dask.compute(*map(dask.delayed(len), partitions))
    values = dask.delayed(partial(_values, options=options, dtype=dtype))
    bands = [
        dask.array.from_delayed(values(part), (rows, model.shape[1]), dtype)
        for part, rows in zip(partitions, lengths, strict=True)
        if rows
    ]
    if not bands:
        raise EmptyError(f"{_NAME} is empty: it has no rows")
    source = DaskSource(dask.array.concatenate(bands), ReadOptions())
    return source.amended(name=_NAME, column_names=model.column_names, full_width=model.full_width)


def _values(partition: Any, options: ReadOptions, dtype: np.dtype) -> np.ndarray:
    table = FrameSource(partition, options)
    rows = table.read(0, table.shape[0], np.empty(table.shape, table.working_dtype))
    return rows.astype(dtype, copy=False)
