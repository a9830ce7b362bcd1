"""A snapshot as a plain, versioned record, which files and pickles both hold."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..._data.options import check_settings
from ..._data.space import Space
from ..._data.values import LARGEST_VALUE
from ..._seeding.seeding import Extension
from ..._util.checks import check_count
from ..._util.paths import output_path
from ..._util.random import STREAM_VERSION
from ..._util.records import Record, RecordFormat, write_record
from ..._util.stored import Arrays, stored_array
from ..._version import __version__
from ..ledger import Ledger
from ..origin import Fingerprint
from .snapshot import Snapshot

CHECKPOINT = RecordFormat("checkpoint", {"format_version": 2, "stream_version": STREAM_VERSION})


def replaceable(path: Any, inputs: Iterable[Path]) -> Path:
    """Check that `path` holds nothing, or only a sound checkpoint."""
    target = output_path(path, inputs, "checkpoint")
    if target.exists() and target.stat().st_size:
        read_checkpoint(target)
    return target


def write_checkpoint(snapshot: Snapshot, path: Path) -> None:
    write_record(to_record(snapshot, path.parent), path)


def read_checkpoint(path: Path) -> Snapshot:
    name = f"checkpoint {path}"
    return from_record(CHECKPOINT.read(path, name), name, path.parent)


def to_record(snapshot: Snapshot, folder: Path | None) -> Record:
    """Paths are also stored relative to `folder`, if there is one."""
    count = snapshot.n_yielded
    description = {
        "incseed": __version__,
        "options": snapshot.settings._asdict(),
        **snapshot.fingerprint.to_fields(),
        **snapshot.ledger.to_fields(folder),
        "extensions": snapshot.extensions,
        "weights_dataset": snapshot.weights_dataset,
        **snapshot.columns,
    }
    arrays = snapshot.space.to_arrays() | {
        "description": np.array(json.dumps(description).encode()),
        "centers": snapshot.user_centers,
        "indices": snapshot.rows[:count],
        "init": snapshot.init,
        "ahead/centers": snapshot.centers[count:],
        "ahead/indices": snapshot.rows[count:],
    }
    if not np.array_equal(snapshot.user_centers, snapshot.centers[:count]):
        arrays["unrounded_centers"] = snapshot.centers[:count]
    for group, members in (("state", snapshot.state), ("refinement", snapshot.refinement)):
        arrays |= {f"{group}/{name}": array for name, array in members.items()}
    return CHECKPOINT.seal(arrays)


def from_record(record: Record, name: str, folder: Path | None) -> Snapshot:
    arrays = CHECKPOINT.unseal(record, name)
    with CHECKPOINT.distrusting(name):
        return _from_arrays(arrays, folder)._replace(name=name)


def _group(arrays: Arrays, group: str) -> Arrays:
    prefix = f"{group}/"
    return {name[len(prefix) :]: arrays[name] for name in arrays if name.startswith(prefix)}


def _from_arrays(arrays: Arrays, folder: Path | None) -> Snapshot:
    description = json.loads(arrays["description"].item())
    fingerprint = Fingerprint.from_fields(description)
    n, d = fingerprint.shape

    def points(name: str, count: int | None, dtype: type = np.float64) -> np.ndarray:
        return stored_array(arrays, name, dtype, (count, d), -LARGEST_VALUE, LARGEST_VALUE)

    rows, ahead_rows = (
        stored_array(arrays, name, np.int64, (None,), 0, n - 1)
        for name in ("indices", "ahead/indices")
    )
    single = arrays["centers"].dtype == np.float32
    centers = points("centers", len(rows), np.float32 if single else np.float64)
    working = points("unrounded_centers", len(rows)) if "unrounded_centers" in arrays else centers
    check_count("random_state", description["options"]["random_state"], 0)
    settings = check_settings(**description["options"])
    if not isinstance(description["weights_dataset"], str | None):
        raise ValueError("weights_dataset is not text")
    extensions = tuple(
        Extension(*(check_count("extensions", count, 0) for count in counts))
        for counts in description.get("extensions", ())
    )
    if any(each.n_rows >= n or each.n_centers > len(rows) for each in extensions):
        raise ValueError("its extensions do not fit its shape and its centers")
    return Snapshot(
        settings=settings,
        fingerprint=fingerprint,
        ledger=Ledger.from_fields(description, folder, n),
        extensions=extensions,
        weights_dataset=description["weights_dataset"],
        space=Space.from_arrays(arrays, settings, d),
        init=points("init", None),
        centers=np.concatenate([working, points("ahead/centers", len(ahead_rows))]),
        rows=np.concatenate([rows, ahead_rows]),
        user_centers=centers,
        state=_group(arrays, "state"),
        refinement=_group(arrays, "refinement"),
        columns={name: description.get(name) for name in ("column_names", "full_width")},
    )
