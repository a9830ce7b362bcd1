"""The flat files of nearest-neighbour benchmarks. Only the suffix tells their dtype."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..blocks import Block, RowBlock
from ..checks import EmptyError, check_shape
from ..containers.rawfile import ContiguousBlock, RawFile
from ..tree import LazyArray, Node

# Each row starts with its length.
_VECS = {".fvecs": "<f4", ".bvecs": "u1"}
# The file starts with the numbers of rows and of columns.
_BIN = {".fbin": "<f4", ".u8bin": "u1", ".i8bin": "i1"}
VECTOR_SUFFIXES = (*_VECS, *_BIN)
_STAGE_BYTES = 2**17  # rows are copied out of it while it is still in the second-level cache


class _VectorFile(LazyArray):
    def __init__(self, file: RawFile, block: Block) -> None:
        super().__init__(block.shape, block.dtype, lambda _: block)
        self._file = file

    def close(self) -> None:
        self._file.close()


def open_vectors(path: Path) -> Node:
    file, suffix = RawFile(path), path.suffix.lower()
    try:
        if not file.size:
            raise EmptyError(f"{path} is empty (0 bytes); write or copy it again")
        if suffix in _VECS:
            return _VectorFile(file, _VecsBlock(file, np.dtype(_VECS[suffix])))
        return _VectorFile(file, _bin_block(file, np.dtype(_BIN[suffix])))
    except BaseException:
        file.close()
        raise


def _header(file: RawFile, layout: str) -> tuple[int, ...]:
    head = np.empty(struct.calcsize(layout), np.uint8)
    if file.size < len(head):
        raise OSError(f"{file.path} is truncated: it has no whole header; copy it again")
    file.read_into(head, 0)
    return struct.unpack(layout, head.data)


def _bin_block(file: RawFile, dtype: np.dtype) -> Block:
    shape = _header(file, "<II")
    held, claimed = file.size - 8, shape[0] * shape[1] * dtype.itemsize
    if held != claimed:
        state = "truncated" if held < claimed else "too long"
        raise OSError(
            f"{file.path} is {state}: its header claims {shape[0]:,} rows of {shape[1]:,} "
            f"{dtype.name} values, or {claimed:,} bytes, but it holds {held:,}; check its suffix, "
            "and if it is part of a larger file, correct the count in its first four bytes"
        )
    check_shape(str(file.path), shape)
    return ContiguousBlock(str(file.path), file, 8, shape, dtype)


class _VecsBlock(RowBlock):
    facts = ContiguousBlock.facts

    def __init__(self, file: RawFile, dtype: np.dtype) -> None:
        (width,) = _header(file, "<i")
        self._file, self._stride = file, 4 + width * dtype.itemsize
        if width < 1 or file.size % self._stride:
            raise OSError(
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
            raise OSError(
                f"{self.name} is damaged: row {start + row} claims {widths[row]:,} values, but the "
                f"first has {self.shape[1]:,}; check its suffix, or write rows of one length"
            )

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        staged = self._stage_rows * self._stride + 5 * extent[0]
        return staged + super().scratch_bytes(extent, direct)
