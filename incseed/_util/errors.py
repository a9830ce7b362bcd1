"""The errors that some caller tells apart. All others are plain ValueError or OSError."""

from pathlib import Path
from typing import Any


class DamagedFileError(OSError, ValueError):
    """A file of ours is not as we wrote it. Handlers of bad files and of bad values catch it."""


class LostRowsError(ValueError):
    """Rows that a run has taken in are no longer where they were."""


class Explained(Exception):
    """An error that names the input and the way out, and so needs no other around it."""


class FileError(Explained, OSError):
    pass


class TableError(Explained, ValueError):
    pass


class WidthError(ValueError):
    """Rows have another number of values than the centers."""

    width: int  # of the rows


class TooLargeError(MemoryError, ValueError):
    """A result cannot fit in memory. Handlers of failed allocations and of bad values catch it."""


class MisreadError(ValueError):
    """A checkpoint belongs to rows as an earlier release misread them."""

    centers: Any  # its own, as the user got them


class InUseError(FileError, PermissionError):
    """Windows cannot replace a file while a program has it open."""

    kept_as: Path | None = None  # The new file got this name instead.


class MissingObjectError(FileError, FileNotFoundError):
    pass


class RefusalError(FileError, PermissionError):
    """A store does not let this user read."""
