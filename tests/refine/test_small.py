"""The default refinement of small tables, against brute force."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, documents, figures, refined

from incseed import Seeder
from incseed._core.hartigan import Hartigan


def cost_of(X, weights, labels):
    parts = (labels == label for label in set(labels))
    return sum(
        weights[rows] @ ((X[rows] - np.average(X[rows], 0, weights[rows])) ** 2).sum(axis=1)
        for rows in parts
    )


@settings(max_examples=25)
@given(st.integers(5, 30), st.integers(1, 20), st.integers(1, 5), st.integers(0, 2**32))
def test_at_the_end_no_single_move_gains(n, d, k, seed):
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(size=(n, d)), rng.random(n) ** 3 + 1e-3
    found = Hartigan(X, weights, rng.normal(size=(k, d)))
    while found.sweep():
        pass
    labels = found.clusters()[0]
    cost = cost_of(X, weights, labels)
    assert found.cost == pytest.approx(cost, abs=1e-9) and len(set(labels)) == k
    for row, label in itertools.product(range(n), range(k)):
        moved = np.where(np.arange(n) == row, label, labels)
        assert cost_of(X, weights, moved) >= cost - 1e-9


def test_it_finds_the_best_cut_of_a_line():
    for seed in range(10):
        X = np.sort(np.random.default_rng(seed).lognormal(size=(24, 1)), axis=0)
        cuts = itertools.combinations(range(1, 24), 2)
        best = min(
            cost_of(X, np.ones(24), np.searchsorted(cut, range(24), "right")) for cut in cuts
        )
        assert refined(X, 3, seed=seed).cost == pytest.approx(best)


def test_the_same_bits_however_it_runs(write_h5):
    X, weights = documents(1500, 200), np.arange(1500) % 4
    expected = figures(refined(X, 12, sample_weight=weights))
    chunked = write_h5(X, chunks=(70, 50), compression="gzip")
    for source, limit in ((scipy.sparse.csr_matrix(X), "1GB"), (chunked, "1MB")):
        result = refined(source, 12, sample_weight=weights, memory_limit=limit, n_threads=3)
        assert figures(result) == expected


@pytest.mark.parametrize("max_iter", [1, 2, 7, 9, 15, 300])
def test_steps_are_bounded_and_centers_are_means(max_iter):
    X = blobs(2000, 6, clusters=30, spread=0.6, dtype=np.float64)
    result = refined(X, 25, max_iter)
    labels, distances = result.assign(distances=True)
    assert result.n_iter <= max_iter and result.cost == pytest.approx(distances.sum())
    assert result.counts.tolist() == np.bincount(labels).tolist()
    if max_iter == 300:
        means = [X[labels == label].mean(axis=0) for label in range(25)]
        np.testing.assert_allclose(result.centers, means, atol=1e-12)


def test_a_start_that_is_far_off_or_wild_in_weight_ends_with_no_empty_cluster():
    X = blobs(300, 3, dtype=np.float64)
    weights = 10.0 ** np.random.default_rng(0).integers(-50, 50, 300)
    for options in ({}, {"sample_weight": weights}):
        result = Seeder(X, init=1e3 + X[:9], **options).refine()
        assert len(set(result.assign())) == 9
