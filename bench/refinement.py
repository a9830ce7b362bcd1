"""The default refinement: large k, approximate labels, balance, and skewed data."""

from __future__ import annotations

import statistics
from collections.abc import Iterator

import numpy as np

from incseed import Seeder

from .centroids import k_of, ours, relative_cost, the_peer
from .harness import Bench, figure, timed, warm
from .scale import REFINING_BYTES, measure

LABEL_GAINS = {"text": 2.5, "tokens": 5}
LIMIT_MIB, SMALL_K, LARGE_K = 256, 2048, 32_768
SEEDS = 5


def large_k(bench: Bench) -> None:
    path = bench.sets["tokens"]
    warm(path)
    before, large, after = (measure(path, LIMIT_MIB, k, True) for k in (SMALL_K, LARGE_K, SMALL_K))
    small = (before[0] + after[0]) / 2
    growth = bench.at_most("time for 16 times the centers", large[0] / small, 6)
    allowed = LIMIT_MIB + round(LARGE_K * bench.load(path).shape[1] * REFINING_BYTES / 2**20)
    bench.say(
        f"tokens under {LIMIT_MIB}MiB: k = {SMALL_K:,} takes {figure(small)} s, and k = "
        f"{LARGE_K:,} {figure(large[0])} s, which is {growth} times as long. Its process peaks at "
        f"{bench.at_most('MiB for large k', large[2], allowed)} MiB."
    )


def labels_row(bench: Bench, name: str) -> list[object]:
    with Seeder(bench.sets[name], random_state=0) as seeder:
        seeder.take(k_of(name))
        result = seeder.refine()
        near = timed(lambda _: result.assign(exact=False), 3)
        exact = timed(lambda _: result.assign(distances=True), 1 if near.seconds > 1 else 3)
        cost = result.assign(exact=False, distances=True)[1].sum() / exact.results[0][1].sum()
    return [
        name,
        figure(near.seconds),
        figure(exact.seconds),
        bench.at_least(f"labels of {name}", exact.seconds / near.seconds, LABEL_GAINS[name]),
        bench.at_most(f"cost of the labels of {name}", cost, 1.01),
    ]


def balance_row(bench: Bench, name: str) -> list[object]:
    path, k = bench.sets[name], k_of(name)
    run = timed(lambda _: ours(path, k, balanced=True), 1)
    with Seeder(path, init=run.results[0]) as seeder:
        shares = np.bincount(seeder.assign()) / len(bench.load(path))
    peer = relative_cost(bench, name, the_peer(bench, name).results[0])
    cost = relative_cost(bench, name, run.results[0])
    return [
        name,
        figure(run.seconds),
        bench.at_most(f"imbalance of {name}", k * float(shares @ shares), 1.07),
        bench.at_most(f"balanced cost of {name}", cost, round(peer, 3)),
    ]


def skewed_sets(bench: Bench) -> Iterator[tuple[str, np.ndarray, int]]:
    rng, n = np.random.default_rng(0), 400_000
    yield "log-normal, 3 columns", rng.lognormal(0, 2, (n, 3)), 20
    yield "log-normal, 8 columns", rng.lognormal(0, 1.5, (n, 8)), 100
    yield "99.9% zeros", rng.normal(size=(n, 4)) * (rng.random((n, 1)) < 0.001), 100
    yield "Student's t, 20 columns", rng.standard_t(2, (n // 4, 20)), 50
    if "flights" in bench.sets:
        yield "the delays of flights", bench.load(bench.sets["flights"])[:, [4, 7]].copy(), 200


def skewed_row(bench: Bench, name: str, X: np.ndarray, k: int) -> list[object]:
    from sklearn.cluster import KMeans

    costs, errors = [], []
    for seed in range(SEEDS):
        with Seeder(X, random_state=seed) as seeder:
            seeder.take(k)
            result = seeder.refine()
            costs.append(result.assign(distances=True)[1].sum())
        errors.append(abs(result.cost / costs[-1] - 1))
    theirs = [KMeans(k, n_init=1, random_state=seed).fit(X).inertia_ for seed in range(SEEDS)]
    ratio = statistics.mean(costs) / statistics.mean(map(float, theirs))
    error = bench.at_most(f"error of the cost of {name}, in %", 100 * max(errors), 3)
    return [name, k, bench.at_most(f"cost of {name}", ratio, 1), error]


def run(bench: Bench) -> None:
    if "tokens" in bench.sets:
        large_k(bench)
    bench.say("`assign(exact=False)` against exact labels:")
    bench.table(
        ["set", "seconds", "exact", "times as fast", "cost over exact"],
        [labels_row(bench, name) for name in LABEL_GAINS if name in bench.sets],
    )
    bench.say("`balanced=True`. Costs are relative to faiss's:")
    bench.table(
        ["set", "seconds", "imbalance factor", "cost"],
        [balance_row(bench, name) for name in ("fashion", "text", "tokens") if name in bench.sets],
    )
    bench.say(f"Skewed data, over {SEEDS} seeds, against scikit-learn's `KMeans` on all rows:")
    bench.table(
        ["data", "k", "mean cost over scikit-learn's", "worst error of `cost`, in %"],
        [skewed_row(bench, *each) for each in skewed_sets(bench)],
    )
