"""Every format that can be a source: how it is recognised, and the function that opens it.

A backend is imported only when it is needed, as some are slow to load or need other packages.
"""

from __future__ import annotations

import importlib
import importlib.util
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .._util import system
from .._util.errors import FileError
from .base import Opening, Source
from .checks import refuse_dataset_name
from .kept import Kept
from .kinds import exports_arrow, is_a, is_stream
from .paths import ARROW_SUFFIXES, is_zarr_store
from .tree import Node

_HEAD_BYTES = 4096
_COLUMN = "datasets.arrow_dataset", "Column"
_LFS_POINTER = b"version https:"

Test = Callable[[Opening], bool]


class Backend(NamedTuple):
    noun: str  # for messages; an object without one is named by its type
    recognises: Test
    opener: str  # "module:name" below `backends`: a function or class that takes an `Opening`
    has_datasets: bool = False  # whether `dataset` can name something in it
    needs: str = ""  # a package that incseed does not depend on
    keeper: str = ""  # the function in `backends.kept.tables` that reads a table's other columns

    def open(self, opening: Opening, where: str) -> Source | Node:
        if not self.has_datasets:
            refuse_dataset_name(where, opening.dataset)
        if self.needs and not _is_installed(self.needs):
            raise FileError(f"{where} is {self.noun}; to read it, run: pip install {self.needs}")
        opened: Source | Node = _load(self.opener)(opening)
        return opened

    def kept(self, opening: Opening, names: Sequence[str]) -> Kept:
        found: Kept = _load(f"kept.tables:{self.keeper}")(opening, names)
        return found


def _load(place: str) -> Any:
    module, _, name = place.partition(":")
    return getattr(importlib.import_module(f"{__package__}.backends.{module}"), name)


def _is_installed(package: str) -> bool:
    if package in sys.modules:
        return sys.modules[package] is not None
    return importlib.util.find_spec(package) is not None


def _starts_with(*marks: bytes) -> Test:
    return lambda opening: opening.head.startswith(marks)


def _ends_in(*suffixes: str) -> Test:
    return lambda opening: opening.given.suffix.lower() in suffixes


def _of_class(module: str, *classes: str) -> Test:
    return lambda opening: is_a(opening.given, module, *classes)


def _is_hdf5(opening: Opening) -> bool:
    """It may start after a user block, as MATLAB's does."""
    marked = any(opening.head.startswith(b"\x89HDF", at) for at in (0, 512, 1024, 2048))
    return marked or (isinstance(opening.given, Path) and h5py.is_hdf5(opening.given))


def _is_parquet(opening: Opening) -> bool:
    """A table as text may start with the same letters, but then goes on as text."""
    return bool(re.match(rb"PAR1(?![\t\n\r -\xff])", opening.head))


def _is_arrow_file(opening: Opening) -> bool:
    """Before version 0.15 a stream had no mark, and started with the length of its schema."""
    head = opening.head
    named = _ends_in(*ARROW_SUFFIXES, ".arrows")(opening)
    old_stream = named and head[3:4] == b"\0" and head[4:8] == b"\x10\0\0\0"
    return head.startswith((b"ARROW1\0", b"\xff" * 4)) or head == b"ARROW1" or old_stream


def _is_npz(opening: Opening) -> bool:
    named = _ends_in(".npz")(opening)
    return opening.head.startswith(b"PK") and (named or b".npy" in opening.head[:300])


def _is_safetensors(opening: Opening) -> bool:
    return _ends_in(".safetensors")(opening) and not opening.head.startswith(_LFS_POINTER)


def _is_arrow_table(opening: Opening) -> bool:
    """Transposed, or without pyarrow, these are read like any object that slices."""
    given = opening.given
    polars = is_a(given, "polars", "DataFrame", "Series") and _is_installed("pyarrow")
    arrow = polars or is_a(given, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray")
    return arrow and not opening.options.transposed()


def _is_stream(opening: Opening) -> bool:
    given = opening.given
    lazy = is_a(given, "polars", "LazyFrame") or is_a(
        given, "pyarrow.dataset", "Dataset", "Scanner"
    )
    return lazy or is_stream(given) or exports_arrow(given)


def _is_dataset(opening: Opening) -> bool:
    """A table of Hugging Face's datasets, or a column at its top."""
    table = (
        getattr(opening.given, "source", None) if is_a(opening.given, *_COLUMN) else opening.given
    )
    return is_a(table, "datasets", "Dataset")


def _has_fields(opening: Opening) -> bool:
    return isinstance(opening.given, np.ndarray) and bool(opening.given.dtype.names)


_HDF5 = Backend("an HDF5 file", _is_hdf5, "hdf5.nodes:open_hdf5", has_datasets=True)
CSV = Backend(
    "a CSV file",
    lambda opening: _load("csv.table:is_csv")(opening),
    "csv.table:open_csv",
    True,
    keeper="of_csv",
)

# In each list, the first that recognises a source opens it.
FILES = (
    Backend("a zarr store", lambda o: not o.given.is_file(), "zarr_store:open_zarr", True, "zarr"),
    Backend("a .npy file", _starts_with(b"\x93NUMPY"), "npy:NpyArray", True),
    _HDF5,
    Backend("a .fvecs file", _ends_in(".fvecs", ".bvecs"), "vectors:open_vecs", True),
    Backend("a .fbin file", _ends_in(".fbin", ".u8bin", ".i8bin"), "vectors:open_bin", True),
    Backend(
        "a Parquet file", _is_parquet, "arrow.parquet:open_parquet", True, "pyarrow", "of_parquet"
    ),
    Backend("an Arrow file", _is_arrow_file, "arrow.ipc:open_ipc", True, "pyarrow", "of_ipc"),
    Backend("a .npz file", _is_npz, "npz:open_npz", True),
    Backend("a safetensors file", _is_safetensors, "safetensors:open_safetensors", True),
    CSV,
    _HDF5._replace(recognises=lambda _: True),  # which says best what is wrong with the file
)
OBJECTS = (
    _HDF5._replace(recognises=lambda opening: isinstance(opening.given, h5py.HLObject)),
    Backend("the zarr array", _of_class("zarr", "Array"), "zarr_store:open_zarr", True),
    Backend("the zarr group", _of_class("zarr", "Group"), "zarr_store:open_zarr", True),
    Backend("", _of_class("anndata", "AnnData"), "anndata:open_anndata", True),
    Backend("", _is_arrow_table, "arrow.memory:open_table", True, keeper="of_table"),
    Backend("", _is_dataset, "arrow.memory:DatasetTable", True, keeper="of_table"),
    Backend(
        "the dask frame",
        _of_class("dask.dataframe", "DataFrame", "Series"),
        "dask_frame:open_dask_frame",
        True,
    ),
    Backend(
        "the relation",
        _of_class("duckdb", "DuckDBPyRelation"),
        "stream:open_stream",
        False,
        "pyarrow",
    ),
    Backend("the stream", _is_stream, "stream:open_stream"),
    Backend("", _of_class("dask.array", "Array"), "dask_array:open_dask_array"),
    Backend(
        "", _of_class("pandas", "DataFrame", "Series"), "frame:open_frame", True, keeper="of_frame"
    ),
    Backend("", _of_class("scipy.sparse", "spmatrix", "sparray"), "matrices:open_sparse"),
    Backend("", _has_fields, "matrices:open_records", keeper="of_records"),
    Backend("", lambda _: True, "memory:open_array"),
)


def file_backend(opening: Opening) -> tuple[Backend, Opening]:
    """The backend of the file or folder `opening.given`; and `opening`, with its first bytes."""
    path = opening.given
    if not path.exists() and not is_zarr_store(path):
        raise FileNotFoundError(f"{path} does not exist; check the path")
    if path.is_file():
        opening = opening._replace(head=_head_of(path))
    elif isinstance(path, Path) and not path.is_dir():
        raise FileError(
            f"{path} is a pipe or a device, but each pass needs to seek; save it to a file"
        )
    return next(backend for backend in FILES if backend.recognises(opening)), opening


def _head_of(path: Any) -> bytes:
    try:
        with path.open("rb") as file:
            return bytes(file.read(_HEAD_BYTES))
    except PermissionError as error:
        if isinstance(path, Path) and system.is_locked(path):
            raise FileError(
                f"{path} is locked by a program that has it open for writing; close it there"
            ) from error
        raise


def object_backend(opening: Opening) -> Backend:
    return next(backend for backend in OBJECTS if backend.recognises(opening))
