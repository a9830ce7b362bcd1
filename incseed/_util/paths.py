"""The one guard: no output replaces an input. `writing` then writes it."""

from __future__ import annotations

import fnmatch
import glob
import itertools
import os
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from . import system
from .urls import Location, Url, location_of
from .writing import wait_until_free


def real_path(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(local_path(path)))


def local_path(path: str | os.PathLike[str]) -> Path:
    if isinstance(place := location_of(path), Url):
        raise ValueError(
            f"{place} is a URL, but outputs, checkpoints and files of centers or weights must be "
            "local; name a local file, and copy it from or to the store yourself"
        )
    return Path(place)


def identity(path: Location) -> object:
    """A key that is equal for all names of one file, also of one that does not exist yet."""
    if isinstance(path, Url):
        return path.identity
    try:
        return system.file_identity(os.path.expanduser(path))
    except OSError:
        path = real_path(path)
        if path.exists():  # as for "absent/../file"
            return identity(path)
        if path == path.parent:  # It is a drive that does not exist.
            return path
        return identity(path.parent), system.name_identity(path.parent, path.name)


class Stamp(NamedTuple):
    """Changes when a file is written to or replaced."""

    inode: int
    size: int
    modified: int


def stamp(path: str | Path) -> Stamp | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return Stamp(found.st_ino, found.st_size, found.st_mtime_ns)


def files_behind(array: Any) -> tuple[Path, ...]:
    """The file of an open h5py Dataset or of a memory map, if `array` is one."""
    if isinstance(array, h5py.Dataset):
        return (real_path(array.file.filename),) if array else ()
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and array.filename:
            return (Path(array.filename),)
        array = array.base
    return ()


def output_path(path: Any, input_files: Iterable[Location], what: str) -> Path:
    """Check, before the work is done, that `path` can be written and is none of the inputs.

    An input may be a folder, such as a zarr store, and then stands for all that is in it.
    """
    target = _writable_path(path, input_files, what)
    wait_until_free(target)
    return target


def checkpoint_path(path: Any, input_files: Iterable[Location]) -> Path:
    """Check it as an output. Another process may have it open, as that must not stop a run."""
    return _writable_path(path, input_files, "checkpoint")


def _writable_path(path: Any, input_files: Iterable[Location], what: str) -> Path:
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise ValueError(f"{what} must be a path, not {path!r}")
    target = real_path(path)
    if target.exists() and not stat.S_ISREG(target.stat().st_mode):
        raise OSError(f"{what} {path} is a folder or a device; name a file")
    inputs = set(map(identity, set(input_files)))
    if identity(target) in inputs:
        raise ValueError(f"{what} {path} is an input file; choose another path")
    named_in = real_path(local_path(path).parent)  # differs if `path` is a link
    for folder in (*target.parents, named_in, *named_in.parents):
        if identity(folder) in inputs:
            raise ValueError(f"{what} {path} is inside the input {folder}; choose another path")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder of {what} {path} does not exist; create it first")
    if obstacle := system.obstacle_to_writing(target):
        raise PermissionError(f"{what} {path} {obstacle}")
    return target


def check_patterns(patterns: Iterable[str | Path], names: Iterable[str]) -> None:
    """Refuse a file that a later run would take for data: by a pattern, or in a folder of parts."""
    for name, pattern in itertools.product(names, patterns):
        where = real_path(pattern)
        if where.is_dir():
            where = Path(glob.escape(str(where)), "**", "*.parquet")
        elif where.exists():
            continue
        # A link matches by its own name, and so may what it leads to.
        places = real_path(name), real_path(local_path(name).parent) / Path(name).name
        if any(_matches(place, where) for place in places):
            raise ValueError(
                f"{name} matches {pattern}, and so would be read as data; keep it in another "
                "folder, or narrow the pattern"
            )


def _matches(path: Path, pattern: Path) -> bool:
    """Both functions ignore case where `glob` does."""
    if "**" in pattern.parts:
        return fnmatch.fnmatch(path.as_posix(), pattern.as_posix().replace("/**/", "/*"))
    return path.match(str(pattern))
