"""Files of centers and files of labels share their checks, their header and their writing."""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._util.paths import local_path, real_path
from ..._util.records import read_mark
from ..._util.writing import Draft, writing, writing_pair
from ..._version import __version__
from ..checkpoint.record import CHECKPOINT

FORMAT_VERSION = 2  # Only tables with each cluster's size need 2. All others are written as 1.
PARQUET_KEY = b"incseed"  # This is our key in the schema's metadata.
_HDF5_SUFFIXES = (".h5", ".hdf5")


class Output:
    """An output is a file to be written. `names` also has any file that goes beside it."""

    def __init__(self, name: str, suffixes: Sequence[str]) -> None:
        name = str(local_path(name)) if "://" in name else name
        self.name = name
        self.names = [name]
        self.suffix = Path(name).suffix.lower()
        if self.suffix not in suffixes:
            raise ValueError(
                f"cannot tell the format of {name}; end the name in {', '.join(suffixes)}"
            )

    def check_content(self, dataset: str | None, columns: Sequence[str] | None) -> None:
        """Refuse to replace a checkpoint, or data that has the input's `dataset` or `columns`."""
        if self.suffix == ".parquet":
            return self._check_parquet({name.partition("[")[0] for name in columns or ()})
        try:
            with h5py.File(real_path(self.name), "r", locking=False) as file:
                kind = read_mark(file, "format")
                like_input = bool(dataset and dataset in file)
        except (OSError, KeyError, RuntimeError):  # It is absent, not HDF5, or damaged.
            return
        remedy = "choose another path, or delete it"
        if kind == CHECKPOINT.mark:
            raise ValueError(f"output {self.name} is a checkpoint; {remedy}")
        ours = isinstance(kind, bytes) and kind.startswith(b"incseed ")
        if like_input and not ours:  # This happens when a shell expands `-o shards/*.h5`.
            raise ValueError(f"output {self.name} holds data like the input's; {remedy}")

    def _check_parquet(self, columns: set[str]) -> None:
        import pyarrow.parquet as pq

        try:
            schema = pq.read_schema(real_path(self.name))
        except (OSError, ValueError):
            return
        if columns & set(schema.names) and PARQUET_KEY not in (schema.metadata or {}):
            raise ValueError(
                f"output {self.name} holds data like the input's; choose another path, or delete it"
            )


def require_arrow(what: str) -> None:
    if importlib.util.find_spec("pyarrow") is None:
        raise ImportError(what + " needs pyarrow: pip install pyarrow")


class ResultFile(Output):
    """A result file describes itself, or has its description in a JSON file beside it."""

    def __init__(self, name: str) -> None:
        super().__init__(name, (*_HDF5_SUFFIXES, ".npy", ".csv", ".parquet"))
        self.is_hdf5 = self.suffix in _HDF5_SUFFIXES
        if self.suffix == ".parquet":
            require_arrow(f"to write {name}, incseed")
        elif not self.is_hdf5:
            self.names.append(f"{name}.json")

    @contextlib.contextmanager
    def _writing(self, about: dict[str, Any]) -> Iterator[Draft]:
        if len(self.names) == 1:
            with writing(real_path(self.name)) as draft:
                yield draft
        else:
            with writing_pair(real_path(self.name), real_path(self.names[1])) as (draft, companion):
                companion.write(f"{json.dumps(about)}\n".encode())
                yield draft


def header(kind: str, centers: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    """Return the description that every result file stores."""
    return {
        "format": kind,
        "format_version": 1,
        "incseed": __version__,
        "centers_sha256": digest_of(centers),
        "options": {name: value for name, value in options.items() if name != "parts"},
        "parts": options.get("parts", []),
    }


def digest_of(centers: np.ndarray) -> str:
    """Hash the centers' values, in a way that does not depend on their dtype or layout."""
    return hashlib.sha256((centers.astype("<f8", order="C") + 0.0).data).hexdigest()


def set_attributes(file: h5py.File, about: dict[str, Any]) -> None:
    for name, value in about.items():
        as_is = isinstance(value, str) or (isinstance(value, int) and value < 2**63)
        file.attrs[name] = value if as_is else json.dumps(value)
