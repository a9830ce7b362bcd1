"""Writing files of centers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._refine.refinement import Centroids
from .files import ResultFile, header, set_attributes

CENTERS_FORMAT = "incseed centers"
FIGURES = ("cost", "n_iter", "estimated")


class CentersFile(ResultFile):
    def write(self, found: Centroids, indices: np.ndarray | None, options: dict[str, Any]) -> None:
        centers = found.centers
        about = header(CENTERS_FORMAT, centers, options) | {"seed": options.get("random_state")}
        if found.cost is not None:
            about["figures"] = figures_of(found)
        beside = {"indices": indices, "counts": found.counts}
        arrays = {name: array for name, array in beside.items() if array is not None}
        with self._writing(
            about | {name: array.tolist() for name, array in arrays.items()}
        ) as draft:
            if self.is_hdf5:
                with draft.as_hdf5() as file:
                    set_attributes(file, about)
                    file.update(arrays, centers=centers)
            elif self.suffix == ".npy":
                np.save(draft, centers)
            else:
                for line in csv_lines(centers, indices):
                    draft.write(line.encode())


def figures_of(found: Centroids) -> dict[str, Any]:
    return {name: getattr(found, name) for name in FIGURES}


def csv_lines(centers: np.ndarray, indices: np.ndarray | None) -> Iterator[str]:
    """The lines of a CSV file of centers, with enough digits to read back the same numbers.

    No name from the data is written, as a spreadsheet could take it for a formula.
    """
    d = centers.shape[1]
    yield "row," * (indices is not None) + ",".join(f"x{j}" for j in range(d)) + "\n"
    form = ",".join(["%.9g" if centers.itemsize == 4 else "%.17g"] * d) + "\n"
    for position, center in enumerate(centers):
        yield ("" if indices is None else f"{indices[position]},") + form % tuple(center.tolist())
