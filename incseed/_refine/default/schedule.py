"""The schedule says how many steps the default refinement takes, and what each of them does."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._tuning import Tuning
from ..._util.checks import ceil_div
from ..plan import Plan


class MinibatchStep(NamedTuple):
    """This describes one step on a part of the sample, and what follows it."""

    buckets: tuple[int, ...]
    merges: bool
    splits: bool
    balances: bool


class Schedule(NamedTuple):
    """Mini-batch steps come first. The other steps, up to `max_iter`, take the whole sample."""

    sample_size: int
    is_cheap: bool  # A cheap step takes so little time that approximating it gains nothing.
    minibatch_steps: tuple[MinibatchStep, ...]
    max_iter: int
    effort: float  # The probes may add this many times less cost than by default.

    @classmethod
    def of(cls, plan: Plan, n: int, d: int, tuning: Tuning) -> Schedule:
        fewest, most = tuning.rows_per_center
        size = max(plan.k * min(max(2 * d, fewest), most), tuning.min_sample)
        rows = min(size, n)

        # With few rows for each center, batches must be larger, so there are fewer of them.
        needed = ceil_div(tuning.min_batch_rows * plan.k * tuning.n_buckets, rows)
        least_buckets = min(max(needed, 1), tuning.n_buckets)
        rounds = tuning.narrow_rounds if d < tuning.narrow_columns else tuning.rounds
        rounds = min(rounds, max(tuning.round_buckets // least_buckets, tuning.min_rounds))
        usual = 1 + rounds * tuning.round_steps
        balancing = tuning.balancing_steps * tuning.balancing_rounds if plan.balanced else 0
        planned = usual + balancing

        # A small job can afford spare steps. Their number falls to 0 one by one as the work grows.
        affordable = tuning.free_work // (rows * plan.k * (d + tuning.distance_overhead))
        spare = min(max(affordable - tuning.usual_work, 0), tuning.max_spare_steps)
        max_iter = plan.max_iter or planned + 1 + spare

        # The last step takes the whole sample, and so does half of the steps beyond the plan.
        count = min(max_iter - 1, planned)
        count += min((max_iter - 1 - count) // 2, tuning.max_extra_minibatch_steps)
        effort = 1.0
        if plan.max_iter:  # The sample, the search and the balancing all grow with `max_iter`.
            effort = min(plan.max_iter, 1 << 30) / (planned + 1)
            size = max(int(size * math.sqrt(effort)), tuning.min_sample)
            balancing = max(min(ceil_div(count * balancing, planned), count - 1), 0)
        steps = _minibatch_steps(count - balancing, balancing, usual, least_buckets, tuning)
        return cls(size, spare > 0, steps, max_iter, effort)

    def for_converged_start(self, plan: Plan, tuning: Tuning) -> Schedule:
        """Leave out the mini-batch steps, whose noise could only unsettle converged centers."""
        n_full = max(self.max_iter - len(self.minibatch_steps), tuning.warm_steps)
        return self._replace(minibatch_steps=(), max_iter=plan.max_iter or n_full)


def _minibatch_steps(
    n_relocating: int, n_balancing: int, usual: int, least_buckets: int, tuning: Tuning
) -> tuple[MinibatchStep, ...]:
    """List the steps that split and merge, and then those that balance."""
    span = min(n_relocating, usual)
    last = n_relocating - 1
    steps = []
    first_bucket = 0
    for number in range(n_relocating + n_balancing):
        if number > last:  # The noise of a small batch would starve the small clusters.
            size = tuning.n_buckets
        else:  # Later batches are larger, since their noise stays in the result.
            size = 2 if number >= span - tuning.double_batches * span // usual else 1
        size = max(size, least_buckets)
        # The batches take the buckets in turn.
        buckets = tuple((first_bucket + i) % tuning.n_buckets for i in range(size))
        first_bucket += size
        splits = number < last and number % tuning.round_steps == 0
        balances = last <= number < last + n_balancing
        balances &= (number - last) % tuning.balancing_steps == 0
        steps.append(MinibatchStep(buckets, splits or number == last, splits, balances))
    return tuple(steps)
