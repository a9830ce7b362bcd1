"""Greedy seeding against its definition, and against full greedy k-means++."""

import numpy as np
import oracle
import pytest
from sklearn.cluster import kmeans_plusplus
from support import blobs, rows_of


@pytest.mark.parametrize(
    ("d", "trials", "weighted", "n_init"),
    [
        (2, 2, False, 0),
        (20, 32, True, 0),
        (5, 7, False, 50),
        (50, 7, False, 90),
        (130, 3, False, 260),
    ],
)
def test_rows_are_those_of_the_oracle_however_computed(write_h5, d, trials, weighted, n_init):
    X = blobs(1200, d, spread=0.3)
    weights = np.arange(1200) % 4 if weighted else None
    init = X[:n_init] if n_init else None
    expected = oracle.greedy_race(X, 70, 0, trials, weights, init)
    options = {"n_local_trials": trials, "sample_weight": weights, "init": init}
    assert rows_of(X.astype(float), 70, **options) == expected
    path = write_h5(X, chunks=(50, 1 + d // 4), compression="gzip")
    assert rows_of(path, 70, memory_limit="400KiB", n_threads=3, **options) == expected


@pytest.mark.parametrize("memory_limit", ["1GiB", "40KiB"])
def test_it_ends_with_each_distinct_row_once(memory_limit):
    X = blobs(150, 3)[np.arange(600) % 150]
    rows = rows_of(X, 600, n_local_trials="auto", memory_limit=memory_limit)
    assert sorted(np.array(rows) % 150) == list(range(150))


@pytest.mark.parametrize(
    "X",
    [
        blobs(8000, 10, clusters=100, spread=0.05),
        np.exp(2 * blobs(8000, 4, spread=1)),
        blobs(8000, 30, spread=1),
    ],
    ids=["as many clusters as centers", "heavy tails", "no structure"],
)
def test_cost_is_no_higher_than_that_of_full_greedy(X):
    def mean_cost(pick):
        return np.mean([oracle.nearest_distances(X, X[pick(seed)]).sum() for seed in range(16)])

    ours = mean_cost(lambda seed: rows_of(X, 100, seed, n_local_trials="auto"))
    assert ours <= mean_cost(lambda seed: kmeans_plusplus(X, 100, random_state=seed)[1])
