"""Reading through the HDF5 library: it decodes everything, but on one thread at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import h5py
import numpy as np
from h5py import h5s, h5t

from ...._util.checks import ceil_div
from ...._util.errors import Explained, FileError
from ...checks import one_line
from ...raw import RawFile
from ...readers import ArrayReader, Hyperslab
from .file import reads_swmr
from .index import ChunkIndex
from .remote import calling_library
from .types import dtype_of

# The library keeps a record of about this size for each chunk that a call meets.
_BYTES_PER_CHUNK = 8192
_CHUNKS_PER_CALL = 256


class LibraryReader(ArrayReader):
    def __init__(self, name: str, dataset: h5py.Dataset, remote: RawFile | None) -> None:
        self.name = name
        self.shape = dataset.shape
        self.remote = remote
        # A SWMR reader's refresh() corrupts the library's map of chunks if the dataset is open
        # twice. So that the user can refresh, it is then open only while it is read.
        self._file = file = dataset.file
        self._reference = dataset.ref if reads_swmr(file) else None
        self._dataset = None if self._reference else dataset
        self.chunks: tuple[int, ...] | None = dataset.chunks
        self.tile = self.chunks or (1, *self.shape[1:])
        # The library reads zeros from files that are short or gone; these run after each read.
        self.guards: list[Callable[[Hyperslab], None]] = []
        # Some datasets tell the library to leave unwritten parts of the buffer as they are.
        self.clear_first = False
        self.dtype = dtype_of(dataset)
        if self.dtype.names and self.dtype.hasobject:
            self.dtype = _without_objects(self.dtype)
        self._memory_type = h5t.py_create(self.dtype) if self.dtype.itemsize else None
        if self.dtype.subdtype:  # NumPy has no arrays of this dtype, except as a field
            self.dtype = np.dtype([("value", self.dtype)])

    @property
    def dataset(self) -> h5py.Dataset:
        return self._file[self._reference] if self._dataset is None else self._dataset

    @cached_property
    def index(self) -> ChunkIndex:
        with calling_library(bool(self.remote)):
            return ChunkIndex(self.dataset, self.shape, bool(self.remote))

    def prefetch(self, box: Hyperslab) -> None:
        if self.remote and self.chunks:
            self.remote.prefetch(self.index.ranges(box))

    def watch_extent(self) -> None:
        """Guard the rows of a dataset that can change while it is open."""
        corner = tuple(length - 1 for length in self.shape)

        def last_value() -> bytes:
            value = np.zeros((1,) * len(corner), self.dtype)
            self._read_box(corner, value)
            return value.tobytes()

        expected = last_value() if self._reference else None

        def guard(_: Hyperslab) -> None:
            if any(np.less(self.dataset.id.shape, self.shape)):
                raise FileError(f"{self.name} has shrunk since it was opened; start a new Seeder")
            if expected is not None and last_value() != expected:
                raise FileError(
                    f"{self.name} has changed, or was refreshed while it was open twice, which "
                    "HDF5 does not survive; start a new Seeder on the File, not on a Dataset"
                )

        self.guards.append(guard)

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        # The library's own conversions are slow, and clip where NumPy's do not.
        direct = out.dtype == self.dtype and out.flags.c_contiguous
        stage = out if direct else np.empty(out.shape, self.dtype)
        if self.clear_first:
            stage.reshape(-1).view(np.uint8).fill(0)
        start = box[0].start
        stop = box[0].stop
        step = self._rows_per_call(out.shape) if self.chunks else stop
        for edge in range(start - start % step, stop, step):
            first = max(edge, start)
            last = min(edge + step, stop)
            self._call((first, *(s.start for s in box[1:])), stage[first - start : last - start])
        self.check(box)
        if not direct:
            out[...] = stage

    def check(self, box: Hyperslab) -> None:
        if not (self._file if self._dataset is None else self._dataset).id.valid:
            raise ValueError(f"{self.name} was closed; keep the file open, or pass its path")
        for guard in self.guards:
            guard(box)

    def _chunks_across(self, extent: Sequence[int]) -> int:
        return math.prod(ceil_div(a, b) for a, b in zip(extent[1:], self.tile[1:], strict=True))

    def _rows_per_call(self, extent: Sequence[int]) -> int:
        return self.tile[0] * max(1, _CHUNKS_PER_CALL // self._chunks_across(extent))

    def _read_box(self, corner: tuple[int, ...], out: np.ndarray) -> None:
        dataset = self.dataset.id
        space = dataset.get_space()
        space.select_hyperslab(corner, out.shape)
        dataset.read(h5s.create_simple(out.shape), space, out, self._memory_type)

    def _call(self, corner: tuple[int, ...], out: np.ndarray) -> None:
        try:
            with calling_library(bool(self.remote)):
                self._read_box(corner, out)
        except Explained:
            raise
        except (OSError, RuntimeError, ValueError, TypeError) as error:
            self.check(tuple(slice(a, a + n) for a, n in zip(corner, out.shape, strict=True)))
            raise FileError(f"{self.name} is damaged or truncated: {one_line(error)}") from error

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        size = 0 if direct else math.prod(extent) * self.dtype.itemsize
        if self.costly:
            size += 3 * math.prod(self.tile) * self.dtype.itemsize
        if self.chunks:
            chunks = self._chunks_across(extent) * (ceil_div(extent[0], self.tile[0]) + 1)
            size += _BYTES_PER_CHUNK * min(chunks, _CHUNKS_PER_CALL + self._chunks_across(extent))
        return size


def _without_objects(dtype: np.dtype) -> np.dtype:
    """The fields that can be read without making a Python object for each record."""
    fields = [(name, dtype[name]) for name in dtype.names or ()]
    pruned = [(name, _without_objects(field) if field.names else field) for name, field in fields]
    kept = [(name, field) for name, field in pruned if field.itemsize and not field.hasobject]
    return np.dtype(kept)
