"""A `Refinement` holds the inputs of one refinement, and the operations that all methods share."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._analysis.searching import center_set
from .._data.passes import Scanner
from .._data.points import Points
from .._seeding.exact import add_centers
from .._tuning import Tuning
from .._util.random import stream_key
from .._util.rows import Rows, with_rows
from .._util.stored import Arrays
from .plan import Plan, Start
from .store import AnyState, RefinementStore, State


class Refinement(NamedTuple):
    scanner: Scanner
    start: Start
    plan: Plan
    seed: int
    store: RefinementStore
    tuning: Tuning

    @property
    def points(self) -> Points:
        return self.scanner.points

    def key(self, purpose: str) -> int:
        """Return the key of a random stream that depends only on the seed and the purpose."""
        return stream_key(self.seed, f"refine {purpose}")

    def saved_state(self, parse: Callable[[Arrays], AnyState]) -> AnyState | None:
        """Return the state at which this very refinement was interrupted, if there is one."""
        return self.store.running(self.plan, self.start, parse)

    def save(self, state: State) -> None:
        self.store.save_running(self.plan, self.start, state)

    def as_rounded(self, centers: Rows) -> Rows:
        """Round centers to the dtype that the user gets, so the cost and counts are theirs."""
        user_centers = self.points.to_user(centers).astype(np.float64)
        return self.points.space.to_working(user_centers, "a center")[0]

    def refill(
        self, centers: Rows, empty: np.ndarray, purpose: str
    ) -> tuple[Rows, np.ndarray, np.ndarray]:
        """Move the centers of empty clusters to rows, drawn by k-means++ away from the others.

        Return the new centers, the numbers of those that moved, and their rows. Fewer move if the
        distinct rows run out.
        """
        places = np.flatnonzero(empty)
        if not 0 < len(places) < len(empty):
            return centers, places[:0], places[:0]
        others = center_set(centers[np.flatnonzero(~empty)], self.points, n_rows=0)
        first = len(others)
        count = add_centers(self.scanner, others, len(places), self.key(purpose))
        new = slice(first, first + count)
        copy = centers[np.arange(len(empty))]
        return with_rows(copy, places[:count], others.stored[new]), places[:count], others.rows[new]
