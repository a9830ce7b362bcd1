"""A snapshot as a plain, versioned record, which files and pickles both hold."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from .. import Extension, Ledger
from ..._seeding.method import stored_array
from ..._data.options import check_count, check_settings
from ..._data.points import LARGEST_VALUE, SCALE_RANGE
from ..._util.random import STREAM_VERSION
from ..._util.records import Arrays, Record, RecordFormat
from ..._version import __version__
from .snapshot import Identity, Snapshot

CHECKPOINT = RecordFormat("checkpoint", {"format_version": 2, "stream_version": STREAM_VERSION})


def to_record(snapshot: Snapshot, folder: Path | None) -> Record:
    """Paths are also stored relative to `folder`, if there is one."""
    return CHECKPOINT.seal(_to_arrays(snapshot, folder))


def from_record(record: Record, origin: str, folder: Path | None) -> Snapshot:
    arrays = CHECKPOINT.unseal(record, origin)
    try:
        return _from_arrays(arrays, folder)
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise CHECKPOINT.damaged(origin, f"{type(error).__name__}: {error}") from error


def _to_arrays(snapshot: Snapshot, folder: Path | None) -> Arrays:
    identity, count = snapshot.identity, snapshot.n_yielded
    weights = identity.weights_digest
    description = {
        "incseed": __version__,
        "options": snapshot.settings._asdict(),
        "shape": identity.shape,
        "digest": f"{identity.digest:016x}",
        "weights_digest": None if weights is None else f"{weights:016x}",
        **snapshot.ledger.to_fields(folder),
        "extensions": snapshot.extensions,
        "weights_dataset": snapshot.weights_dataset,
    }
    arrays = {
        "description": np.array(json.dumps(description).encode()),
        "centers": snapshot.centers,
        "indices": snapshot.rows[:count],
        "init": snapshot.init,
        "ahead/centers": snapshot.points[count:],
        "ahead/indices": snapshot.rows[count:],
    }
    if not np.array_equal(snapshot.centers, snapshot.points[:count]):
        arrays["unrounded_centers"] = snapshot.points[:count]
    if snapshot.scales is not None:
        arrays["scales"] = snapshot.scales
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
    unrounded = points("unrounded_centers", len(rows)) if "unrounded_centers" in arrays else centers
    check_count("random_state", description["options"]["random_state"], 0)
    settings, weights = check_settings(**description["options"]), text("weights_digest")
    extensions = tuple(
        Extension(*(check_count("extensions", count, 0) for count in counts))
        for counts in description.get("extensions", ())
    )
    if any(each.n_rows >= n or each.n_centers > len(rows) for each in extensions):
        raise ValueError("its extensions do not fit its shape and its centers")
    return Snapshot(
        settings=settings,
        identity=Identity(
            (n, d), int(description["digest"], 16), None if weights is None else int(weights, 16)
        ),
        ledger=Ledger.from_fields(description, folder, n),
        extensions=extensions,
        weights_dataset=text("weights_dataset"),
        init=points("init", None),
        points=np.concatenate([unrounded, points("ahead/centers", len(ahead_rows))]),
        rows=np.concatenate([rows, ahead_rows]),
        centers=centers,
        scales=stored_array(arrays, "scales", np.float64, (d,), *SCALE_RANGE)
        if settings.standardize
        else None,
        state=_group(arrays, "state"),
        refinement=_group(arrays, "refinement"),
    )
