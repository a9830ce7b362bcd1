"""The two kinds of coordinates, and the map each way.

Users give and get centers in their own units. Distances are measured in *working* coordinates,
which `normalize` and `standardize` make of those. Blocks and centers below the public classes
are in working coordinates, unless a name says "user".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core import simd
from .._util.messages import option
from .._util.rows import Rows, SparseRows, with_rows
from .._util.stored import Arrays, stored_array
from .options import Reading
from .values import LARGEST_VALUE, all_usable, check_values

TRANSFORMS = ("normalize", "standardize")  # These options make a space.
SCALE_RANGE = 1e-110, 2 * LARGEST_VALUE

# Given the numbers of some clusters, it returns their centers from before the last step.
EarlierCenters = Callable[[np.ndarray], Rows]


class Space(NamedTuple):
    normalize: bool = False  # rows are scaled to unit length
    scales: np.ndarray | None = None  # and then each column is divided by its own

    @property
    def is_plain(self) -> bool:
        """Whether working coordinates are the user's."""
        return not self.normalize and self.scales is None

    @property
    def has_own_units(self) -> bool:
        """Whether `to_user` changes anything. Unit rows are given to the user as they are."""
        return self.scales is not None

    def to_working(self, rows: Rows, name: str) -> tuple[Rows, np.ndarray | None]:
        """The rows of the data `name`; and which have no direction and so stay zero, if any."""
        rows, zero = _unit_rows(rows) if self.normalize else (rows, None)
        return rows if self.scales is None else _divided(rows, self.scales, name), zero

    def centers_to_working(self, centers: Rows, name: str) -> Rows:
        """The same for centers, which are checked, and become float64."""
        if isinstance(centers, SparseRows):
            centers = centers.astype(np.float64)
        else:
            centers = np.array(centers, np.float64, order="C")
        check_values(centers, name)
        centers, zero = self.to_working(centers, name)
        if zero is not None:
            problem = name + " has a row of zeros, which " + option("normalize", True)
            raise ValueError(problem + " cannot scale; remove it")
        return centers

    def to_user(self, rows: Rows) -> Rows:
        if self.scales is None:
            return rows
        if isinstance(rows, SparseRows):
            return rows.with_values(rows.values * self.scales[rows.columns])
        return rows * self.scales

    def projected(self, means: Rows, earlier: EarlierCenters) -> Rows:
        """Scale means as rows are scaled. A mean of zero has no direction, and stays as it was."""
        if not self.normalize:
            return means
        means, zero = self.to_working(self.to_user(means), "a center")
        if zero is None:
            return means
        places = np.flatnonzero(zero)
        return with_rows(means, places, earlier(places))

    # Files hold the options anyway. These methods add what was measured on the data.

    def to_arrays(self) -> Arrays:
        return {} if self.scales is None else {"scales": self.scales}

    @classmethod
    def from_arrays(cls, arrays: Arrays, reading: Reading, d: int) -> Space:
        if not reading.standardize:
            return cls(reading.normalize)
        return cls(reading.normalize, stored_array(arrays, "scales", float, (d,), *SCALE_RANGE))

    def to_options(self) -> dict[str, Any]:
        return {"scales": None if self.scales is None else self.scales.tolist()}

    @classmethod
    def from_options(cls, options: dict[str, Any], d: int, name: str) -> Space:
        """The space that the JSON stored with the file `name` describes."""
        normalize = bool(options.get("normalize"))
        scales = options.get("scales")
        if not options.get("standardize"):
            return cls(normalize)
        low, high = SCALE_RANGE
        if not (isinstance(scales, list) and len(scales) == d) or not all(
            isinstance(scale, int | float) and low <= scale <= high for scale in scales
        ):
            raise ValueError(f"the scales stored with {name} are damaged; restore a copy")
        return cls(normalize, np.array(scales, np.float64))


def _unit_rows(rows: Rows) -> tuple[Rows, np.ndarray | None]:
    if not isinstance(rows, SparseRows):
        unit = np.empty(rows.shape)
        return unit, ~np.asarray(unit.any(axis=1)) if simd.normalize(rows, unit) else None
    scaled = np.empty(len(rows.values))
    any_zero = simd.normalize_sparse(rows, scaled)
    return rows.with_values(scaled), ~rows.rows_with(scaled != 0) if any_zero else None


def _divided(rows: Rows, scales: np.ndarray, name: str) -> Rows:
    if isinstance(rows, SparseRows):
        rows = rows.with_values(rows.values / scales[rows.columns])
    else:
        rows = rows / scales
    if not all_usable(rows):
        raise ValueError(
            name + f" has a value more than {LARGEST_VALUE:g} times its column's standard "
            "deviation, too far for " + option("standardize") + "; remove that row"
        )
    return rows
