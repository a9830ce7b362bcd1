"""The compressors of HDF5 chunks that are undone on all threads, by libraries that free the GIL.

Each decoder takes a chunk and room for its bytes, and checks what the chunk claims before a library
acts on it. It returns the bytes, which need not be in that room.
"""

from __future__ import annotations

import importlib.util
import struct
import threading
from collections.abc import Callable
from functools import cache

import numpy as np
from h5py import h5z

BLOSC = 32001
LZ4 = 32004
ZSTD = 32015
_BLOSC_SNAPPY = 3  # which numcodecs is built without
_BLOSC_HEADER = struct.Struct("<4xI4xI")  # the sizes, decoded and stored
_LZ4_HEADER = struct.Struct(">QI")  # the decoded sizes of the chunk and of each block
_ZSTD_MARK = b"\x28\xb5\x2f\xfd"


class DamagedChunkError(Exception):
    pass


def can_decompress(code: int, parameters: tuple[int, ...]) -> bool:
    if code == BLOSC and parameters[6:7] == (_BLOSC_SNAPPY,):
        return False
    return code == h5z.FILTER_DEFLATE or (code in _DECODERS and _has_numcodecs())


def decompress(code: int, data: np.ndarray, room: np.ndarray) -> np.ndarray:
    name, decoder = _DECODERS[code]
    try:
        return decoder(data, room)
    except (RuntimeError, ValueError, struct.error) as error:
        raise DamagedChunkError(f"its {name} stream is invalid ({error})") from None


@cache
def _has_numcodecs() -> bool:
    return importlib.util.find_spec("numcodecs") is not None


def _claim(claimed: int, room: np.ndarray) -> np.ndarray:
    if not 0 < claimed <= len(room):
        raise ValueError(f"it claims {claimed:,} bytes")
    return room[:claimed]


def _gzip(data: np.ndarray, room: np.ndarray) -> np.ndarray:
    import deflate

    try:
        return np.frombuffer(deflate.zlib_decompress(data.data, len(room)), np.uint8)
    except deflate.DeflateError as error:
        raise ValueError(error) from None


def _blosc(data: np.ndarray, room: np.ndarray) -> np.ndarray:
    from numcodecs import blosc

    decoded, stored = _BLOSC_HEADER.unpack_from(data.data)
    if not _BLOSC_HEADER.size <= stored <= len(data):  # Blosc would read that many
        raise ValueError(f"it claims to be {stored:,} bytes long")
    out = _claim(decoded, room)
    if threading.current_thread() is not threading.main_thread():
        blosc.decompress(data, out)
        return out
    # Only on the main thread, numcodecs would start threads of its own, past `n_threads`.
    setting = blosc.use_threads
    blosc.use_threads = False
    try:
        blosc.decompress(data, out)
    finally:
        blosc.use_threads = setting
    return out


def _zstd(data: np.ndarray, room: np.ndarray) -> np.ndarray:
    from numcodecs import zstd

    head = data[:18].tobytes()
    if len(head) < 6 or not head.startswith(_ZSTD_MARK):
        raise ValueError("it has no frame header")
    # The decoded size follows a window size and a dictionary's number, if there are any.
    single_segment = head[4] >> 5 & 1
    start = 6 - single_segment + (0, 1, 2, 4)[head[4] & 3]
    length = (single_segment, 2, 4, 8)[head[4] >> 6]
    decoded = int.from_bytes(head[start : start + length], "little") + (256 if length == 2 else 0)
    out = _claim(decoded, room)
    zstd.decompress(data, out)
    return out


def _lz4(data: np.ndarray, room: np.ndarray) -> np.ndarray:
    from numcodecs import lz4

    decoded, step = _LZ4_HEADER.unpack_from(data.data)
    out = _claim(decoded, room)
    at = _LZ4_HEADER.size
    for start in range(0, decoded, step):
        part = out[start : start + step]
        (stored,) = struct.unpack_from(">I", data.data, at)
        block = data[at + 4 : at + 4 + stored]
        at += 4 + stored
        if len(block) < stored:
            raise ValueError(f"a block claims to be {stored:,} bytes long")
        if stored == len(part):  # it would not have shrunk
            part[...] = block
        else:
            lz4.decompress(struct.pack("<I", len(part)) + block.data, part)
    return out


_DECODERS: dict[int, tuple[str, Callable[[np.ndarray, np.ndarray], np.ndarray]]] = {
    h5z.FILTER_DEFLATE: ("gzip", _gzip),
    BLOSC: ("Blosc", _blosc),
    LZ4: ("LZ4", _lz4),
    ZSTD: ("Zstd", _zstd),
}
