"""The whole job: from the file to finished centroids, beside faiss and SuperKMeans."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from incseed import Seeder

from .harness import Bench, Timing, figure, timed, warm

JOBS = {"flights": 1024, "pixels": 1024, "fashion": 1024, "text": 2048, "tokens": 8192}
USUAL_K = 4096
EMBEDDINGS = ("fashion", "text", "sift", "tokens")
QUERIES, NEIGHBORS, PROBES = 5000, 10, 8
MOST_FLAT_PRODUCTS = 10**12  # n k d; beyond, a peer that meets every center takes many minutes


def k_of(name: str) -> int:
    return JOBS.get(name, USUAL_K)


def embeddings(bench: Bench) -> dict[str, Path]:
    return {name: path for name, path in bench.sets.items() if name in EMBEDDINGS}


def ours(path: Path, k: int, seed: int = 0, **options: Any) -> np.ndarray:
    with Seeder(path, random_state=seed) as seeder:
        seeder.take(k)
        return seeder.refine(**options).centers


def faiss_kmeans(X: np.ndarray, k: int, kind: str = "Kmeans") -> np.ndarray:
    import faiss

    model = getattr(faiss, kind)(X.shape[1], k, niter=10)
    model.train(X)
    return model.centroids


def super_kmeans(X: np.ndarray, k: int, hierarchical: bool, quantizer: str = "f32") -> np.ndarray:
    from superkmeans import SuperKMeans

    return SuperKMeans(k, X.shape[1], hierarchical=hierarchical, quantizer=quantizer).train(X)


def peer_run(bench: Bench, name: str, peer: Callable[..., np.ndarray], *options: Any) -> Timing:
    X = bench.load(bench.sets[name])
    peer(X[:: len(X) // 8000].copy(), 144, *options)  # imports and thread pools are not its work
    return bench.once((name, peer, *options), lambda: peer(X, k_of(name), *options))


def is_huge(bench: Bench, name: str) -> bool:
    return bench.load(bench.sets[name]).size * k_of(name) > MOST_FLAT_PRODUCTS


def reference(bench: Bench, name: str) -> np.ndarray:
    """faiss's centroids; where those take too long, its method as `exact=True` runs it."""
    if not is_huge(bench, name):
        return peer_run(bench, name, faiss_kmeans).results[0]
    X = bench.load(bench.sets[name])
    rows = X[np.random.default_rng(0).choice(len(X), k_of(name), replace=False)]
    run = bench.once((name, "exact"), lambda: Seeder(X, init=rows).refine(10, exact=True).centers)
    return run.results[0]


def relative_cost(bench: Bench, name: str, centers: np.ndarray) -> float:
    path = bench.sets[name]
    theirs = bench.once((name, "cost"), lambda: bench.mean_cost(path, reference(bench, name)))
    return bench.mean_cost(path, centers) / theirs.results[0]


def the_peer(bench: Bench, name: str) -> Timing:
    """The faster mode of SuperKMeans."""
    modes = (True,) if is_huge(bench, name) else (True, False)
    runs = [peer_run(bench, name, super_kmeans, mode) for mode in modes]
    return min(runs, key=lambda run: run.seconds)


def compare(bench: Bench) -> dict[str, np.ndarray]:
    """Print the main table, and return our centroids for each set."""
    rows, centroids = [], {}
    for name, path in bench.sets.items():
        X, k, huge = bench.load(path), k_of(name), is_huge(bench, name)
        faiss = None if huge else peer_run(bench, name, faiss_kmeans)
        flat = None if huge else peer_run(bench, name, super_kmeans, False)
        nested = peer_run(bench, name, super_kmeans, True)
        own = timed(lambda seed, path=path, k=k: ours(path, k, seed), min(bench.repeats, 3))
        runs = [own, faiss, flat, nested]
        costs = [run and relative_cost(bench, name, run.results[0]) for run in runs]
        peer = the_peer(bench, name)
        bench.at_most(f"cost on {name} over faiss's", costs[0], 1.005)
        bench.at_most(f"cost on {name} over SuperKMeans's", costs[0] / costs[runs.index(peer)], 1)
        fastest, cheapest = min(run.seconds for run in runs if run), min(filter(None, costs))
        cells = [
            f"{bold(figure(run.seconds), run.seconds == fastest)} / "
            + bold(f"{cost:.3f}", cost == cheapest)
            if run
            else "not run"
            for run, cost in zip(runs, costs, strict=True)
        ]
        rows.append([f"{name}, {len(X):,} x {X.shape[1]}", f"{k:,}", *cells])
        centroids[name] = own.results[0]
    bench.say("Seconds / cost, relative to faiss's. The best of each is bold.")
    bench.table(["data", "k", "incseed", "faiss", "SuperKMeans", "its hierarchical mode"], rows)
    return centroids


def bold(text: str, wins: bool) -> str:
    return f"**{text}**" if wins else text


def exact_step(path: Path, centers: np.ndarray) -> Timing:
    """From the difference of two runs, as both ends of one have work of their own."""

    def run(steps: int) -> float:
        with Seeder(path, init=centers) as seeder:
            return timed(lambda _: seeder.refine(steps, exact=True), 1).seconds

    warm(path)
    return Timing([(run(3) - run(1)) / 2])


def scikit_learn_step(X: np.ndarray, centers: np.ndarray) -> Timing:
    from sklearn.cluster import KMeans

    def run(rows: np.ndarray, steps: int) -> object:
        return KMeans(len(centers), init=centers, n_init=1, max_iter=steps, tol=0).fit(rows)

    some = X[:: max(X.size * len(centers) // 40_000_000_000, 1)].copy()
    short, long = (timed(lambda _, steps=steps: run(some, steps), 1).seconds for steps in (1, 3))
    return Timing([(long - short) / 2 * len(X) / len(some)], scaled=len(some) < len(X))


def recall_curve(
    X: np.ndarray, centroids: np.ndarray, queries: np.ndarray, truth: np.ndarray
) -> tuple[list[float], list[float], float]:
    """Vectors scanned and recall of a faiss IVF index, by lists probed; and their imbalance."""
    import faiss
    from faiss.contrib.ivf_tools import add_preassigned

    quantizer = faiss.IndexFlatL2(X.shape[1])
    quantizer.add(centroids)
    index = faiss.IndexIVFFlat(quantizer, quantizer.d, len(centroids))
    with Seeder(X, init=centroids) as seeder:  # the lists that `add` makes, sooner
        add_preassigned(index, X, seeder.assign())
    scanned, recalls = [], []
    for index.nprobe in range(1, 2 * PROBES + 1):
        faiss.cvar.indexIVF_stats.reset()
        distances = index.search(queries, NEIGHBORS)[0]
        scanned.append(faiss.cvar.indexIVF_stats.ndis / len(queries))
        recalls.append(float(np.mean(distances <= truth[:, -1:] * 1.0001 + 1e-6)))
    return scanned, recalls, index.invlists.imbalance_factor()


def recall_row(bench: Bench, name: str, own: np.ndarray, theirs: np.ndarray) -> list[object]:
    import faiss

    X = bench.load(bench.sets[name])
    held_out = np.random.default_rng(0).choice(len(X), QUERIES, replace=False)
    queries, X = X[held_out], np.delete(X, held_out, axis=0)
    truth = faiss.knn(queries, X, NEIGHBORS)[0]
    (scanned, recalls, imbalance), peer = (
        recall_curve(X, c, queries, truth) for c in (own, theirs)
    )
    budget, target = peer[0][PROBES - 1], peer[1][PROBES - 1]
    recall = float(np.interp(budget, scanned, recalls))
    ratio = bench.at_least(f"recall on {name} over faiss's", recall / target, 0.99)
    return [
        name,
        figure(budget),
        f"{recall:.3f}",
        f"{target:.3f}",
        ratio,
        f"{imbalance:.2f} / {peer[2]:.2f}",
    ]


def run(bench: Bench) -> None:
    centroids, rows, gains = compare(bench), [], []
    for name, path in bench.sets.items():
        if is_huge(bench, name):
            continue
        with Seeder(path, random_state=0) as seeder:
            seeds = seeder.take(k_of(name))
        own, theirs = exact_step(path, seeds), scikit_learn_step(bench.load(path), seeds)
        gains.append(theirs.seconds / own.seconds)
        rows.append(f"{name} {own} / {theirs}")
    mean = bench.at_least("exact step over scikit-learn's", statistics.geometric_mean(gains), 3)
    bench.say(
        f"Seconds for a step with `exact=True` / for one of scikit-learn: {', '.join(rows)}. "
        f"Times faster, as a geometric mean: {mean}."
    )
    bench.say(
        f"Recall@{NEIGHBORS} of a faiss IVF index, for as many vectors scanned as {PROBES} of "
        "faiss's lists hold. An imbalance of 1 means lists of equal length."
    )
    bench.table(
        ["set", "scanned", "on our centroids", "on faiss's", "ratio", "imbalance, ours / faiss's"],
        [
            recall_row(bench, name, centroids[name], reference(bench, name))
            for name in embeddings(bench)
        ],
    )
