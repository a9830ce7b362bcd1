"""Named plain arrays with a format, versions and a checksum: in a pickle, or as an HDF5 file.

Reading trusts nothing in the file.
"""

from __future__ import annotations

import contextlib
import errno
import hashlib
import math
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .._version import __version__
from . import system
from .errors import DamagedFileError
from .messages import printable
from .paths import output_path
from .stored import Arrays
from .urls import Location
from .writing import writing

Record = tuple[dict[str, Any], Arrays]  # the marks, and the content
Allocate = Callable[[int, np.dtype], np.ndarray]  # gives a 1-D array of so many values
_MISUSE = AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError


class RecordFormat(NamedTuple):
    noun: str  # the mark `format` is "incseed" and this
    versions: dict[str, int]  # these are written; each from 1 up to them is read

    @property
    def mark(self) -> bytes:
        return f"incseed {self.noun}".encode()

    def seal(self, arrays: Arrays) -> Record:
        return {"format": self.mark, **self.versions, "sha256": checksum(arrays).encode()}, arrays

    def unseal(self, record: Record, name: str) -> Arrays:
        marks, arrays = record
        self._check_marks(marks, name)
        if marks["sha256"] != checksum(arrays).encode():
            raise self.damaged(name, "its checksum does not match its content")
        return arrays

    def read(
        self, path: Path, name: str, allocate: Allocate = np.empty, scalars_only: bool = False
    ) -> Record:
        """The record in a file, still to be unsealed. `scalars_only` is for a first look."""
        with self._opened(path, name) as (file, marks, size), self._reading(name):
            return marks, _read_arrays(file, size, allocate, scalars_only)

    def replaceable(self, path: Any, input_files: Iterable[Location]) -> Path:
        """Check that `path` is no input, and holds nothing or only a file of this format."""
        target = output_path(path, input_files, self.noun)
        if target.exists() and target.stat().st_size:
            with self._opened(target, f"{self.noun} {target}"):
                pass
        return target

    def damaged(self, name: str, cause: str) -> DamagedFileError:
        return DamagedFileError(
            f"{name} is damaged, or is no {self.noun} ({printable(' '.join(cause.split()))}); "
            "restore a copy, or name another path"
        )

    @contextlib.contextmanager
    def distrusting(self, name: str) -> Iterator[None]:
        """Goes around the use of stored values, which may be of any type."""
        try:
            yield
        except _MISUSE as error:
            raise self.damaged(name, f"{type(error).__name__}: {error}") from error

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.ENOMEM):
                raise
            raise self.damaged(
                name, f"it is truncated, corrupt or not an HDF5 file: {error}"
            ) from error

    @contextlib.contextmanager
    def _opened(self, path: Path, name: str) -> Iterator[tuple[h5py.File, dict[str, Any], int]]:
        """The file, its marks and its own size: by now, another file may have taken its path."""
        with system.open_stream(path) as stream, contextlib.ExitStack() as stack:
            with self._reading(name):
                file = stack.enter_context(h5py.File(stream, "r"))
                marks = {key: read_mark(file, key) for key in ("format", *self.versions, "sha256")}
            self._check_marks(marks, name)
            yield file, marks, os.fstat(stream.fileno()).st_size

    def _check_marks(self, marks: dict[str, Any], name: str) -> None:
        if marks["format"] != self.mark:
            raise ValueError(
                f"{name} is an HDF5 file, but not an incseed {self.noun}; name another"
            )
        for key, known in self.versions.items():
            version = marks[key]
            if not isinstance(version, int) or version < 1:
                raise self.damaged(name, f"its {key} is {version!r}")
            if version > known:
                raise ValueError(
                    f"{name} is from a newer incseed: its {key} is {version}, and "
                    f"incseed {__version__} knows up to {known}; upgrade incseed"
                )


def write_record(record: Record, path: Path) -> None:
    marks, arrays = record
    # The 1.8 format has checksums on all its own structures, as long as no string is of variable
    # length.
    with writing(path) as draft, draft.as_hdf5(libver=("v108", "v108")) as file:
        for name, mark in marks.items():
            file.attrs[name] = np.array(mark)
        for name, array in arrays.items():
            file[name] = array


def checksum(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        little = array.astype(array.dtype.newbyteorder("<"), order="C", copy=False)
        digest.update(f"{name} {little.dtype.str} {list(array.shape)}\n".encode())
        digest.update(little.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def read_mark(file: h5py.File, name: str) -> Any:
    """An attribute such as "format", with text as bytes; None unless it is one value."""
    if name not in file.attrs or file.attrs.get_id(name).shape != ():
        return None
    value = file.attrs[name]
    return value.encode() if isinstance(value, str) else np.asarray(value).item()


def _read_arrays(file: h5py.File, budget: int, allocate: Allocate, scalars_only: bool) -> Arrays:
    """Every dataset, if together they are no larger than the file that claims to hold them."""
    arrays = {}

    def read(name: str, item: Any) -> None:
        nonlocal budget
        if not isinstance(item, h5py.Dataset) or (scalars_only and item.shape != ()):
            return
        if (
            item.dtype.kind not in "iufS"
            or item.shape is None
            or item.chunks
            or item.external
            or item.is_virtual
        ):
            raise ValueError(f"{name} is not a plain array")
        count = math.prod(item.shape)
        dtype = item.dtype.newbyteorder("=")
        budget -= dtype.itemsize * count
        if budget < 0:
            raise ValueError(f"{name} claims more data than the file holds")
        if count and item.shape:
            arrays[name] = allocate(count, dtype).reshape(item.shape)
            item.read_direct(arrays[name])
        else:
            arrays[name] = np.asarray(item[...], dtype)

    file.visititems(read)  # follows no soft or external link
    return arrays
