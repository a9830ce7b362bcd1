"""safetensors: a JSON header, and then plain arrays. Its library gives NumPy no bfloat16."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import numpy as np

from ..base import Opening
from ..checks import reporting_damage
from ..raw import RawFile
from ..readers import STEP_BYTES, ArrayReader, Hyperslab, RowReader
from ..tree import DictGroup, LazyArray, Node, Unreadable
from .rawfile import ContiguousReader, bytes_at, number_at, open_raw, row_bytes

_MAX_HEADER_BYTES = 100_000_000  # the format's own limit
_DTYPES = {"BOOL": "?", "BF16": "<u2", "C64": "<c8", "F16": "<f2", "F32": "<f4", "F64": "<f8"}
_DTYPES |= {f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)}


def open_safetensors(opening: Opening) -> Node:
    with ExitStack() as cleanup, reporting_damage(str(opening.given), ValueError):
        file = cleanup.enter_context(closing(open_raw(opening.given)))
        header, start = _read_header(file)
        header.pop("__metadata__", None)
        tensors = {name: _tensor(file, start, entry) for name, entry in header.items()}
        return DictGroup(tensors, close=cleanup.pop_all().close)


def _read_header(file: RawFile) -> tuple[dict[str, Any], int]:
    length = number_at(file, 0, "<u8")
    if length > _MAX_HEADER_BYTES:
        raise ValueError(f"its header claims {length:,} bytes")
    return json.loads(bytes_at(file, 8, length).tobytes()), 8 + length


def _tensor(file: RawFile, start: int, entry: dict[str, Any]) -> Node:
    kind = entry["dtype"]
    shape = tuple(entry["shape"])
    first, last = entry["data_offsets"]
    if not all(type(count) is int and count >= 0 for count in (*shape, first, last)):
        raise ValueError("a shape or an offset is not a count")
    if kind not in _DTYPES:
        reason = f"has dtype {kind}, which is not read; save it as BF16, F16 or F32"
        return Unreadable(f"{shape} {kind}", reason)
    dtype = np.dtype(_DTYPES[kind])
    if last - first != math.prod(shape) * dtype.itemsize or start + last > file.size:
        raise ValueError(f"it does not hold the bytes of a tensor of shape {shape}")
    if kind == "BF16":
        return LazyArray(
            shape, np.dtype("f4"), partial(_Bfloat16Reader, file, start + first, shape)
        )
    return LazyArray(shape, dtype, partial(_plain_reader, file, start + first, shape, dtype))


def _plain_reader(
    file: RawFile, offset: int, shape: tuple[int, ...], dtype: np.dtype, name: str
) -> ArrayReader:
    return ContiguousReader(name, file, offset, shape, dtype)


class _Bfloat16Reader(RowReader):
    """A bfloat16 is the upper half of a float32."""

    facts = ("storage: contiguous bfloat16, read on all threads",)

    def __init__(self, file: RawFile, offset: int, shape: tuple[int, ...], name: str) -> None:
        super().__init__(name, shape, np.dtype(np.float32))
        self._file = file
        self._offset = offset

    def _fetch(self, start: int, target: np.ndarray) -> None:
        offset = self._offset + 2 * start * math.prod(self.shape[1:])
        words = target.reshape(-1).view(np.uint32)
        for first in range(0, len(words), STEP_BYTES // 2):
            part = words[first : first + STEP_BYTES // 2]
            halves = np.empty(len(part), "<u2")
            self._file.read_into(halves, offset + 2 * first)
            np.left_shift(halves, 16, out=part, dtype=np.uint32)

    def prefetch(self, box: Hyperslab) -> None:
        self._file.prefetch([row_bytes(self._offset, self._row_bytes // 2, box)])

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        halves = min(STEP_BYTES, 2 * extent[0] * math.prod(self.shape[1:]))
        return halves + super().scratch_bytes(extent, direct)
