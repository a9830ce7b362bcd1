"""Positioned reads from a file, without a lock, a shared offset or a memory map."""

from __future__ import annotations

import math
import os
import weakref
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._util.errors import FileError, TableError
from ..._util.scratch import ScratchStore
from ..checks import MAX_CHUNK_BYTES
from ..readers import Hyperslab, RowReader
from .records import read_records

_MAX_READ = 2**30  # macOS refuses reads of 2 GiB
_PAGE_BYTES = 4096
_LONGEST_GAP = 16384  # reading so many unwanted bytes costs about as much as one more call


class RawFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor = os.open(path, os.O_RDONLY)
        self._release = weakref.finalize(self, os.close, self._descriptor)
        self.size = os.fstat(self._descriptor).st_size

    def read_into(self, target: np.ndarray, offset: int) -> None:
        """Fill the C-contiguous array `target` with the bytes at `offset`."""
        self._check_open()
        data, done = target.ravel().view(np.uint8).data, 0
        while done < len(data):
            count = os.preadv(self._descriptor, (data[done : done + _MAX_READ],), offset + done)
            if count == 0:
                raise self._cut_short()
            done += count

    def read_headed(self, target: np.ndarray, offset: int, stage: np.ndarray) -> np.ndarray:
        """`read_into` where an int32 precedes each row; return those. `stage` is scratch."""
        self._check_open()
        heads, bodies = np.empty(len(target), np.int32), target.view(np.uint8)
        if not read_records(self._descriptor, offset, heads, bodies, stage):
            raise self._cut_short()
        return heads

    def check_not_cut(self) -> None:
        """The HDF5 library reads zeros past the end of a file, so its reads need this check."""
        self._check_open()
        if os.fstat(self._descriptor).st_size < self.size:
            raise self._cut_short()

    def close(self) -> None:
        self._descriptor = -1
        self._release()

    def _check_open(self) -> None:
        if self._descriptor < 0:
            raise TableError(f"{self.path} was closed; open it again")

    def _cut_short(self) -> OSError:
        return FileError(f"{self.path} was truncated while it was being read; restore it")


class ContiguousReader(RowReader):
    """An array in C order at an offset of a file."""

    facts = ("storage: contiguous and uncompressed, read on all threads",)

    def __init__(
        self,
        name: str,
        file: RawFile | ScratchStore,
        offset: int,
        shape: tuple[int, ...],
        dtype: np.dtype,
    ) -> None:
        super().__init__(name, shape, dtype)
        self._file, self._offset = file, offset
        self.spooled = isinstance(file, ScratchStore)
        self._long_lines = len(shape) > 1 and shape[-1] * dtype.itemsize > _LONGEST_GAP
        if self._long_lines:
            self.tile = (*self.tile[:-1], max(1, _PAGE_BYTES // dtype.itemsize))
        missing = offset + shape[0] * self._row_bytes - file.size
        if missing > 0:
            raise FileError(
                f"{name} is truncated: its header claims {missing:,} bytes more than the file "
                "holds; copy or write the file again"
            )

    def _fetch(self, start: int, target: np.ndarray) -> None:
        self._file.read_into(target, self._offset + start * self._row_bytes)

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        if not self._long_lines or out.shape[-1] == self.shape[-1]:
            super().read(box, out)
            return
        # One call for each run along the last axis.
        stage = np.empty(out.shape, self.dtype)
        corners = np.ix_(*(range(s.start, s.stop) for s in box[:-1]), [box[-1].start])
        offsets = np.ravel_multi_index(corners, self.shape).ravel() * self.dtype.itemsize
        for line, offset in zip(stage.reshape(len(offsets), -1), offsets, strict=True):
            self._file.read_into(line, self._offset + int(offset))
        out[...] = stage

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        if not self._long_lines or extent[-1] == self.shape[-1]:
            return super().scratch_bytes(extent, direct)
        return math.prod(extent[:-1]) * (extent[-1] * self.dtype.itemsize + 32)


def bytes_at(file: RawFile, offset: int, size: int) -> np.ndarray:
    """Bytes at a place that the file itself gives. That is checked before memory is taken."""
    if offset < 0 or not 0 <= size <= min(file.size - offset, MAX_CHUNK_BYTES):
        raise ValueError(f"it claims {size:,} bytes at byte {offset:,}")
    data = np.empty(size, np.uint8)
    file.read_into(data, offset)
    return data


def number_at(file: RawFile, offset: int, dtype: str) -> int:
    return int(bytes_at(file, offset, np.dtype(dtype).itemsize).view(dtype)[0])
