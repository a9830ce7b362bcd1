"""Sparse rows from the file, beside scikit-learn on the same CSR matrix in RAM."""

from __future__ import annotations

import h5py
import numpy as np

from incseed import Seeder

from .harness import Bench, Timing, figure, timed, timed_on_rows

K = 1000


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
        refining = timed(lambda _: seeder.refine(), 1)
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
        f"`pairwise_distances_argmin` {search}: {second} times. `refine` takes {refining} s."
    )
