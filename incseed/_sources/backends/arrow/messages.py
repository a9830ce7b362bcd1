"""Where the buffers of an Arrow file lie. pyarrow tells that only by reading all of a batch.

The numbers of fields are those of the format's File.fbs and Message.fbs.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...raw import RawFile
from ..rawfile import bytes_at, number_at

_FILE_MARK = b"ARROW1"
_CONTINUATION = 0xFFFFFFFF
_RECORD_BATCH = 3
_CODECS = ("lz4", "zstd")


class Batch(NamedTuple):
    rows: int
    nodes: np.ndarray  # for each array, its length and its number of nulls
    buffers: np.ndarray  # for each buffer, its offset in the file and its size
    variadic: list[int]  # for each array of string views, its further buffers
    codec: str | None
    version: int  # of the metadata


class _FlatTable:
    """A table of a FlatBuffer."""

    def __init__(self, data: np.ndarray, at: int | None = None) -> None:
        self._data = data
        self._at = self._unpack("I", 0) if at is None else at
        self._slots = self._at - self._unpack("i", self._at)

    def _unpack(self, code: str, at: int) -> int:
        if not 0 <= at <= len(self._data) - struct.calcsize(code):
            raise ValueError("its metadata points outside itself")
        return struct.unpack_from(f"<{code}", self._data.data, at)[0]

    def _place(self, field: int) -> int | None:
        slot = 4 + 2 * field
        offset = (
            self._unpack("H", self._slots + slot) if slot < self._unpack("H", self._slots) else 0
        )
        return self._at + offset if offset else None

    def number(self, field: int, code: str) -> int:
        at = self._place(field)
        return 0 if at is None else self._unpack(code, at)

    def table(self, field: int) -> _FlatTable | None:
        at = self._place(field)
        return None if at is None else _FlatTable(self._data, at + self._unpack("I", at))

    def words(self, field: int, each: int) -> np.ndarray:
        """A vector of structs that are `each` 64-bit words long."""
        at = self._place(field)
        if at is None:
            return np.empty((0, each), np.int64)
        at += self._unpack("I", at)
        count = self._unpack("I", at) * each
        return np.frombuffer(self._data, "<i8", count, at + 4).reshape(-1, each)


def has_footer(file: RawFile) -> bool:
    """Whether it is in the file format; a stream has none."""
    return bytes_at(file, 0, len(_FILE_MARK)).tobytes() == _FILE_MARK


def _message(file: RawFile, offset: int) -> tuple[_FlatTable, int, int] | None:
    """A message's metadata, and where its body starts and ends; None at the end of a stream."""
    if number_at(file, offset, "<u4") == _CONTINUATION:
        offset += 4
    size = number_at(file, offset, "<u4")
    if not size:
        return None
    message = _FlatTable(bytes_at(file, offset + 4, size))
    body = offset + 4 + size
    end = body + message.number(3, "q")
    if not body <= end <= file.size:
        raise ValueError("a batch claims more bytes than the file holds")
    return message, body, end


def batch_offsets(file: RawFile) -> Iterator[int]:
    size = file.size
    if has_footer(file):
        end = size - len(_FILE_MARK) - 4
        length = number_at(file, end, "<u4")
        footer = _FlatTable(bytes_at(file, end - length, length))
        _check_byte_order(footer.table(1))
        yield from footer.words(3, 3)[:, 0].tolist()
        return
    offset = 0
    while offset < size and (found := _message(file, offset)):
        file.prefetch_from(offset, size)  # a stream has no index, and its batches are often small
        if not offset:
            _check_byte_order(found[0].table(2))
        if found[0].number(1, "B") == _RECORD_BATCH:
            yield offset
        offset = found[2]


def _check_byte_order(schema: _FlatTable | None) -> None:
    if schema is None or schema.number(0, "h"):
        raise ValueError("it has no little-endian schema")


def read_batch(file: RawFile, offset: int) -> Batch:
    found = _message(file, offset)
    header = found[0].table(2) if found and found[0].number(1, "B") == _RECORD_BATCH else None
    if found is None or header is None:
        raise ValueError("a batch is missing")
    message, body, end = found
    nodes = header.words(1, 2)
    buffers = header.words(2, 2)
    compression = header.table(3)
    rows = header.number(0, "q")
    inside = (buffers >= 0).all() and (buffers[:, 1] <= end - body - buffers[:, 0]).all()
    if rows < 0 or not inside or (nodes < 0).any():
        raise ValueError("a batch claims more bytes than it holds")
    codec = None if compression is None else _CODECS[compression.number(0, "B")]
    variadic = header.words(4, 1)[:, 0].tolist()
    version = message.number(0, "h")
    return Batch(rows, nodes, buffers + np.array([body, 0]), variadic, codec, version)
