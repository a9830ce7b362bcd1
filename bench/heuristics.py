"""What each heuristic in `Tuning` earns: a job that it is meant for, with it turned off."""

from __future__ import annotations

import contextlib
import functools
import math
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from incseed import Clustering, Seeder
from incseed._tuning import TUNING

from .harness import Bench

NEVER = 10**15
Figures = dict[str, float]


class Job(NamedTuple):
    rows: Callable[[Bench], np.ndarray]
    k: int
    refining: dict[str, Any] = {}  # noqa: RUF012
    weights: Callable[[int], np.ndarray] | None = None
    n_added: int | None = None  # If it is set, converged centers get this many new seeds.
    first_share: float = 1  # Those centers were fitted to this share of the rows.
    # If this is set, the job is to label the rows that it returns with `exact=False`.
    labelled: Callable[[np.ndarray], np.ndarray] | None = None


def real(name: str, n: int | None = None) -> Callable[[Bench], np.ndarray]:
    def rows(bench: Bench) -> np.ndarray:
        X = bench.load(bench.sets[name])
        return X if n is None else X[:: len(X) // n][:n].copy()

    rows.needs = name
    return rows


def generated(make: Callable[[np.random.Generator], np.ndarray]) -> Callable[[Bench], np.ndarray]:
    return lambda bench: make(np.random.default_rng(0))


def blobs(rng: np.random.Generator, n: int, d: int, count: int, spread: float) -> np.ndarray:
    return rng.normal(size=(count, d))[rng.integers(count, size=n)] + rng.normal(0, spread, (n, d))


def with_repeats(rng: np.random.Generator) -> np.ndarray:
    X = rng.normal(size=(100, 3))[rng.integers(100, size=400_000)]
    X[::200] = rng.normal(size=(2000, 3))
    return X


def far_groups(rng: np.random.Generator) -> np.ndarray:
    X = rng.normal(size=(400_000, 20)) + 3000 * (np.arange(400_000) % 2)[:, None]
    X[:40] += 300 * rng.normal(size=(40, 20))
    return X


def islands(rng: np.random.Generator) -> np.ndarray:
    return np.r_[blobs(rng, 200_000, 2, 5, 0.05), 100 * blobs(rng, 60, 2, 30, 0.001)]


def with_far_rows(rng: np.random.Generator) -> np.ndarray:
    X = blobs(rng, 200_000, 48, 2000, 0.3) + blobs(rng, 200_000, 48, 20, 0)
    X[:150] *= 30
    return X


def single_far_rows(rng: np.random.Generator) -> np.ndarray:
    X = blobs(rng, 400_000, 2, 5, 0.05)
    X[:10] = 500 * np.c_[np.cos(np.arange(10) * 0.628), np.sin(np.arange(10) * 0.628)]
    return X


def light_tail(n: int) -> np.ndarray:
    return np.random.default_rng(0).pareto(2, n)


def pareto(n: int) -> np.ndarray:
    return np.random.default_rng(0).pareto(0.7, n)


def with_new_far_rows(X: np.ndarray) -> np.ndarray:
    return np.r_[X[150:], 0.6 * X[:12] + 0.5 * X[12:24]]


JOBS = {
    "flights": Job(real("flights"), 1024),
    "flights, k = 100": Job(real("flights"), 100),
    "flights, Pareto weights": Job(real("flights"), 1024, weights=pareto),
    "flights, converged start": Job(real("flights"), 1024, n_added=0),
    "2,000 flights": Job(real("flights", 2000), 40),
    "2,000 flights, `max_iter=300`": Job(real("flights", 2000), 40, {"max_iter": 300}),
    "pixels": Job(real("pixels"), 1024),
    "fashion": Job(real("fashion"), 1024),
    "text": Job(real("text"), 2048),
    "text, `max_iter=2`": Job(real("text"), 2048, {"max_iter": 2}),
    "text, balanced": Job(real("text"), 2048, {"balanced": True}),
    "text, 12 rows a center": Job(real("text", 24_000), 2048),
    "text, converged start": Job(real("text", 100_000), 1024, n_added=0),
    "text, converged start and 50 seeds": Job(real("text", 100_000), 1024, n_added=50),
    "sift, start from 70% of it": Job(real("sift", 200_000), 1024, n_added=0, first_share=0.7),
    "log-normal": Job(generated(lambda rng: rng.lognormal(0, 2.5, (400_000, 3))), 500),
    "a few far rows": Job(generated(far_groups), 10),
    "mostly repeated rows": Job(generated(with_repeats), 400),
    "tiny far clusters": Job(generated(islands), 40),
    "single far rows": Job(generated(single_far_rows), 15, weights=light_tail),
    "tight clusters": Job(generated(lambda rng: blobs(rng, 100_000, 40, 30, 0.003)), 512),
    "labels of balanced text": Job(real("text"), 2048, {"balanced": True}, labelled=lambda X: X),
    "labels of new far rows": Job(generated(with_far_rows), 1024, labelled=with_new_far_rows),
}

# Each entry has a heuristic, the settings that turn it off, and the job that it is shown on.
HEURISTICS: list[tuple[str, dict[str, Any], str]] = [
    ("a training sample", {"min_sample": NEVER}, "pixels"),
    ("heavy rows in every batch", {"heavy_draws": math.inf}, "flights, Pareto weights"),
    ("stopping a cost estimate early", {"cost_precision": 0}, "text, `max_iter=2`"),
    ("keeping the start without a sure gain", {"significance": 0}, "flights, converged start"),
    ("sensitivity sampling for far rows", {"max_sensitivity": math.inf}, "a few far rows"),
    ("sensitivity sampling for uneven costs", {"max_variance": math.inf}, "mostly repeated rows"),
    ("all centers as references", {"max_variance_by_few": math.inf}, "mostly repeated rows"),
    ("a share of the sample by cluster", {"sample_shares": (0.5, 0.5, 0)}, "log-normal"),
    ("favoring clusters without a sampled row", {"unseen_rows": 1}, "single far rows"),
    ("a larger holdout for skewed data", {"max_skewed_holdout": 0}, "log-normal"),
    ("mini-batches", {"min_batch_rows": NEVER, "round_buckets": NEVER}, "text"),
    ("decaying older batches", {"decay": 0}, "flights"),
    ("doubling the last batches", {"double_batches": 0}, "flights"),
    ("fewer rounds for narrow rows", {"narrow_rounds": TUNING.rounds}, "flights"),
    ("a least size of batches", {"min_batch_rows": 0}, "text, 12 rows a center"),
    ("fewer rounds for large batches", {"round_buckets": NEVER}, "text, 12 rows a center"),
    ("spare steps for small jobs", {"free_work": 0}, "flights, k = 100"),
    ("splitting and merging", {"split_share": 0}, "flights"),
    ("splitting a center that has not moved", {"sidestep": 0.0}, "single far rows"),
    ("costly merges waiting", {"max_merge_ratio": 1e30}, "tiny far clusters"),
    ("pinning converged centers", {"converged_gain": -1e30}, "text, converged start and 50 seeds"),
    ("more probes for them", {"warm_effort": 1}, "text, converged start and 50 seeds"),
    ("several steps for them", {"warm_steps": 1}, "sift, start from 70% of it"),
    ("a least gain for moving them", {"min_warm_gain": 0}, "text, converged start"),
    ("rounds of balancing", {"balancing_rounds": 0}, "text, balanced"),
    ("Hartigan's method for small tables", {"small_values": 0}, "2,000 flights"),
    ("its splits and merges", {"small_rounds": 0}, "2,000 flights"),
    ("its further rounds", {"small_patience": 0}, "2,000 flights, `max_iter=300`"),
    ("the inverted file", {"min_indexed_centers": NEVER}, "text"),
    ("training its cells", {"training_steps": 0}, "text"),
    ("as few probes as will do", {"probe_loss": 0}, "fashion"),
    ("refusing coarse codes", {"max_rounding": math.inf}, "tight clusters"),
    ("a trial of approximate labels", {"label_loss": 1e9}, "labels of balanced text"),
    ("searching far rows exactly", {"far_row_cost": 1e100}, "labels of new far rows"),
    ("the encoded copy of the sample", {"coded_copy": False}, "fashion"),
    ("witnesses", {"witnesses": False}, "text"),
]


@contextlib.contextmanager
def tuned(settings: dict[str, Any]) -> Iterator[None]:
    tuning = TUNING._replace(**settings)
    with (
        mock.patch("incseed._refine.refinement.TUNING", tuning),
        mock.patch("incseed._analysis.labels.TUNING", tuning),
    ):
        yield


class Trial:
    """Runs one job, under any settings."""

    def __init__(self, bench: Bench, job: Job) -> None:
        self._job = job
        self._rows = job.rows(bench)
        self._weights = job.weights(len(self._rows)) if job.weights else None

    @functools.cached_property
    def _first_model(self) -> Clustering:
        rows = self._rows[: int(self._job.first_share * len(self._rows))]
        with Seeder(rows, random_state=99) as seeder:
            seeder.take(self._job.k)
            return seeder.refine(**self._job.refining)

    def _refined(self, k: int, seed: int, **options: Any) -> tuple[Clustering, float]:
        with Seeder(
            self._rows, random_state=seed, sample_weight=self._weights, **options
        ) as seeder:
            seeder.take(k)
            started = time.perf_counter()
            return seeder.refine(**self._job.refining), time.perf_counter() - started

    def figures(self, settings: dict[str, Any], seed: int) -> Figures:
        job = self._job
        first = self._first_model if job.labelled or job.n_added is not None else None
        with tuned(settings):
            if job.labelled:
                rows = job.labelled(self._rows)
                started = time.perf_counter()
                distances = first.predict(rows, distances=True, exact=False)[1]
                return {"time": time.perf_counter() - started, "cost": distances.sum()}
            if first:
                model, seconds = self._refined(job.n_added, seed, init=first.centers)
            else:
                model, seconds = self._refined(job.k, seed)
        labels, distances = model.predict(self._rows, distances=True)
        cost = distances.sum() if self._weights is None else self._weights @ distances
        figures = {"time": seconds, "cost": cost, "error of `cost`": abs(model.cost / cost - 1)}
        if first:
            figures["changed labels"] = np.mean(labels != first.predict(self._rows))
        if job.refining.get("balanced"):
            figures["imbalance"] = job.k * np.sum((np.bincount(labels) / len(labels)) ** 2)
        return figures


def compare(trial: Trial, settings: list[dict[str, Any]], repeats: int) -> list[list[str]]:
    """Run the default and each of the `settings` in turns, as the machine's speed drifts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = [[trial.figures(each, seed) for each in ({}, *settings)] for seed in range(repeats)]
    usual, *others = zip(*runs, strict=True)

    def mean(figures: tuple[Figures, ...], name: str) -> float:
        return statistics.fmean(each[name] for each in figures)

    def time_ratio(off: tuple[Figures, ...]) -> float:
        return statistics.median(a["time"] / b["time"] for a, b in zip(off, usual, strict=True))

    return [
        [
            f"{time_ratio(off):.2f}",
            f"{mean(off, 'cost') / mean(usual, 'cost'):.4g}",
            "; ".join(
                f"{name} {mean(off, name):.3f} for {mean(usual, name):.3f}"
                for name in [*usual[0]][2:]
                if abs(mean(off, name) - mean(usual, name)) > 0.004
            ),
        ]
        for off in others
    ]


def run(bench: Bench) -> None:
    cells = {}
    for name, job in JOBS.items():
        chosen = [entry for entry in HEURISTICS if entry[2] == name]
        if chosen and getattr(job.rows, "needs", None) in (None, *bench.sets):
            results = compare(Trial(bench, job), [entry[1] for entry in chosen], bench.repeats)
            cells |= dict(zip((entry[0] for entry in chosen), results, strict=True))
    bench.say("Time and cost of refining without a heuristic, over those with it:")
    bench.table(
        ["heuristic", "job", "time", "cost", "other figures, without it and with it"],
        [[name, job, *cells[name]] for name, _, job in HEURISTICS if name in cells],
    )
