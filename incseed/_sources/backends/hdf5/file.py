"""Opening HDF5 files, and what a source holds open while it reads one."""

from __future__ import annotations

import errno
import os
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
from h5py import h5f, h5fd, h5g

from ...._util import system
from ...._util.errors import FileError
from ...._util.urls import Location, Url
from ...checks import one_line
from ...raw import RawFile
from ..rawfile import open_raw

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)  # the last is Linux's ENOTSUPP
_UNLOCK = "set the environment variable HDF5_USE_FILE_LOCKING=FALSE before starting"


def open_file(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        # The second: this process has the file open already, without a lock.
        if error.errno in _NO_LOCKS or "locking flag values" in str(error):
            with suppress(OSError, ValueError):
                return h5py.File(path, "r", locking=False)
        raise _explained(path, error) from error


def _open_remote(path: Any) -> tuple[h5py.File, RawFile]:
    from .remote import Hdf5Stream

    raw = path.raw()
    try:
        return h5py.File(Hdf5Stream(raw), "r"), raw
    except OSError as error:
        raise _explained(path, error) from error


def _explained(path: Path, error: OSError) -> OSError:
    reason = one_line(error)
    if error.errno in _NO_LOCKS:
        return FileError(f"{path} is on a file system without locks; {_UNLOCK}")
    locked = "unable to lock" in reason.lower()
    if isinstance(path, Path) and (locked or "already open for write" in reason):
        return FileError(_writer_advice(path, locked))
    if error.errno in (errno.ENOENT, errno.EACCES, errno.EMFILE, errno.EIO):
        return OSError(error.errno, os.strerror(error.errno), str(path))
    if "truncated file" in reason:
        return FileError(f"{path} is truncated: it is shorter than its header says; copy it again")
    if "signature not found" in reason:
        from ...foreign import explain

        return FileError(explain(path))
    return FileError(f"{path} cannot be read as HDF5 and may be damaged or truncated: {reason}")


def _writer_advice(path: Path, locked: bool) -> str:
    """Offer only what works: files of newer formats carry a writer's mark besides the lock."""
    problem = f"{path} is locked by a program that has it open for writing; close it there"
    if not locked and _opens(path, swmr=True):
        return f"{problem}, or pass h5py.File(path, swmr=True) to read the rows written so far"
    if locked and _opens(path, locking=False):
        return f"{problem}, or, if the data is complete and flushed, {_UNLOCK}"
    return f"{problem}, or, if it has crashed, run: h5clear -s {system.quote(str(path))}"


def _opens(path: Path, **options: bool) -> bool:
    with suppress(OSError, ValueError), h5py.File(path, "r", **options):
        return True
    return False


def _has_plain_driver(file: h5py.File) -> bool:
    """`file.driver` has another name for it on Windows."""
    return bool(file.id.get_access_plist().get_driver() == h5fd.SEC2)


def path_of(file: h5py.File) -> Path | None:
    """The absolute path at which the same file can be opened again, if there is one."""
    if not _has_plain_driver(file):
        on_disk = file.driver in ("stdio", "direct") and os.path.isfile(file.filename)
        return Path(file.filename).absolute() if on_disk else None
    descriptor = file.id.get_vfd_handle()
    # The name it was opened by may be relative to an earlier working directory, or replaced.
    for as_opened in (True, False):
        try:
            name = file.filename if as_opened else system.path_of_descriptor(descriptor)
            if os.path.samestat(os.stat(name), os.fstat(descriptor)):
                return Path(name).absolute()
        except OSError:
            continue
    return None


def reads_swmr(file: h5py.File) -> bool:
    return bool(file.id.get_intent() & h5f.ACC_SWMR_READ)


def is_live(file: h5py.File) -> bool:
    """Whether it may be written to while it is read."""
    return file.mode != "r" or reads_swmr(file)


def identity_of(dataset: h5py.Dataset) -> Hashable:
    """A key that is the same for every name of a dataset, and every handle of its file."""
    return _identity(dataset, path_of(dataset.file))


def _identity(dataset: h5py.Dataset, path: Path | None) -> Hashable:
    numbers = h5g.get_objinfo(dataset.id)
    return system.file_identity(path) if path else numbers.fileno, numbers.objno


class Handles:
    """What one source reads. Only what was opened for it is closed with it."""

    def __init__(self, given: Location | h5py.HLObject) -> None:
        self._owned = isinstance(given, Location)
        self.remote: RawFile | None = None
        if isinstance(given, Url):
            self.root, self.remote = _open_remote(given)
        else:
            self.root = open_file(given) if isinstance(given, Path) else given
        self.paths = {given: None} if isinstance(given, Path) else {}
        self.identities: dict[Hashable, None] = {}
        file = self.root if self._owned else self.root.file
        self.live = is_live(file)
        self._swmr = reads_swmr(file)
        self.from_file_object = not isinstance(given, Path) and file.driver == "fileobj"
        self.growing = False
        self._items: list[h5py.HLObject] = []
        self._raw: dict[Path, RawFile] = {}

    def keep(self, item: h5py.HLObject) -> h5py.HLObject:
        if item is not self.root and not self._swmr:
            self._items.append(item)  # one behind an external link outlives `File.close`
        return item

    def hold(self, dataset: h5py.Dataset) -> RawFile | None:
        """Note that `dataset` is read, and give access to its file's bytes if that is safe."""
        file = self.keep(dataset).file
        path = path_of(file)
        self.identities[_identity(dataset, path)] = None
        if self.remote:
            return self.remote
        self.growing |= self._owned and dataset.maxshape != dataset.shape
        if path is None:
            if file.driver == "core" and os.path.isfile(file.filename):
                self.paths[Path(file.filename).absolute()] = None
            return None
        self.paths[path] = None
        if file.mode != "r":
            file.flush()  # for copies of the source, which open the path
            return None  # only the library knows what has been written since
        if not _has_plain_driver(file):
            return None
        # A duplicate of the library's descriptor would keep its lock after the user closes it.
        if path not in self._raw:
            self._raw[path] = open_raw(path)
        return self._raw[path]

    def close(self) -> None:
        for raw in self._raw.values():
            raw.close()
        for item in self._items:
            if item.id.valid:
                item.id.close()
        if self._owned:
            self.root.close()
