"""What a refinement keeps in a checkpoint. It comes back from a file, and so is checked."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._data.values import LARGEST_VALUE
from .._seeding.seeding import Seeding
from .._util.rows import Rows, SparseRows
from .._util.stored import Arrays, row_arrays, stored_array, stored_rows

_METHOD_VERSION = 2  # raised whenever a state of the default would lead to another result
_CODEBOOK = "codebook"  # the centroids from before the data grew


class Plan(NamedTuple):
    """What the result depends on, besides the data and the seed."""

    k: int
    exact: bool
    max_iter: int  # 0 leaves it to the method
    tol: float
    balanced: bool
    itemsize: int  # of the user's centers, which are rounded before they are measured
    version: int = _METHOD_VERSION


class Outcome(NamedTuple):
    centers: Rows  # in the space of the blocks
    counts: np.ndarray  # float64
    cost: float
    step: int
    estimated: bool
    done: bool = True

    @classmethod
    def from_state(cls, state: Arrays, k: int, d: int) -> Outcome:
        return cls(
            stored_centers(state, d, k, k),
            stored_array(state, "counts", np.float64, (k,), 0, 1e100),
            stored_number(state, "cost", np.float64),
            stored_number(state, "step", np.int64),
            bool(stored_number(state, "estimated", np.int64)),
        )


def keep(seeding: Seeding, plan: Plan, fields: dict[str, Any]) -> None:
    """Make these the refinement's state, and write the checkpoint if that is due."""
    state = _members(seeding.refinement, _CODEBOOK) | {"plan": np.array(plan, np.float64)}
    for name, value in fields.items():
        if isinstance(value, SparseRows):
            state |= row_arrays(name, value)
        else:
            state[name] = np.asarray(value, np.int64 if isinstance(value, int) else None)
    seeding.refinement = state
    seeding.on_progress()


@contextlib.contextmanager
def kept(seeding: Seeding, plan: Plan) -> Iterator[Arrays]:
    """The state of this very refinement, or an empty one. Read it inside the block."""
    try:
        yield seeding.refinement if np.array_equal(seeding.refinement.get("plan", ()), plan) else {}
    except ValueError as error:
        seeding.refinement = {}
        raise ValueError(
            f"the checkpoint's refinement is damaged: {error}; refine again to start anew"
        ) from error


def is_done(state: Arrays) -> bool:
    return np.array_equal(state.get("done", 0), 1)


def after_extension(state: Arrays, grown: bool) -> Arrays:
    """The last finished centroids become the start of later refinements.

    If the data has `grown`, nothing else is of use any more.
    """
    if is_done(state):
        centers = _members(state, "centers").items()
        rest = {name: array for name, array in state.items() if not name.startswith(_CODEBOOK)}
        state = rest | {name.replace("centers", _CODEBOOK): array for name, array in centers}
    return _members(state, _CODEBOOK) if grown else state


def codebook(state: Arrays, d: int) -> Rows | None:
    return stored_centers(state, d, 1, 2**31, _CODEBOOK) if _members(state, _CODEBOOK) else None


def _members(state: Arrays, name: str) -> Arrays:
    return {key: array for key, array in state.items() if key.startswith(name)}


def stored_number(state: Arrays, name: str, dtype: type) -> Any:
    return stored_array(state, name, dtype, (), 0, np.inf).item()


def stored_centers(state: Arrays, d: int, fewest: int, most: int, name: str = "centers") -> Rows:
    """The centers in a state, checked; dense or sparse as they were stored."""
    centers = stored_rows(state, name, np.float64, d, 2 * LARGEST_VALUE)
    if not fewest <= len(centers) <= most:
        raise ValueError(f"its {name!r} are too few or too many")
    return centers


def finished_centers(state: Arrays, d: int) -> Rows | None:
    """Those of a finished refinement, of whatever plan and release."""
    return stored_centers(state, d, 1, 2**31) if is_done(state) else None
