"""What each optimisation of the default refinement earns: the whole job with it turned off."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from incseed import Seeder
from incseed._refine.default.tuning import Tuning
from incseed._refine.refinement import refine

from .centroids import k_of
from .harness import Bench, timed

SETS = ("pixels", "fashion", "text", "sift")
SWITCHES = [name for name, value in Tuning()._asdict().items() if value is True]


def job(path: Path, k: int, tuning: Tuning) -> np.ndarray:
    with Seeder(path, random_state=0) as seeder:
        seeder.take(k)
        return refine(seeder._run.seeding, k, tuning=tuning).centers


def measure(bench: Bench, path: Path, k: int) -> list[str]:
    """In turns, as the machine drifts. A switch that doubles the time needs no second look."""
    tunings = [Tuning(), *(Tuning(**{switch: False}) for switch in SWITCHES)]
    seconds, costs = dict.fromkeys(tunings, np.inf), {}
    for _ in range(bench.repeats):
        for tuning in tunings:
            if tuning not in costs or seconds[tuning] < 2 * seconds[tunings[0]]:
                timing = timed(lambda _, tuning=tuning: job(path, k, tuning), 1)
                seconds[tuning] = min(seconds[tuning], timing.seconds)
                costs[tuning] = costs.get(tuning) or bench.mean_cost(path, timing.results[0])
    usual, *others = ((seconds[tuning], costs[tuning]) for tuning in tunings)
    return [f"{time / usual[0]:.2f} / {cost / usual[1]:.3f}" for time, cost in others]


def run(bench: Bench) -> None:
    sets = {name: path for name, path in bench.sets.items() if name in SETS}
    columns = [measure(bench, path, k_of(name)) for name, path in sets.items()]
    bench.say("Time / cost without a switch, over those with it:")
    bench.table(["switch", *sets], zip(map("`{}`".format, SWITCHES), *columns, strict=True))
