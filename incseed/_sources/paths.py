"""From what the user typed to the files that it means."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path
from typing import Any

import h5py

_PATH_TYPES = (str, bytes, os.PathLike)
ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_ARROW_SUFFIXES = (".parquet", ".parq", ".pq", ".arrow", ".feather", ".ipc")


def files_of(source: Any) -> list[Path] | None:
    """The files and zarr stores that `source` stands for, in order; None if it is an object."""
    paths = None if isinstance(source, h5py.HLObject) else _as_paths(source)
    return paths and [file for path in paths for file in _within(path)]


def _as_paths(source: Any) -> list[Path] | None:
    """The absolute paths that `source` names, in order; None if it is not a path or a list."""
    if isinstance(source, _PATH_TYPES):
        return _expand(source)
    if not isinstance(source, list | tuple) or not source:
        return None
    if all(isinstance(item, _PATH_TYPES) for item in source):
        return [path for item in source for path in _expand(item)]
    if isinstance(source[0], (*_PATH_TYPES, h5py.HLObject)):
        raise ValueError("a list of files must hold only paths; pass the path of each file")
    return None


def _expand(given: Any) -> list[Path]:
    text = os.path.expanduser(os.fsdecode(given))
    if not text:
        raise FileNotFoundError("the path is empty; name a file")
    try:
        os.stat(text)  # unlike exists(), it tells a missing file from a forbidden one
        return [Path(text).absolute()]
    except (FileNotFoundError, NotADirectoryError):
        pass
    if "://" in text:
        raise FileNotFoundError(
            f"{text} is a URL, and only local files are read; download it first"
        )
    if not set(text) & set("*?["):
        raise FileNotFoundError(f"{text} does not exist; check the path")
    matches = sorted(glob.glob(text, recursive=True))
    if not matches:
        raise FileNotFoundError(f"no file matches {text}")
    return [Path(match).absolute() for match in matches]


def is_zarr_store(path: Path) -> bool:
    return any((path / mark).exists() for mark in ZARR_MARKS)


def _within(path: Path) -> list[Path]:
    if not path.is_dir() or is_zarr_store(path):
        return [path]
    if not (files := _parts_in(path)):
        from .foreign import explain_folder

        raise IsADirectoryError(explain_folder(path))
    return files


def _parts_in(folder: Path) -> list[Path]:
    """The Parquet or Arrow files below a folder, part 2 before part 10."""
    if (folder / "_delta_log").is_dir() or any(folder.glob("metadata/*.metadata.json")):
        raise ValueError(
            f"{folder} is a Delta Lake or Iceberg table, whose files may hold deleted rows; pass "
            "the batches that its own library reads"
        )

    def is_part(path: Path) -> bool:
        # Writers keep their own records under such names.
        hidden = any(name[0] in "._" for name in path.relative_to(folder).parts)
        return path.suffix.lower() in _ARROW_SUFFIXES and not hidden and not path.is_dir()

    def counting(path: Path) -> tuple[list[Any], Path]:
        runs = re.split(r"([0-9]+)", str(path))
        return [int(run) if index % 2 else run for index, run in enumerate(runs)], path

    return sorted(filter(is_part, folder.rglob("*")), key=counting)
