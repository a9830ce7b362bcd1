"""Any rows of a Parquet column, from just the pages that hold them.

pyarrow reads a row group only from its start and on one thread, and a file often has one group.
So the usual encodings of numbers are undone here; pyarrow decompresses, and reads all others.
"""

from __future__ import annotations

from bisect import bisect_right
from itertools import accumulate, islice
from typing import Any

import numpy as np

from ...fields import Field
from .encodings import look_up, read_levels
from .pages import PLAIN, RLE, Page, PageReader, UnusualColumnError, with_length

# Numbers from the format's parquet.thrift.
_BYTE_STREAM_SPLIT = 9
_INDICES = (2, 8)
_PHYSICAL = {"FLOAT": "<f4", "DOUBLE": "<f8", "INT32": "<i4", "INT64": "<i8"}
_MOST_PADDING = 2**19  # a page of null lists is tiny, but takes memory once they are padded
_MOST_KEPT_ENTRIES = 1024  # a larger dictionary is decoded for each read


def first_length(reader: PageReader, past_empty: bool) -> int | None:
    """The length of the first list that is not null; or `past_empty`, that has values."""
    length = None
    for page in reader.pages():
        repeats, depths, _ = reader.levels(page)
        depths = np.full(page.entries, reader.defined) if depths is None else depths
        if length is None:
            found = depths > reader.empty if past_empty else depths >= reader.empty
            if not found.any():
                continue
            first = int(found.argmax())
            if depths[first] == reader.empty:
                return 0
            length = 1
            repeats = repeats[first + 1 :]
        if not repeats.all():  # or else the list goes on in the next page
            return length + int(repeats.argmin())
        length += len(repeats)
    return length


class ColumnPages:
    """One column of one row group, as rows times width values."""

    def __init__(self, reader: PageReader, field: Field, rows: int | None) -> None:
        """Without its `rows`, only the first page is looked at, and nothing can be read."""
        self._reader = reader
        self._width = field.width
        self._dtype = _stored_dtype(reader.leaf, field)
        self._is_list = reader.is_list
        if reader.leaf.max_repetition_level != len(field.shape):
            raise UnusualColumnError
        self._dictionary: np.ndarray | None = None
        self.pages = list(islice(reader.pages(), 1) if rows is None else reader.pages(True))
        known = (PLAIN, RLE) if self._dtype.kind == "b" else (PLAIN, _BYTE_STREAM_SPLIT)
        if any(page.encoding not in (*known, *_INDICES) for page in self.pages):
            raise UnusualColumnError
        self._null_lists = False
        self._most_padding = 0
        if rows is None:
            return
        counts = [page.entries for page in self.pages]
        # A null or empty list takes one entry, so only the levels tell how many rows a page has.
        self._null_lists = self._is_list and sum(counts) != rows * self._width
        if self._null_lists:
            padding = [self._padding(page) for page in self.pages]
            counts = [count + more for count, more in zip(counts, padding, strict=True)]
            self._most_padding = max(padding, default=0)
        self._edges = [0, *accumulate(counts)]
        if self._edges[-1] != rows * self._width or self._most_padding > _MOST_PADDING:
            raise UnusualColumnError

    def memory(self) -> int:
        """The most that a read takes: a page, its levels, and a dictionary."""
        per_entry = 8 if self._null_lists else 2 + self._is_list
        paged = max(page.stored + page.decoded + per_entry * page.entries for page in self.pages)
        paged += 32 * self._most_padding
        return paged + (3 * self._reader.dictionary.decoded if self._reader.dictionary else 0)

    def read(self, start: int, out: np.ndarray) -> None:
        """Fill the C-contiguous `out` with the rows from `start` on."""
        flat = out.reshape(-1)
        first = start * self._width
        index = bisect_right(self._edges, first) - 1
        done = 0
        dictionary = self._dictionary
        while done < len(flat):
            page = self.pages[index]
            origin = self._edges[index]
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
            index += 1
            done += len(part)

    def _padding(self, page: Page) -> int:
        """The places that the page's null lists fill, besides their own entries."""
        depths = self._reader.levels(page)[1]
        nulls = 0 if depths is None else np.count_nonzero(depths <= self._reader.empty)
        return int(nulls) * (self._width - 1)

    def _open(self, page: Page, origin: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The encoded values, and which places have one, unless all do."""
        repeats, depths, data = self._reader.levels(page)
        if self._null_lists and depths is not None:
            nulls = np.flatnonzero(depths <= self._reader.empty)
            rest = np.repeat(nulls + 1, self._width - 1)
            repeats = np.insert(repeats, rest, 1)
            depths = np.insert(depths, rest, 0)
        if self._is_list:
            starts = repeats[-origin % self._width :: self._width]
            if starts.any() or np.count_nonzero(repeats) != len(repeats) - len(starts):
                raise UnusualColumnError  # lists of several lengths
        return data, None if depths is None else depths == self._reader.defined

    def _read_dictionary(self, dtype: np.dtype) -> np.ndarray:
        page = self._reader.dictionary
        if page is None or page.entries > 8 * page.decoded:
            raise ValueError("a dictionary is missing")
        entries = np.empty(page.entries, dtype)
        self._decode(page, self._reader.load(page)[1], None, 0, entries)
        if page.entries <= _MOST_KEPT_ENTRIES:
            self._dictionary = entries
        return entries

    def _decode(
        self, page: Page, data: np.ndarray, dictionary: Any, skip: int, out: np.ndarray
    ) -> None:
        """Fill `out` with the values of a page, after the first `skip`."""
        stop = skip + len(out)
        size = self._dtype.itemsize
        if not len(out):
            return
        if page.encoding in _INDICES:
            look_up(data, dictionary, skip, out)
        elif page.encoding == RLE:
            out[...] = read_levels(with_length(data)[0], 1, stop)[skip:]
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
