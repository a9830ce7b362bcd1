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


def measure(bench: Bench, path: Path, k: int, tuning: Tuning) -> np.ndarray:
    def job(_: int) -> np.ndarray:
        with Seeder(path, random_state=0) as seeder:
            seeder.take(k)
            return refine(seeder._run.seeding, k, tuning=tuning).centers

    run = timed(job, min(bench.repeats, 3))
    return np.array([min(run.runs), bench.mean_cost(path, run.results[0])])


def run(bench: Bench) -> None:
    sets = {name: path for name, path in bench.sets.items() if name in SETS}
    rows: list[list[str]] = [[f"`{switch}`"] for switch in SWITCHES]
    for name, path in sets.items():
        usual = measure(bench, path, k_of(name), Tuning())
        for row, switch in zip(rows, SWITCHES, strict=True):
            time, cost = measure(bench, path, k_of(name), Tuning(**{switch: False})) / usual
            row.append(f"{time:.2f} / {cost:.3f}")
    bench.say("Time / cost without a switch, over those with it:")
    bench.table(["switch", *sets], rows)
