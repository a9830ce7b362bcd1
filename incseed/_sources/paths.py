"""From what the user typed to the files that it means."""

from __future__ import annotations

import glob
import json
import operator
import os
import re
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from .._util import system
from .._util.messages import listing
from .._util.paths import identity
from .._util.threads import run_each
from .._util.urls import Url, has_wildcard, location_of
from .kinds import is_a
from .remote.access import Access
from .remote.failures import explained, reporting_failures

_PATH_TYPES = (str, bytes, os.PathLike, Url)
ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
ARROW_SUFFIXES = (".arrow", ".feather", ".ipc")
_PART_SUFFIXES = (".parquet", ".parq", ".pq", *ARROW_SUFFIXES)
# What Spark, Dask and Hugging Face's datasets write beside the parts of a table.
_RECORD = re.compile(
    r"_(SUCCESS|temporary|(common_)?metadata|(started|committed)_.*)|(state|dataset_(info|dict))\.json"
)
_MOST_STATE_BYTES = 2**24
_ASKED_AT_ONCE = 16  # URLs


class FoundFiles(NamedTuple):
    paths: list[Any]  # local or remote; none for an object
    notes: tuple[str, ...] = ()
    corrected: str = ""  # as in `Description`


def _is_open_file(item: Any) -> bool:
    """What `fsspec.open` or a file system's `open` returns."""
    return is_a(getattr(item, "__dict__", {}).get("fs"), "fsspec", "AbstractFileSystem") and (
        "path" in vars(item) and not hasattr(item, "shape")
    )


def names_a_file(item: Any) -> bool:
    return isinstance(item, _PATH_TYPES) or _is_open_file(item)


def place_of(item: Any, access: Access | None) -> Any:
    """The text of a local path or pattern; or a URL, which with `access` is a remote path."""
    file_system = item.fs if _is_open_file(item) else None
    if file_system:
        item = item.path if "://" in item.path else file_system.unstrip_protocol(item.path)
    place = location_of(item)
    return access.path(place, file_system) if access and isinstance(place, Url) else place


def files_of(source: Any, access: Access | None = None) -> list[Any] | None:
    """The files and zarr stores that `source` stands for, in order; None if it is an object.

    Without `access`, no store is asked, and each URL stands for itself.
    """
    return find_files(source, access).paths or None


def find_files(source: Any, access: Access | None) -> FoundFiles:
    if names_a_file(source):
        source = [source]
    if not isinstance(source, list | tuple) or not source:
        return FoundFiles([])
    if not all(map(names_a_file, source)):
        if names_a_file(source[0]) or isinstance(source[0], h5py.HLObject):
            raise ValueError("a list of files must hold only paths; pass the path of each file")
        return FoundFiles([])
    places = [place_of(item, access) for item in source]
    remote = any(isinstance(place, Url) for place in places)
    each = run_each(_expand, places, _ASKED_AT_ONCE if remote else 1)
    paths = [path for found in each for path in found.paths]
    notes = [note for found in each for note in found.notes]
    counts = Counter(map(identity, paths)) if len(paths) > 1 else Counter()
    if len(counts) < len(paths) and counts:
        repeated = [path for path in paths if counts[identity(path)] > 1]
        notes.append(f"a file is read more than once, as {listing(repeated, 4)}; name each once")
    return FoundFiles(paths, tuple(notes), max(found.corrected for found in each))


def _expand(place: Any) -> FoundFiles:
    if type(place) is Url:
        return FoundFiles([place])
    with reporting_failures():
        if isinstance(place, str):
            return _expand_local(place)
        return _expand_remote(place)


def _expand_local(text: str) -> FoundFiles:
    if not text:
        raise FileNotFoundError("the path is empty; name a file")
    try:
        os.stat(text)  # unlike exists(), it tells a missing file from a forbidden one
    except OSError as error:
        if not system.is_absence(error):
            raise
        if text[0] == text[-1] == "'":
            raise FileNotFoundError(
                f"no file is named {text}, with the quotes; cmd.exe removes only double quotes"
            ) from None
        if re.match(r"(https?|s3|gs|az|hf):[/\\][^/]", text):
            raise FileNotFoundError("pathlib.Path has broken the URL; pass it as text") from None
        if not has_wildcard(text):
            raise FileNotFoundError(f"{text} does not exist; check the path") from None
        # With its backslash, Windows would sort "run10" before "run1", and give other centers.
        found = sorted(glob.glob(text, recursive=True), key=lambda name: name.replace(os.sep, "/"))
        matches = [Path(match).absolute() for match in found]
        return _among(matches, text, Path(text).absolute().parts)
    return _named(Path(text).absolute())


def _expand_remote(path: Any) -> FoundFiles:
    root, tail = path.split_pattern()
    if tail and not path.exists():
        return _among(sorted(root.glob(tail), key=_letters), str(path), path.parts)
    if path.exists() or (path.on_web and is_zarr_store(path)):  # a server need not show folders
        return _named(path)
    raise explained(FileNotFoundError(), path, None)


def _named(path: Any) -> FoundFiles:
    if not _is_folder(path):
        return FoundFiles([path])
    found = _parts_in(path)
    return found._replace(notes=found.notes + _note_on_order(f"the folder {path}", found.paths))


def _among(matches: list[Any], pattern: str, spelled: tuple[str, ...]) -> FoundFiles:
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
    return FoundFiles(
        paths, notes, f"read more files for {pattern}, or some twice" if fewer else ""
    )


def is_zarr_store(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ZARR_MARKS)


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
        hidden = any(name[0] in "._" for name in path.parts[len(folder.parts) :])
        return path.suffix.lower() in _PART_SUFFIXES and not hidden and not path.is_dir()

    found = sorted(filter(is_part, folder.rglob("*")), key=_counting)
    if not (parts := _without_leftovers(found)):
        from .foreign import explain_folder

        raise IsADirectoryError(explain_folder(folder))
    splits = dict.fromkeys(path.parent.name for path in parts)
    note = (
        f"{folder} has the splits {listing(splits)}, and all are read; to read one, name its folder"
    )
    notes = (note,) if len(splits) > 1 and (folder / "dataset_dict.json").exists() else ()
    return FoundFiles(
        parts, notes, f"also read the cache files in {folder}" if parts != found else ""
    )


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


def _letters(path: Any) -> str:
    """Names as they are on a disk: a URL's escapes would sort differently."""
    return "/".join(path.parts)


def _counting(path: Path) -> tuple[list[Any], Path]:
    runs = re.split(r"([0-9]+)", _letters(path))
    return [int(run) if index % 2 else run for index, run in enumerate(runs)], path


def _note_on_order(what: str, paths: list[Path]) -> tuple[str, ...]:
    """A folder orders its files by their numbers, and a pattern by their letters."""
    by_number = sorted(paths, key=_counting)
    by_letter = sorted(paths, key=_letters)
    other = by_letter if paths == by_number else by_number
    for ours, theirs in zip(paths, other, strict=True):
        if ours != theirs:
            common = [*map(operator.eq, ours.parts, theirs.parts), False].index(False)
            first, second = ("/".join(path.parts[common:]) for path in (ours, theirs))
            return (
                f"in {what}, the rows of {first} come before those of {second}, as a folder sorts "
                "by number and a pattern by letter; to choose the order, pass a list of the files",
            )
    return ()
