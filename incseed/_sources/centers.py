"""A table of centers as text, whose columns are chosen by a rule of their own."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .._util.scratch import ScratchStore
from .backends.csv.table import read_csv_centers
from .base import ReadOptions
from .registry import CSV, file_backend
from .request import Request


def centers_in_text(path: Path) -> tuple[np.ndarray, list[str] | None, tuple[str, ...]] | None:
    """What `read_csv_centers` finds in a file; None if that is in another format."""
    opening = Request(None, path, None, ReadOptions(), 0).opening(ScratchStore(0))
    return read_csv_centers(path) if file_backend(opening)[0] is CSV else None
