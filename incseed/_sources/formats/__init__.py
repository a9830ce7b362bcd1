"""Formats other than HDF5, zarr and .npy, and how each is recognised."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._scratch import ScratchStore
from ..base import Options, Source
from ..tree import Node


def open_path(
    path: Path, dataset: str | None, options: Options, scratch: ScratchStore
) -> Source | Node | list[Path] | None:
    """What a file holds, or the files that a folder stands for; None for any other format."""
    return None


def open_object(
    source: Any,
    dataset: str | None,
    options: Options,
    scratch: ScratchStore,
    open_chunk: Callable[[Any], Source],
) -> Source | None:
    """None for an object of any other kind."""
    return None
