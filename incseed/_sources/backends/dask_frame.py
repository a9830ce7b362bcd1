"""Dask frames, as dask arrays of their chosen columns."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np

from ..base import Description, Inputs, Opening, ReadOptions, Source
from ..checks import EmptyError
from ..columns import NotNumbersError, check_alike, label_text, refuse_transpose
from .dask_array import DaskSource
from .frame import FrameSource

_NAME = "the dask frame"


def open_dask_frame(opening: Opening) -> Source:
    frame = opening.given
    options = opening.options
    if options.transposed():
        raise refuse_transpose(_NAME)
    partitions = frame.to_delayed()
    lengths = dask.compute(*map(dask.delayed(len), partitions))
    filled = [(part, rows) for part, rows in zip(partitions, lengths, strict=True) if rows]
    if not filled:
        raise EmptyError(f"{_NAME} is empty: it has no rows")
    model = _describe(opening, [part for part, _ in filled])
    # Integers may be missing, which only a float can say.
    dtype = model.dtype if model.dtype.kind == "f" else np.dtype(np.float64)
    first = model._replace(name="the first", inputs=Inputs())
    options = options._replace(like=model.vectors)
    values = dask.delayed(partial(_values, opening.dataset, options, first, dtype))
    bands = [
        dask.array.from_delayed(values(part), (rows, model.shape[1]), dtype)
        for part, rows in filled
    ]
    kept = ("column_names", "full_width", "vectors", "notes")
    source = DaskSource(dask.array.concatenate(bands), ReadOptions())
    return source.amended(name=_NAME, **{field: getattr(model, field) for field in kept})


def _describe(opening: Opening, partitions: list[Any]) -> Description:
    """Of numbers, Dask's made-up rows tell enough; of vectors, real ones must."""
    with suppress(ValueError):
        return FrameSource(opening.given._meta_nonempty, opening.dataset, opening.options).about
    for partition in partitions:
        rows = partition.compute()
        try:
            about = FrameSource(rows, opening.dataset, opening.options).about
        except NotNumbersError as error:
            if error.blank and partition is not partitions[-1]:
                continue
            raise
        break
    kinds = {label_text(label): kind for label, kind in _as_frame(rows).dtypes.items()}
    if any(str(kinds[each.name]).startswith("str") for each in about.vectors):
        note = (
            f"the vectors of {_NAME} are text; if Dask has made it of arrays, they have lost "
            "digits, which dask.config.set({'dataframe.convert-string': False}) prevents"
        )
        return about._replace(notes=(*about.notes, note))
    return about


def _as_frame(rows: Any) -> Any:
    return rows.to_frame() if rows.ndim == 1 else rows


def _values(
    dataset: str | None, options: ReadOptions, model: Description, dtype: np.dtype, partition: Any
) -> np.ndarray:
    table = FrameSource(partition, dataset, options)
    check_alike(table.about._replace(name=f"a partition of {_NAME}"), model, model.column_names)
    if table.about.vectors and not np.can_cast(table.working_dtype, np.result_type(dtype, "f4")):
        raise ValueError(f"{_NAME} has vectors of {dtype} and of {table.dtype}; give all one dtype")
    rows = table.read(0, table.shape[0], np.empty(table.shape, table.working_dtype))
    return rows.astype(dtype, copy=False)
