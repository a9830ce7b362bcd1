"""Raw files, and arrays in them. A local one is read without a lock or a memory map."""

from __future__ import annotations

import math
import os
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._util import system
from ..._util.errors import FileError, TableError
from ..._util.scratch import ScratchStore
from ..checks import MAX_CHUNK_BYTES
from ..raw import Range, RawFile
from ..readers import Hyperslab, RowReader
from .records import read_records

if TYPE_CHECKING:
    from ..remote.path import RemotePath

_PAGE_BYTES = 4096
_LONGEST_GAP = 16384  # reading so many unwanted bytes costs about as much as one more call


def open_raw(path: Path | RemotePath) -> RawFile:
    return _LocalFile(path) if isinstance(path, Path) else path.raw()


class _LocalFile(RawFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor = system.open_to_read(path)
        self._release = weakref.finalize(self, os.close, self._descriptor)
        self.size = os.fstat(self._descriptor).st_size

    def read_into(self, target: np.ndarray, offset: int) -> None:
        self._check_open()
        data = target.ravel().view(np.uint8).data
        if system.read_at(self._descriptor, data, offset) < len(data):
            raise self._cut_short()

    def read_headed(self, target: np.ndarray, offset: int, stage: np.ndarray) -> np.ndarray:
        self._check_open()
        heads = np.empty(len(target), np.int32)
        bodies = target.view(np.uint8)
        if not read_records(self._descriptor, offset, heads, bodies, stage):
            raise self._cut_short()
        return heads

    def check_not_cut(self) -> None:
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
        self._file = file
        self._offset = offset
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
        offsets = self._line_offsets(box)
        for line, offset in zip(stage.reshape(len(offsets), -1), offsets, strict=True):
            self._file.read_into(line, self._offset + int(offset))
        out[...] = stage

    def _line_offsets(self, box: Hyperslab) -> np.ndarray:
        corners = np.ix_(*(range(s.start, s.stop) for s in box[:-1]), [box[-1].start])
        return np.ravel_multi_index(corners, self.shape).ravel() * self.dtype.itemsize

    def prefetch(self, box: Hyperslab) -> None:
        if isinstance(self._file, RawFile):
            self._file.prefetch(self._ranges(box))

    def _ranges(self, box: Hyperslab) -> Iterator[Range]:
        size = (box[-1].stop - box[-1].start) * self.dtype.itemsize
        if self._long_lines and size < self.shape[-1] * self.dtype.itemsize:
            starts = self._offset + self._line_offsets(box)
            yield from zip(starts.tolist(), (starts + size).tolist(), strict=True)
        else:
            yield row_bytes(self._offset, self._row_bytes, box)

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        if not self._long_lines or extent[-1] == self.shape[-1]:
            return super().scratch_bytes(extent, direct)
        return math.prod(extent[:-1]) * (extent[-1] * self.dtype.itemsize + 32)


def row_bytes(offset: int, stride: int, box: Hyperslab) -> Range:
    """Where the box's whole rows lie, in an array at `offset`."""
    return offset + box[0].start * stride, offset + box[0].stop * stride


def bytes_at(file: RawFile, offset: int, size: int) -> np.ndarray:
    """Bytes at a place that the file itself gives. That is checked before memory is taken."""
    if offset < 0 or not 0 <= size <= min(file.size - offset, MAX_CHUNK_BYTES):
        raise ValueError(f"it claims {size:,} bytes at byte {offset:,}")
    data = np.empty(size, np.uint8)
    file.read_into(data, offset)
    return data


def number_at(file: RawFile, offset: int, dtype: str) -> int:
    return int(bytes_at(file, offset, np.dtype(dtype).itemsize).view(dtype)[0])
