"""The one writer: a file takes its place whole, or not at all."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import h5py

from . import system
from .errors import InUseError

# Virus scanners and search indexes hold a file for a moment. A spreadsheet holds it for longer.
_PATIENCE_SECONDS = 2.0
_PAUSE_SECONDS = 0.01

_collected = ContextVar[list[InUseError] | None]("collected", default=None)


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
            self._descriptor = system.create(self._hidden, private=path.exists())

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if isinstance(error, OSError) and not isinstance(error, InUseError):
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
        count = system.read_at(self._descriptor, memoryview(buffer), self._position)
        self._position += count
        return count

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
                system.write_at(self._descriptor, view, offset)

    def truncate(self, size: int | None = None) -> int:
        size = self._position if size is None else size
        with self._watched():
            system.resize(self._descriptor, size)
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
                system.take_permissions(self._descriptor, self.path.stat())
            system.flush(self._descriptor)
            descriptor = self._descriptor
            self._descriptor = -1
            os.close(descriptor)

    def _take_place(self) -> None:
        with self._watched():
            _replace(self._hidden, self.path)
        # The file is whole and in place; this only hastens the new name to the disk.
        with contextlib.suppress(OSError):
            system.flush_folder(self.path.parent)

    def _discard(self) -> None:
        if self._descriptor >= 0:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = -1
        _remove(self._hidden)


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
        with _keeping_if_in_use(draft):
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
        with _keeping_if_in_use(main, second):
            _replace_pair(main, second)


def _replace_pair(main: Draft, second: Draft) -> None:
    path = main.path
    companion = second.path
    # This comes before the link to the old file, which could not be removed while that is open.
    _patiently(system.check_not_in_use, path)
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
                _patiently(system.check_not_in_use, companion)
                _replace(companion, aside)
            elif not had_aside:
                aside.touch()
        main._take_place()
        second._take_place()
    except BaseException:
        if second._hidden.exists():
            with contextlib.suppress(OSError):  # what is then left is as after a kill
                if not main._hidden.exists():
                    _replace(spare, path) if had_main else path.unlink()
                if had_companion and not companion.exists():
                    _replace(aside, companion)
                elif not had_aside:
                    aside.unlink()
        raise
    finally:
        _remove(spare)
        if companion.exists():
            _remove(aside)


def set_aside(companion: Path) -> Path:
    """Where an old companion waits. If only this exists, the writer of the pair was killed."""
    return companion.with_name(f".{_short(companion.name)}.earlier")


def wait_until_free(path: Path) -> None:
    """Raise InUseError if another program keeps `path` open, so that it cannot be replaced."""
    try:
        _patiently(system.check_not_in_use, path)
    except InUseError as error:
        raise InUseError(f"{error}; close it there, and try again") from None


@contextlib.contextmanager
def collecting_files_in_use() -> Iterator[list[InUseError]]:
    """Within it, a write that ends at a file in use adds its error to the list, and returns."""
    errors: list[InUseError] = []
    token = _collected.set(errors)
    try:
        yield errors
    finally:
        _collected.reset(token)


@contextlib.contextmanager
def _keeping_if_in_use(*drafts: Draft) -> Iterator[None]:
    """Finished drafts that cannot take their places get other names, as they took long to make."""
    try:
        yield
    except InUseError as cause:
        error = InUseError(f"{cause}; close it there, and try again")
        with contextlib.suppress(OSError):  # The drafts themselves may be in use.
            kept = _keep(drafts)
            error = InUseError(
                f"{cause}, so the new content is in {' and '.join(each.name for each in kept)}; "
                "close it there, and rename the new over the old"
            )
            error.kept_as = kept[0]
        if (collected := _collected.get()) is None:
            raise error from None
        collected.append(error)


def _keep(drafts: tuple[Draft, ...]) -> list[Path]:
    """Rename a.csv's draft to a.new.csv, and that of a.csv.json to a.new.csv.json."""
    stem = drafts[0].path.stem
    for number in itertools.count(1):
        new_stem = f"{stem}.new{number if number > 1 else ''}"
        names = [each.path.with_name(new_stem + each.path.name[len(stem) :]) for each in drafts]
        if not any(map(os.path.lexists, names)):
            break
    for draft, name in zip(drafts, names, strict=True):
        _replace(draft._hidden, name)
    return names


def _patiently(action: Callable[..., None], *paths: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(InUseError):
            return action(*paths)
        time.sleep(_PAUSE_SECONDS)
    action(*paths)


def _replace(source: Path, target: Path) -> None:
    _patiently(system.replace, source, target)


def _remove(path: Path) -> None:
    """A leftover that is in use must hide neither a success nor the cause of a failure."""
    with contextlib.suppress(FileNotFoundError, PermissionError):
        path.unlink()


def _short(name: str) -> str:
    """Leaves room for an ending within the 255 bytes of a name."""
    return os.fsencode(name)[:200].decode(errors="ignore")
