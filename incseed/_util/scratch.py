"""Scratch space. A file has no name, so it goes with its process, however that ends."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NoReturn

import numpy as np

from . import system
from .errors import FileError
from .messages import option


@contextmanager
def scratch_errors(size: int) -> Iterator[None]:
    """Explain a failure to make a scratch file, or to let it grow to `size` bytes."""
    try:
        yield
    except OSError as error:
        import tempfile

        variable = system.SCRATCH_VARIABLE
        raise FileError(
            error.errno,
            f"cannot make a scratch file of {size:,} bytes in {tempfile.tempdir or variable}: "
            f"{error.strerror}; set {variable} to a folder with room, or raise "
            + option("memory_limit"),
        ) from error


def free_scratch_bytes() -> int:
    import shutil
    import tempfile

    try:
        return shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:
        return 0


def read_scratch(descriptor: int, into: memoryview, offset: int) -> None:
    if system.read_at(descriptor, into, offset) < into.nbytes:
        raise OSError("a scratch file was cut short while it was in use")


class ScratchStore:
    """Bytes that are held in memory up to `memory` of them, and all in a file after that.

    Any number of threads may read and write. A forked child may read.
    """

    def __init__(self, memory: int) -> None:
        self.size = 0
        self.memory = memory
        self._lock = threading.RLock()
        self._held: bytearray | None = bytearray()
        self._file: IO[bytes] | None = None

    @property
    def in_memory(self) -> bool:
        return self._held is not None

    def append(self, values: np.ndarray) -> int:
        """Add a copy of the values in C order, and return their offset."""
        with self._lock:
            offset = self.size
            self.write(values, offset)
        return offset

    def reserve(self, size: int) -> int:
        """Add so many zero bytes, to be written later, and return their offset."""
        with self._lock:
            offset = self.size
            if size:
                self.write(np.zeros(1, np.uint8), offset + size - 1)
        return offset

    def write(self, values: np.ndarray, offset: int) -> None:
        """Put values at any offset. A gap that this leaves reads as zeros."""
        data = _bytes_of(np.ascontiguousarray(values))
        with self._lock:
            size = max(self.size, offset + len(data))
            if self._held is not None and size <= self.memory:
                self._held += bytes(max(0, offset - self.size))
                self._held[offset : offset + len(data)] = data
            else:
                with scratch_errors(size):
                    if self._held is not None:
                        self._spill(self._held)
                    system.write_at(self._descriptor(), data, offset)
            self.size = size

    def read_into(self, target: np.ndarray, offset: int) -> None:
        """Fill the C-contiguous array `target` with the bytes at `offset`."""
        data = _bytes_of(target)
        if offset + len(data) > self.size:
            raise IndexError(f"scratch space ends at {self.size}, not {offset + len(data)}")
        with self._lock:  # a bytearray cannot grow while there is a view of it
            if self._held is not None:
                np.asarray(data)[:] = np.frombuffer(self._held, np.uint8, len(data), offset)
                return
        read_scratch(self._descriptor(), data, offset)

    def close(self) -> None:
        self._held = None
        if self._file is not None:
            self._file.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("scratch space cannot be pickled or copied")

    def _spill(self, held: bytearray) -> None:
        self._file = system.scratch_file()
        weakref.finalize(self, self._file.close)
        system.write_at(self._descriptor(), memoryview(held), 0)
        self._held = None

    def _descriptor(self) -> int:
        if self._file is None or self._file.closed:
            raise ValueError("the scratch space was closed; open the data again")
        return self._file.fileno()


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
