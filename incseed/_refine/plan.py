"""A refinement takes a `Plan` and a `Start`, and returns an `Outcome`."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from .._data.points import Points
from .._tuning import TUNING
from .._util.checks import check_count, check_flag
from .._util.messages import option
from .._util.records import checksum
from .._util.rows import Rows, as_dense, concatenate, without_negative_zeros
from .._util.stored import Arrays, row_arrays

# A stored state is continued only by the method that made it, which these numbers stand for. Raise
# the default's whenever its results change.
_EXACT_VERSION = 2
_DEFAULT_VERSION = 3


class Plan(NamedTuple):
    """A refinement's result depends on these options. A checkpoint stores them in this order."""

    k: int
    exact: bool
    max_iter: int  # 0 leaves the number of steps to the method.
    tol: float
    balanced: bool
    itemsize: int  # The centers are rounded to floats of this size before their cost is measured.
    version: int

    @classmethod
    def of(
        cls,
        k: int,
        points: Points,
        max_iter: Any = None,
        tol: Any = None,
        exact: Any = False,
        balanced: Any = False,
    ) -> Plan:
        """Check the arguments of `Seeder.refine`."""
        exact = check_flag("exact", exact)
        balanced = check_flag("balanced", balanced)
        if exact and balanced:
            raise ValueError(
                option("exact", True)
                + " takes textbook steps, which do not balance; choose one of the two"
            )
        if tol is None:
            tol = TUNING.tol if max_iter is None else 0
        max_iter = 0 if max_iter is None else min(check_count("max_iter", max_iter, 1), 2**52)
        is_number = isinstance(tol, numbers.Real) and not isinstance(tol, bool)
        if not (is_number and 0 <= float(tol) < math.inf):
            raise ValueError(f"tol must be None or a finite number of at least 0, not {tol!r}")
        version = _EXACT_VERSION if exact else _DEFAULT_VERSION
        return cls(k, exact, max_iter, float(tol), balanced, points.center_dtype.itemsize, version)


class Start(NamedTuple):
    """A refinement starts from these k centers, which are float64 in working coordinates."""

    centers: Rows
    rows: np.ndarray  # This is each center's row number in the data, or -1 if it is no known row.
    n_given: int = 0  # The first so many come from the user, and may have converged already.
    n_pinned: int = 0  # The first so many have labelled rows before, and must keep their places.
    digest: int = 0  # This tells apart the starts that share a store. It is 0 for plain seeds.

    def replaced(self, points: Points, centers: Rows, pinned: bool = False) -> Start:
        """Return this start with `centers` in place of its first ones."""
        k = len(self.rows)
        count = min(len(centers), k)
        return Start(
            concatenate([points.in_own_form(centers[:count]), self.centers[count:]]),
            np.where(np.arange(k) < count, -1, self.rows),
            self.n_given,
            count if pinned else 0,
            start_digest(row_arrays("centers", centers), 0 if count == k else self.digest),
        )


def start_digest(centers: Arrays, of_the_rest: int = 0) -> int:
    """Hash the centers that replace seeds, with the digest of any that stay behind them."""
    return int(checksum(centers | {"rest": np.array(of_the_rest, np.int64)})[:15], 16)


class Outcome(NamedTuple):
    """This is a refinement's result, in working coordinates."""

    centers: Rows
    counts: np.ndarray  # These are the clusters' weights, as float64.
    cost: float
    step: int
    estimated: bool


class Centroids(NamedTuple):
    """This is a result as the user gets it. A file of seeds has no counts and no cost."""

    centers: np.ndarray  # They are in the user's units and dtype.
    counts: np.ndarray | None = None
    cost: float | None = None
    n_iter: int = 0
    estimated: bool = False

    @classmethod
    def of(cls, outcome: Outcome, user_centers: Rows, weighted: bool) -> Centroids:
        centers = as_dense(without_negative_zeros(user_centers))
        counts = as_counts(outcome.counts, weighted)
        return cls(centers, counts, outcome.cost, outcome.step, outcome.estimated)


def as_counts(weights: np.ndarray, weighted: bool) -> np.ndarray:
    """Convert clusters' weights for the user. Without sample weights they are whole numbers."""
    if weighted:
        return weights.copy()
    return np.maximum(np.rint(weights), weights > 0).astype(np.int64)
