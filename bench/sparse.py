"""Sparse rows from the file, beside scikit-learn on the same CSR matrix in RAM."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np

from incseed import Seeder

from .harness import Bench, Timing, figure, timed, timed_on_rows

K = 1000
FEW_COLUMNS, MANY_COLUMNS = 2**14, 2**20


def run(bench: Bench) -> None:
    import scipy.sparse
    from sklearn.cluster import kmeans_plusplus
    from sklearn.metrics import pairwise_distances_argmin

    if bench.sparse is None:
        bench.say("Not run: it needs the set tfidf.")
        return
    with h5py.File(bench.sparse) as file:
        parts = tuple(file["X"][part][:] for part in ("data", "indices", "indptr"))
        X = scipy.sparse.csr_matrix(parts, tuple(file["X"].attrs["shape"]))
    seeding, k = bench.ours(bench.sparse, K), K if bench.peer_seconds >= 60 else K // 5
    peer = timed(lambda seed: kmeans_plusplus(X, k, random_state=seed, n_local_trials=1), 1)
    peer = Timing([peer.seconds * K / k], scaled=k < K)
    with Seeder(bench.sparse, random_state=0) as seeder:
        centers = seeder.take(K)
        labelling = timed(lambda _: seeder.assign(), 3)
    searches = [
        timed_on_rows(lambda rows, form=form: pairwise_distances_argmin(rows, form), X, 4)
        for form in (scipy.sparse.csr_matrix(centers), np.asarray(centers))
    ]
    search = min(searches, key=lambda timing: timing.seconds)
    first = bench.at_least("sparse seeding", peer.seconds / seeding.seconds, 200)
    second = bench.at_least("sparse assign", search.seconds / labelling.seconds, 3)
    bench.say(
        f"tfidf, k = {K:,}. Seeding takes {figure(seeding.seconds)} s, and scikit-learn's with one "
        f"trial {peer}: {first} times as long. `assign` takes {figure(labelling.seconds)} s, and "
        f"`pairwise_distances_argmin` {search}: {second} times."
    )
    refinement(bench, X, centers)


def whole_job(source: Any, k: int) -> Any:
    with Seeder(source, random_state=0) as seeder:
        seeder.take(k)
        return seeder.refine()


def refinement(bench: Bench, X: Any, seeds: np.ndarray) -> None:
    from sklearn.cluster import KMeans

    own = timed(lambda _: whole_job(bench.sparse, K).centers, 1)
    peer = timed(lambda _: KMeans(K, init=seeds, n_init=1, max_iter=10, tol=0).fit(X).inertia_, 1)
    with Seeder(X, init=own.results[0]) as seeder:
        cost = seeder.assign(distances=True)[1].sum() / peer.results[0]
    gain = bench.at_least("sparse refinement", peer.seconds / own.seconds, 8)

    narrow = X.copy()
    narrow.indices %= FEW_COLUMNS
    narrow = type(X)((narrow.data, narrow.indices, narrow.indptr), (X.shape[0], FEW_COLUMNS))
    narrow.sum_duplicates()
    parts = narrow.data, narrow.indices * (MANY_COLUMNS // FEW_COLUMNS), narrow.indptr
    few, many = (
        timed(lambda _, matrix=matrix: whole_job(matrix, K).cost, 1).seconds
        for matrix in (narrow, type(X)(parts, (X.shape[0], MANY_COLUMNS)))
    )
    bench.say(
        f"Seeding and refining take {own} s, and ten steps of scikit-learn from the same seeds "
        f"{peer}: {gain} times as long. Our cost over theirs is "
        f"{bench.at_most('sparse cost', cost, 1)}. The same values spread over 2²⁰ columns take "
        f"{bench.at_most('unused columns', many / few, 1.5)} times as long as over 2¹⁴."
    )
