"""Where the chunks of a dataset lie in its file."""

from __future__ import annotations

import math
import operator
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np

from ...._util.checks import ceil_div
from ...raw import Range
from ...readers import Hyperslab
from .remote import calling_library
from .written import grid_of

_MAX_INDEXED_CHUNKS = 2**21  # 24 MiB of offsets and sizes


class ChunkPlaces(NamedTuple):
    offsets: np.ndarray  # for each place of the grid; -1 if it was never written
    sizes: np.ndarray
    last: int
    complete: bool


def is_listable(dataset: h5py.Dataset) -> bool:
    small = math.prod(grid_of(dataset.shape, dataset.chunks)) <= _MAX_INDEXED_CHUNKS
    return small and hasattr(dataset.id, "chunk_iter")


class ChunkIndex:
    """Built on first use, as it takes a call for each chunk."""

    def __init__(self, dataset: h5py.Dataset, shape: tuple[int, ...], remote: bool) -> None:
        self._id = dataset.id
        self._remote = remote
        self._chunks = dataset.chunks
        self._grid = grid_of(shape, self._chunks)
        self._is_possible = is_listable(dataset)
        self._lock = threading.Lock()
        self._built = list[ChunkPlaces | None]()

    def places(self) -> ChunkPlaces | None:
        """None if the library does not tell."""
        if not self._built:
            with calling_library(self._remote), self._lock:
                self._built = self._built or [self._build() if self._is_possible else None]
                self._id = None  # a SWMR reader must not keep it open
        return self._built[0]

    def _build(self) -> ChunkPlaces | None:
        offsets = np.full(self._grid, -1, np.int64)
        sizes = np.zeros(self._grid, np.uint32)

        def record(chunk: Any) -> None:
            place = tuple(map(operator.floordiv, chunk.chunk_offset, self._chunks))
            offsets[place] = chunk.byte_offset
            if self._remote:
                sizes[place] = chunk.size

        try:
            self._id.chunk_iter(record)
        except (OSError, RuntimeError, ValueError, TypeError, IndexError, OverflowError):
            return None
        return ChunkPlaces(offsets, sizes, int(offsets.max()), bool(offsets.min() >= 0))

    def ranges(self, box: Hyperslab) -> Iterator[Range]:
        """The bytes of the chunks that meet the box."""
        if places := self.places():
            met = tuple(
                slice(axis.start // length, ceil_div(axis.stop, length))
                for axis, length in zip(box, self._chunks, strict=True)
            )
            starts = places.offsets[met].ravel()
            sizes = places.sizes[met].ravel()
            yield from zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
