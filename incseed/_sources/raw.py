"""The bytes of a file, wherever it lies. All readers of files rest on this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from .._util.urls import Location

Range = tuple[int, int]  # bytes start:stop


class RawFile(ABC):
    """Positioned reads, from any number of threads."""

    path: Location
    size: int
    is_remote = False

    @abstractmethod
    def read_into(self, target: np.ndarray, offset: int) -> None:
        """Fill the C-contiguous array `target` with the bytes at `offset`."""

    def read_headed(self, target: np.ndarray, offset: int, stage: np.ndarray) -> np.ndarray:
        """`read_into` where an int32 precedes each row; return those. `stage` is scratch."""
        heads = np.empty((len(target), 4), np.uint8)
        bodies = target.view(np.uint8)
        stride = 4 + bodies.shape[1]
        for first in range(0, len(target), step := len(stage) // stride):
            records = stage[: min(step, len(target) - first) * stride].reshape(-1, stride)
            self.read_into(records, offset + first * stride)
            heads[first : first + step], bodies[first : first + step] = np.hsplit(records, [4])
        return heads.view(np.int32)[:, 0]

    def prefetch(self, ranges: Iterable[Range]) -> None:  # noqa: B027
        """Say, without waiting, that these will be read soon. A local file does not look."""

    def prefetch_from(self, offset: int, stop: int) -> None:  # noqa: B027
        """The same, for one who walks from `offset` to `stop`, and says so at each step."""

    def check_not_cut(self) -> None:  # noqa: B027
        """The HDF5 library reads zeros past the end of a file, so its reads need this check."""

    def close(self) -> None:  # noqa: B027
        """Release what it holds open."""
