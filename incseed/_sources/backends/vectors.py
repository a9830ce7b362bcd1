"""The flat files of nearest-neighbour benchmarks. Only the suffix tells their dtype."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..._util.errors import FileError
from ..base import Opening
from ..checks import EmptyError, check_shape
from ..raw import RawFile
from ..readers import ArrayReader, Hyperslab, RowReader
from ..tree import LazyArray, Node
from .rawfile import ContiguousReader, open_raw, row_bytes

_DTYPES = {".fvecs": "<f4", ".bvecs": "u1", ".fbin": "<f4", ".u8bin": "u1", ".i8bin": "i1"}
_STAGE_BYTES = 2**17  # rows are copied out of it while it is still in the second-level cache


class _VectorFile(LazyArray):
    def __init__(self, file: RawFile, reader: ArrayReader) -> None:
        super().__init__(reader.shape, reader.dtype, lambda _: reader)
        self._file = file

    def close(self) -> None:
        self._file.close()


def open_vecs(opening: Opening) -> Node:
    """Each row starts with its length."""
    return _open(opening.given, _VecsReader)


def open_bin(opening: Opening) -> Node:
    """The file starts with the numbers of rows and of columns."""
    return _open(opening.given, _bin_reader)


def _open(path: Path, open_reader: Callable[[RawFile, np.dtype], ArrayReader]) -> Node:
    file = open_raw(path)
    try:
        if not file.size:
            raise EmptyError(f"{path} is empty (0 bytes); write or copy it again")
        return _VectorFile(file, open_reader(file, np.dtype(_DTYPES[path.suffix.lower()])))
    except BaseException:
        file.close()
        raise


def _header(file: RawFile, layout: str) -> tuple[int, ...]:
    head = np.empty(struct.calcsize(layout), np.uint8)
    if file.size < len(head):
        raise FileError(f"{file.path} is truncated: it has no whole header; copy it again")
    file.read_into(head, 0)
    return struct.unpack(layout, head.data)


def _bin_reader(file: RawFile, dtype: np.dtype) -> ArrayReader:
    shape = _header(file, "<II")
    held = file.size - 8
    claimed = shape[0] * shape[1] * dtype.itemsize
    if held != claimed:
        state = "truncated" if held < claimed else "too long"
        raise FileError(
            f"{file.path} is {state}: its header claims {shape[0]:,} rows of {shape[1]:,} "
            f"{dtype.name} values, or {claimed:,} bytes, but it holds {held:,}; check its suffix, "
            "and if it is part of a larger file, correct the count in its first four bytes"
        )
    check_shape(str(file.path), shape)
    return ContiguousReader(str(file.path), file, 8, shape, dtype)


class _VecsReader(RowReader):
    facts = ContiguousReader.facts

    def __init__(self, file: RawFile, dtype: np.dtype) -> None:
        (width,) = _header(file, "<i")
        self._file = file
        self._stride = 4 + width * dtype.itemsize
        if width < 1 or file.size % self._stride:
            raise FileError(
                f"{file.path} is truncated or damaged: its {file.size:,} bytes are not "
                f"whole rows of {width:,} {dtype.name} values, as its first row claims; check its "
                "suffix, or copy it again"
            )
        shape = (file.size // self._stride, width)
        check_shape(str(file.path), shape)
        super().__init__(str(file.path), shape, dtype)
        self._stage_rows = max(1, _STAGE_BYTES // self._stride)

    def _fetch(self, start: int, target: np.ndarray) -> None:
        stage = np.empty(self._stage_rows * self._stride, np.uint8)
        widths = self._file.read_headed(target, start * self._stride, stage)
        for row in np.flatnonzero(widths != self.shape[1])[:1]:
            raise FileError(
                f"{self.name} is damaged: row {start + row} claims {widths[row]:,} values, but the "
                f"first has {self.shape[1]:,}; check its suffix, or write rows of one length"
            )

    def prefetch(self, box: Hyperslab) -> None:
        self._file.prefetch([row_bytes(0, self._stride, box)])

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        staged = self._stage_rows * self._stride + 5 * extent[0]
        return staged + super().scratch_bytes(extent, direct)
