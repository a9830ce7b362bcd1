"""The one writer: a file takes its place whole, or not at all."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import io
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from .scratch import write_at

_CANNOT_FLUSH = errno.EINVAL, errno.ENOTSUP


class Draft(io.RawIOBase):
    """A hidden file beside `path`, which remembers a failure even if a library swallows it.

    It shows no descriptor, as NumPy would write to that and miss a short write.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._hidden = path.with_name(f".{_short(path.name)}.{os.urandom(6).hex()}.part")
        self._descriptor = -1
        self._position = 0
        self._failure: BaseException | None = None
        self._silent = False
        with self._watched():
            # What replaces a file stays private until it has that file's group and mode.
            mode = 0o600 if path.exists() else 0o666
            self._descriptor = os.open(self._hidden, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if isinstance(error, OSError):
                reason = os.strerror(error.errno) if error.errno else error
                error = OSError(error.errno, f"cannot write {self.path}: {reason}")
            self._failure = self._failure or error
        if not self._silent:
            self._check()

    def _check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += os.fstat(self._descriptor).st_size
        self._position = offset + self._position if whence == os.SEEK_CUR else offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = os.pread(self._descriptor, len(view), self._position)
        view[: len(data)] = data
        self._position += len(data)
        return len(data)

    def write(self, data: Any) -> int:
        size = memoryview(data).nbytes
        self.write_at(self._position, data)
        self._position += size
        return size

    def write_at(self, offset: int, data: Any) -> None:
        """Several threads may call this at once."""
        with self._watched():
            view = memoryview(data)
            if view.nbytes and self._failure is None:
                write_at(self._descriptor, view.cast("B"), offset)

    def truncate(self, size: int | None = None) -> int:
        size = self._position if size is None else size
        with self._watched():
            os.ftruncate(self._descriptor, size)
        return size

    @contextlib.contextmanager
    def as_hdf5(self, **options: Any) -> Iterator[h5py.File]:
        """HDF5 does not recover from a failed write, so it hears of none until it has closed."""
        self._silent = True
        try:
            with h5py.File(self, "w", **options) as file:
                yield file
        finally:
            self._silent = False
            self._check()

    def _finish(self) -> None:
        with self._watched():
            with contextlib.suppress(FileNotFoundError):
                _take_permissions(self._descriptor, self.path.stat())
            _flush(self._descriptor)
            descriptor = self._descriptor
            self._descriptor = -1
            os.close(descriptor)

    def _take_place(self) -> None:
        with self._watched():
            os.replace(self._hidden, self.path)
        # The file is whole and in place; this only hastens the new name to the disk.
        with contextlib.suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _discard(self) -> None:
        if self._descriptor >= 0:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = -1
        self._hidden.unlink(missing_ok=True)


def _take_permissions(descriptor: int, old: os.stat_result) -> None:
    """As far as the user may, and the file system can: CIFS and WSL's drives refuse."""
    mode = stat.S_IMODE(old.st_mode)
    new = os.fstat(descriptor)
    for owner in (old.st_uid, -1) if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid) else ():
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, old.st_gid)
            break
    if os.fstat(descriptor).st_gid != old.st_gid:  # another group gets no more than anyone had
        mode &= ~0o070 | (mode & 0o007) << 3
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, mode)


def _flush(descriptor: int) -> None:
    if full := getattr(fcntl, "F_FULLFSYNC", None):  # on macOS, fsync stops at the drive's cache
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, full)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Draft]:
    """A draft that is gone afterwards: scratch space on the disk of `path`."""
    draft = Draft(path)
    try:
        yield draft
    finally:
        draft._discard()


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Draft]:
    """A binary stream that, on success, is made durable and takes the place of `path`."""
    with drafting(path) as draft:
        yield draft
        draft._finish()
        draft._take_place()


@contextlib.contextmanager
def writing_pair(path: Path, companion: Path) -> Iterator[tuple[Draft, Draft]]:
    """Two files of which the old and the new are never seen side by side.

    No system replaces two at once, so the old companion waits at `set_aside(companion)` meanwhile.
    """
    with drafting(path) as main, drafting(companion) as second:
        yield main, second
        main._finish()
        second._finish()
        aside = set_aside(companion)
        spare = main._hidden.with_suffix(".old")
        had_main = path.exists()
        had_companion = companion.exists()
        had_aside = aside.exists()
        try:
            with contextlib.suppress(OSError):  # not every file system has links
                os.link(path, spare)
            with second._watched():
                if had_companion:
                    os.replace(companion, aside)
                elif not had_aside:
                    aside.touch()
            main._take_place()
            second._take_place()
        except BaseException:
            if second._hidden.exists():
                with contextlib.suppress(OSError):  # what is then left is as after a kill
                    if not main._hidden.exists():
                        os.replace(spare, path) if had_main else path.unlink()
                    if had_companion and not companion.exists():
                        os.replace(aside, companion)
                    elif not had_aside:
                        aside.unlink()
            raise
        finally:
            spare.unlink(missing_ok=True)
            if companion.exists():
                aside.unlink(missing_ok=True)


def set_aside(companion: Path) -> Path:
    """Where an old companion waits. If only this exists, the writer of the pair was killed."""
    return companion.with_name(f".{_short(companion.name)}.earlier")


def _short(name: str) -> str:
    """Leaves room for an ending within the 255 bytes of a name."""
    return os.fsencode(name)[:200].decode(errors="ignore")
