"""What each step of the default refinement does. These numbers define its result."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..state import Plan
from .lottery import N_BUCKETS
from .tuning import Tuning

_ROUND = 3  # steps from one relocation to the next
_NARROW = 32  # columns; below, steps get further
_EARLY_STEPS, _NARROW_EARLY_STEPS = 1 + 6 * _ROUND, 1 + 4 * _ROUND
_LARGER_BATCHES = 4  # so many of them, at the end, take two buckets
_PROBING = (0.4, 0.65, 1.0)  # the share of the probes, by thirds of the early steps
_BALANCING_ROUND = 2  # steps, on the whole sample: the noise of batches starves small clusters
_FEWEST_BATCH_ROWS = 6  # per center
_MOST_EARLY_BUCKETS = 22
_CHEAP_STEPS = 8  # a job is cheap if so many steps are
_MOST_CHEAP_STEPS, _MOST_CHEAP_EARLY_STEPS, _MOST_EXTRA_EARLY_STEPS = 100, 24, 150
_WARM_STEPS = 4  # at least, from centers that are all but converged


class EarlyStep(NamedTuple):
    n_buckets: int
    probing: float = 1  # while centers move far, a share of the probes will do
    # What follows it.
    merges: bool = False
    split_share: float = 0
    balances: bool = False


class Schedule(NamedTuple):
    """Early steps take a batch each, and relocate centers. The others take the whole sample."""

    size: int  # of the sample
    cheap: bool  # whether a step costs so little that it is not worth approximating
    early: tuple[EarlyStep, ...]
    max_iter: int
    effort: float  # the steps asked for, over the usual ones

    @classmethod
    def of(cls, plan: Plan, n: int, d: int, tuning: Tuning) -> Schedule:
        k, (fewest, most) = plan.k, tuning.rows_per_center
        size = max(k * min(max(2 * d, fewest), most), tuning.least_sample)
        cheap_steps = min(tuning.cheap_products // (min(size, n) * k * (d + 16)), _MOST_CHEAP_STEPS)
        usual = _NARROW_EARLY_STEPS if d < _NARROW else _EARLY_STEPS
        least = min(-(-_FEWEST_BATCH_ROWS * N_BUCKETS * k // min(size, n)), N_BUCKETS)
        if cheap_steps < _CHEAP_STEPS:
            cheap_steps = 0
            # Where few rows make batches large, there are fewer.
            usual = min(usual, 1 + _ROUND * max(_MOST_EARLY_BUCKETS // least // _ROUND, 2))
        balancing = _BALANCING_ROUND * tuning.balancing_rounds * plan.balanced
        if plan.max_iter:
            max_iter, effort = plan.max_iter, min(plan.max_iter, 1 << 30) / (usual + balancing + 1)
            count = min(max_iter - 1, usual + balancing)
            count += min((max_iter - 1 - count) // 2, _MOST_EXTRA_EARLY_STEPS)
            balancing = max(min(-(-count * balancing // (usual + balancing)), count - 1), 0)
            size = max(int(size * math.sqrt(effort)), tuning.least_sample)
        else:
            count = usual + balancing + min(cheap_steps // 2, _MOST_CHEAP_EARLY_STEPS) * (n > size)
            max_iter, effort = count + max(cheap_steps // 2, 1), 1

        steps = _relocating_steps(count - balancing, usual, tuning)
        if balancing:
            steps = _with_balancing(steps, balancing)
        least = least if tuning.batches else N_BUCKETS
        early = tuple(step._replace(n_buckets=max(step.n_buckets, least)) for step in steps)
        return cls(size, cheap_steps > 0, early, max_iter, effort)

    def warm(self, plan: Plan) -> Schedule:
        """The schedule for centers that early steps could only unsettle."""
        steps = plan.max_iter or max(self.max_iter - len(self.early), _WARM_STEPS)
        return self._replace(early=(), max_iter=steps)

    def buckets(self, step: int) -> tuple[int, ...]:
        """Batches take the buckets in turn."""
        first = sum(each.n_buckets for each in self.early[:step])
        count = self.early[step].n_buckets if step < len(self.early) else N_BUCKETS
        return tuple((first + i) % N_BUCKETS for i in range(count))


def _relocating_steps(count: int, usual: int, tuning: Tuning) -> list[EarlyStep]:
    steps, span = [], min(count, usual)
    for number in range(count):
        third, left = min(3 * number // span, 2), count - 1 - number
        larger = number >= span - _LARGER_BATCHES * span // usual
        ends_round = number % _ROUND == 0 or not left
        splits = ends_round and left and tuning.relocation
        steps.append(
            EarlyStep(
                4 if number >= usual else 2 if larger else 1,
                _PROBING[third] if tuning.fewer_early_probes else 1,
                merges=ends_round,
                split_share=tuning.split_shares[third + (number >= usual - 1)] if splits else 0,
            )
        )
    return steps


def _with_balancing(steps: list[EarlyStep], count: int) -> list[EarlyStep]:
    steps = steps + [EarlyStep(N_BUCKETS)] * count
    for number in range(len(steps) - count - 1, len(steps) - 1, _BALANCING_ROUND):
        steps[number] = steps[number]._replace(balances=True)
    return steps
