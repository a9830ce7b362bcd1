"""How good elbow()'s k is, beside sweeps of KMeans; and what it costs."""

from __future__ import annotations

import hashlib
import json
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from incseed import Elbow, Seeder

from .harness import Bench, figure, timed, warm
from .labelled import Labelled, generated

GAUSSIAN = {"s1": 15, "s3": 15, "a1": 20, "a2": 35, "r15": 15, "unbalance": 8, "birch1": 100}
OTHERS = [
    "aggregation", "chameleon_t4_8k", "circles", "compound", "dense", "engytime", "graph", "iris",
    "lsun", "mk1", "smile", "twodiamonds", "wdbc", "wine", "x1", "z2", "z3",
]  # fmt: skip
BLOBS = [(3, 2), (10, 128), (25, 8), (60, 2), (200, 2), (200, 32)]  # clusters, dimensions
SEEDS = 10
SWEEP = range(2, 61)
SWEEP_ROWS = 3000  # for the peers' choices and all scores; the timed sweep takes every row


def run(bench: Bench) -> None:
    public = public_sets(bench)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        pending = {
            name: pool.map(partial(elbow, X, n_threads=1), range(SEEDS))
            for name, (X, _) in public.items()
        }
        runs = {name: list(results) for name, results in pending.items()}
    quality(bench, "public sets", public, runs)
    made = generated(range(1))
    quality(bench, "generated sets", made, {name: [elbow(X, 0)] for name, (X, _) in made.items()})
    true_k(bench, runs)
    no_clusters(bench)
    speed(bench)


def public_sets(bench: Bench) -> dict[str, Labelled]:
    from sklearn import datasets

    sets = {}
    for name, load in (
        ("digits", datasets.load_digits),
        ("iris", datasets.load_iris),
        ("wdbc", datasets.load_breast_cancer),
        ("wine", datasets.load_wine),
    ):
        sets[name] = load().data, load().target + 1
    for name in [*GAUSSIAN, *OTHERS]:
        data, labels = (bench.elbow_sets / f"{name}.{part}.gz" for part in ("data", "labels"))
        if data.exists() and labels.exists():
            sets[name] = np.loadtxt(data), np.loadtxt(labels, int)
    if missing := [name for name in [*GAUSSIAN, *OTHERS] if name not in sets]:
        bench.say(f"Left out, as `--elbow-sets` does not hold them: {', '.join(missing)}.")
    for name in ("wdbc", "wine"):
        sets[name] = sets[name][0] / sets[name][0].std(axis=0), sets[name][1]
    return dict(sorted(sets.items()))


def blobs(k: int, d: int, n: int, seed: int) -> np.ndarray:
    """Unit Gaussians with centers at least 8 apart."""
    rng, centers = np.random.default_rng(seed), np.empty((0, d))
    while len(centers) < k:
        center = rng.uniform(0, 18 * k ** (1 / d), d)
        if (np.linalg.norm(centers - center, axis=1) > 8).all():
            centers = np.vstack([centers, center])
    shares = np.geomspace(1, 10, k)
    X = rng.standard_normal((n, d), np.float32)
    X += centers.astype(np.float32)[rng.choice(k, n, p=shares / shares.sum())]
    return X


def elbow(source: np.ndarray | Path, seed: int, max_k: int | None = None, **options: Any) -> Elbow:
    with Seeder(source, random_state=seed, **options) as seeder:
        return seeder.elbow(max_k)


def sweep(X: np.ndarray, silhouette_rows: int | None = None) -> list[int]:
    """The k of the best silhouette, and that of the best Calinski-Harabasz index."""
    from sklearn.cluster import KMeans
    from sklearn.metrics import calinski_harabasz_score, silhouette_score

    scores = []
    for k in SWEEP:
        labels = KMeans(k, n_init=1, random_state=0).fit_predict(X)
        silhouette = silhouette_score(X[:silhouette_rows], labels[:silhouette_rows])
        scores.append([silhouette, calinski_harabasz_score(X, labels)])
    return [SWEEP[at] for at in np.argmax(scores, axis=0)]


class Peers:
    """What scikit-learn makes of one set. It is slow, so it is kept between runs."""

    def __init__(self, bench: Bench, X: np.ndarray, labels: np.ndarray) -> None:
        size = max(SWEEP_ROWS, 100 * labels.max())
        some = np.random.default_rng(0).permutation(len(X))[:size]
        self.X, self.labels = X[some], labels[some]
        digest = hashlib.sha256(self.X.astype("f4").tobytes() + self.labels.tobytes()).hexdigest()
        self.path = bench.folder / "elbow-peers" / f"{digest[:16]}.json"
        self.known = json.loads(self.path.read_text()) if self.path.exists() else {}

    def _kept(self, key: str, compute: Callable[[], Any]) -> Any:
        if key not in self.known:
            self.known[key] = compute()
            self.path.parent.mkdir(exist_ok=True)
            self.path.with_suffix(".part").write_text(json.dumps(self.known))
            self.path.with_suffix(".part").replace(self.path)
        return self.known[key]

    def choices(self) -> list[int]:
        return self._kept("sweep", partial(sweep, self.X[:SWEEP_ROWS], SWEEP_ROWS // 2))

    def ari(self, k: int) -> float:
        from sklearn.cluster import KMeans
        from sklearn.metrics import adjusted_rand_score

        def compute() -> float:
            found = KMeans(k, n_init=4, random_state=0).fit_predict(self.X)
            return adjusted_rand_score(self.labels[self.labels > 0], found[self.labels > 0])

        return self._kept(str(k), compute)


def quality(
    bench: Bench, title: str, sets: dict[str, Labelled], runs: dict[str, list[Elbow]]
) -> None:
    rows, scores, nones, steady = [], [], [], []
    for name, (X, labels) in sets.items():
        peers, bests = Peers(bench, X, labels), np.array([found.best for found in runs[name]])
        ks = [len(set(labels) - {0}), *peers.choices()]
        scores.append([np.mean([peers.ari(int(k)) for k in bests]), *map(peers.ari, ks)])
        nones.append(np.mean([found.k is None for found in runs[name]]))
        agreeing = int((np.abs(bests - np.median(bests)) <= 1).sum())
        steady.append(agreeing >= 0.8 * len(bests))
        usual = int(np.bincount(bests).argmax())
        cells = (f"{k}: {ari:.2f}" for k, ari in zip([usual, *ks], scores[-1], strict=True))
        rows.append([name, *cells, f"{agreeing} of {len(bests)}", f"{nones[-1]:.0%}"])
    means = np.mean(scores, axis=0)
    agree = ""
    if len(bests) == SEEDS:
        agree = bench.at_least(f"{title} on which seeds agree, %", 100 * np.mean(steady), 90)
    none = bench.at_most(f"None on {title}, %", 100 * np.mean(nones), 10)
    rows.append(["all", *(f"{mean:.3f}" for mean in means), agree, none])
    lead = bench.at_least(f"ARI over the better sweep, {title}", means[0] - means[2:].max(), 0.05)
    bench.say(
        f"Each k, and the adjusted Rand index of `KMeans` there, on about {SWEEP_ROWS:,} rows at "
        f"most. Seeds agree if `best` is within one of its median. "
        f"It leads the better sweep by {lead}."
    )
    header = ["best", "true k", "silhouette", "Calinski-Harabasz", "seeds that agree", "None"]
    bench.table([title, *header], rows)


def true_k(bench: Bench, runs: dict[str, list[Elbow]]) -> None:
    cases = {
        name: (k, [run.k for run in runs[name]]) for name, k in GAUSSIAN.items() if name in runs
    }
    drifts = 0
    for k, d in BLOBS:
        X = blobs(k, d, max(5000, 100 * k), 0)
        found = elbow(X, 0).k
        cases[f"{k} blobs, d = {d}"] = k, [found]
        if k < 100:
            drifts += sum(elbow(X, 0, max_k).k != found for max_k in (k + 1, 10 * k))
    rows: list[list[object]] = [
        [name, k, f"{ks.count(k)} of {len(ks)}", ", ".join(str(at) for at in ks if at != k)]
        for name, (k, ks) in cases.items()
    ]
    share = 100 * np.mean([ks.count(k) / len(ks) for k, ks in cases.values()])
    rows.append(["all, %", "", bench.at_least("true k on Gaussian sets, %", share, 85), ""])
    moved = bench.at_most("answers that move with max_k", drifts, 0)
    bench.say(f"Blobs differ tenfold in size. Answers that move with `max_k`: {moved}.")
    bench.table(["Gaussian sets", "true k", "runs that find it", "other answers"], rows)


def no_clusters(bench: Bench) -> None:
    rng, rows = np.random.default_rng(0), []
    for d in (2, 10, 100):
        for name, draw in (("Gaussian", rng.standard_normal), ("cube", rng.random)):
            timing = timed(partial(elbow, draw((10_000, d), np.float32)), 1)
            rows.append([f"{name}, d = {d}", timing.results[0].k, timing])
    invented = sum(row[1] is not None for row in rows)
    rows.append(["invented", bench.at_most("elbows without clusters", invented, 0), ""])
    bench.table(["10,000 rows without clusters", "k", "seconds"], rows)


def speed(bench: Bench) -> None:
    X = blobs(15, 8, 5000, 0)  # the fewest rows of the target, where a sweep is cheapest
    ours, theirs = (
        timed(partial(elbow, X), bench.repeats),
        timed(lambda _: sweep(X), 1),
    )
    gain = bench.at_least("silhouette sweep / elbow, time", theirs.seconds / ours.seconds, 10)
    bench.table(
        ["rows", "silhouette sweep, s", "elbow, s", "ratio"], [["5,000", theirs, ours, gain]]
    )
    rows = []
    for d in (8, 128):
        path = bench.made(f"elbow-blobs-{d}", partial(blobs, 50, d, 1_000_000, 0))
        warm(path)
        with Seeder(path, init=np.zeros((1, d))) as seeder:
            one_pass = timed(lambda _: seeder.cost(exact=True), bench.repeats)
        ours = timed(partial(elbow, path), bench.repeats)
        allowed = 5 * one_pass.seconds + 2
        share = bench.at_most(f"elbow time / allowance, d = {d}", ours.seconds / allowed, 1)
        rows.append([d, ours.results[0].k, one_pass, ours, figure(allowed), share])
    bench.say("A million rows in 50 clusters. The allowance is five passes and two seconds.")
    bench.table(["d", "k", "one pass, s", "elbow, s", "allowance, s", "elbow / allowance"], rows)
