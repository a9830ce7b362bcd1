"""From what the user typed to the files that it means."""

from __future__ import annotations

import glob
import json
import os
import re
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from .._util.messages import listing
from .._util.paths import identity

_PATH_TYPES = (str, bytes, os.PathLike)
ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
ARROW_SUFFIXES = (".arrow", ".feather", ".ipc")
_PART_SUFFIXES = (".parquet", ".parq", ".pq", *ARROW_SUFFIXES)
# What Spark, Dask and Hugging Face's datasets write beside the parts of a table.
_RECORD = re.compile(
    r"_(SUCCESS|temporary|(common_)?metadata|(started|committed)_.*)|(state|dataset_(info|dict))\.json"
)
_MOST_STATE_BYTES = 2**24


class FoundFiles(NamedTuple):
    paths: list[Path]  # none for an object
    notes: tuple[str, ...] = ()
    corrected: str = ""  # as in `Description`


def files_of(source: Any) -> list[Path] | None:
    """The files and zarr stores that `source` stands for, in order; None if it is an object."""
    return find_files(source).paths or None


def find_files(source: Any) -> FoundFiles:
    if isinstance(source, _PATH_TYPES):
        source = [source]
    if not isinstance(source, list | tuple) or not source:
        return FoundFiles([])
    if not all(isinstance(item, _PATH_TYPES) for item in source):
        if isinstance(source[0], (*_PATH_TYPES, h5py.HLObject)):
            raise ValueError("a list of files must hold only paths; pass the path of each file")
        return FoundFiles([])
    each = [_expand(os.path.expanduser(os.fsdecode(item))) for item in source]
    paths = [path for found in each for path in found.paths]
    notes = [note for found in each for note in found.notes]
    counts = Counter(map(identity, paths)) if len(paths) > 1 else Counter()
    if len(counts) < len(paths) and counts:
        repeated = [path for path in paths if counts[identity(path)] > 1]
        notes.append(f"a file is read more than once, as {listing(repeated, 4)}; name each once")
    return FoundFiles(paths, tuple(notes), max(found.corrected for found in each))


def _expand(text: str) -> FoundFiles:
    if not text:
        raise FileNotFoundError("the path is empty; name a file")
    try:
        os.stat(text)  # unlike exists(), it tells a missing file from a forbidden one
    except (FileNotFoundError, NotADirectoryError):
        return _matches(text)
    path = Path(text).absolute()
    if not _is_folder(path):
        return FoundFiles([path])
    found = _parts_in(path)
    return found._replace(notes=found.notes + _note_on_order(f"the folder {path}", found.paths))


def _matches(pattern: str) -> FoundFiles:
    if "://" in pattern:
        raise FileNotFoundError(
            f"{pattern} is a URL, and only local files are read; download it first"
        )
    if not set(pattern) & set("*?["):
        raise FileNotFoundError(f"{pattern} does not exist; check the path")
    spelled = Path(pattern).absolute().parts
    matches = [Path(match).absolute() for match in sorted(glob.glob(pattern, recursive=True))]
    kept = [
        path
        for path in matches
        if not any(_RECORD.fullmatch(name) and name not in spelled for name in path.parts)
    ]
    kept = _without_leftovers(kept) or kept
    if not kept:
        raise FileNotFoundError(f"no file matches {pattern}")
    each = [_parts_in(path) if _is_folder(path) else FoundFiles([path]) for path in kept]
    listed = [path for found in each for path in found.paths]
    paths = [*dict.fromkeys(listed)]  # ** matches a folder and its files too
    notes = _note_on_order(f"the pattern {pattern}", paths)
    for folder in {path.parent for path in paths}:
        if (folder / "_delta_log").is_dir():
            notes += (f"{folder} is a Delta Lake table, whose files may hold deleted rows",)
    fewer = len(kept) < len(matches) or len(paths) < len(listed) or any(f.corrected for f in each)
    return FoundFiles(paths, notes, f"read more files for {pattern}, or some twice" * fewer)


def is_zarr_store(path: Path) -> bool:
    return any((path / mark).exists() for mark in ZARR_MARKS)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr_store(path)


def _parts_in(folder: Path) -> FoundFiles:
    """The Parquet or Arrow files below a folder, part 2 before part 10."""
    if "_delta_log" in (folder.name, *(path.name for path in folder.glob("_delta_log"))) or any(
        folder.glob("metadata/*.metadata.json")
    ):
        raise ValueError(
            f"{folder} is a Delta Lake or Iceberg table, whose files may hold deleted rows; pass "
            "the batches that its own library reads"
        )

    def is_part(path: Path) -> bool:
        # Writers keep their own records under such names.
        hidden = any(name[0] in "._" for name in path.relative_to(folder).parts)
        return path.suffix.lower() in _PART_SUFFIXES and not hidden and not path.is_dir()

    found = sorted(filter(is_part, folder.rglob("*")), key=_counting)
    if not (parts := _without_leftovers(found)):
        from .foreign import explain_folder

        raise IsADirectoryError(explain_folder(folder))
    splits = dict.fromkeys(path.parent.name for path in parts)
    note = (
        f"{folder} has the splits {listing(splits)}, and all are read; to read one, name its folder"
    )
    notes = (note,) * (len(splits) > 1 and (folder / "dataset_dict.json").exists())
    return FoundFiles(parts, notes, f"also read the cache files in {folder}" * (parts != found))


def _without_leftovers(paths: list[Path]) -> list[Path]:
    """Hugging Face's datasets leaves caches, and the parts of earlier saves, beside a table."""

    @cache
    def own_files(folder: Path) -> set[str] | None:
        try:
            with (folder / "state.json").open("rb") as file:
                state = json.loads(file.read(_MOST_STATE_BYTES))
            return {entry["filename"] for entry in state["_data_files"]}
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None

    def is_own(path: Path) -> bool:
        if path.suffix != ".arrow" or not (path.parent / "dataset_info.json").exists():
            return True
        own = own_files(path.parent)
        return not path.name.startswith("cache-") if own is None else path.name in own

    return [*filter(is_own, paths)]


def _counting(path: Path) -> tuple[list[Any], Path]:
    runs = re.split(r"([0-9]+)", str(path))
    return [int(run) if index % 2 else run for index, run in enumerate(runs)], path


def _note_on_order(what: str, paths: list[Path]) -> tuple[str, ...]:
    """A folder orders its files by their numbers, and a pattern by their letters."""
    by_number, by_letter = sorted(paths, key=_counting), sorted(paths, key=str)
    other = by_letter if paths == by_number else by_number
    for ours, theirs in zip(paths, other, strict=True):
        if ours != theirs:
            common = os.path.commonpath([ours, theirs])
            first, second = (path.relative_to(common) for path in (ours, theirs))
            return (
                f"in {what}, the rows of {first} come before those of {second}, as a folder sorts "
                "by number and a pattern by letter; to choose the order, pass a list of the files",
            )
    return ()
