"""The reader that all layouts rest on: hyperslabs out of a stored N-dimensional array."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .base import Description

Hyperslab = tuple[slice, ...]  # a slice with start and stop for every axis

STEP_BYTES = 2**20  # staging buffers of this size stay in the cache


class ArrayReader(ABC):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    # Reading any part of a tile costs about as much as reading all of it.
    tile: tuple[int, ...]
    costly: bool = False
    spooled: bool = False  # it is read from scratch space
    facts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @abstractmethod
    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        """Cast the values in `box` into `out`, which has its shape and any strides."""

    @abstractmethod
    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        """Memory for a box of that extent; `direct`: `out` is C-contiguous, of this dtype."""

    def prefetch(self, box: Hyperslab) -> None:  # noqa: B027
        """Have the bytes of `box` fetched in the background, if they are remote."""

    def describe(self, shape: tuple[int, int], dtype: np.dtype, band_rows: int) -> Description:
        """The description of a table that is made of this array."""
        return Description(
            self.name,
            shape,
            dtype,
            min(band_rows, shape[0]),
            costly=self.costly,
            spooled=self.spooled,
            facts=self.facts,
            notes=self.notes,
        )

    def rows(self, start: int, stop: int) -> np.ndarray:
        """A new array with start:stop of the first axis."""
        out = np.empty((stop - start, *self.shape[1:]), self.dtype)
        if out.size:
            self.read((slice(start, stop), *whole(self.shape[1:])), out)
        return out


class RowReader(ArrayReader):
    """A reader that can only fetch whole rows, in its own dtype."""

    def __init__(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.name = name
        self.shape = shape
        self.dtype = dtype
        self.tile = (1, *shape[1:])
        self._row_bytes = math.prod(shape[1:]) * dtype.itemsize
        self._step = max(1, STEP_BYTES // max(1, self._row_bytes))

    @abstractmethod
    def _fetch(self, start: int, target: np.ndarray) -> None:
        """Fill the C-contiguous `target` with the rows from `start` on."""

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        if out.shape[1:] == self.shape[1:] and out.dtype == self.dtype and out.flags.c_contiguous:
            self._fetch(box[0].start, out)
            return
        stage = np.empty((min(self._step, len(out)), *self.shape[1:]), self.dtype)
        for first in range(0, len(out), self._step):
            part = stage[: len(out) - first]
            self._fetch(box[0].start + first, part)
            out[first : first + len(part)] = part[(slice(None), *box[1:])]

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        if direct and tuple(extent[1:]) == self.shape[1:]:
            return 0
        return min(self._step, extent[0]) * self._row_bytes


class MemoryReader(ArrayReader):
    def __init__(self, name: str, array: np.ndarray) -> None:
        self.name = name
        self.shape = array.shape
        self.dtype = array.dtype
        self.tile = (1,) * array.ndim
        self._array = array

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        out[...] = self._array[box]

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        return 0


def whole(shape: Sequence[int]) -> Hyperslab:
    return tuple(slice(0, length) for length in shape)
