"""Reading a file of centers, which is trusted no more than any other."""

from __future__ import annotations

import contextlib
import functools
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..._data.space import TRANSFORMS, Space
from ..._sources import open_source
from ..._sources.centers import centers_in_text
from ..._util.checks import format_bytes
from ..._util.messages import warn
from ..._util.paths import real_path
from ..._util.records import read_mark
from ..._util.writing import set_aside
from ..checkpoint.record import CHECKPOINT, read_checkpoint
from .centers import CENTERS_FORMAT
from .files import FORMAT_VERSION, digest_of

_BYTES_PER_VALUE = 24  # while they are read, checked and laid out for the search
_MOST_EXPANSION = 64  # centers hardly compress, so a file that claims more is mostly unwritten
_ALWAYS_READ_BYTES = 1 << 26
_MOST_JSON_BYTES = 1 << 28
_KINDS: dict[str, Any] = {
    "source": list | tuple,
    "dataset": str,
    "columns": list | tuple,
    "column_names": list,
    "transpose": bool,
    **dict.fromkeys(TRANSFORMS, bool),
}


class StoredTable:
    """A table whose shape is known, and checked, before `np.asarray` reads it."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        self._open = functools.partial(open_source, path, dataset)
        with contextlib.closing(self._open()) as source:
            self.shape, self.files = source.shape, source.files
        self._path = path

    @functools.cached_property
    def _values(self) -> np.ndarray:
        (k, d), stored = self.shape, sum(file.stat().st_size for file in self.files)
        size = k * d * _BYTES_PER_VALUE
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if size > memory or (size > _ALWAYS_READ_BYTES and k * d > _MOST_EXPANSION * stored):
            raise ValueError(
                f"{self._path} has {stored:,} bytes and claims {k:,} centers of {d:,} values, "
                f"which would take {format_bytes(size)} of memory; name a file of centers"
            )
        with contextlib.closing(self._open()) as source:
            return source.read(0, k, np.empty(self.shape, source.working_dtype))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self._values, dtype)


class StoredCenters(NamedTuple):
    name: str
    centers: Any  # in the user's units: an array, or a `StoredTable`
    made_with: dict[str, Any]  # the options, as far as the file says
    space: Space
    files: tuple[Path, ...]  # all that was read


def read_centers(name: str) -> StoredCenters:
    """Read the centers of a result file, a checkpoint, or any table."""
    centers, made_with = _read(Path(os.path.expanduser(name)))
    files = real_path(name), real_path(f"{name}.json"), *getattr(centers, "files", ())
    space = Space.from_options(made_with, centers.shape[1], name)
    return StoredCenters(name, centers, made_with, space, files)


def _read(path: Path) -> tuple[Any, dict[str, Any]]:
    if not path.is_file():
        raise FileNotFoundError(f"the file of centers {path} does not exist")
    if h5py.is_hdf5(path):
        return _read_hdf5(path)
    if (in_text := centers_in_text(path)) is None:
        table = StoredTable(path, None)
        return table, _options_beside(path, table)
    centers, names, notes = in_text
    for note in notes:
        warn(note)
    return centers, _options_beside(path, centers) | ({"column_names": names} if names else {})


def _read_hdf5(path: Path) -> tuple[Any, dict[str, Any]]:
    try:
        with h5py.File(path, "r") as file:
            kind = read_mark(file, "format")
            about = dict(file.attrs) if kind == CENTERS_FORMAT.encode() else None
            dataset = "centers" if "centers" in file else None
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise OSError(f"{path} cannot be read and may be damaged: {error}") from error
    if kind == CHECKPOINT.mark:
        saved = read_checkpoint(path)
        origins = saved.ledger.origins
        unrounded = saved.centers[: saved.n_yielded]
        centers = saved.user_centers if saved.space.has_own_units else unrounded
        return centers, saved.settings._asdict() | {
            "source": [file for origin in origins for file in origin.files],
            "dataset": origins[0].dataset,
            "init": len(saved.init),
            **saved.space.to_options(),
        }
    if about is None:
        return StoredTable(path, dataset), {}
    with contextlib.suppress(ValueError, RecursionError):
        about["options"] = json.loads(str(about.get("options")))
    damaged = f"the options in {path} are damaged; restore a copy"
    return StoredTable(path, dataset), _checked_options(about, path, damaged)


def _options_beside(path: Path, centers: Any) -> dict[str, Any]:
    companion = Path(f"{path}.json")
    aside = set_aside(Path(os.path.realpath(companion)))
    if companion.is_file():
        about = _read_json(companion)
        damaged = f"{companion} does not hold the options of {path}; remove it"
        options = _checked_options(about, companion, damaged)
        if _describes(about, centers):
            return options
        warn(f"{companion} describes other centers than those in {path}, so it is not used")
    elif aside.exists():
        about = _read_json(aside)
        killed = (
            f"the command that wrote {path} was killed before it wrote {companion}; run it again, "
            f"or remove {aside} to use the centers without their options"
        )
        options = _checked_options(about, aside, killed)
        if "centers_sha256" not in about or not _describes(about, centers):
            raise ValueError(killed)
        return options
    return {}


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes()) if path.stat().st_size <= _MOST_JSON_BYTES else None
    except (ValueError, RecursionError):
        return None


def _checked_options(about: Any, path: Path, refusal: str) -> dict[str, Any]:
    options = about.get("options") if isinstance(about, dict) else None
    version = about.get("format_version") if isinstance(about, dict) else None
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise ValueError(f"{path} is from a newer incseed; upgrade incseed")
    if not isinstance(options, dict) or not all(
        isinstance(options.get(name), kind | None) for name, kind in _KINDS.items()
    ):
        raise ValueError(refusal)
    return options


def _describes(about: dict[str, Any], centers: Any) -> bool:
    if about["options"].get("k", centers.shape[0]) != centers.shape[0]:
        return False
    if "centers_sha256" not in about:  # as in the first release
        return True
    values = np.asarray(centers)
    with np.errstate(over="ignore"):  # text does not say that it was float32
        return about["centers_sha256"] in (digest_of(values), digest_of(values.astype(np.float32)))
