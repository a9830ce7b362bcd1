"""Sample weights, from an array or from a dataset beside the points."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from .._core import simd
from .._sources import ArraySource, RowExcerpt, Source
from .._util.messages import option
from .options import Runtime

# With coordinates of at most 1e100, this keeps weight × D² well inside float64.
_LARGEST = 1e60
_WEIGHTS = option("sample_weight")


class Weights:
    """One checked weight per row. Making it reads them all once, in blocks."""

    def __init__(self, sample_weight: Any, points: Source, runtime: Runtime) -> None:
        self.name = sample_weight if isinstance(sample_weight, str) else None
        memory = runtime.budget.weights
        self._block_rows = min(max(memory // 64, 256), 1 << 18)
        if isinstance(sample_weight, Source):
            self.source = sample_weight
        elif self.name is None:
            self.source = ArraySource(_as_column(sample_weight), "sample_weight")
        else:
            self.source = points.sibling(self.name)
        self.files = self.source.files
        try:
            self._check(points.shape[0])
        except BaseException:
            self.close()
            raise
        if self.name is not None and runtime.client is None and 8 * points.shape[0] <= memory:
            # Their chunks do not line up with the points', so reading both would decode some twice.
            loaded = self.read(0, points.shape[0])
            self.source.close()
            in_memory = ArraySource(loaded[:, None], self.source.name)
            self.source = in_memory.amended(inputs=self.source.about.inputs)

    def _check(self, n: int) -> None:
        name = _WEIGHTS if self.name is None else _WEIGHTS + f" {self.name!r}"
        if self.source.shape != (n, 1):
            rows, columns = self.source.shape
            raise ValueError(
                name + f" has {rows} x {columns} values; it needs one for each of the {n} rows"
            )
        self.digest = 0
        smallest = np.inf
        largest = 0.0
        for start, weights in self.blocks():
            bad = np.flatnonzero(~((weights >= 0) & (weights < np.inf)))
            if bad.size:
                row = start + int(bad[0])
                place = self.source.place(row) if self.source.address else f"row {row}"
                raise ValueError(
                    name + f" is {weights[bad[0]]} at {place}; "
                    "weights must be finite and not negative"
                )
            smallest = min(smallest, weights.min())
            largest = max(largest, weights.max())
            self.digest = (self.digest + simd.digest(weights[:, None], start)) % 2**64
        if largest == 0:
            raise ValueError(name + " is zero for every row; at least one must be positive")
        if not 1 / _LARGEST <= largest <= _LARGEST:
            raise ValueError(
                "the largest value of " + name + f" is {largest:g}, outside {1 / _LARGEST:g} to "
                f"{_LARGEST:g}; divide the weights by it"
            )
        self.all_equal = bool(smallest == largest)
        self.largest = float(largest)

    def read(self, start: int, stop: int) -> np.ndarray:
        """The weights of rows start:stop, in float64."""
        out = np.empty((stop - start, 1), self.source.working_dtype)
        values = self.source.read(start, stop, out)
        return values[:, 0].astype(np.float64, copy=False)

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        for start, stop in self.source.prefetching(self.source.spans(self._block_rows)):
            yield start, self.read(start, stop)

    def only(self, start: int, stop: int) -> Weights:
        """A copy for a worker, which holds in memory no other rows than start:stop."""
        if self.source.portable:
            return self
        part = copy.copy(self)
        part.source = RowExcerpt(
            self.read(start, stop)[:, None], start, self.source.shape[0], self.source.name
        )
        return part

    def close(self) -> None:
        self.source.close()


def _as_column(sample_weight: Any) -> np.ndarray:
    form = _WEIGHTS + " must be a 1-D array of real numbers, one per row, or a dataset's name"
    try:
        if np.ma.is_masked(sample_weight):
            sample_weight = sample_weight.astype(np.float64).filled(np.nan)
        weights = np.asarray(sample_weight)
        if weights.dtype == object and weights.ndim == 1:  # as a column of a frame may be
            numbers = all(isinstance(weight, Real | np.bool_) for weight in weights)
            weights = weights.astype(np.float64) if numbers else weights
    except (TypeError, ValueError) as error:
        raise ValueError(form + f": {error}") from None
    if weights.ndim != 1 or weights.dtype.kind not in "biuf":
        raise ValueError(form + f"; it has shape {weights.shape} and dtype {weights.dtype}")
    return weights[:, None]
