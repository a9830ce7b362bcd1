"""Dask arrays, computed a band of rows at a time."""

from __future__ import annotations

import math
import sys
from itertools import accumulate
from typing import Any

import numpy as np

from ..base import Description, Opening, ReadOptions, Source
from ..checks import check_dtype
from ..columns import resolve
from ..kinds import as_array, real_dtype
from .memory import deliver, inputs_of, table_shape


class DaskSource(Source):
    def __init__(self, array: Any, options: ReadOptions) -> None:
        name = "the dask array"
        if any(math.isnan(length) for length in array.shape):
            raise ValueError(f"{name} has an unknown shape; call compute_chunk_sizes() on it")
        shape = table_shape(name, array.shape, options.transposed())
        check_dtype(name, dtype := real_dtype(array.dtype))
        self._full_width = shape[1]
        if client := _holder(array):
            self.scheduler = client
        # Only layers that are spelled out hold data; the others would be costly to spell out.
        layers = (layer for layer in array.dask.layers.values() if layer.is_materialized())
        inputs = inputs_of(*(value for layer in layers for value in layer.values()))
        array = array.T if options.transposed() else array
        array = array.reshape(shape) if array.ndim > 2 else array
        about = Description(name, shape, dtype, costly=True, inputs=inputs)
        if options.columns is not None:
            take = resolve(name, shape[1], None, options.columns)
            array = array[:, take]
            about = about.narrowed(take)
        bands = [int(rows) for rows in array.chunks[0]]
        self.about = about._replace(band_rows=max(bands), edges=[0, *accumulate(bands)])
        self.lazy = array

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        rows = self.lazy[start:stop].compute(scheduler=self.scheduler)
        return deliver(as_array(rows), out)

    def scratch_bytes(self, rows: int) -> int:
        return 2 * (rows + self.band_rows) * self._full_width * self.dtype.itemsize


def _holder(array: Any) -> Any:
    """The client on whose cluster a part of `array` was persisted: only that can compute it."""
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(array) if distributed else ()
    return futures[0].client if futures else None


def open_dask_array(opening: Opening) -> Source:
    return DaskSource(opening.given, opening.options)
