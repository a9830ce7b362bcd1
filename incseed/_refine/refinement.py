"""Checks a request to refine, and hands it to one of the two methods."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from .._seeding.seeding import Seeding
from .._util.checks import check_count, check_flag
from .._util.messages import option
from .._util.rows import Rows, as_dense, concatenate
from .default.descent import descend
from .default.tuning import DEFAULT_TUNING, Tuning
from .lloyd import lloyd
from .state import Outcome, Plan, codebook, is_done, keep, kept

_USUAL_TOL = 1e-4
_CENTER_BYTES = 40  # for each value at least: old and new centers, and the sums between them


class Centroids(NamedTuple):
    centers: np.ndarray  # in the user's units and dtype
    counts: np.ndarray | None = None  # these two are not known of every file's centers
    cost: float | None = None
    n_iter: int = 0
    estimated: bool = False

    @classmethod
    def of(cls, found: Outcome, user_centers: Rows, weighted: bool) -> Centroids:
        counts = as_counts(found.counts, weighted)
        return cls(as_dense(user_centers), counts, found.cost, found.step, found.estimated)


def as_counts(weights: np.ndarray, weighted: bool) -> np.ndarray:
    """Clusters' weights as the user gets them: where rows have none, as whole numbers."""
    return (
        weights.copy() if weighted else np.maximum(np.rint(weights), weights > 0).astype(np.int64)
    )


def refine(
    seeding: Seeding,
    k: int,
    max_iter: Any = None,
    tol: Any = None,
    exact: Any = False,
    balanced: Any = False,
    tuning: Tuning | None = None,
    instead: Rows | None = None,
) -> Centroids:
    """Refine the first k centers, or return the result that the checkpoint has for that.

    `instead` are k other centers to start from.
    """
    points, plan = seeding.points, _plan(seeding, k, max_iter, tol, exact, balanced)
    with kept(seeding, plan) as state:
        found = Outcome.from_state(state, k, points.shape[1]) if is_done(state) else None
        inherited = None if plan.exact else codebook(seeding.refinement, points.shape[1])
    if found is None:
        points.require_room(k, k, _CENTER_BYTES)
        seeding.scanner.progress.close()
        seeding.method.close()  # its caches make room for the sample
        start = points.in_own_form(seeding.centers.stored[:k] if instead is None else instead)
        count = 0
        if inherited is not None:
            count = min(len(inherited), k)
            start = concatenate([points.in_own_form(inherited[:count]), start[count:]])
        try:
            if plan.exact:
                found = lloyd(seeding, plan, start)
            else:
                found = descend(seeding, plan, start, count, tuning or DEFAULT_TUNING)
        finally:
            seeding.scanner.progress.close()
        keep(seeding, plan, found._asdict())
    return Centroids.of(found, points.to_user(found.centers), points.weights is not None)


def _plan(seeding: Seeding, k: int, max_iter: Any, tol: Any, exact: Any, balanced: Any) -> Plan:
    exact, balanced = check_flag("exact", exact), check_flag("balanced", balanced)
    if exact and balanced:
        raise ValueError(
            option("exact", True)
            + " takes textbook steps, which do not balance; choose one of the two"
        )
    if max_iter is not None:
        max_iter = check_count("max_iter", max_iter, 1)
    if tol is None:
        tol = _USUAL_TOL if max_iter is None else 0
    if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not 0 <= float(tol) < math.inf:
        raise ValueError(f"tol must be None or a finite number of at least 0, not {tol!r}")
    itemsize = seeding.points.center_dtype.itemsize
    return Plan(k, exact, min(max_iter or 0, 2**52), float(tol), balanced, itemsize)
