"""What h5py needs to read a remote file."""

from __future__ import annotations

import gc
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from ...._util import system
from ...remote.failures import reporting_failures
from ...remote.file import RemoteStream

# A node of a version 1 B-tree of chunks: a header, then 65 keys with 64 addresses between them.
_NODE_MARK = b"TREE\x01"
_NODE_HEADER = 24
_CHILDREN = 64


class Hdf5Stream(RemoteStream):
    """The library walks a tree of chunks node by node; here a node's children come together."""

    def readinto(self, buffer: Any) -> int:
        size = super().readinto(buffer)
        node = np.frombuffer(buffer, np.uint8)
        stride = (size - _NODE_HEADER + 8) // (_CHILDREN + 1)
        if stride > 8 and node[:5].tobytes() == _NODE_MARK and node[5]:
            count = min(int(node[6:8].view("<u2")[0]), _CHILDREN)
            entries = node[_NODE_HEADER : _NODE_HEADER + count * stride].reshape(count, stride)
            children = entries[:, -8:].copy().view("<i8")[:, 0].tolist()
            self.file.prefetch((child, child + size) for child in children)
        return size


class _Turns:
    """h5py holds its global lock while it waits for bytes. A garbage collection on the thread
    that is to bring them may need that lock, so none runs meanwhile.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._collector = 0
        self._paused = False
        gc.callbacks.append(self._note)
        system.after_fork(self._reset)

    def _note(self, phase: str, _: Any) -> None:
        self._collector = threading.get_ident() if phase == "start" else 0

    def _reset(self) -> None:
        if self._paused:
            gc.enable()
        self._lock, self._collector, self._paused = threading.RLock(), 0, False

    @contextmanager
    def _pause(self) -> Iterator[None]:
        pauses = gc.isenabled()
        try:
            self._paused |= pauses
            gc.disable()
            while self._collector not in (0, threading.get_ident()):
                time.sleep(0.001)
            yield
        finally:
            if pauses:
                self._paused = False
                gc.enable()

    @contextmanager
    def take(self) -> Iterator[None]:
        with self._lock, self._pause(), reporting_failures():
            yield


_turns = cache(_Turns)


def calling_library(remote: bool) -> AbstractContextManager[None]:
    """Goes around each use of h5py that may read a remote file."""
    return _turns().take() if remote else nullcontext()
