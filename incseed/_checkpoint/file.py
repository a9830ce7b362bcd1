"""A record as an HDF5 file. Reading trusts nothing in it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._outputs import output_path
from .._writing import writing
from .record import MARKS, Arrays, damaged, from_record, to_record
from .snapshot import Snapshot


def replaceable(path: Any, inputs: Iterable[Path]) -> Path:
    """Check that `path` holds nothing, or only a checkpoint."""
    target = output_path(path, inputs, "checkpoint")
    if target.exists() and target.stat().st_size:
        read_checkpoint(target)
    return target


def write_checkpoint(snapshot: Snapshot, path: Path) -> None:
    marks, arrays = to_record(snapshot, path.parent)
    # The 1.8 format has checksums on all its own structures, as long as no string is of variable
    # length.
    with writing(path) as draft, draft.as_hdf5(libver=("v108", "v108")) as file:
        for name, mark in marks.items():
            file.attrs[name] = np.array(mark)
        for name, array in arrays.items():
            file[name] = array


def read_checkpoint(path: Path) -> Snapshot:
    origin = f"checkpoint {path}"
    with open(path, "rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                marks = {name: _attribute(file, name) for name in (*MARKS, "sha256")}
                known = all(marks[name] == mark for name, mark in MARKS.items())
                arrays = _read_arrays(file, os.fstat(stream.fileno()).st_size) if known else {}
        except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
            raise damaged(
                origin, f"it is truncated, corrupt or not an HDF5 file: {error}"
            ) from error
    return from_record((marks, arrays), origin, path.parent)


def _attribute(file: h5py.File, name: str) -> Any:
    if name not in file.attrs or file.attrs.get_id(name).shape != ():
        return None
    value = file.attrs[name]
    return value.encode() if isinstance(value, str) else np.asarray(value).item()


def _read_arrays(file: h5py.File, budget: int) -> Arrays:
    """Every dataset, if together they are no larger than the file that claims to hold them."""
    arrays = {}

    def read(name: str, item: Any) -> None:
        nonlocal budget
        if not isinstance(item, h5py.Dataset):
            return
        if (
            item.dtype.kind not in "iufS"
            or item.shape is None
            or item.chunks
            or item.external
            or item.is_virtual
        ):
            raise ValueError(f"{name} is not a plain array")
        budget -= item.dtype.itemsize * int(np.prod(item.shape, dtype=object))
        if budget < 0:
            raise ValueError(f"{name} claims more data than the file holds")
        arrays[name] = np.asarray(item[...], item.dtype.newbyteorder("="))

    file.visititems(read)  # follows no soft or external link
    return arrays
