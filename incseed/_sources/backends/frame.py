"""pandas frames in memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import Opening, ReadOptions, Source
from ..checks import check_shape
from ..columns import NotNumbersError, by_part, indexer, label_text, non_numeric
from ..fields import Field, choose_in_frame
from .memory import inputs_of
from .objects import ObjectVectors, each_of, unfold_items

_NAME = "the data frame"


def _field(position: int, label: Any, dtype: Any) -> Field:
    problem = "categories" if dtype.name == "category" else non_numeric(dtype)
    field = Field(position, label_text(label), problem)
    # Nullable and Arrow dtypes have `numpy_dtype`, sparse ones `subtype`.
    stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return field if problem else field.holding((), np.dtype(stored))


def _values_of(series: Any) -> Any:
    """The array behind a column: taking it copies nothing, and slicing it is quick."""
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


class FrameSource(Source):
    def __init__(self, frame: Any, dataset: str | None, options: ReadOptions) -> None:
        frame = frame.to_frame() if frame.ndim == 1 else frame
        frame = frame.T if options.transposed() else frame
        check_shape(_NAME, frame.shape)
        vectors: dict[int, Source] = {}

        def unfold(field: Field) -> Field:
            series = frame.iloc[:, field.position]
            if hasattr(series.dtype, "pyarrow_dtype"):
                from .arrow.memory import open_column

                try:
                    found = open_column(_NAME, field.name, series)
                except NotNumbersError as error:
                    return unfold_items(field, ()) if error.blank else field
                field = field.holding((found.shape[1],) if found.about.vectors else (), found.dtype)
            elif (field := unfold_items(field, each_of(_values_of(series)))).problem:
                return field
            else:
                found = ObjectVectors(_NAME, field, _values_of(series))
            vectors[field.position] = found
            return field._replace(dtype=found.dtype)

        fields = [_field(at, *column) for at, column in enumerate(frame.dtypes.items())]
        choice = choose_in_frame(_NAME, fields, dataset, options, unfold)
        self._plain: list[tuple[Any, int]] = []
        self._vectors: list[tuple[Source | None, Any, Any]] = []  # None if all are missing
        for position, (take, put) in by_part(choice.columns).items():
            if position in vectors or choice.fields[position].blank:
                self._vectors.append((vectors.get(position), indexer(take), indexer(put)))
            else:
                self._plain.append((_values_of(frame.iloc[:, position]), put[0]))
        self.about = choice.describe(_NAME, len(frame))._replace(
            costly=any(source and source.costly for source, _, _ in self._vectors),
            inputs=inputs_of(*(array for array, _ in self._plain)),
        )

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        for array, position in self._plain:
            values = array[start:stop]
            if not isinstance(values, np.ndarray):
                values = values.to_numpy(dtype=out.dtype, na_value=np.nan)
            out[:, position] = values
        for source, take, put in self._vectors:
            if source is None:
                out[:, put] = np.nan
            else:
                stage = np.empty((len(out), source.shape[1]), source.working_dtype)
                out[:, put] = source.read(start, stop, stage)[:, take]
        return out

    def scratch_bytes(self, rows: int) -> int:
        rows = min(rows, self.shape[0])
        sources = (each for each, _, _ in self._vectors if each)
        staged = (16 * rows * each.shape[1] + each.scratch_bytes(rows) for each in sources)
        return 24 * rows + max(staged, default=0)


def open_frame(opening: Opening) -> Source:
    return FrameSource(opening.given, opening.dataset, opening.options)
