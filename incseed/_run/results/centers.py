"""This module writes files of centers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._refine.plan import Centroids
from .center_table import coordinate_lines, write_csv, write_parquet
from .files import FORMAT_VERSION, ResultFile, header, set_attributes

CENTERS_FORMAT = "incseed centers"
FIGURES = ("cost", "n_iter", "estimated")


class CentersFile(ResultFile):
    def __init__(self, name: str, as_table: bool = False) -> None:
        """`as_table` gives a CSV file cluster numbers, sizes and names, as Parquet always has."""
        super().__init__(name)
        self._as_table = self.suffix == ".parquet" or (as_table and self.suffix == ".csv")

    def write(
        self, centroids: Centroids, indices: np.ndarray | None, options: dict[str, Any]
    ) -> None:
        centers = centroids.centers
        about = header(CENTERS_FORMAT, centers, options) | {"seed": options.get("random_state")}
        if centroids.cost is not None:
            about["figures"] = figures_of(centroids)
        if self._as_table:
            about["format_version"] = FORMAT_VERSION
        beside = {"indices": indices, "counts": centroids.counts}
        arrays = {name: array for name, array in beside.items() if array is not None}
        in_full = about | {name: array.tolist() for name, array in arrays.items()}
        with self._writing(in_full) as draft:
            if self.suffix == ".parquet":
                write_parquet(draft, centroids, options.get("column_names"), in_full)
            elif self._as_table:
                write_csv(draft, centroids, options.get("column_names"))
            elif self.is_hdf5:
                with draft.as_hdf5() as file:
                    set_attributes(file, about)
                    file.update(arrays, centers=centers)
            elif self.suffix == ".npy":
                np.save(draft, centers)
            else:
                for line in csv_lines(centers, indices):
                    draft.write(line.encode())


def figures_of(centroids: Centroids) -> dict[str, Any]:
    return {name: getattr(centroids, name) for name in FIGURES}


def csv_lines(centers: np.ndarray, indices: np.ndarray | None) -> Iterator[str]:
    d = centers.shape[1]
    yield ("" if indices is None else "row,") + ",".join(f"x{j}" for j in range(d)) + "\n"
    for position, line in enumerate(coordinate_lines(centers)):
        yield ("" if indices is None else f"{indices[position]},") + line
