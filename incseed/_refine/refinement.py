"""`refine` chooses the method, and keeps its result in the store."""

from __future__ import annotations

from .._data.passes import Scanner
from .._tuning import TUNING
from .context import Refinement
from .default.algorithm import refine_by_default
from .lloyd import refine_by_lloyd
from .plan import Outcome, Plan, Start
from .store import RefinementStore

_CENTER_BYTES = 40  # Each value of a center takes this much at least: old, new, and their sums.


def refine(
    scanner: Scanner, start: Start, plan: Plan, seed: int, store: RefinementStore
) -> Outcome:
    """Refine `start` on the scanner's rows. Work that `store` holds already is not done again."""
    if outcome := store.finished(plan, start):
        return outcome
    scanner.points.require_room(plan.k, plan.k, _CENTER_BYTES)
    method = refine_by_lloyd if plan.exact else refine_by_default
    scanner.progress.close()
    try:
        outcome = method(Refinement(scanner, start, plan, seed, store, TUNING))
    finally:
        scanner.progress.close()
    store.save_finished(plan, start, outcome)
    return outcome
