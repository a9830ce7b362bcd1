"""An object as a raw file, and as a stream for the libraries that want one."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._util.errors import FileError
from ..._util.urls import Url
from ..raw import Range, RawFile
from .cache import Fetchable
from .link import Linked


class RemoteFile(RawFile):
    is_remote = True

    def __init__(self, path: Url, access: Linked, target: Fetchable) -> None:
        self.path = path
        self.size = target.size
        self._access = access
        self._target = target

    def read_into(self, target: np.ndarray, offset: int) -> None:
        if not 0 <= offset <= self.size - target.nbytes:
            raise FileError(f"{self.path} is truncated or damaged; copy or write it again")
        self._access.link.cache.read_into(self._target, target.ravel().view(np.uint8), offset)

    def prefetch(self, ranges: Iterable[Range]) -> None:
        self._access.link.cache.prefetch(self._target, ranges)

    def prefetch_from(self, offset: int, stop: int) -> None:
        cache = self._access.link.cache
        end = offset + cache.ahead_bytes // 2 + cache.piece_bytes
        self.prefetch([(offset, min(end - end % cache.piece_bytes, stop))])

    def wait(self) -> None:
        """Until all of it is here, if it can be held."""
        cache = self._access.link.cache
        if self.size <= cache.ahead_bytes:
            for piece in cache.demand(self._target, 0, self.size):
                cache.arrived(piece)


class RemoteStream(io.RawIOBase):
    def __init__(self, file: RawFile) -> None:
        self.file = file
        self._position = 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self.file.size)[whence]
        if position < 0:
            raise OSError(f"{self.file.path} is shorter than its format allows")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        target = np.frombuffer(buffer, np.uint8)[: max(self.file.size - self._position, 0)]
        if len(target):
            self.file.read_into(target, self._position)
        self._position += len(target)
        return len(target)

    def __repr__(self) -> str:
        return str(self.file.path)  # which h5py takes for the file's name
