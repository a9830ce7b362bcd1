"""pandas frames in memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import Description, Opening, ReadOptions, Source
from ..checks import check_shape
from ..columns import Column, choose, common_dtype, label_text, non_numeric
from .memory import inputs_of


def _problem(dtype: Any) -> str | None:
    if dtype.name == "category":
        return "categories"
    return non_numeric(dtype)


def _numpy_dtype(dtype: Any) -> np.dtype:
    # Nullable and Arrow dtypes have `numpy_dtype`, sparse ones `subtype`.
    return np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))


class FrameSource(Source):
    def __init__(self, frame: Any, options: ReadOptions) -> None:
        name = "the data frame"
        frame = frame.to_frame() if frame.ndim == 1 else frame
        frame = frame.T if options.transposed() else frame
        check_shape(name, frame.shape)
        columns = [
            Column(label_text(label), None, position, _problem(dtype))
            for position, (label, dtype) in enumerate(frame.dtypes.items())
        ]
        chosen = choose(name, columns, options.columns)
        series = [frame.iloc[:, column.position] for column in chosen]
        # The arrays behind the columns: taking them copies nothing, and slicing them is quick.
        self._arrays = [s.to_numpy() if isinstance(s.dtype, np.dtype) else s.array for s in series]
        self.about = Description(
            name,
            (len(frame), len(chosen)),
            common_dtype([_numpy_dtype(s.dtype) for s in series]),
            column_names=[column.name for column in chosen],
            full_width=len(columns),
            inputs=inputs_of(*self._arrays),
        )

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        for position, array in enumerate(self._arrays):
            values = array[start:stop]
            if not isinstance(values, np.ndarray):
                values = values.to_numpy(dtype=out.dtype, na_value=np.nan)
            out[:, position] = values
        return out

    def scratch_bytes(self, rows: int) -> int:
        return 24 * min(rows, self.shape[0])


def open_frame(opening: Opening) -> Source:
    return FrameSource(opening.given, opening.options)
