"""The accuracy and price of cost estimates."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np

from incseed import Seeder

from .harness import Bench, figure, timed, warm

CURVE_K = 5000


def run(bench: Bench) -> None:
    sets = bench.sets | {
        "Cauchy": bench.made("cost-cauchy", heavy_tails),
        "outliers": bench.made("cost-outliers", far_outliers),
    }
    bench.say(f"`cost()` after each of {CURVE_K:,} centers, against `cost_curve(exact=True)`.")
    bench.table(
        ["set", "worst error, %", "passes", "first call, s", "later calls, ms", "exact curve, s"],
        [estimate_row(bench, name, path) for name, path in sets.items()],
    )


def heavy_tails() -> np.ndarray:
    return np.random.default_rng(0).standard_cauchy((1_000_000, 8))


def far_outliers() -> np.ndarray:
    rng = np.random.default_rng(0)
    centers = 1e6 * rng.normal(size=(200, 4))
    X = centers[rng.integers(200, size=1_000_000)] + rng.normal(size=(1_000_000, 4))
    X[:20] += 1e3 * rng.normal(size=(20, 4))
    return X


def estimate_row(bench: Bench, name: str, path: Path) -> list[object]:
    warm(path)
    seconds, passes = [], 0
    with Seeder(path, random_state=0) as seeder:
        for _ in zip(range(CURVE_K), seeder, strict=False):
            before, started = seeder.stats.passes, time.perf_counter()
            seeder.cost()
            seconds.append(time.perf_counter() - started)
            passes += seeder.stats.passes - before
        exact = timed(lambda _: seeder.cost_curve(exact=True), 1)
        truth = exact.results[0]
        error = np.abs(seeder.cost_curve()[truth > 0] / truth[truth > 0] - 1).max()
    return [
        name,
        bench.at_most(f"error of cost() on {name}, %", 100 * error, 3),
        passes,
        figure(seconds[0]),
        figure(1000 * np.mean(seconds[1:])),
        exact,
    ]
