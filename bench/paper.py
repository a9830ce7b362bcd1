"""The paper's two methods: its tables of time and cost, and the targets at k = 5,000."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from incseed import Seeder
from incseed._core.centers import CenterSet
from incseed._util.threads import run_each, usable_cpus

from .harness import Bench, Timing

KS = (100, 500, 1000, 2000, 3000, 5000)
SEEDS = 5
COST_ROWS = 1 << 17
COST_TARGETS = {"tree": 1.15, "rejection": 1.03}
SPEEDUP_TARGETS = {"sift": 40, "patches": 40}  # and 10 for the rest
AFK_MEASURED_UP_TO = 1000  # its time is quadratic in k


class Costs:
    """The cost of each prefix of some centers, on rows that are the same for every method.

    A few far rows can carry most of the cost, so rows are drawn half uniformly and half by their
    distance to a seeding of their own, and weighted to keep the estimate unbiased.
    """

    def __init__(self, X: np.ndarray, ks: list[int]) -> None:
        self.ks = ks
        count = min(COST_ROWS, (1 << 23) // X.shape[1])
        chances = np.ones(len(X))
        if len(X) > count:
            with Seeder(X, random_state=SEEDS) as seeder:
                distances = nearest(seeder.take(min(ks[0], 32)), X)
            shares = (1 / len(X) + distances / (distances.sum() or 1)) / 2
            chances = np.minimum(count * shares, 1)
        chosen = np.random.default_rng(0).random(len(X)) < chances
        self.rows, self.weights = X[chosen], 1 / chances[chosen]

    def of(self, centers: np.ndarray) -> list[float]:
        costs, distances = [], np.full(len(self.rows), np.inf)
        for start, stop in zip([0, *self.ks], self.ks, strict=False):
            if start < len(centers):
                distances = np.minimum(distances, nearest(centers[start:stop], self.rows))
                costs.append(float(distances @ self.weights))
        return costs

    def mean(self, seedings: list[np.ndarray]) -> np.ndarray:
        return np.mean([self.of(centers) for centers in seedings], axis=0)


def nearest(centers: np.ndarray, X: np.ndarray) -> np.ndarray:
    found = CenterSet(X.shape[1])
    found.append(centers)
    parts = np.array_split(X, usable_cpus())
    return np.concatenate(run_each(lambda part: found.nearest(part)[1], parts, len(parts)))


def run(bench: Bench) -> None:
    targets = [tables(bench, name, path) for name, path in bench.sets.items()]
    bench.say(f"Against k-means++ at the largest k: faiss for time; cost over {SEEDS} seeds.")
    bench.table(
        ["data", "k", "tree, speed-up", "tree, cost", "rejection, speed-up", "rejection, cost"],
        targets,
    )
    if "patches" in bench.sets:
        few, many = (
            bench.ours(bench.sets["patches"], k, 1, method="rejection") for k in (20_000, 200_000)
        )
        ratio = bench.at_most("rejection, 10 times the centers", many.seconds / few.seconds, 15)
        bench.table(
            ["rejection, seconds", "k = 20,000", "k = 200,000", "ratio"],
            [["patches", few, many, ratio]],
        )


def tables(bench: Bench, name: str, path: Path) -> list[str]:
    """Print one file's tables, and return its line of the table of targets."""
    X = bench.load(path)
    with Seeder(path, random_state=0) as seeder:
        distinct = len(seeder.take(min(KS[-1] + 1, len(X))))
    ks = [k for k in KS if k < distinct] or [max(distinct // 2, 1)]
    top, costs = ks[-1], Costs(X, ks)
    times: dict[str, list[object]] = {}
    means: dict[str, np.ndarray] = {}
    at_top: dict[str, float] = {}
    for method in ("exact", "tree", "rejection"):
        largest = bench.ours(path, top, SEEDS, method=method)
        times[method] = [*(bench.ours(path, k, 1, method=method) for k in ks[:-1]), largest]
        means[method] = costs.mean([seeder.centers for seeder in largest.results])
        at_top[method] = largest.seconds

    peer = bench.peer("faiss k-means++", path, top)
    times["faiss k-means++"] = [Timing([peer.seconds * k / top], scaled=True) for k in ks[:-1]]
    times["faiss k-means++"].append(peer)

    afk = {k: bench.peer("faiss AFK-MC²", path, k) for k in ks if k <= AFK_MEASURED_UP_TO}
    last = max(afk)
    times["faiss AFK-MC²"] = [
        afk.get(k) or Timing([afk[last].seconds * (k / last) ** 2], scaled=True) for k in ks
    ]
    means["faiss AFK-MC²"] = costs.mean(afk[last].results)

    uniform = [bench.peer("uniform", path, k) for k in ks]
    times["uniform"], means["uniform"] = list(uniform), costs.mean(uniform[-1].results)

    def ratios(label: str) -> list[float]:
        return [a / b if b else 1.0 for a, b in zip(means[label], means["exact"], strict=False)]

    header = [f"k = {k:,}" for k in ks]
    bench.table([f"{name}, seconds", *header], [[label, *row] for label, row in times.items()])
    lines = [["k-means++ (exact), cost", *(f"{cost:.4g}" for cost in means["exact"])]]
    for label in list(means)[1:]:
        cells = [f"{ratio:.3f}" for ratio in ratios(label)]
        lines.append([f"{label}, ratio", *cells, *["–"] * (len(ks) - len(cells))])
    bench.table([f"{name}, cost on {len(costs.rows):,} rows", *header], lines)

    line = [name, f"{top:,}"]
    for method, most in COST_TARGETS.items():
        what, speedup = f"{method} on {name}", peer.seconds / at_top[method]
        line.append(bench.at_least(f"{what}, speed-up", speedup, SPEEDUP_TARGETS.get(name, 10)))
        line.append(bench.at_most(f"{what}, cost", ratios(method)[-1], most))
    return line
