"""A file of centers is checked as carefully as any other input when it is read."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..._data.space import TRANSFORMS, Space
from ..._data.values import check_values
from ..._refine.plan import Centroids
from ..._refine.store import RefinementStore
from ..._sources import center_table_columns, centers_in_text, open_source
from ..._util.checks import format_bytes
from ..._util.messages import warn
from ..._util.paths import local_path, real_path
from ..._util.records import read_mark
from ..._util.room import require_room
from ..._util.rows import are_equal, as_dense, without_negative_zeros
from ..._util.stored import stored_array
from ..._util.writing import set_aside
from ..checkpoint.record import CHECKPOINT, read_checkpoint
from ..checkpoint.snapshot import Snapshot
from ..model import Provenance
from .center_table import headings_of, in_order, parquet_table
from .centers import CENTERS_FORMAT, FIGURES, figures_of
from .files import FORMAT_VERSION, digest_of

_BYTES_PER_VALUE = 24  # A value takes this much while it is read, checked and indexed.
_MOST_EXPANSION = 64  # Centers hardly compress, so a file that claims more is mostly empty.
_ALWAYS_READ_BYTES = 1 << 26
_MOST_JSON_BYTES = 1 << 28
_KINDS: dict[str, Any] = {
    "source": list | tuple,
    "dataset": str,
    "columns": list | tuple,
    "column_names": list,
    "full_width": int,
    "on_missing": str,
    "transpose": bool,
    **dict.fromkeys(TRANSFORMS, bool),
}


class StoredTable:
    """This table's shape is known, and checked, before `np.asarray` reads it."""

    def __init__(self, path: Path, dataset: str | None, columns: list[str] | None = None) -> None:
        self._open = functools.partial(open_source, path, dataset, columns=columns)
        with contextlib.closing(self._open()) as source:
            self.shape = source.shape
            self.dtype = source.dtype
            self.files = source.files
            self.column_names = source.column_names and list(source.column_names)
        self._path = path

    @functools.cached_property
    def _values(self) -> np.ndarray:
        k, d = self.shape
        stored = sum(file.stat().st_size for file in self.files)
        size = k * d * _BYTES_PER_VALUE
        if size > _ALWAYS_READ_BYTES and k * d > _MOST_EXPANSION * stored:
            raise ValueError(
                f"{self._path} has {stored:,} bytes and claims {k:,} centers of {d:,} values, "
                f"which would take {format_bytes(size)} of memory; name a file of centers"
            )
        what = f"{self._path} claims {k:,} centers of {d:,} values, which"
        require_room(what, "name a file of centers", size)
        with contextlib.closing(self._open()) as source:
            return source.read(0, k, np.empty(self.shape, source.working_dtype))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self._values, dtype)


class StoredCenters(NamedTuple):
    name: str
    centers: Any  # This is an array or a `StoredTable`, in the user's units.
    about: dict[str, Any]  # This is the file's description. Only its options are checked.
    provenance: Provenance
    files: tuple[Path, ...]  # These are all the files that were read.

    def centroids(self) -> Centroids:
        """Check the centers, and return them with the counts and the cost if the file has those."""
        centers = np.array(self.centers)
        figures = self.about.get("figures")
        check_values(centers, self.name)
        if figures is None:
            return Centroids(centers)
        try:
            counts = self.about["counts"]
            cost, n_iter, estimated = map(figures.get, FIGURES)
            counts = np.asarray(counts)
            stored_array({"counts": counts}, "counts", counts.dtype, (len(centers),), 0, 1e100)
            return Centroids(centers, counts, float(cost), int(n_iter), bool(estimated))
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
            raise ValueError(
                f"the counts or the cost stored with {self.name} are damaged; restore a copy"
            ) from None


def read_centers(name: str, refined: bool = False) -> StoredCenters:
    """Read the centers of a result file, a checkpoint, or any table.

    A checkpoint gives its seeds. With `refined`, it gives any finished refinement instead.
    """
    centers, about = _read(local_path(name), refined)
    files = real_path(name), real_path(f"{name}.json"), *getattr(centers, "files", ())
    options = about.get("options", {}) | {"parts": about.get("parts", [])}
    d = centers.shape[1]
    names = options["column_names"] = getattr(centers, "column_names", None) or options.get(
        "column_names"
    )
    if names and not (len(names) == d and all(isinstance(each, str) for each in names)):
        raise ValueError(f"the names stored with {name} do not fit its centers; restore a copy")
    provenance = Provenance(options, Space.from_options(options, d, name))
    return StoredCenters(name, centers, about, provenance, files)


def _read(path: Path, refined: bool) -> tuple[Any, dict[str, Any]]:
    if not path.is_file():
        raise FileNotFoundError(f"the file of centers {path} does not exist")
    if h5py.is_hdf5(path):
        return _read_hdf5(path, refined)
    if (in_text := centers_in_text(path)) is None:
        if found := _read_parquet(path):
            return found
        table = StoredTable(path, None)
        return table, _about_beside(path, table)
    centers, names, notes = in_text
    for note in notes:
        warn(note)
    if names and center_table_columns(names):
        centers = in_order(str(path), centers[:, 0], centers[:, 2:])
        about = _about_table(path, centers, names[2:], _about_beside(path, centers, edited=True))
    else:
        about = _about_beside(path, centers)
        named = {"column_names": names} if names else {}
        about |= {"options": about.get("options", {}) | named}
    if about.get("centers_sha256") not in (None, digest_of(centers)):
        # Text does not keep the dtype, and the digest shows that it was float32.
        centers = centers.astype(np.float32)
    return centers, about


def _read_parquet(path: Path) -> tuple[Any, dict[str, Any]] | None:
    is_parquet = path.suffix.lower() == ".parquet" and importlib.util.find_spec("pyarrow")
    if not (found := is_parquet and parquet_table(path)):
        return None
    headings, text = found
    numbers, table = (StoredTable(path, None, names) for names in (headings[:1], headings[2:]))
    centers = in_order(str(path), np.asarray(numbers)[:, 0], np.asarray(table))
    about: Any = {}
    if text:
        with contextlib.suppress(ValueError, RecursionError):
            about = json.loads(text)
        about = _checked(about, path, f"the options in {path} are damaged; restore a copy")
    return centers, _about_table(path, centers, [*(table.column_names or ())], about)


def _about_table(
    path: Path, centers: np.ndarray, names: list[str], about: dict[str, Any]
) -> dict[str, Any]:
    """Return what still holds of the description of a table that may have been edited.

    The options hold while the columns are the same, and the counts and cost while the values are.
    """
    stored = [*map(str, about.get("options", {}).get("column_names") or ())]
    written = headings_of(stored, len(names))[2:]
    # A header loses the spaces around a name.
    if not about or [*map(str.split, names)] != [*map(str.split, written)]:
        warn(
            f"{path} has no stored options that fit it, so rows are not standardized or normalized "
            "for it; if they were, use the file as incseed wrote it"
        )
        unnamed = names == headings_of(None, len(names))[2:]
        return {"options": {} if unnamed else {"column_names": names}}
    if _describes(about, centers):
        return about
    return {name: about[name] for name in about.keys() & {"options", "parts"}}


def _read_hdf5(path: Path, refined: bool) -> tuple[Any, dict[str, Any]]:
    try:
        with h5py.File(path, "r") as file:
            kind = read_mark(file, "format")
            about = dict(file.attrs) if kind == CENTERS_FORMAT.encode() else None
            dataset = "centers" if "centers" in file else None
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise OSError(f"{path} cannot be read and may be damaged: {error}") from error
    damaged = f"the options in {path} are damaged; restore a copy"
    if kind == CHECKPOINT.mark:
        saved, about = _in_checkpoint(read_checkpoint(path), refined)
        return saved, _checked(about, path, damaged)
    if about is None:
        return StoredTable(path, dataset), {}
    for name in about.keys() & {"options", "parts", "figures"}:
        with contextlib.suppress(ValueError, RecursionError):
            about[name] = json.loads(str(about[name]))
    about = _checked(about, path, damaged)
    centers = StoredTable(path, dataset)
    if "figures" in about:
        counts = StoredTable(path, "counts")
        if counts.shape == (centers.shape[0], 1):
            about["counts"] = np.asarray(counts)[:, 0].astype(counts.dtype)
    return centers, about


def _in_checkpoint(saved: Snapshot, refined: bool) -> tuple[np.ndarray, dict[str, Any]]:
    origins = saved.ledger.origins
    state = saved.refinement
    d = saved.fingerprint.shape[1]
    options = saved.options | saved.columns | saved.space.to_options()
    options["source"] = [str(file) for origin in origins for file in origin.files]
    options["dataset"] = origins[0].dataset
    with CHECKPOINT.distrusting(saved.name):
        store = RefinementStore(state)
        finished = store.last_centers(d) if refined else None
        outcome = None if finished is None else store.last_outcome(d, len(finished))
    if finished is None:
        if refined and state:
            warn(f"{saved.name} has no finished refinement of all its rows, so its seeds are used")
        if refined and not saved.n_yielded:
            raise ValueError(f"{saved.name} has no centers yet; let its job go on first")
        unrounded = saved.centers[: saved.n_yielded]
        as_given = saved.space.has_own_units or are_equal(unrounded, saved.user_centers)
        about: dict[str, Any] = {"options": options | {"init": len(saved.init)}}
        return as_dense(saved.user_centers if as_given else unrounded), about
    if len(finished) != (n_seeds := len(saved.init) + saved.n_yielded):
        warn(
            f"{saved.name} has {n_seeds} seeds; the {len(finished)} centers that it refined "
            "are used"
        )
    user_centers = saved.space.to_user(finished).astype(saved.user_centers.dtype)
    about = {"options": options | {"refined": True}}
    if outcome is None:
        return as_dense(without_negative_zeros(user_centers)), about
    result = Centroids.of(outcome, user_centers, saved.fingerprint.weights_digest is not None)
    return result.centers, about | {"figures": figures_of(result), "counts": result.counts}


def _about_beside(path: Path, centers: Any, edited: bool = False) -> dict[str, Any]:
    """Read the JSON file beside `path`. It must describe these centers, unless `edited` is set."""
    companion = Path(f"{path}.json")
    aside = set_aside(Path(os.path.realpath(companion)))
    if companion.is_file():
        damaged = f"{companion} does not hold the options of {path}; remove it"
        about = _checked(_read_json(companion), companion, damaged)
        if edited or _describes(about, centers):
            return about
        warn(f"{companion} describes other centers than those in {path}, so it is not used")
    elif aside.exists():
        killed = (
            f"the command that wrote {path} was killed before it wrote {companion}; run it again, "
            f"or remove {aside} to use the centers without their options"
        )
        about = _checked(_read_json(aside), aside, killed)
        if "centers_sha256" not in about or not _describes(about, centers):
            raise ValueError(killed)
        return about
    return {}


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes()) if path.stat().st_size <= _MOST_JSON_BYTES else None
    except (ValueError, RecursionError):
        return None


def _checked(about: Any, path: Path, refusal: str) -> dict[str, Any]:
    options = about.get("options") if isinstance(about, dict) else None
    version = about.get("format_version") if isinstance(about, dict) else None
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise ValueError(f"{path} is from a newer incseed; upgrade incseed")
    if not isinstance(options, dict) or not all(
        isinstance(options.get(name), kind | None) for name, kind in _KINDS.items()
    ):
        raise ValueError(refusal)
    return dict(about)


def _describes(about: dict[str, Any], centers: Any) -> bool:
    if about["options"].get("k", centers.shape[0]) != centers.shape[0]:
        return False
    if "centers_sha256" not in about:  # The first release stored no digest.
        return True
    values = np.asarray(centers)
    with np.errstate(over="ignore"):  # A text file does not say that it was float32.
        return about["centers_sha256"] in (digest_of(values), digest_of(values.astype(np.float32)))
