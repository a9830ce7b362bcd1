"""How much of a dataset was ever written."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from h5py import h5d

from ...._util.checks import ceil_div

_MAX_COUNTED_CHUNKS = 2**22
_LEAST_CHUNK_BYTES = 12  # on disk, with its entry in the index, however well it compresses


def grid_of(shape: Sequence[int], chunks: Sequence[int]) -> tuple[int, ...]:
    return tuple(ceil_div(length, chunk) for length, chunk in zip(shape, chunks, strict=True))


class Written:
    """The written share of a dataset that is not virtual. Ask only while it is open."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self.share = self._share()

    def _share(self) -> float:
        dataset = self._dataset
        plist = self._dataset.id.get_create_plist()
        if not dataset.size or plist.get_external_count():
            return 1
        if plist.get_layout() != h5d.CHUNKED:
            return float(dataset.id.get_storage_size() > 0)
        total = math.prod(grid_of(dataset.shape, dataset.chunks))
        if total > _MAX_COUNTED_CHUNKS:
            # To count, the library may visit every chunk that could exist.
            size = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
            least = _LEAST_CHUNK_BYTES if plist.get_nfilters() else size
            most = dataset.file.id.get_filesize() // least
            if most * 100 < total:
                return most / total
        return dataset.id.get_num_chunks() / total

    @cached_property
    def _corners(self) -> np.ndarray:
        corners: list[Any] = []
        self._dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        return np.array(corners, np.int64)

    def share_within(self, low: Sequence[int], high: Sequence[int]) -> float:
        """The written share of the box with these corners, both included."""
        dataset = self._dataset
        if (
            not 0 < self.share < 1
            or not hasattr(dataset.id, "chunk_iter")
            or math.prod(grid_of(dataset.shape, dataset.chunks)) > _MAX_COUNTED_CHUNKS
        ):
            return self.share
        ends = np.add(high, 1)
        met = np.minimum(self._corners + dataset.chunks, ends) - np.maximum(self._corners, low)
        return int(met.clip(0).prod(axis=1).sum()) / math.prod((ends - low).tolist())
