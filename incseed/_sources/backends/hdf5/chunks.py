"""Whole chunks fetched and decoded outside the HDF5 library, so on all threads at once."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from h5py import h5z

from ...._util.checks import ceil_div
from ...._util.errors import Explained, FileError
from ...readers import STEP_BYTES, ArrayReader, Hyperslab
from .compressors import DamagedChunkError
from .filters import ChunkFilter, decode
from .library import LibraryReader
from .remote import calling_library

_GROUP_BYTES = 2 * STEP_BYTES
_GROUP_CHUNKS = 4096
_LARGE_CHUNK_BYTES = 2**17
_WIDE_LINE_BYTES = 512


class ChunkedReader(ArrayReader):
    """Loads a group of neighbouring chunks at a time: narrow ones are slow to copy one by one."""

    def __init__(self, library: LibraryReader) -> None:
        self.name = library.name
        self.shape = library.shape
        self.dtype = library.dtype
        self.tile = library.tile
        self._library = library
        self._chunk_bytes = math.prod(self.tile) * self.dtype.itemsize

    def _group(self, extent: Sequence[int]) -> int:
        """Chunks to load at a time: no more than the box is large, so small reads stay small."""
        wide = self.tile[-1] >= min(self.shape[-1], _WIDE_LINE_BYTES // self.dtype.itemsize)
        if wide and self._chunk_bytes >= _LARGE_CHUNK_BYTES:
            return 1  # a group would only add a copy
        size = min(_GROUP_BYTES, math.prod(extent) * self.dtype.itemsize)
        return max(1, min(_GROUP_CHUNKS, size // self._chunk_bytes))

    @abstractmethod
    def _load(self, places: Sequence[range]) -> np.ndarray:
        """The bytes of the chunks at these places of the grid, one after another in C order."""

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        runs = []
        room = self._group(out.shape)
        for axis, length in zip(box[::-1], self.tile[::-1], strict=True):
            places = range(axis.start // length, ceil_div(axis.stop, length))
            step = min(len(places), room)
            runs.append([places[i : i + step] for i in range(0, len(places), step)])
            room //= step
        for group in itertools.product(*runs[::-1]):
            take = []
            put = []
            for places, axis, length in zip(group, box, self.tile, strict=True):
                origin = places.start * length
                first = max(origin, axis.start)
                last = min(places.stop * length, axis.stop)
                take.append(slice(first - origin, last - origin))
                put.append(slice(first - axis.start, last - axis.start))
            out[tuple(put)] = self._assemble(group)[tuple(take)]

    def prefetch(self, box: Hyperslab) -> None:
        self._library.prefetch(box)

    def _assemble(self, places: Sequence[range]) -> np.ndarray:
        counts = [len(run) for run in places]
        rank = len(places)
        # With a chunk's last axis as one item, NumPy's inner loop runs across chunks.
        line = np.dtype((np.void, self.tile[-1] * self.dtype.itemsize))
        lines = self._load(places).reshape(-1).view(line).reshape(*counts, *self.tile[:-1], 1)
        interleaved = lines.transpose([axis + k for axis in range(rank) for k in (0, rank)])
        values = np.ascontiguousarray(interleaved).reshape(-1).view(self.dtype)
        return values.reshape([n * length for n, length in zip(counts, self.tile, strict=True)])

    def _through_library(self, corner: Sequence[int]) -> np.ndarray:
        box = tuple(
            slice(start, min(start + length, end))
            for start, length, end in zip(corner, self.tile, self.shape, strict=True)
        )
        chunk = np.zeros(self.tile, self.dtype)
        self._library.read(box, chunk[tuple(slice(s.stop - s.start) for s in box)])
        return chunk.reshape(-1).view(np.uint8)

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        met = math.prod(
            min(ceil_div(length, tile) + 1, ceil_div(full, tile))
            for length, tile, full in zip(extent, self.tile, self.shape, strict=True)
        )
        group = min(met, self._group(extent))
        staged = 2 * group * (self._chunk_bytes + 64) if group > 1 else 0
        return staged + 3 * self._chunk_bytes


class DecodedReader(ChunkedReader):
    """Chunks with gzip, shuffle or checksums. The library only finds and fetches them."""

    costly = True

    def __init__(self, library: LibraryReader, filters: Sequence[ChunkFilter]) -> None:
        super().__init__(library)
        self._filters = filters

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        checked = any(entry.code == h5z.FILTER_FLETCHER32 for entry in self._filters)
        return super().scratch_bytes(extent, direct) + checked * min(8 * self._chunk_bytes, 2**19)

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        rows = self.tile[0]
        start = box[0].start
        alike = out.shape[1:] == self.shape[1:] == self.tile[1:] and out.dtype == self.dtype
        whole = len(out) // rows if alike and out.flags.c_contiguous and not start % rows else 0
        # Chunks of whole rows are decoded where they are wanted, which saves a copy.
        for first in range(0, whole * rows, rows):
            target = out[first : first + rows].reshape(-1).view(np.uint8)
            data = self._chunk((start + first, *[0] * (out.ndim - 1)), target)
            if not np.may_share_memory(data, target):
                target[...] = data
        if whole:
            self._library.check(())
        if whole * rows < len(out):
            super().read((slice(start + whole * rows, box[0].stop), *box[1:]), out[whole * rows :])

    def _load(self, places: Sequence[range]) -> np.ndarray:
        starts = [[i * length for i in run] for run, length in zip(places, self.tile, strict=True)]
        corners = list(itertools.product(*starts))
        if len(corners) == 1:
            stage = self._chunk(corners[0])
        else:
            stage = np.empty((len(corners), self._chunk_bytes), np.uint8)
            for slot, corner in zip(stage, corners, strict=True):
                slot[...] = self._chunk(corner)
        self._library.check(())
        return stage

    def _chunk(self, corner: tuple[int, ...], out: np.ndarray | None = None) -> np.ndarray:
        try:
            with calling_library(bool(self._library.remote)):
                skipped, raw = self._library.dataset.id.read_direct_chunk(corner)
        except Explained:
            raise
        except (OSError, RuntimeError, ValueError, TypeError):
            # Never written, or unreadable: the library gives the fill value or the reason.
            return self._through_library(corner)
        # A writer can exempt chunks at the edge from all filters, and the mask does not say so.
        if len(raw) == self._chunk_bytes and any(
            start + length > end
            for start, length, end in zip(corner, self.tile, self.shape, strict=True)
        ):
            return self._through_library(corner)
        try:
            return decode(raw, self._filters, skipped, self._chunk_bytes, out)
        except DamagedChunkError as error:
            self._library.check(())
            raise FileError(
                f"{self.name} has a damaged chunk at {corner}: {error}; restore the file"
            ) from None
