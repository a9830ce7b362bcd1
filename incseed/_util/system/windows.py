"""What Windows provides. Each name has its counterpart in `posix.py`, which says what it is for."""

from __future__ import annotations

import ctypes
import errno
import mmap
import msvcrt
import os
import re
import signal
import sys
from collections.abc import Callable
from ctypes import wintypes
from functools import cache
from pathlib import Path
from typing import IO, Any

from ..errors import InUseError
from .positioned import read_at

assert sys.platform == "win32"

SCRATCH_VARIABLE = "TEMP"
STOP_SIGNALS = (signal.SIGTERM, signal.SIGBREAK)
UNZIP = "tar -xf"
GUNZIP = "python -m gzip -d"

# These have the names of the Windows API.
_GENERIC_READ = 0x80000000
_GENERIC_WRITE = 0x40000000
_DELETE = 0x00010000
_FILE_SHARE_ALL = 7  # Others may read, write and delete.
_CREATE_NEW = 1
_OPEN_EXISTING = 3
_FILE_ATTRIBUTE_TEMPORARY = 0x00000100
_FILE_FLAG_DELETE_ON_CLOSE = 0x04000000
_FILE_FLAG_OVERLAPPED = 0x40000000  # Without it, the threads that share a handle take turns.
_FILE_END_OF_FILE_INFO = 6
_INVALID_HANDLE_VALUE = wintypes.HANDLE(-1).value
_ERROR_ACCESS_DENIED = 5
_ERROR_SHARING_VIOLATION = 32
_ERROR_LOCK_VIOLATION = 33
_ERROR_INVALID_NAME = 123

_LONGEST_PATH = 32768
_MOST_DESCRIPTORS = 8192  # This limit of the C runtime is fixed.
_RESERVED_NAME = re.compile(r'(?i)[<>:"|?*\0-\x1f]|^(con|prn|aux|nul|com[1-9]|lpt[1-9])(\.|$)')
_PLAIN_WORD = re.compile(r"[\w+=:,./\\-]+")  # Neither cmd nor PowerShell changes such a word.


class _MemoryStatus(ctypes.Structure):
    _fields_ = (
        ("length", wintypes.DWORD),
        ("load", wintypes.DWORD),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("commit_limit", ctypes.c_uint64),
        ("rest", ctypes.c_uint64 * 4),
    )


def _function(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.WINFUNCTYPE(result, *arguments, use_last_error=True)(
        (name, ctypes.windll.kernel32)
    )


_HANDLE = wintypes.HANDLE
_DWORD = wintypes.DWORD
_POINTER = wintypes.LPVOID
_create_file = _function(
    "CreateFileW", _HANDLE, wintypes.LPCWSTR, _DWORD, _DWORD, _POINTER, _DWORD, _DWORD, _HANDLE
)
_set_file_information = _function(
    "SetFileInformationByHandle", wintypes.BOOL, _HANDLE, ctypes.c_int, _POINTER, _DWORD
)
_get_final_path = _function(
    "GetFinalPathNameByHandleW", _DWORD, _HANDLE, wintypes.LPWSTR, _DWORD, _DWORD
)
_get_memory_status = _function("GlobalMemoryStatusEx", wintypes.BOOL, _POINTER)
_get_current_process = _function("GetCurrentProcess", _HANDLE)
_get_affinity = _function("GetProcessAffinityMask", wintypes.BOOL, _HANDLE, _POINTER, _POINTER)


def _last_error(path: Path | None = None) -> OSError:
    code = ctypes.get_last_error()
    return OSError(None, ctypes.FormatError(code).rstrip("."), path and str(path), code)


# Open files


def _open(path: Path, access: int, creation: int, flags: int) -> int:
    """Unlike `os.open`, this lets other programs rename or delete the file meanwhile."""
    handle = _create_file(str(path), access, _FILE_SHARE_ALL, None, creation, flags, None)
    if handle == _INVALID_HANDLE_VALUE:
        raise _last_error(path)
    return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)


def open_to_read(path: Path) -> int:
    return _open(path, _GENERIC_READ, _OPEN_EXISTING, _FILE_FLAG_OVERLAPPED)


def open_stream(path: Path) -> IO[bytes]:
    return open(_open(path, _GENERIC_READ, _OPEN_EXISTING, 0), "rb")


def create(path: Path, private: bool) -> int:
    """The new file has the permissions that its folder passes on."""
    return _open(path, _GENERIC_READ | _GENERIC_WRITE, _CREATE_NEW, _FILE_FLAG_OVERLAPPED)


def _create_temporary(path: Path) -> int:
    flags = _FILE_FLAG_OVERLAPPED | _FILE_FLAG_DELETE_ON_CLOSE | _FILE_ATTRIBUTE_TEMPORARY
    return _open(path, _GENERIC_READ | _GENERIC_WRITE, _CREATE_NEW, flags)


def scratch_file() -> IO[bytes]:
    import tempfile  # It is slow to load.

    path = Path(tempfile.gettempdir(), f"incseed-{os.urandom(8).hex()}")
    return open(_create_temporary(path), "r+b", buffering=0)


def resize(descriptor: int, size: int) -> None:
    """`os.ftruncate` would write every zero, and cannot write to an overlapped handle."""
    handle = msvcrt.get_osfhandle(descriptor)
    end = ctypes.c_int64(size)
    if not _set_file_information(handle, _FILE_END_OF_FILE_INFO, ctypes.byref(end), 8):
        raise _last_error()


def reserve(descriptor: int, size: int) -> None:
    resize(descriptor, size)  # Files have no holes here, unless they ask for them.


def flush(descriptor: int) -> None:
    os.fsync(descriptor)


def path_of_descriptor(descriptor: int) -> str:
    buffer = ctypes.create_unicode_buffer(_LONGEST_PATH)
    if not _get_final_path(msvcrt.get_osfhandle(descriptor), buffer, len(buffer), 0):
        raise _last_error()
    return buffer.value.replace("\\\\?\\UNC\\", "\\\\").removeprefix("\\\\?\\")


def open_file_limit() -> tuple[int, str]:
    return _MOST_DESCRIPTORS, ""


# Locks, and replacing a file


def is_locked(path: Path) -> bool:
    try:
        with open(open_to_read(path), "rb", buffering=0) as file:
            read_at(file.fileno(), memoryview(bytearray(1)), 0)
    except OSError as error:
        return error.winerror in (_ERROR_SHARING_VIOLATION, _ERROR_LOCK_VIOLATION)
    return False


def obstacle_to_writing(path: Path) -> str | None:
    if _RESERVED_NAME.search(path.name):
        return "has a name that Windows does not allow; choose another"
    if path.exists() and not os.access(path, os.W_OK):
        return "is read-only; allow writing in its properties, or choose another path"
    # `os.access` says yes to every folder. The trial has a name as long as that of a draft.
    trial = path.with_name(f".{path.name[:200]}.{os.urandom(6).hex()}.test")
    try:
        os.close(_create_temporary(trial))
    except PermissionError:
        return "is in a folder that is not writable; choose another"
    except OSError as error:
        return f"cannot be written ({error.strerror}); choose a shorter path, or another folder"
    return None


def check_not_in_use(path: Path) -> None:
    try:
        os.close(_open(path, _DELETE, _OPEN_EXISTING, 0))
    except OSError as error:
        if error.winerror == _ERROR_SHARING_VIOLATION:
            raise InUseError(f"{path} is open in another program") from error


def replace(source: Path, target: Path) -> None:
    try:
        os.replace(source, target)
    except OSError as error:
        if error.winerror == _ERROR_SHARING_VIOLATION or (
            error.winerror == _ERROR_ACCESS_DENIED and os.access(target, os.W_OK)
        ):
            raise InUseError(f"{target} is open in another program") from error
        raise


def flush_folder(folder: Path) -> None:
    """NTFS keeps its names in a journal."""


def take_permissions(descriptor: int, old: os.stat_result) -> None:
    """Files have no mode here."""


# Names of files


def file_identity(path: str | Path) -> object:
    found = os.stat(path)
    if not found.st_ino:  # Some network and cloud drives do not number their files.
        return os.path.normcase(os.path.realpath(path))
    return found.st_dev, found.st_ino


def name_identity(folder: Path, name: str) -> str:
    return os.path.normcase(name)


def is_absence(error: OSError) -> bool:
    """No file can have a * or ? in its name, so a pattern is an invalid name."""
    invalid = error.winerror == _ERROR_INVALID_NAME
    return invalid or isinstance(error, FileNotFoundError | NotADirectoryError)


def path_in_url(rest: str) -> str:
    if drive := re.match(r"/?([a-zA-Z])(:|%3[aA])", rest):
        return f"{drive[1]}:{rest[drive.end() :]}"
    return rest if rest.startswith(("/", "~", ".")) else f"//{rest}"  # It starts with a server.


# Memory and processors


def anonymous_memory(size: int) -> mmap.mmap:
    """All of it counts against the commit limit, also the pages that are never written."""
    return mmap.mmap(-1, size)


@cache
def usable_memory() -> int:
    status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
    if not _get_memory_status(ctypes.byref(status)):
        raise _last_error()
    return max(status.physical, status.commit_limit)


def address_space_limits() -> list[int]:
    return []


def processor_limits() -> list[int]:
    limits = [os.cpu_count() or 1]
    own = ctypes.c_size_t()
    all_cpus = ctypes.c_size_t()
    known = _get_affinity(_get_current_process(), ctypes.byref(own), ctypes.byref(all_cpus))
    # A mask covers only one group of 64 CPUs, so a full one is no limit.
    if known and own.value not in (0, all_cpus.value):
        limits.append(own.value.bit_count())
    return limits


# Processes and shells


def host_name() -> str:
    return os.environ.get("COMPUTERNAME", "this computer")


def after_fork(callback: Callable[[], None]) -> None:
    """Windows does not fork."""


def is_broken_pipe(error: BaseException) -> bool:
    """The C runtime reports a write to a closed pipe as a bare EINVAL."""
    bare = type(error) is OSError and error.args == (errno.EINVAL, os.strerror(errno.EINVAL))
    return isinstance(error, BrokenPipeError) or (bare and not getattr(error, "filename", None))


def quote(word: str) -> str:
    """Only double quotes work in both cmd and PowerShell."""
    if _PLAIN_WORD.fullmatch(word):
        return word
    # Backslashes are plain characters, except before a quote.
    return '"' + re.sub(r'(\\*)("|$)', lambda end: 2 * end[1] + 2 * end[2], word) + '"'


def python_literal(text: str) -> str:
    """What a shell would interpret within double quotes is written as an escape."""
    escaped = re.sub(
        r"""['"$%`!]""", lambda found: f"\\x{ord(found[0]):02x}", text.replace("\\", "\\\\")
    )
    return f"'{escaped}'"
