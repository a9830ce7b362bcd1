"""A snapshot as a plain, versioned record, which files and pickles both hold."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._methods.base import stored_array
from .._options import check_count, check_settings
from .._points import LARGEST_VALUE
from .._random import STREAM_VERSION
from .._version import __version__
from .snapshot import Identity, Location, Snapshot

MARKS = {"format": b"incseed checkpoint", "format_version": 1, "stream_version": STREAM_VERSION}

Arrays = dict[str, np.ndarray]
Record = tuple[dict[str, Any], Arrays]  # the marks with "sha256", and the content


class DamagedCheckpointError(OSError, ValueError):
    """Both an unreadable file and a bad value, so a handler of either kind catches it."""


def damaged(origin: str, cause: str) -> DamagedCheckpointError:
    cause = " ".join(cause.split())
    return DamagedCheckpointError(
        f"{origin} is damaged, or is no checkpoint ({cause}); restore a copy, or name another path"
    )


def to_record(snapshot: Snapshot, folder: Path | None) -> Record:
    """Paths are also stored relative to `folder`, if there is one."""
    arrays = _to_arrays(snapshot, folder)
    return MARKS | {"sha256": checksum(arrays).encode()}, arrays


def from_record(record: Record, origin: str, folder: Path | None) -> Snapshot:
    marks, arrays = record
    if marks["format"] != MARKS["format"]:
        raise ValueError(f"{origin} is an HDF5 file, but not an incseed checkpoint; name another")
    for name in ("format_version", "stream_version"):
        version, known = marks[name], MARKS[name]
        if isinstance(version, int) and isinstance(known, int) and version > known:
            raise ValueError(
                f"{origin} is from a newer incseed: its {name} is {version}, and "
                f"incseed {__version__} knows up to {known}; upgrade incseed"
            )
        if version != known:
            raise damaged(origin, f"its {name} is {version!r}")
    if marks["sha256"] != checksum(arrays).encode():
        raise damaged(origin, "its checksum does not match its content")
    try:
        return _from_arrays(arrays, folder)
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise damaged(origin, f"{type(error).__name__}: {error}") from error


def checksum(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        little = array.astype(array.dtype.newbyteorder("<"), order="C", copy=False)
        digest.update(f"{name} {little.dtype.str} {list(array.shape)}\n".encode())
        digest.update(little.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _to_arrays(snapshot: Snapshot, folder: Path | None) -> Arrays:
    identity, location, count = snapshot.identity, snapshot.location, snapshot.n_yielded
    paths = location.choices[0] if location.choices else ()
    weights = identity.weights_digest
    description = {
        "incseed": __version__,
        "options": snapshot.settings._asdict(),
        "shape": identity.shape,
        "digest": f"{identity.digest:016x}",
        "weights_digest": None if weights is None else f"{weights:016x}",
        "absolute_paths": [str(path) for path in paths],
        "relative_paths": [
            os.path.relpath(Path(os.path.realpath(path.parent), path.name), folder)
            for path in paths
            if folder
        ],
        "dataset": location.dataset,
        "weights_dataset": location.weights,
    }
    centers = snapshot.points[:count].astype(np.float32 if snapshot.single else np.float64)
    arrays = {
        "description": np.array(json.dumps(description).encode()),
        "centers": centers,
        "indices": snapshot.rows[:count],
        "init": snapshot.init,
        "ahead/centers": snapshot.points[count:],
        "ahead/indices": snapshot.rows[count:],
    }
    if not np.array_equal(centers, snapshot.points[:count]):
        arrays["unrounded_centers"] = snapshot.points[:count]
    for group, members in (("state", snapshot.state), ("refinement", snapshot.refinement)):
        arrays |= {f"{group}/{name}": array for name, array in members.items()}
    return arrays


def _group(arrays: Arrays, group: str) -> Arrays:
    prefix = f"{group}/"
    return {name[len(prefix) :]: arrays[name] for name in arrays if name.startswith(prefix)}


def _from_arrays(arrays: Arrays, folder: Path | None) -> Snapshot:
    description = json.loads(arrays["description"].item())
    n, d = (check_count("shape", size, 1) for size in description["shape"])

    def points(name: str, count: int | None, dtype: type = np.float64) -> np.ndarray:
        return stored_array(arrays, name, dtype, (count, d), -LARGEST_VALUE, LARGEST_VALUE)

    def text(name: str) -> str | None:
        if not isinstance(description[name], (str, type(None))):
            raise ValueError(f"{name} is not text")
        return description[name]

    rows, ahead_rows = (
        stored_array(arrays, name, np.int64, (None,), 0, n - 1)
        for name in ("indices", "ahead/indices")
    )
    single = arrays["centers"].dtype == np.float32
    centers = points("centers", len(rows), np.float32 if single else np.float64)
    if "unrounded_centers" in arrays:
        centers = points("unrounded_centers", len(rows))
    # The relative path first: a folder that was copied as a whole should use its own data.
    choices = (
        tuple(
            Path(os.path.normpath(folder / path))
            for path in description["relative_paths"]
            if folder
        ),
        tuple(Path(path) for path in description["absolute_paths"]),
    )
    check_count("random_state", description["options"]["random_state"], 0)
    weights = text("weights_digest")
    return Snapshot(
        settings=check_settings(**description["options"]),
        identity=Identity(
            (n, d), int(description["digest"], 16), None if weights is None else int(weights, 16)
        ),
        location=Location(tuple(filter(None, choices)), text("dataset"), text("weights_dataset")),
        init=points("init", None),
        points=np.concatenate([centers, points("ahead/centers", len(ahead_rows))]),
        rows=np.concatenate([rows, ahead_rows]),
        n_yielded=len(rows),
        single=single,
        state=_group(arrays, "state"),
        refinement=_group(arrays, "refinement"),
    )
