"""What Linux and macOS provide. Each name has its counterpart in `windows.py`."""

from __future__ import annotations

import contextlib
import errno
import mmap
import os
import shlex
import signal
import stat
import sys
import unicodedata
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO

from ..checks import ceil_div
from .positioned import write_at

assert sys.platform != "win32"

SCRATCH_VARIABLE = "TMPDIR"
STOP_SIGNALS = (signal.SIGTERM,)
UNZIP = "unzip"
GUNZIP = "gunzip -k"

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_MEMORY_FIGURES = Path("/proc/meminfo")
_RESERVED_AT_ONCE = 1 << 26  # Ctrl-C waits for one call.
_LONGEST_MACOS_PATH = 1024


# Open files


def open_to_read(path: Path) -> int:
    """Return a descriptor for `read_at`."""
    return os.open(path, os.O_RDONLY)


def open_stream(path: Path) -> IO[bytes]:
    """Open a file that another process may be replacing at this moment."""
    return open(path, "rb")


def create(path: Path, private: bool) -> int:
    """Return a descriptor of a new file, for `read_at` and `write_at`."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)


def scratch_file() -> IO[bytes]:
    """Make a file for `read_at` and `write_at` that goes with its process, however that ends."""
    import tempfile  # It is slow to load.

    return tempfile.TemporaryFile(prefix="incseed-", buffering=0)


def resize(descriptor: int, size: int) -> None:
    os.ftruncate(descriptor, size)


def reserve(descriptor: int, size: int) -> None:
    """Give an empty file its blocks now. On a full disk, a write to a mapped hole is fatal."""
    for start in range(0, size, _RESERVED_AT_ONCE):
        stop = min(start + _RESERVED_AT_ONCE, size)
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(descriptor, start, stop - start)
                continue
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                    raise
        for offset in range(start, stop, 1 << 16):
            write_at(descriptor, bytes(min(stop - offset, 1 << 16)), offset)


def flush(descriptor: int) -> None:
    """Wait until the file is on the disk, if its file system can tell."""
    if sys.platform == "darwin":  # There, fsync stops at the drive's cache.
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def path_of_descriptor(descriptor: int) -> str:
    """Return the present name of an open file, or raise OSError."""
    if sys.platform == "darwin":
        import fcntl

        found = fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(_LONGEST_MACOS_PATH))
        return os.fsdecode(found.partition(b"\0")[0])
    return os.readlink(f"/proc/self/fd/{descriptor}")


def open_file_limit() -> tuple[int, str]:
    """Return how many files may be open, and the command that raises this limit, if one does."""
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return limit if limit > 0 else sys.maxsize, "ulimit -n"


# Locks, and replacing a file


def is_locked(path: Path) -> bool:
    """Tell whether another program keeps us from reading a file. Locks here are only advice."""
    return False


def obstacle_to_writing(path: Path) -> str | None:
    """Say what would keep a file from being written at `path`, and what to do about it."""
    if not os.access(path.parent, os.W_OK | os.X_OK):
        return "is in a folder that is not writable; choose another"
    return None


def check_not_in_use(path: Path) -> None:
    """Raise InUseError if `replace` would. Here a file can be replaced while it is open."""


def replace(source: Path, target: Path) -> None:
    os.replace(source, target)


def flush_folder(folder: Path) -> None:
    """Hasten the folder's new names to the disk."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def take_permissions(descriptor: int, old: os.stat_result) -> None:
    """Copy the owner, group and mode, as far as that is allowed. CIFS and WSL's drives refuse."""
    mode = stat.S_IMODE(old.st_mode)
    new = os.fstat(descriptor)
    for owner in (old.st_uid, -1) if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid) else ():
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, old.st_gid)
            break
    if os.fstat(descriptor).st_gid != old.st_gid:  # Another group gets no more than anyone had.
        mode &= ~0o070 | (mode & 0o007) << 3
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, mode)


# Names of files


def file_identity(path: str | Path) -> object:
    """Return a key that is equal for all names of an existing file, or raise OSError."""
    found = os.stat(path)
    return found.st_dev, found.st_ino


def name_identity(folder: Path, name: str) -> str:
    """Return a key that is equal for all spellings that `folder` takes for the same name."""
    if sys.platform == "darwin":
        return unicodedata.normalize("NFD", name).casefold()
    with contextlib.suppress(OSError, ValueError):  # WSL's drives and exFAT ignore case too.
        twin = folder.with_name(folder.name.swapcase())
        if twin != folder and os.path.samestat(os.lstat(twin), os.lstat(folder)):
            return name.casefold()
    return name


def is_absence(error: OSError) -> bool:
    """Tell whether `os.stat` failed because no file has the name."""
    return isinstance(error, FileNotFoundError | NotADirectoryError)


def path_in_url(rest: str) -> str:
    """Return the path for what follows "file://"."""
    return rest


# Memory and processors


def anonymous_memory(size: int) -> mmap.mmap:
    """Map zeros in small pages, so that the pages that are never written take no memory."""
    memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with contextlib.suppress(OSError):
            memory.madvise(mmap.MADV_NOHUGEPAGE)
    return memory


@cache
def usable_memory() -> int:
    """Return the memory of the machine or of its container, with swap."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _control_groups(""):
        limits += _numbers_in(folder / "memory.max")
    for folder in _control_groups("memory"):
        limits += _numbers_in(folder / "memory.limit_in_bytes")
    swap = 0
    with contextlib.suppress(OSError, ValueError, IndexError):
        swap = 1024 * int(_MEMORY_FIGURES.read_text().partition("SwapTotal:")[2].split()[0])
    return min(limits) + swap


def address_space_limits() -> list[int]:
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit > 0]


def processor_limits() -> list[int]:
    """Return how many CPUs this process may run on, and how many each of its quotas is worth."""
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    quotas = [_numbers_in(folder / "cpu.max") for folder in _control_groups("")]
    for folder in _control_groups("cpu"):
        if quota := _numbers_in(folder / "cpu.cfs_quota_us"):
            quotas.append(quota + _numbers_in(folder / "cpu.cfs_period_us"))
    return limits + [ceil_div(*quota) for quota in quotas if len(quota) == 2]


@cache
def _control_groups(controller: str) -> list[Path]:
    """List the folders whose limits bind this process: those of its group and the groups above.

    Version 1 has a tree for each controller. Version 2 has one tree, whose controller is "".
    """
    root = _CONTROL_GROUPS / controller
    folders = [root]
    with contextlib.suppress(OSError, ValueError), open(_OWN_GROUPS) as file:
        for line in file:
            _, controllers, group = line.rstrip("\n").split(":", 2)
            if controller in controllers.split(","):
                names = Path(group).parts[1:]
                folders += [root.joinpath(*names[:depth]) for depth in range(1, len(names) + 1)]
    # A container sees its own group as the root, and has none of the folders above that.
    return [folder for folder in folders if folder == root or folder.is_dir()]


def _numbers_in(path: Path) -> list[int]:
    """Read a limit. There is none if the file is absent, or says "max" or -1."""
    try:
        with open(path) as file:
            numbers = [int(word) for word in file.read().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


# Processes and shells


def host_name() -> str:
    return os.uname().nodename


def after_fork(callback: Callable[[], None]) -> None:
    os.register_at_fork(after_in_child=callback)


def is_broken_pipe(error: BaseException) -> bool:
    return isinstance(error, BrokenPipeError)


def quote(word: str) -> str:
    """Quote a word for a command that the user is to type."""
    return shlex.quote(word)


def python_literal(text: str) -> str:
    """Spell `text` for Python code that is then quoted as one word."""
    import json

    return json.dumps(text, ensure_ascii=False)
