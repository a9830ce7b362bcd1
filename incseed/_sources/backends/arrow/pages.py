"""Where the pages of a Parquet column lie, and their bytes, decompressed."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...checks import MAX_CHUNK_BYTES
from ...raw import RawFile
from ..rawfile import bytes_at, number_at
from .encodings import read_levels, read_struct

# Numbers from the format's parquet.thrift.
PLAIN = 0
RLE = 3
_DATA_PAGE = 0
_DICTIONARY_PAGE = 2
_DATA_PAGE_V2 = 3
_CODECS = {0: None, 1: "snappy", 2: "gzip", 4: "brotli", 6: "zstd", 7: "lz4_raw"}
_HEADER_BYTES = 512


class UnusualColumnError(Exception):
    """The column is one for pyarrow to read, or to find fault with."""


class Chunk(NamedTuple):
    """Where a column of a row group lies."""

    offset: int
    entries: int
    codec: int
    end: int  # as its writer claims; only for prefetching


class Footer:
    """pyarrow shows this too, but ends the process on some kinds of damage to it."""

    def __init__(self, file: RawFile) -> None:
        end = file.size - 8
        length = number_at(file, end, "<u4")
        self._data = bytes_at(file, end - length, length)
        about, _ = read_struct(self._data, 2)
        self._chunks = [np.array(group[1], np.int64) for group in about[4]]
        self.group_rows: list[int] = [group[3] for group in about[4]]
        # Some writers leave the total at 0.
        if min(self.group_rows, default=0) < 0 or about[3] not in (0, sum(self.group_rows)):
            raise ValueError("its row groups do not add up to its rows")

    def chunk(self, group: int, leaf: int) -> Chunk:
        column, _ = read_struct(self._data[self._chunks[group][leaf] :])
        if 1 in column or 8 in column:  # it is in another file, or encrypted
            raise UnusualColumnError
        about = column[3]
        dictionary = about.get(11, 0)
        offset = dictionary if 0 < dictionary < about[9] else about[9]
        return Chunk(offset, about[5], about[4], offset + about.get(7, 0))


class Page(NamedTuple):
    offset: int  # of what follows its header
    stored: int  # bytes
    decoded: int
    checksum: int | None
    entries: int  # values and nulls
    encoding: int
    # Version 2 gives the sizes of the levels, and does not compress them.
    level_bytes: tuple[int, int] | None = None
    compressed: bool = True


class PageReader:
    """The pages of one column of one row group."""

    def __init__(self, file: RawFile, chunk: Chunk, leaf: Any, nullable: bool) -> None:
        """`leaf` is pyarrow's description of the column's type."""
        if chunk.codec not in _CODECS or leaf.max_repetition_level > 1:
            raise UnusualColumnError
        self._file = file
        self._chunk = chunk
        self._codec = _CODECS[chunk.codec]
        self.leaf = leaf
        self.is_list = bool(leaf.max_repetition_level)
        # The definition levels of a value, and of an empty list.
        self.defined = leaf.max_definition_level
        self.empty = int(nullable)
        self.dictionary: Page | None = None  # known once `pages` has passed it

    def pages(self, all_wanted: bool = False) -> Iterator[Page]:
        offset = self._chunk.offset
        size = self._file.size
        entries = 0
        while entries < self._chunk.entries:
            if all_wanted:
                self._file.prefetch_from(offset, self._chunk.end)
            head = bytes_at(self._file, offset, min(_HEADER_BYTES, size - offset))
            header, length = read_struct(head)
            kind = header[1]
            place = (offset + length, header[3], header[2], header.get(4))
            if not (0 <= header[3] <= size - place[0] and 0 <= header[2] <= MAX_CHUNK_BYTES):
                raise ValueError(f"a page claims {header[3]:,} bytes, and {header[2]:,} decoded")
            offset += length + header[3]
            if kind == _DICTIONARY_PAGE:
                page = self.dictionary = Page(*place, header[7][1], PLAIN)
            elif kind == _DATA_PAGE:
                about = header[5]
                page = Page(*place, about[1], about[2])
                if (self.defined and about[3] != RLE) or (self.is_list and about[4] != RLE):
                    raise UnusualColumnError
            elif kind == _DATA_PAGE_V2:
                about = header[8]
                page = Page(*place, about[1], about[4], (about[6], about[5]), about.get(7, True))
            else:
                raise UnusualColumnError
            if not 0 <= page.entries <= MAX_CHUNK_BYTES:
                raise ValueError(f"a page claims {page.entries:,} values")
            if kind != _DICTIONARY_PAGE and page.entries:
                yield page
                entries += page.entries

    def load(self, page: Page) -> tuple[np.ndarray, np.ndarray]:
        """The levels of a page of version 2, and the rest, decompressed."""
        data = bytes_at(self._file, page.offset, page.stored)
        if page.checksum is not None and zlib.crc32(data.data) != page.checksum % 2**32:
            raise ValueError("a page's checksum is wrong")
        plain = sum(page.level_bytes or ())
        levels = data[:plain]
        body = data[plain:]
        if not 0 <= plain <= page.decoded:
            raise ValueError("a page claims more levels than it holds")
        if self._codec and page.compressed and len(body):
            # A codec for each page: gzip's keeps its stream as state, so threads cannot share one.
            decoded = pa.Codec(self._codec).decompress(body, page.decoded - plain)
            body = np.frombuffer(decoded, np.uint8)
        return levels, body

    def levels(self, page: Page) -> tuple[Any, Any, np.ndarray]:
        """Repetition levels, definition levels unless nothing is null, and encoded values."""
        levels, data = self.load(page)
        if page.level_bytes:
            repeats = levels[: page.level_bytes[0]]
            depths = levels[page.level_bytes[0] :]
        else:
            repeats, data = with_length(data) if self.is_list else (levels, data)
            depths, data = with_length(data) if self.defined else (levels, data)
        top = self.defined
        return (
            read_levels(repeats, 1, page.entries) if self.is_list else None,
            read_levels(depths, top.bit_length(), page.entries, top) if top else None,
            data,
        )


def with_length(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split off the bytes that the first four count."""
    end = 4 + int.from_bytes(data[:4].tobytes(), "little")
    if end > len(data):
        raise ValueError("a page claims more levels than it holds")
    return data[4:end], data[end:]
