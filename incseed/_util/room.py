"""Refusing, before the work, a result that cannot fit in the memory that this process may have."""

from __future__ import annotations

from . import system
from .checks import format_bytes
from .errors import TooLargeError

_ALWAYS_FITS = 1 << 26


def require_room(what: str, remedy: str, new: int, filled: int | None = None) -> None:
    """`new` bytes are yet to be mapped. `filled` are written to in all, by default as many."""
    filled = new if filled is None else filled
    if max(new, filled) < _ALWAYS_FITS or (filled <= system.usable_memory() and _can_map(new)):
        return
    most = min([system.usable_memory(), *system.address_space_limits()])
    raise TooLargeError(
        f"{what} would take {format_bytes(max(new, filled))} or more, and this process may have "
        f"{format_bytes(most)} of memory in all; " + remedy
    )


def _can_map(size: int) -> bool:
    """The system knows best what its limits on address space leave. No page is touched."""
    try:
        system.anonymous_memory(max(size, 1)).close()
    except (OSError, OverflowError):
        return False
    return True
