"""Any rows of a Parquet column, from just the pages that hold them.

pyarrow reads a row group only from its start and on one thread, and a file often has one group.
So the usual encodings of numbers are undone here; pyarrow decompresses, and reads all others.
"""

from __future__ import annotations

import zlib
from bisect import bisect_right
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...checks import MAX_CHUNK_BYTES
from ..rawfile import RawFile, bytes_at, number_at
from .encodings import look_up, read_levels, read_struct
from .fields import Field

# Numbers from the format's parquet.thrift.
_DATA_PAGE, _DICTIONARY_PAGE, _DATA_PAGE_V2 = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY, _BYTE_STREAM_SPLIT = 0, 2, 3, 8, 9
_INDICES = (_PLAIN_DICTIONARY, _RLE_DICTIONARY)
_CODECS = {0: None, 1: "snappy", 2: "gzip", 4: "brotli", 6: "zstd", 7: "lz4_raw"}
_PHYSICAL = {"FLOAT": "<f4", "DOUBLE": "<f8", "INT32": "<i4", "INT64": "<i8"}
_HEADER_BYTES = 512
_MOST_PADDING = 2**19  # a page of null lists is tiny, but takes memory once they are padded
_MOST_KEPT_ENTRIES = 1024  # a larger dictionary is decoded for each read


class UnusualColumnError(Exception):
    """The column is one for pyarrow to read, or to find fault with."""


class Chunk(NamedTuple):
    """Where a column of a row group lies."""

    offset: int
    entries: int
    codec: int


class Footer:
    """pyarrow shows this too, but ends the process on some kinds of damage to it."""

    def __init__(self, file: RawFile) -> None:
        end = file.size - 8
        length = number_at(file, end, "<u4")
        self._data = bytes_at(file, end - length, length)
        about, _ = read_struct(self._data, 2)
        self._chunks = [np.array(group[1], np.int64) for group in about[4]]
        self.group_rows: list[int] = [group[3] for group in about[4]]
        if min(self.group_rows, default=0) < 0 or sum(self.group_rows) != about[3]:
            raise ValueError("its row groups do not add up to its rows")

    def chunk(self, group: int, leaf: int) -> Chunk:
        column, _ = read_struct(self._data[self._chunks[group][leaf] :])
        if 1 in column or 8 in column:  # it is in another file, or encrypted
            raise UnusualColumnError
        about = column[3]
        dictionary = about.get(11, 0)
        return Chunk(dictionary if 0 < dictionary < about[9] else about[9], about[5], about[4])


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


class ColumnPages:
    """One column of one row group, as rows times width values."""

    def __init__(self, file: RawFile, chunk: Chunk, leaf: Any, field: Field, rows: int) -> None:
        """`leaf` is pyarrow's description of the column's type."""
        self._file, self._width, self._dtype = file, field.width, _stored_dtype(leaf, field)
        self._is_list, self._defined = bool(field.shape), leaf.max_definition_level
        if chunk.codec not in _CODECS:
            raise UnusualColumnError
        if not leaf.max_repetition_level == len(field.shape) <= 1:
            raise UnusualColumnError
        self._codec = _CODECS[chunk.codec]
        self._dictionary_page: Page | None = None
        self._dictionary: np.ndarray | None = None
        self.pages = self._find_pages(chunk)
        counts = [page.entries for page in self.pages]
        # A null list takes one entry, so only the levels tell how many rows a page has.
        self._null_lists = self._is_list and sum(counts) != rows * self._width
        self._most_padding = 0
        if self._null_lists:
            padding = [self._padding(page) for page in self.pages]
            counts = [count + more for count, more in zip(counts, padding, strict=True)]
            self._most_padding = max(padding, default=0)
        self._edges = [0, *accumulate(counts)]
        if self._edges[-1] != rows * self._width or self._most_padding > _MOST_PADDING:
            raise UnusualColumnError

    def _find_pages(self, chunk: Chunk) -> list[Page]:
        offset, size, pages, entries = chunk.offset, self._file.size, [], 0
        while entries < chunk.entries:
            head = bytes_at(self._file, offset, min(_HEADER_BYTES, size - offset))
            header, length = read_struct(head)
            kind, place = header[1], (offset + length, header[3], header[2], header.get(4))
            if not (0 <= header[3] <= size - place[0] and 0 <= header[2] <= MAX_CHUNK_BYTES):
                raise ValueError(f"a page claims {header[3]:,} bytes, and {header[2]:,} decoded")
            offset += length + header[3]
            if kind == _DICTIONARY_PAGE:
                page = self._dictionary_page = Page(*place, header[7][1], _PLAIN)
            elif kind == _DATA_PAGE:
                about = header[5]
                page = Page(*place, about[1], about[2])
                if (self._defined and about[3] != _RLE) or (self._is_list and about[4] != _RLE):
                    raise UnusualColumnError
            elif kind == _DATA_PAGE_V2:
                about = header[8]
                page = Page(*place, about[1], about[4], (about[6], about[5]), about.get(7, True))
            else:
                raise UnusualColumnError
            if not 0 <= page.entries <= MAX_CHUNK_BYTES:
                raise ValueError(f"a page claims {page.entries:,} values")
            known = (_PLAIN, _RLE) if self._dtype.kind == "b" else (_PLAIN, _BYTE_STREAM_SPLIT)
            if page.encoding not in (*known, *_INDICES):
                raise UnusualColumnError
            if kind != _DICTIONARY_PAGE and page.entries:
                pages.append(page)
                entries += page.entries
        return pages

    def memory(self) -> int:
        """The most that a read takes: a page, its levels, and a dictionary."""
        per_entry = 8 if self._null_lists else 2 + self._is_list
        paged = max(page.stored + page.decoded + per_entry * page.entries for page in self.pages)
        paged += 32 * self._most_padding
        return paged + (3 * self._dictionary_page.decoded if self._dictionary_page else 0)

    def read(self, start: int, out: np.ndarray) -> None:
        """Fill the C-contiguous `out` with the rows from `start` on."""
        flat, first = out.reshape(-1), start * self._width
        index, done = bisect_right(self._edges, first) - 1, 0
        dictionary = self._dictionary
        while done < len(flat):
            page, origin = self.pages[index], self._edges[index]
            part = flat[done : self._edges[index + 1] - first]
            if dictionary is None and page.encoding in _INDICES:
                dictionary = self._read_dictionary(out.dtype)
            data, present = self._open(page, origin)
            skip = first + done - origin
            if present is None:
                self._decode(page, data, dictionary, skip, part)
            else:
                before = int(np.count_nonzero(present[:skip]))
                mask = present[skip : skip + len(part)]
                values = np.empty(np.count_nonzero(mask), out.dtype)
                self._decode(page, data, dictionary, before, values)
                part[...] = np.nan
                part[mask] = values
            index, done = index + 1, done + len(part)

    def _load(self, page: Page) -> tuple[np.ndarray, np.ndarray]:
        """The levels of a page of version 2, and the rest, decompressed."""
        data = bytes_at(self._file, page.offset, page.stored)
        if page.checksum is not None and zlib.crc32(data.data) != page.checksum % 2**32:
            raise ValueError("a page's checksum is wrong")
        plain = sum(page.level_bytes or ())
        levels, body = data[:plain], data[plain:]
        if not 0 <= plain <= page.decoded:
            raise ValueError("a page claims more levels than it holds")
        if self._codec and page.compressed and len(body):
            # A codec for each page: gzip's keeps its stream as state, so threads cannot share one.
            decoded = pa.Codec(self._codec).decompress(body, page.decoded - plain)
            body = np.frombuffer(decoded, np.uint8)
        return levels, body

    def _levels(self, page: Page) -> tuple[Any, Any, np.ndarray]:
        """Repetition levels, definition levels unless nothing is null, and encoded values."""
        levels, data = self._load(page)
        if page.level_bytes:
            repeats, depths = levels[: page.level_bytes[0]], levels[page.level_bytes[0] :]
        else:
            repeats, data = _with_length(data) if self._is_list else (levels, data)
            depths, data = _with_length(data) if self._defined else (levels, data)
        top = self._defined
        return (
            read_levels(repeats, 1, page.entries) if self._is_list else None,
            read_levels(depths, top.bit_length(), page.entries, top) if top else None,
            data,
        )

    def _padding(self, page: Page) -> int:
        """The places that the page's null lists fill, besides their own entries."""
        depths = self._levels(page)[1]
        nulls = 0 if depths is None else page.entries - np.count_nonzero(depths)
        return int(nulls) * (self._width - 1)

    def _open(self, page: Page, origin: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The encoded values, and which places have one, unless all do."""
        repeats, depths, data = self._levels(page)
        if self._null_lists and depths is not None:
            nulls = np.flatnonzero(depths == 0)
            rest = np.repeat(nulls + 1, self._width - 1)
            repeats, depths = np.insert(repeats, rest, 1), np.insert(depths, rest, 0)
        if self._is_list:
            starts = repeats[-origin % self._width :: self._width]
            if starts.any() or np.count_nonzero(repeats) != len(repeats) - len(starts):
                raise UnusualColumnError  # lists of several lengths
        return data, None if depths is None else depths == self._defined

    def _read_dictionary(self, dtype: np.dtype) -> np.ndarray:
        page = self._dictionary_page
        if page is None or page.entries > 8 * page.decoded:
            raise ValueError("a dictionary is missing")
        entries = np.empty(page.entries, dtype)
        self._decode(page, self._load(page)[1], None, 0, entries)
        if page.entries <= _MOST_KEPT_ENTRIES:
            self._dictionary = entries
        return entries

    def _decode(
        self, page: Page, data: np.ndarray, dictionary: Any, skip: int, out: np.ndarray
    ) -> None:
        """Fill `out` with the values of a page, after the first `skip`."""
        stop, size = skip + len(out), self._dtype.itemsize
        if not len(out):
            return
        if page.encoding in _INDICES:
            look_up(data, dictionary, skip, out)
        elif page.encoding == _RLE:
            out[...] = read_levels(_with_length(data)[0], 1, stop)[skip:]
        elif len(data) * (8 if self._dtype.kind == "b" else 1) < stop * size:
            raise ValueError("a page has too few values")
        elif self._dtype.kind == "b":
            out[...] = np.unpackbits(data, count=stop, bitorder="little")[skip:]
        elif page.encoding == _BYTE_STREAM_SPLIT:
            planes = data.reshape(size, -1)[:, skip:stop]
            out[...] = np.stack(list(planes), axis=1).view(self._dtype)[:, 0]
        else:
            out[...] = data[skip * size : stop * size].view(self._dtype)


def _stored_dtype(leaf: Any, field: Field) -> np.dtype:
    if leaf.physical_type == "BOOLEAN" or field.dtype == np.float16:
        return field.dtype
    if leaf.physical_type not in _PHYSICAL:
        raise UnusualColumnError
    code = _PHYSICAL[leaf.physical_type]
    if ("f" in code) != (field.dtype.kind == "f"):  # decimals
        raise UnusualColumnError
    return np.dtype(code.replace("i", "u") if field.dtype.kind == "u" else code)


def _with_length(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split off the bytes that the first four count."""
    end = 4 + int.from_bytes(data[:4].tobytes(), "little")
    if end > len(data):
        raise ValueError("a page claims more levels than it holds")
    return data[4:end], data[end:]
