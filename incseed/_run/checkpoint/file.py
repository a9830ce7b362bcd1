"""A snapshot as a file."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..._util.paths import output_path
from ..._util.records import write_record
from .record import CHECKPOINT, from_record, to_record
from .snapshot import Snapshot


def replaceable(path: Any, inputs: Iterable[Path]) -> Path:
    """Check that `path` holds nothing, or only a sound checkpoint."""
    target = output_path(path, inputs, "checkpoint")
    if target.exists() and target.stat().st_size:
        read_checkpoint(target)
    return target


def write_checkpoint(snapshot: Snapshot, path: Path) -> None:
    write_record(to_record(snapshot, path.parent), path)


def read_checkpoint(path: Path) -> Snapshot:
    origin = f"checkpoint {path}"
    return from_record(CHECKPOINT.read(path, origin), origin, path.parent)
