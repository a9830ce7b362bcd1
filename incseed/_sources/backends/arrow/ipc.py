"""Arrow files and streams, and so Feather. Only the wanted bytes of a batch are read."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...._util.checks import ceil_div
from ...base import Opening, ReadOptions, Source
from ...checks import MAX_CHUNK_BYTES
from ...raw import Range, RawFile
from ...readers import STEP_BYTES
from ..rawfile import bytes_at, number_at
from .messages import Batch, batch_offsets, has_footer, read_batch
from .table import ArrowFile, reporting_arrow_damage
from .types import is_list, is_plain, stored

_KEPT_BATCHES = 16
_HEADER_BYTES = 2**13  # of a batch, as a rule
_UNIONS_WITHOUT_MASK = 4  # the number of metadata version V5
_CODEC_BYTES = 2**22  # a decoder's window and buffers


def open_ipc(opening: Opening) -> Source:
    return _IpcTable.open(opening)


class _IpcTable(ArrowFile):
    def _open(self, name: str, dataset: str | None, options: ReadOptions) -> None:
        with reporting_arrow_damage(name):
            self._offsets = list(batch_offsets(self._file))
            self._schema = self._reader().schema
            self._file.prefetch((offset, offset + _HEADER_BYTES) for offset in self._offsets)
            self._batch = lru_cache(_KEPT_BATCHES)(partial(_locate, self._file, self._schema))
            batches = (read_batch(self._file, offset) for offset in self._offsets)
            sizes = [(batch.rows, batch.codec) for batch in batches]
        self._describe(name, self._schema, [rows for rows, _ in sizes], dataset, options)
        codec = next((codec for _, codec in sizes if codec), None)
        longest = max(rows for rows, _ in sizes)
        storage = f"storage: Arrow, batches of up to {longest:,} rows, {codec or 'uncompressed'}"
        self.about = self.about._replace(facts=(f"{storage}, read on all threads",))
        if codec:
            edges = tuple(dict.fromkeys(self._edges))
            self.about = self.about._replace(band_rows=longest, edges=edges, costly=True)

    def _arrays(
        self, group: int, position: int, start: int, stop: int, step: int
    ) -> Iterator[pa.Array]:
        batch, places = self._batch(self._offsets[group])
        kind = self._schema.field(position).type
        reader = _ColumnReader(self._file, self._stream, batch, kind, *places[position])
        for first in range(start, stop, step):
            yield reader.read(first, min(first + step, stop))

    def _ranges(self, group: int, position: int, start: int, stop: int) -> Iterator[Range]:
        """Rows have one length, so they take their share of each buffer that is not compressed."""
        batch, places = self._batch(self._offsets[group])
        ends = [*(buffer for _, buffer in places), len(batch.buffers)]
        for offset, size in batch.buffers[ends[position] : ends[position + 1]].tolist():
            first, last = (0, batch.rows) if batch.codec else (start, stop)
            if first < last:
                yield offset + size * first // batch.rows, offset - (-size * last // batch.rows)

    def _all_arrays(self, position: int, step: int) -> Iterator[pa.Array]:
        if is_plain(self._schema.field(position).type):
            yield from super()._all_arrays(position, step)
            return
        batches = reader = self._reader(included_fields=[position])
        if has_footer(self._file):
            batches = map(reader.get_batch, range(reader.num_record_batches))
        for batch in batches:
            batch.validate(full=True)
            yield from (batch.column(0).slice(first, step) for first in range(0, len(batch), step))

    def _reader(self, **options: Any) -> Any:
        self._stream.seek(0)
        opener = pa.ipc.open_file if has_footer(self._file) else pa.ipc.open_stream
        return opener(self._stream, options=pa.ipc.IpcReadOptions(**options))

    def scratch_bytes(self, rows: int) -> int:
        return (_CODEC_BYTES if self.costly else 0) + super().scratch_bytes(rows)


def _locate(file: RawFile, schema: pa.Schema, offset: int) -> tuple[Batch, list[tuple[int, int]]]:
    """A batch, and the first node and buffer of each field."""
    batch = read_batch(file, offset)
    places = []
    nodes = 0
    buffers = 0
    variadic = iter(batch.variadic)
    for entry in schema:
        places.append((nodes, buffers))
        waiting = [entry.type]
        while waiting:
            kind = stored(waiting.pop())
            nodes += 1
            if str(kind) in ("string_view", "binary_view"):
                buffers += 2 + next(variadic, 0)
            else:
                # In memory these have a place for a mask of nulls, but in a file they have none.
                maskless = str(kind).startswith(("null", "run_end"))
                maskless |= pa.types.is_union(kind) and batch.version >= _UNIONS_WITHOUT_MASK
                buffers += kind.num_buffers - maskless
            waiting += [kind.field(i).type for i in range(kind.num_fields)]
    if (nodes, buffers) != (len(batch.nodes), len(batch.buffers)):
        raise ValueError("a batch does not match the schema")
    return batch, places


class _BufferReader:
    """Reads ranges of one buffer. No range starts before the last one did."""

    def __init__(self, file: RawFile, stream: pa.NativeFile, batch: Batch, index: int) -> None:
        self._file = file
        self._decoder = None
        self._offset, self._size = batch.buffers[index].tolist()
        self._last = b""
        self._position = 0
        if batch.codec and self._size:
            decoded = number_at(file, self._offset, "<i8")
            self._offset += 8
            self._size -= 8
            if decoded != -1:  # which marks a buffer that was left uncompressed
                file.check_not_cut()
                compressed = stream.get_stream(self._offset, self._size)
                self._decoder = pa.CompressedInputStream(compressed, batch.codec)
                self._size = decoded

    def read(self, start: int, stop: int) -> pa.Buffer:
        if not 0 <= start <= stop <= self._size or stop - start > MAX_CHUNK_BYTES:
            raise ValueError("an array claims more values than it holds")
        if self._decoder is None:
            return pa.py_buffer(bytes_at(self._file, self._offset + start, stop - start))
        while self._position < start:
            self._decode(min(start - self._position, STEP_BYTES))
        # Neighbouring ranges share a byte of a mask, or an offset.
        shared = self._last[len(self._last) - (self._position - start) :]
        self._last = shared + self._decode(max(stop - self._position, 0))
        return pa.py_buffer(self._last)

    def _decode(self, size: int) -> bytes:
        assert self._decoder is not None
        data = self._decoder.read(size)
        if len(data) < size:
            raise ValueError("a compressed buffer is too short")
        self._position += size
        return data


class _ColumnReader:
    """Reads ranges of an array of numbers, or of lists of them, in order."""

    def __init__(
        self,
        file: RawFile,
        stream: pa.NativeFile,
        batch: Batch,
        kind: pa.DataType,
        node: int,
        buffer: int,
    ) -> None:
        self._kind = stored(kind)
        self._length, nulls = batch.nodes[node].tolist()
        self._mask = _BufferReader(file, stream, batch, buffer) if nulls else None
        if not isinstance(self._kind, pa.FixedSizeListType):
            self._data = _BufferReader(file, stream, batch, buffer + 1)
        if is_list(self._kind):
            after = buffer + self._kind.num_buffers
            self._child = _ColumnReader(file, stream, batch, self._kind.value_type, node + 1, after)

    def read(self, start: int, stop: int) -> pa.Array:
        if not 0 <= start <= stop <= self._length:
            raise ValueError("an array is too short")
        kind = self._kind
        count = stop - start
        mask = self._mask and _bits(self._mask, start, stop)
        if isinstance(kind, pa.FixedSizeListType):
            values = self._child.read(start * kind.list_size, stop * kind.list_size)
            kind = pa.list_(values.type, kind.list_size)
            return pa.Array.from_buffers(kind, count, [mask], children=[values])
        if is_list(kind):
            size = 8 if isinstance(kind, pa.LargeListType) else 4
            offsets = np.frombuffer(self._data.read(start * size, (stop + 1) * size), f"<i{size}")
            if (offsets[1:] < offsets[:-1]).any():
                raise ValueError("the offsets of a list are out of order")
            values = self._child.read(int(offsets[0]), int(offsets[-1]))
            buffers = [mask, pa.py_buffer(offsets.astype(np.int64) - offsets[0])]
            kind = pa.large_list(values.type)
            return pa.Array.from_buffers(kind, count, buffers, children=[values])
        if pa.types.is_boolean(kind):
            return pa.Array.from_buffers(kind, count, [mask, _bits(self._data, start, stop)])
        size = kind.bit_width // 8
        return pa.Array.from_buffers(
            kind, count, [mask, self._data.read(start * size, stop * size)]
        )


def _bits(buffer: _BufferReader, start: int, stop: int) -> pa.Buffer:
    data = np.frombuffer(buffer.read(start // 8, ceil_div(stop, 8)), np.uint8)
    bits = np.unpackbits(data, bitorder="little")[start % 8 :]
    return pa.py_buffer(np.packbits(bits, bitorder="little"))
