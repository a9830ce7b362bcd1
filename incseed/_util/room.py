"""Refusing, before the work, a result that cannot fit in the memory that this process may have."""

from __future__ import annotations

import contextlib
import mmap
import os
import resource
from functools import cache
from pathlib import Path

from .checks import format_bytes
from .errors import TooLargeError

_ALWAYS_FITS = 1 << 26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_room(what: str, remedy: str, new: int, filled: int | None = None) -> None:
    """`new` bytes are yet to be mapped. `filled` are written to in all, by default as many."""
    filled = new if filled is None else filled
    if max(new, filled) < _ALWAYS_FITS or (filled <= _usable_memory() and _can_map(new)):
        return
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    most = min([_usable_memory(), *(cap for cap in caps if cap > 0)])
    raise TooLargeError(
        f"{what} would take {format_bytes(max(new, filled))} or more, and this process may have "
        f"{format_bytes(most)} of memory in all; " + remedy
    )


def _can_map(size: int) -> bool:
    """The system knows best what its limits on address space leave. No page is touched."""
    try:
        mmap.mmap(-1, max(size, 1), mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS).close()
    except (OSError, OverflowError):
        return False
    return True


@cache
def _usable_memory() -> int:
    """That of the machine or its container, with swap."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    swap = 0
    for limit in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            memory = min(memory, int(Path(limit).read_text()))
    with contextlib.suppress(OSError, ValueError, IndexError):
        swap = 1024 * int(Path("/proc/meminfo").read_text().partition("SwapTotal:")[2].split()[0])
    return memory + swap
