"""A finished model beside faiss's flat search, and `KMeans` beside scikit-learn's on small data."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import incseed

from .baseline import in_turns
from .harness import Bench, figure, timed

SERVED_K, SERVED_ROWS = (256, 8192), (1, 32)
SERVED_PAIRS = 1 << 16  # of a row and a center, in a turn
RANKED_K, RANK, RANKED_ROWS = 4096, 8, 100_000
SMALL_SETS, SEEDS = {"iris": 3, "wine": 3, "digits": 10}, 20


def model_of(X: np.ndarray, k: int) -> incseed.Clustering:
    with incseed.Seeder(X[:: max(len(X) // (32 * k), 1)], random_state=0) as seeder:
        seeder.take(k)
        return seeder.refine(7)


def flat_index(centers: np.ndarray) -> Any:
    import faiss

    index = faiss.IndexFlatL2(centers.shape[1])
    index.add(centers)
    return index


def seconds_of(call: Callable[[int], Any], calls: int = 1) -> Callable[[int], float]:
    """A turn's mean time. It waits until the threads of the other side have stopped spinning."""

    def turn(number: int) -> float:
        time.sleep(0.02)
        call(0)
        return timed(lambda _: [call(number * calls + i) for i in range(calls)], 1).seconds / calls

    return turn


def served(bench: Bench, X: np.ndarray, k: int) -> list[list[str]]:
    model = model_of(X, k)
    index, rows = flat_index(model.centers), []
    for n in SERVED_ROWS:
        calls = max(SERVED_PAIRS // (n * k), 2)

        def some(call: int, n: int = n) -> np.ndarray:
            return X[call * 37 : call * 37 + n]

        ours = seconds_of(
            lambda call, n=n: model.predict(some(call)[0] if n == 1 else some(call)), calls
        )
        seconds, ratio = in_turns(ours, seconds_of(lambda call: index.search(some(call), 1), calls))
        rows.append(
            [f"{k:,}", str(n), figure(1000 * seconds), bench.at_most(f"{n} at {k}", ratio, 1)]
        )
    return rows


def ranked(bench: Bench, name: str) -> list[str]:
    X = bench.load(bench.sets[name])
    model = model_of(X, RANKED_K)
    index, rows = flat_index(model.centers), X[:: max(len(X) // RANKED_ROWS, 1)].copy()
    turns = [
        (
            timed(lambda _: model.predict(rows, RANK), 1),
            timed(lambda _: index.search(rows, RANK), 1),
        )
        for _ in range(bench.repeats)
    ]
    ours, theirs = (
        statistics.median(each.seconds for each in side) for side in zip(*turns, strict=True)
    )
    return [
        name,
        figure(ours),
        figure(theirs),
        bench.at_least(f"ranks of {name}", theirs / ours, 1.5),
    ]


def fitted(bench: Bench, name: str, n_init: int) -> list[str]:
    from sklearn import cluster, datasets

    X, costs = getattr(datasets, f"load_{name}")().data, ({}, {})

    def fit(kind: Any, side: int) -> Callable[[int], float]:
        def call(turn: int) -> None:
            model = kind(SMALL_SETS[name], n_init=n_init, random_state=turn % SEEDS)
            costs[side][turn % SEEDS] = model.fit(X).inertia_

        return seconds_of(call)

    seconds, ratio = in_turns(fit(incseed.KMeans, 0), fit(cluster.KMeans, 1))
    cost = round(sum(costs[0].values()) / sum(costs[1].values()), 9)
    what = f"{name}, n_init={n_init}"
    judged = bench.at_most(f"time on {what}", ratio, 2), bench.at_most(f"cost on {what}", cost, 1)
    return [name, str(n_init), figure(1000 * seconds), *judged]


def run(bench: Bench) -> None:
    if "tokens" in bench.sets:
        bench.say("`predict` of a few rows of tokens, beside `faiss.IndexFlatL2.search`:")
        rows = [row for k in SERVED_K for row in served(bench, bench.load(bench.sets["tokens"]), k)]
        bench.table(["k", "rows", "ms", "over faiss's"], rows)
    bench.say(f"`n_nearest={RANK}` at k = {RANKED_K:,}, for {RANKED_ROWS:,} rows in memory:")
    rows = [ranked(bench, name) for name in ("sift", "text") if name in bench.sets]
    bench.table(["set", "seconds", "faiss", "times as fast"], rows)
    bench.say(f"`KMeans.fit` on scikit-learn's small sets; costs are means over {SEEDS} seeds:")
    rows = [fitted(bench, name, n_init) for name in SMALL_SETS for n_init in (1, 10)]
    bench.table(["set", "`n_init`", "ms", "time over scikit-learn's", "cost over its"], rows)
