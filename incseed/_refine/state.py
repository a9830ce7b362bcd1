"""How far a refinement has come, as a checkpoint keeps it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._methods.base import State, stored_array
from .._points import LARGEST_VALUE


class Plan(NamedTuple):
    """What the result depends on, besides the data and the seed."""

    k: int
    exact: bool
    max_iter: int
    tol: float


class Progress(NamedTuple):
    """Replaced as a whole after each step. While clusters are split, there are more than k."""

    centers: np.ndarray
    masses: np.ndarray  # the weight behind each center, with that of older batches fading
    sizes: np.ndarray  # the same, but a split halves it rather than forgets it
    costs: np.ndarray  # of each cluster, in the last batch
    sides: np.ndarray  # 0 or 1: a center may merge with the nearest one of the other side
    on_rows: np.ndarray  # 1 where a center still is a row of the data, and so has one
    step: int = 0
    cost: float = np.inf  # what the last step found, if it took the whole sample
    done: bool = False

    @classmethod
    def start(cls, centers: np.ndarray, on_rows: np.ndarray) -> Progress:
        nothing = np.zeros(len(centers))
        return cls(centers, nothing, nothing, nothing, nothing.astype(np.uint8), on_rows)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """Those with an entry per cluster."""
        return self[:6]

    def each(self, change: Callable[[np.ndarray], np.ndarray]) -> Progress:
        return Progress._make((*map(change, self.arrays), *self[6:]))

    def to_state(self, plan: Plan) -> State:
        arrays = {name: np.asarray(value) for name, value in self._asdict().items()}
        return arrays | {"done": np.array(int(self.done)), "plan": np.array(plan, np.float64)}

    @classmethod
    def from_state(cls, state: State, plan: Plan, d: int) -> Progress | None:
        """None if it is of another refinement. It comes from a file, and so is checked."""
        if not np.array_equal(state.get("plan", ()), plan):
            return None
        largest = 2 * LARGEST_VALUE
        centers = stored_array(state, "centers", np.float64, (None, d), -largest, largest)
        count = (len(centers),)
        progress = cls(
            centers,
            stored_array(state, "masses", np.float64, count, 0, 1e100),
            stored_array(state, "sizes", np.float64, count, 0, 1e100),
            stored_array(state, "costs", np.float64, count, 0, 1e300),
            stored_array(state, "sides", np.uint8, count, 0, 1),
            stored_array(state, "on_rows", np.uint8, count, 0, 1),
            int(stored_array(state, "step", np.int64, (), 0, plan.max_iter)),
            float(stored_array(state, "cost", np.float64, (), 0, np.inf)),
            bool(stored_array(state, "done", np.int64, (), 0, 1)),
        )
        if not plan.k <= len(centers) <= plan.k * (1 if progress.done else 2):
            raise ValueError("its 'centers' are too few or too many")
        return progress
