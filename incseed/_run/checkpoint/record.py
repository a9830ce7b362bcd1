"""Files and pickles both hold a snapshot as a versioned record, which this module converts."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..._data.options import Reading, Settings, check_reading, check_settings, fields_of
from ..._data.space import Space
from ..._data.values import LARGEST_VALUE
from ..._seeding.seeding import Extension
from ..._util.checks import check_count
from ..._util.messages import warn
from ..._util.paths import Stamp, checkpoint_path, stamp
from ..._util.random import STREAM_VERSION
from ..._util.records import Record, RecordFormat, write_record
from ..._util.rows import Rows, are_equal, concatenate
from ..._util.stored import Arrays, row_arrays, stored_array, stored_rows
from ..._util.writing import collecting_files_in_use
from ..._version import __version__
from ..origin import Fingerprint
from ..table import Ledger
from .snapshot import Snapshot

CHECKPOINT = RecordFormat("checkpoint", {"format_version": 3, "stream_version": STREAM_VERSION})

# These files were written in the place of checkpoints in use. The next save removes each.
_stand_ins: dict[Path, tuple[Path, Stamp | None]] = {}


def replaceable(path: Any, inputs: Iterable[Path]) -> Path:
    """Check that `path` holds nothing, or only a sound checkpoint."""
    target = checkpoint_path(path, inputs)
    if target.exists() and target.stat().st_size:
        read_checkpoint(target)
    return target


def write_checkpoint(snapshot: Snapshot, path: Path) -> bool:
    """Write the file. If another process keeps it open, write beside it, warn, and return False."""
    if path in _stand_ins:
        stand_in, as_written = _stand_ins.pop(path)
        if stamp(stand_in) == as_written:
            with contextlib.suppress(OSError):
                stand_in.unlink()
    with collecting_files_in_use() as errors:
        write_record(to_record(snapshot, path.parent), path)
    for error in errors:
        if error.kept_as:
            _stand_ins[path] = error.kept_as, stamp(error.kept_as)
        warn(f"the checkpoint {error}")
    return not errors


def read_checkpoint(path: Path) -> Snapshot:
    name = f"checkpoint {path}"
    return from_record(CHECKPOINT.read(path, name), name, path.parent)


def to_record(snapshot: Snapshot, folder: Path | None) -> Record:
    """Convert a snapshot. Paths are also stored relative to `folder`, if there is one."""
    count = snapshot.n_yielded
    description = {
        "incseed": __version__,
        "options": snapshot.options,
        **snapshot.fingerprint.to_fields(),
        **snapshot.ledger.to_fields(folder),
        "extensions": snapshot.extensions,
        "weights_dataset": snapshot.weights_dataset,
        **snapshot.columns,
    }
    arrays = snapshot.space.to_arrays() | {
        "description": np.array(json.dumps(description).encode()),
        **row_arrays("centers", snapshot.user_centers),
        "indices": snapshot.rows[:count],
        **row_arrays("init", snapshot.init),
        **row_arrays("ahead/centers", snapshot.centers[count:]),
        "ahead/indices": snapshot.rows[count:],
    }
    if not are_equal(snapshot.user_centers, snapshot.centers[:count]):
        arrays |= row_arrays("unrounded_centers", snapshot.centers[:count])
    for group, members in (("state", snapshot.state), ("refinement", snapshot.refinement)):
        arrays |= {f"{group}/{name}": array for name, array in members.items()}
    return CHECKPOINT.seal(arrays)


def from_record(record: Record, name: str, folder: Path | None) -> Snapshot:
    arrays = CHECKPOINT.unseal(record, name)
    with CHECKPOINT.distrusting(name):
        is_older = record[0]["format_version"] < 3
        return _from_arrays(arrays, folder)._replace(name=name, may_be_misread=is_older)


def _group(arrays: Arrays, group: str) -> Arrays:
    prefix = f"{group}/"
    return {name[len(prefix) :]: arrays[name] for name in arrays if name.startswith(prefix)}


def _from_arrays(arrays: Arrays, folder: Path | None) -> Snapshot:
    description = json.loads(arrays["description"].item())
    fingerprint = Fingerprint.from_fields(description)
    n, d = fingerprint.shape

    def points(name: str, count: int, dtype: type = np.float64) -> Rows:
        return stored_rows(arrays, name, dtype, d, LARGEST_VALUE, count, count)

    rows, ahead_rows = (
        stored_array(arrays, name, np.int64, (None,), 0, n - 1)
        for name in ("indices", "ahead/indices")
    )
    single = arrays["centers" if "centers" in arrays else "centers_values"].dtype == np.float32
    centers = points("centers", len(rows), np.float32 if single else np.float64)
    rounded = any(name.startswith("unrounded_centers") for name in arrays)
    working = points("unrounded_centers", len(rows)) if rounded else centers
    options = description["options"]
    check_count("random_state", options["random_state"], 0)
    if unknown := options.keys() - {*Settings._fields, *Reading._fields}:
        raise ValueError(f"it has the unknown option {min(unknown)!r}")
    reading = check_reading(**fields_of(Reading, options))
    if not isinstance(description["weights_dataset"], str | None):
        raise ValueError("weights_dataset is not text")
    extensions = tuple(
        Extension(*(check_count("extensions", count, 0) for count in counts))
        for counts in description.get("extensions", ())
    )
    if any(each.n_rows >= n or each.n_centers > len(rows) for each in extensions):
        raise ValueError("its extensions do not fit its shape and its centers")
    return Snapshot(
        settings=check_settings(**fields_of(Settings, options)),
        reading=reading,
        fingerprint=fingerprint,
        ledger=Ledger.from_fields(description, folder, n),
        extensions=extensions,
        weights_dataset=description["weights_dataset"],
        space=Space.from_arrays(arrays, reading, d),
        init=stored_rows(arrays, "init", np.float64, d, LARGEST_VALUE, 0, np.inf),
        centers=concatenate([working.astype(np.float64), points("ahead/centers", len(ahead_rows))]),
        rows=np.concatenate([rows, ahead_rows]),
        user_centers=centers,
        state=_group(arrays, "state"),
        refinement=_group(arrays, "refinement"),
        columns={name: description.get(name) for name in ("column_names", "full_width")},
    )
