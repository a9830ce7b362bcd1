"""Writing files of centers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .files import ResultFile, header, set_attributes

CENTERS_FORMAT = "incseed centers"


class CentersFile(ResultFile):
    def write(
        self, centers: np.ndarray, indices: np.ndarray | None, options: dict[str, Any]
    ) -> None:
        about = header(CENTERS_FORMAT, centers, options) | {"seed": options["random_state"]}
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
    """The lines of a CSV file of centers, with enough digits to read back the same numbers.

    No name from the data is written, as a spreadsheet could take it for a formula.
    """
    d = centers.shape[1]
    yield "row," * (indices is not None) + ",".join(f"x{j}" for j in range(d)) + "\n"
    form = ",".join(["%.9g" if centers.itemsize == 4 else "%.17g"] * d) + "\n"
    for position, center in enumerate(centers):
        yield ("" if indices is None else f"{indices[position]},") + form % tuple(center.tolist())
