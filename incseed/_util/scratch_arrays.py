"""Arrays that live in memory while a budget lasts, and in scratch files after that."""

from __future__ import annotations

import mmap
import os
import weakref

import numpy as np
from numpy.typing import DTypeLike

from . import system
from .scratch import scratch_errors

_SMALLEST_FILE = 1 << 12


class ScratchArrays:
    """A file has no name, so it goes with its array or with the process, however that ends."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._in_memory: list[weakref.ref[np.ndarray]] = []
        self._mapped_by: int | None = None

    @property
    def inherited(self) -> bool:
        """Whether the files are a parent process's, which may still be writing to them."""
        return self._mapped_by not in (None, os.getpid())

    def zeros(self, count: int, dtype: DTypeLike) -> np.ndarray:
        size = count * np.dtype(dtype).itemsize
        alive = [array for ref in self._in_memory if (array := ref()) is not None]
        if size < _SMALLEST_FILE or size + sum(array.nbytes for array in alive) <= self._memory:
            alive.append(np.zeros(count, dtype))
            self._in_memory = [weakref.ref(array) for array in alive]
            return alive[-1]
        with scratch_errors(size), system.scratch_file() as file:
            system.reserve(file.fileno(), size)
            mapping = mmap.mmap(file.fileno(), size)
        self._mapped_by = os.getpid()
        return np.frombuffer(mapping, dtype)
