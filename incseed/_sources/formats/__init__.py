"""Formats other than HDF5, zarr and .npy, and how each is recognised.

The readers are slow to load, and some need pyarrow or Dask, so they are imported on first use.
"""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py

from ..._util.scratch import ScratchStore
from ..base import Options, Source
from ..checks import refuse_dataset_name
from ..containers.objects import is_a
from ..tree import Node
from .stream import is_stream, open_stream

_HEAD_BYTES = 4096
_ARROW_SUFFIXES = (".parquet", ".parq", ".pq", ".arrow", ".feather", ".ipc")


def open_path(
    path: Path, dataset: str | None, options: Options, scratch: ScratchStore
) -> Source | Node | list[Path] | None:
    """What a file holds, or the files that a folder stands for; None for any other format."""
    if path.is_dir():
        return _parts_in(path) or None
    head = head_of(path)
    if head is None:
        return None
    from .files import open_file

    return open_file(path, head, dataset, options, scratch)


def open_object(
    source: Any,
    dataset: str | None,
    options: Options,
    scratch: ScratchStore,
    open_chunk: Callable[[Any], Source],
) -> Source | None:
    """None for an object of any other kind."""
    in_memory = is_a(source, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray") or (
        is_a(source, "polars", "DataFrame", "Series") and importlib.util.find_spec("pyarrow")
    )
    # Like any object that slices, these can also be read without pyarrow, or transposed.
    if in_memory and not options.transposed():
        from .arrow.memory import open_in_memory

        return open_in_memory(source, dataset, options)
    if is_a(source, "dask.dataframe", "DataFrame", "Series"):
        from .dask_frame import open_dask_frame

        refuse_dataset_name("the dask frame", dataset)
        return open_dask_frame(source, options)
    if is_a(source, "polars", "LazyFrame"):
        streaming = hasattr(source, "collect_batches")
        source = source.collect_batches() if streaming else [source.collect()]
    elif is_a(source, "pyarrow.dataset", "Dataset", "Scanner"):
        source = source.to_batches()
    if is_stream(source):
        refuse_dataset_name("the stream", dataset)
        return open_stream(source, options, scratch, open_chunk)
    return None


def head_of(path: Path) -> bytes | None:
    """The first bytes of a file; None if it is HDF5 or .npy, whatever its name says."""
    with open(path, "rb", buffering=0) as file:
        head = file.read(_HEAD_BYTES)
    return None if head.startswith((b"\x89HDF", b"\x93NUMPY")) or h5py.is_hdf5(path) else head


def _parts_in(folder: Path) -> list[Path]:
    """The Parquet or Arrow files below a folder, part 2 before part 10."""
    if (folder / "_delta_log").is_dir() or any(folder.glob("metadata/*.metadata.json")):
        raise ValueError(
            f"{folder} is a Delta Lake or Iceberg table, whose files may hold deleted rows; pass "
            "the batches that its own library reads"
        )

    def is_part(path: Path) -> bool:
        # Writers keep their own records under such names.
        hidden = any(name[0] in "._" for name in path.relative_to(folder).parts)
        return path.suffix.lower() in _ARROW_SUFFIXES and not hidden and not path.is_dir()

    def counting(path: Path) -> tuple[list[Any], Path]:
        runs = re.split(r"([0-9]+)", str(path))
        return [int(run) if index % 2 else run for index, run in enumerate(runs)], path

    return sorted(filter(is_part, folder.rglob("*")), key=counting)
