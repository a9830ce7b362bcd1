"""Writing files of centers and of labels, as docs/command.md describes them."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ..._util.paths import real_path
from ..._version import __version__
from ..._util.writing import Draft, writing, writing_pair
from ..._cli.paths import Output

CENTERS_FORMAT = "incseed centers"
FORMAT_VERSION = 1
_HDF5_SUFFIXES = (".h5", ".hdf5")


class ResultFile(Output):
    """An HDF5 file that describes itself, or an array with its description in JSON beside it."""

    def __init__(self, flag: str, name: str) -> None:
        super().__init__(flag, name, (*_HDF5_SUFFIXES, ".npy", ".csv"))
        self.is_hdf5 = self.suffix in _HDF5_SUFFIXES
        if not self.is_hdf5:
            self.names.append(f"{name}.json")

    @contextlib.contextmanager
    def _writing(self, about: dict[str, Any]) -> Iterator[Draft]:
        if self.is_hdf5:
            with writing(real_path(self.name)) as draft:
                yield draft
        else:
            with writing_pair(real_path(self.name), real_path(self.names[1])) as (draft, companion):
                companion.write(f"{json.dumps(about)}\n".encode())
                yield draft


def describe(kind: str, centers: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": kind,
        "format_version": FORMAT_VERSION,
        "incseed": __version__,
        "centers_sha256": digest_of(centers),
        "options": {name: value for name, value in options.items() if name != "parts"},
        "parts": options["parts"],
    }


def digest_of(centers: np.ndarray) -> str:
    """Of the values, so that it outlasts another way of writing them."""
    return hashlib.sha256((centers.astype("<f8", order="C") + 0.0).data).hexdigest()


def set_attributes(file: h5py.File, about: dict[str, Any]) -> None:
    for name, value in about.items():
        as_is = isinstance(value, str) or (isinstance(value, int) and value < 2**63)
        file.attrs[name] = value if as_is else json.dumps(value)


class CentersFile(ResultFile):
    def write(
        self, centers: np.ndarray, indices: np.ndarray | None, options: dict[str, Any]
    ) -> None:
        about = describe(CENTERS_FORMAT, centers, options) | {"seed": options["random_state"]}
        with self._writing(
            about | ({} if indices is None else {"indices": indices.tolist()})
        ) as draft:
            if self.is_hdf5:
                with draft.as_hdf5() as file:
                    set_attributes(file, about)
                    file["centers"] = centers
                    if indices is not None:
                        file["indices"] = indices
            elif self.suffix == ".npy":
                np.save(draft, centers)
            else:
                for line in csv_lines(centers, indices):
                    draft.write(line.encode())


def csv_lines(centers: np.ndarray, indices: np.ndarray | None) -> Iterator[str]:
    """With enough digits to read back the same numbers.

    No name from the data is written, as a spreadsheet could take it for a formula.
    """
    d = centers.shape[1]
    yield "row," * (indices is not None) + ",".join(f"x{j}" for j in range(d)) + "\n"
    form = ",".join(["%.9g" if centers.itemsize == 4 else "%.17g"] * d) + "\n"
    for position, center in enumerate(centers):
        yield ("" if indices is None else f"{indices[position]},") + form % tuple(center.tolist())
