"""The store keeps a run's refinements as plain arrays, which go into its checkpoint.

The arrays may have come back from a file, so they are checked whenever they are read.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from .._data.values import LARGEST_VALUE
from .._util.rows import Rows, SparseRows
from .._util.stored import Arrays, row_arrays, stored_array, stored_rows
from .plan import Outcome, Plan, Start, start_digest

# In a checkpoint, these prefixes mark two of the three parts. The finished result has none.
_RUNNING = "running/"
_CODEBOOK = "codebook"


class State(Protocol):
    """A state is a refinement after some steps, as a named tuple of arrays and numbers."""

    @property
    def step(self) -> int: ...

    @property
    def cost(self) -> float: ...

    def _asdict(self) -> dict[str, Any]: ...


AnyState = TypeVar("AnyState", bound=State)


class RefinementStore:
    """The store holds the last finished result, an unfinished state, and the codebook.

    The codebook is the last finished centroids from before the data was extended. A result or a
    state is handed back only for the plan and the start that it was saved with.
    """

    def __init__(self, arrays: Arrays | None = None) -> None:
        """`arrays` are those of `to_arrays`, in this release or an earlier one."""
        arrays = arrays or {}
        self._codebook = _named(arrays, _CODEBOOK)
        self._running = _renamed(arrays, _RUNNING, "")
        rest = {name: arrays[name] for name in arrays if not name.startswith((_RUNNING, _CODEBOOK))}
        self._finished: Arrays = {}
        if np.array_equal(rest.get("done", 0), 1):
            self._finished = rest
        elif rest:  # Earlier releases kept an unfinished state in the place of the result.
            self._running = rest
        self.listeners: list[Callable[[State], None]] = []  # Each save calls them.

    def to_arrays(self) -> Arrays:
        return self._finished | self._codebook | _renamed(self._running, "", _RUNNING)

    def finished(self, plan: Plan, start: Start) -> Outcome | None:
        if not _is_of(self._finished, plan, start):
            return None
        with self._distrusting():
            return self.last_outcome(start.centers.shape[1], plan.k)

    def running(
        self, plan: Plan, start: Start, parse: Callable[[Arrays], AnyState]
    ) -> AnyState | None:
        if not _is_of(self._running, plan, start):
            return None
        with self._distrusting():
            return parse(self._running)

    def save_running(self, plan: Plan, start: Start, state: State) -> None:
        self._running = _as_arrays(state) | _key(plan, start)
        self._announce(state)

    def save_finished(self, plan: Plan, start: Start, outcome: Outcome) -> None:
        self._finished = _as_arrays(outcome) | _key(plan, start) | {"done": _whole(1)}
        self._running = {}
        self._announce(outcome)

    def adopt(self, other: RefinementStore) -> None:
        """Keep the result of a refinement of other rows as the last one. No start matches it."""
        self._finished = other._finished | {"start": _whole(-1)}

    def last_centers(self, d: int) -> Rows | None:
        """Return the centers of the last finished result, of whatever plan and release."""
        return stored_centers(self._finished, d) if self._finished else None

    def last_outcome(self, d: int, k: int) -> Outcome | None:
        """Return the last finished result, unless it is from a release that kept no true counts."""
        arrays = self._finished
        if "counts" not in arrays:
            return None
        return Outcome(
            stored_centers(arrays, d, k, k),
            stored_array(arrays, "counts", np.float64, (k,), 0, 1e100),
            stored_number(arrays, "cost", np.float64),
            stored_number(arrays, "step", np.int64),
            bool(stored_number(arrays, "estimated", np.int64)),
        )

    def codebook(self, d: int) -> Rows | None:
        with self._distrusting():
            return stored_centers(self._codebook, d, name=_CODEBOOK) if self._codebook else None

    def after_extension(self, grown: bool) -> Arrays:
        """Return the arrays of a store whose codebook is the last finished result.

        If the data has `grown`, the result and the unfinished state no longer fit it.
        """
        centers = _named(self._finished, "centers")
        codebook = _renamed(centers, "centers", _CODEBOOK) or self._codebook
        if grown:
            return codebook
        finished = self._finished
        if finished and not _is_exact(finished):
            # Refining this result again, by the same plan on the same rows, returns it as it is.
            finished = finished | {"start": _whole(start_digest(centers))}
        return finished | codebook | _renamed(self._running, "", _RUNNING)

    def _announce(self, state: State) -> None:
        for listener in self.listeners:
            listener(state)

    @contextlib.contextmanager
    def _distrusting(self) -> Iterator[None]:
        """Empty the store if its arrays are unsound, so that the next call can start anew."""
        try:
            yield
        except ValueError as error:
            self._finished = self._running = self._codebook = {}
            raise ValueError(
                f"the checkpoint's refinement is damaged: {error}; refine again to start anew"
            ) from error


def stored_number(arrays: Arrays, name: str, dtype: type) -> Any:
    return stored_array(arrays, name, dtype, (), 0, np.inf).item()


def stored_centers(
    arrays: Arrays, d: int, fewest: int = 1, most: int = 2**31, name: str = "centers"
) -> Rows:
    """Check stored centers, and return them dense or sparse, as they were stored."""
    return stored_rows(arrays, name, np.float64, d, 2 * LARGEST_VALUE, fewest, most)


def _key(plan: Plan, start: Start) -> Arrays:
    return {"plan": np.array(plan, np.float64), "start": _whole(start.digest)}


def _is_of(arrays: Arrays, plan: Plan, start: Start) -> bool:
    """Earlier releases stored no start. Their states are taken to have started from the seeds."""
    same_plan = np.array_equal(arrays.get("plan", ()), plan)
    return same_plan and np.array_equal(arrays.get("start", 0), start.digest)


def _is_exact(arrays: Arrays) -> bool:
    at = Plan._fields.index("exact")
    return bool(np.ravel(arrays.get("plan", ()))[at : at + 1].any())


def _as_arrays(state: State) -> Arrays:
    arrays: Arrays = {}
    for name, value in state._asdict().items():
        if isinstance(value, SparseRows):
            arrays |= row_arrays(name, value)
        elif isinstance(value, np.ndarray):
            arrays[name] = value.astype(np.uint8) if value.dtype == bool else value
        elif hasattr(value, "_asdict"):
            arrays |= _as_arrays(value)
        else:
            arrays[name] = np.array(value, np.float64) if name == "cost" else _whole(value)
    return arrays


def _whole(number: int) -> np.ndarray:
    return np.array(number, np.int64)


def _named(arrays: Arrays, prefix: str) -> Arrays:
    return {name: array for name, array in arrays.items() if name.startswith(prefix)}


def _renamed(arrays: Arrays, old: str, new: str) -> Arrays:
    """Select the arrays whose names start with `old`, and give them the prefix `new` instead."""
    return {new + name.removeprefix(old): array for name, array in _named(arrays, old).items()}
