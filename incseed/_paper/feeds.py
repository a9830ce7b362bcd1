"""How the structures are shown their rows. Where those come from is the caller's business."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .scratch import Scratch


class Block(Protocol):
    """Consecutive rows, finite and in the form that the kernels take."""

    @property
    def start(self) -> int: ...
    @property
    def points(self) -> np.ndarray: ...
    @property
    def weights(self) -> np.ndarray | None: ...


Visit = Callable[[Block], None]


class Feed(ABC):
    scratch: Scratch
    n_threads: int
    costly: bool  # whether a pass costs much more than copying the rows

    @abstractmethod
    def scan(self, visit: Visit) -> None:
        """Show every row once, in blocks: in any order, and perhaps on several threads."""

    @abstractmethod
    def fetch(self, rows: np.ndarray) -> np.ndarray:
        """The points of `rows`, which may repeat and come in any order, from one pass."""
