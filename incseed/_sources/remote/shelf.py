"""Room for fetched bytes: in a scratch file, or in memory if the disk has none."""

from __future__ import annotations

import threading
import weakref
from collections import defaultdict
from typing import IO

import numpy as np

from ..._util import system
from ..._util.scratch import free_scratch_bytes, read_scratch
from .failures import NoRoomError

_MOST_REVOLVING_BYTES = 2**33


class MemorySlot:
    def __init__(self, size: int) -> None:
        self._bytes = np.empty(size, np.uint8)

    def write(self, at: int, data: bytes) -> None:
        self._bytes[at : at + len(data)] = np.frombuffer(data, np.uint8)

    def read_into(self, target: np.ndarray, at: int) -> None:
        target[:] = self._bytes[at : at + len(target)]


class DiskSlot:
    def __init__(self, shelf: Shelf, descriptor: int, offset: int) -> None:
        self._shelf = shelf  # This keeps the descriptor open.
        self._descriptor = descriptor
        self._offset = offset

    def write(self, at: int, data: bytes) -> None:
        try:
            system.write_at(self._descriptor, memoryview(data), self._offset + at)
        except OSError:
            raise NoRoomError from None

    def read_into(self, target: np.ndarray, at: int) -> None:
        read_scratch(self._descriptor, target.data, self._offset + at)


Slot = MemorySlot | DiskSlot


class Shelf:
    """It takes half of the free disk. Most of that is filled once, and the rest revolves.

    To keep the first bytes is best where passes go round and round. A slot is used again once
    nothing refers to it, so a reader never loses one.
    """

    def __init__(self, memory: int) -> None:
        room = free_scratch_bytes() // 2
        self._memory = memory
        self.lasting = room * 3 // 4
        self.revolving = min(room // 4, _MOST_REVOLVING_BYTES)
        self.on_disk = True
        self._lock = threading.Lock()
        self._end = 0
        self._file: IO[bytes] | None = None
        self._free = defaultdict[int, list[int]](list)  # offsets, by size
        if self.revolving < memory:
            self.leave_disk()

    def leave_disk(self) -> None:
        self.lasting = 0
        self.revolving = self._memory
        self.on_disk = False

    def slot(self, size: int, revolving: bool, on_disk: bool) -> Slot:
        if not on_disk:
            return MemorySlot(size)
        size = 1 << (size - 1).bit_length() if revolving else size
        with self._lock:
            if self._file is None:
                try:
                    self._file = system.scratch_file()
                except OSError:
                    raise NoRoomError from None
                weakref.finalize(self, self._file.close)
            if revolving and self._free[size]:
                offset = self._free[size].pop()
            else:
                offset = self._end
                self._end += size
        slot = DiskSlot(self, self._file.fileno(), offset)
        if revolving:
            weakref.finalize(slot, self._free[size].append, offset)
        return slot
