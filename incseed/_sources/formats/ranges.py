"""Bytes of a file, at a place that the file itself gives."""

from __future__ import annotations

import numpy as np

from ..checks import MAX_CHUNK_BYTES
from ..containers.rawfile import RawFile


def bytes_at(file: RawFile, offset: int, size: int) -> np.ndarray:
    """The claim is checked before any memory is taken for it."""
    if offset < 0 or not 0 <= size <= min(file.size - offset, MAX_CHUNK_BYTES):
        raise ValueError(f"it claims {size:,} bytes at byte {offset:,}")
    data = np.empty(size, np.uint8)
    file.read_into(data, offset)
    return data


def number_at(file: RawFile, offset: int, dtype: str) -> int:
    return int(bytes_at(file, offset, np.dtype(dtype).itemsize).view(dtype)[0])
