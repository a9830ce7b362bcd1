"""Checkpoints; docs/checkpoints.md describes the file."""

from .autosave import Autosave
from .file import read_checkpoint, replaceable, write_checkpoint
from .record import from_record, to_record
from .snapshot import Identity, Snapshot

__all__ = [
    "Autosave",
    "Identity",
    "Snapshot",
    "from_record",
    "read_checkpoint",
    "replaceable",
    "to_record",
    "write_checkpoint",
]
