"""Reading a file of centers, which is trusted no more than any other."""

from __future__ import annotations

import contextlib
import functools
import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..checkpoint import read_checkpoint
from ..._data.options import format_bytes
from ..._sources import open_source
from ..._sources.formats import head_of
from ..._sources.formats.csv.table import is_csv, read_csv_centers
from ..._util.messages import warn
from ..._util.writing import set_aside
from .writing import CENTERS_FORMAT, FORMAT_VERSION, digest_of

_BYTES_PER_VALUE = 24  # while they are read, checked and laid out for the search
_MOST_EXPANSION = 64  # centers hardly compress, so a file that claims more is mostly unwritten
_ALWAYS_READ_BYTES = 1 << 26
_MOST_JSON_BYTES = 1 << 28
_KINDS: dict[str, Any] = {
    "source": list | tuple,
    "dataset": str,
    "columns": list | tuple,
    "column_names": list,
    "normalize": bool,
    "standardize": bool,
    "scales": list,
    "transpose": bool,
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


def read_centers(name: str) -> tuple[Any, dict[str, Any]]:
    """The centers in a file, and the options that they were made with, if it says."""
    path = Path(os.path.expanduser(name))
    if not path.is_file():
        raise FileNotFoundError(f"the file of centers {path} does not exist")
    if h5py.is_hdf5(path):
        return _read_hdf5(path)
    head = head_of(path)
    if head is None or not is_csv(path, head):
        table = StoredTable(path, None)
        return table, _options_beside(path, table)
    centers, names, notes = read_csv_centers(path)
    for note in notes:
        warn(note)
    return centers, _options_beside(path, centers) | ({"column_names": names} if names else {})


def _read_hdf5(path: Path) -> tuple[Any, dict[str, Any]]:
    try:
        with h5py.File(path, "r") as file:
            kind = str(file.attrs.get("format"))
            about = dict(file.attrs) if kind == CENTERS_FORMAT else None
            dataset = "centers" if "centers" in file else None
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise OSError(f"{path} cannot be read and may be damaged: {error}") from error
    if "incseed checkpoint" in kind:
        saved = read_checkpoint(path)
        origins = saved.ledger.origins
        centers = saved.points[: saved.n_yielded] if saved.scales is None else saved.centers
        return centers, saved.settings._asdict() | {
            "source": [file for origin in origins for file in origin.files],
            "dataset": origins[0].location.dataset,
            "init": len(saved.init),
            "scales": None if saved.scales is None else saved.scales.tolist(),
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
