"""The whole job: from the file to finished centroids, beside faiss and SuperKMeans."""

from __future__ import annotations

import statistics
from pathlib import Path

import numpy as np

from incseed import Seeder

from .harness import Bench, Timing, figure, timed, warm

JOBS = {"flights": 1024, "pixels": 1024, "fashion": 1024, "text": 2048}
USUAL_K = 4096
QUERIES, NEIGHBORS, PROBES = 5000, 10, 8


def ours(path: Path, k: int, seed: int) -> np.ndarray:
    with Seeder(path, random_state=seed) as seeder:
        seeder.take(k)
        return seeder.refine().centers


def faiss_kmeans(X: np.ndarray, k: int) -> np.ndarray:
    import faiss

    model = faiss.Kmeans(X.shape[1], k, niter=10)
    model.train(X)
    return model.centroids


def super_kmeans(X: np.ndarray, k: int, hierarchical: bool) -> np.ndarray:
    from superkmeans import SuperKMeans

    return SuperKMeans(k, X.shape[1], hierarchical=hierarchical).train(X)


def compare(bench: Bench) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Print the main table; return our centroids and faiss's for each set."""
    rows, over_faiss, over_super, centroids = [], [], [], {}
    for name, path in bench.sets.items():
        X, k = bench.load(path), JOBS.get(name, USUAL_K)
        peers = [
            faiss_kmeans,
            lambda X, k: super_kmeans(X, k, False),
            lambda X, k: super_kmeans(X, k, True),
        ]
        own = timed(lambda seed, path=path, k=k: ours(path, k, seed), min(bench.repeats, 3))
        runs = []
        for peer in peers:
            peer(X[:: len(X) // 2000].copy(), 144)  # imports and thread pools are not its work
            runs.append(timed(lambda _, peer=peer, X=X, k=k: peer(X, k), 1))
        faiss, flat, nested = runs
        cost, *costs = (bench.cost(path, run.results[0]) for run in (own, *runs))
        over_faiss.append(faiss.seconds / own.seconds)
        over_super.append(min(flat.seconds, nested.seconds) / own.seconds)
        bench.at_least(f"{name} over faiss", over_faiss[-1], 1)
        bench.at_most(f"cost on {name} over SuperKMeans's", cost / min(costs[1:]), 1)
        bench.at_most(f"cost on {name} over faiss's", cost / costs[0], 1)
        cells = (
            f"{figure(run.seconds)} / {value / costs[0]:.3f}"
            for run, value in zip((own, *runs), (cost, *costs), strict=True)
        )
        rows.append([f"{name}, {len(X):,} x {X.shape[1]}", f"{k:,}", f"**{next(cells)}**", *cells])
        centroids[name] = own.results[0], faiss.results[0]
    bench.say("Seconds / cost on all rows, relative to faiss's:")
    bench.table(["data", "k", "incseed", "faiss", "SuperKMeans", "its hierarchical mode"], rows)
    first = bench.at_least("whole job over faiss", statistics.geometric_mean(over_faiss), 12)
    second = bench.at_least("over SuperKMeans", statistics.geometric_mean(over_super), 1.5)
    bench.say(
        f"Times faster, as a geometric mean: {first} than faiss, and {second} than the faster "
        "mode of SuperKMeans."
    )
    return centroids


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
    ratio = bench.at_least(f"recall on {name} over faiss's", recall / target, 1)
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
        with Seeder(path, random_state=0) as seeder:
            seeds = seeder.take(len(centroids[name][0]))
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
            recall_row(bench, name, *centroids[name])
            for name in ("sift", "text")
            if name in centroids
        ],
    )
