"""What the rest of the package asks of a seeding method."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._core.centers import CenterSet
from .._data.options import Settings
from .._data.passes import Scanner
from .._util.stored import Arrays


class Method(ABC):
    """Appends centers to `centers`, which starts with the user's `init` (of row number -1).

    The sequence depends on the points, `init` and `settings` alone. Making a method reads nothing.
    Wherever Ctrl-C or an error strikes, `advance` can go on afterwards with the same sequence, and
    `state()` is true to `centers`.
    """

    def __init__(self, scanner: Scanner, centers: CenterSet, settings: Settings) -> None:
        self.scanner = scanner
        self.centers = centers
        self.settings = settings
        self.candidates = 0  # tested against centers so far

    @abstractmethod
    def prepare(self, wanted: int | None) -> None:
        """Do now the reading that the next `advance` would start with."""

    @abstractmethod
    def advance(self, wanted: int | None) -> bool:
        """Append at least one center and return soon; or return False, as none is left.

        `wanted` is how many more the user is waiting for, if known: a hint for speed only. Every
        row has been checked by a pass before the first center appears.
        """

    @abstractmethod
    def state(self) -> Arrays:
        """What a checkpoint needs besides the centers, as arrays of plain numbers."""

    @abstractmethod
    def restore(self, state: Arrays) -> None:
        """Take up a `state()`, on a new method whose `centers` are those of that moment.

        It comes from a file: raise ValueError for anything that `state()` cannot have returned.
        """

    def close(self) -> None:  # noqa: B027
        """Release caches and scratch files."""
