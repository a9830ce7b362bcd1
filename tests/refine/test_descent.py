"""What the default refinement promises: true figures, no loss on its start, and balance."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine
from support import blobs, documents, embeddings, figures, refined
from test_cells import retuned, true_cost

from incseed import Clustering, Seeder
from incseed._refine.default.schedule import Schedule
from incseed._refine.plan import Plan
from incseed._tuning import TUNING


def far_rows(rng, n):
    X = blobs(n, 2, clusters=5, spread=0.05, dtype=np.float64)
    X[:10] = 500 * np.c_[np.cos(np.arange(10) * 0.628), np.sin(np.arange(10) * 0.628)]
    return X, 15


def mostly_zeros(rng, n):
    return rng.normal(size=(n, 4)) * (rng.random((n, 1)) < 0.002), 60


def mostly_repeats(rng, n):
    X = rng.normal(size=(100, 3))[rng.integers(100, size=n)]
    X[::200] = rng.normal(size=(n // 200, 3))
    return X, 400


def outliers_between_far_groups(rng, n):
    X = rng.normal(size=(n, 20)) + 3000 * (np.arange(n) % 2)[:, None]
    X[:40] += 300 * rng.normal(size=(40, 20))
    return X, 10


SKEWED = {
    "log-normal": lambda rng, n: (rng.lognormal(0, 2.5, (n, 3)), 20),
    **{
        make.__name__: make
        for make in (far_rows, mostly_zeros, mostly_repeats, outliers_between_far_groups)
    },
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", SKEWED)
def test_the_figures_of_skewed_data_are_true(kind, weighted):
    rng = np.random.default_rng(0)
    X, k = SKEWED[kind](rng, 400_000)
    weights = rng.pareto(2, len(X)) if weighted else np.ones(len(X))
    with Seeder(X, random_state=1, sample_weight=weights if weighted else None) as seeder:
        seeder.take(k)
        result, textbook = seeder.refine(), seeder.refine(5, exact=True)
        labels, distances = result.assign(distances=True)
    assert result.cost == pytest.approx(weights @ distances, rel=0.03)
    assert weights @ distances < 1.01 * textbook.cost
    counts = np.bincount(labels, weights, k)
    assert counts.all() and result.counts.all()
    assert np.abs(result.counts - counts).sum() < 0.1 * weights.sum()


def test_skewed_data_costs_no_more_than_with_scikit_learn():
    X = np.random.default_rng(0).lognormal(0, 2, (150_000, 3))
    theirs = [KMeans(20, n_init=1, random_state=seed).fit(X).inertia_ for seed in range(3)]
    assert sum(true_cost(refined(X, 20, seed=seed)) for seed in range(3)) <= sum(theirs)


def test_skewed_data_gives_the_same_bits_however_it_runs(write_h5):
    X = np.random.default_rng(0).lognormal(0, 2, (150_000, 3))
    expected = figures(refined(X, 20, 8, n_threads=1))
    chunked = write_h5(X, chunks=(700, 2), compression="gzip")
    assert figures(refined(chunked, 20, 8, n_threads=3)) == expected
    assert figures(refined(X, 20, 8, memory_limit="1MB")) == expected


def test_a_few_huge_weights_do_not_starve_the_sample(small_samples):
    X, weights = blobs(90_000, 4, clusters=30, spread=0.3), np.ones(90_000)
    plain = true_cost(refined(X, 50))
    weights[:3] = 1e6, 1e9, 1e12
    assert weights @ refined(X, 53, sample_weight=weights).assign(distances=True)[1] < 1.05 * plain


@pytest.mark.filterwarnings("ignore:skipped")
def test_the_weights_of_skipped_rows_do_not_starve_it():
    X, weights = blobs(300_000, 3), np.tile([1e12, 1], 150_000)
    X[::2] = np.nan
    result = refined(X, 8, sample_weight=weights, on_missing="skip")
    assert result.cost == pytest.approx(np.nansum(result.assign(distances=True)[1]), rel=0.03)
    with pytest.raises(ValueError, match="leaves no row"):
        refined(X[::2], 0, init=X[1:4:2], on_missing="skip")


@pytest.mark.parametrize("n", [5000, 200_000])
@pytest.mark.parametrize("start", ["means", "rows"])
def test_separate_clusters_keep_their_numbers(n, start):
    rng = np.random.default_rng(0)
    truth = np.arange(n) % 10
    X = 50 * np.eye(10)[truth] + rng.normal(size=(n, 10))
    for seed in range(3):
        init = 50 * np.eye(10) if start == "means" else X[:10]
        assert np.array_equal(refined(X, 0, init=init, seed=seed).assign(), truth)


def test_only_a_relocated_center_is_elsewhere():
    truth = np.arange(6000) % 10
    X = 50 * np.eye(10)[truth] + np.random.default_rng(0).normal(size=(6000, 10))
    init = X[[0, 1, 2, 3, 4, 5, 6, 7, 8, 13]]  # two in the fourth cluster, and none in the last
    homes = refined(X, 0, init=init).centers.argmax(axis=1)
    assert sorted(homes) == list(range(10))
    assert np.count_nonzero(homes != init.argmax(axis=1)) <= 2


@pytest.mark.parametrize("data", ["wine", "sampled", "cells", "unit"])
def test_converged_centers_stay(data, request):
    X, k = {
        "wine": (load_wine().data, 10),
        "sampled": (blobs(150_000, 3, spread=0.5), 12),
    }.get(data) or (embeddings(20_000), 256)
    if k == 256:
        request.getfixturevalue("probed")
    options = {"normalize": data == "unit"}
    converged = refined(X, k, 500, exact=True, **options)
    for seed in range(2):
        again = refined(X, 0, init=converged.centers, seed=seed, **options)
        np.testing.assert_allclose(again.centers, converged.centers, 1e-6, 1e-6)
        assert again.cost == pytest.approx(converged.cost, rel=0.03) and again.counts.all()


def test_a_small_cluster_that_the_sample_misses_keeps_its_center(small_samples, monkeypatch):
    retuned(monkeypatch, max_sensitivity=np.inf, max_variance=np.inf)
    X = np.r_[blobs(300_000, 3), [[40, 0, 0], [40, 1, 0]]].astype(np.float32)
    init = np.r_[refined(X[:-2], 8).centers, [[40, 0.5, 0], [-500, 0, 0]]]
    result = refined(X, 0, init=init)
    assert result.centers[8].tolist() == [40, 0.5, 0] and result.counts.all()
    assert len(set(result.assign())) == 10


@pytest.mark.parametrize("sparse", [False, True])
def test_centroids_keep_their_numbers_as_data_grows(tmp_path, sparse):
    X = documents(12_000, 200) if sparse else embeddings(40_000, 12)
    days = [scipy.sparse.csr_matrix(part) if sparse else part for part in np.split(X, 4)]
    with Seeder(days[0], random_state=0) as seeder:
        seeder.take(60)
        labels = seeder.refine().assign()
        for day in (days[1], None, days[2]):  # None brings no new rows
            seeder.extend(day)
            seeder.take(4)
            result = seeder.refine()
            earlier, labels = labels, result.assign()
            assert (labels[: len(earlier)] == earlier).mean() > 0.75
        seeder.extend()
        assert figures(seeder.refine()) == figures(result)
        textbook = refined(X[: len(labels)], 0, 2, exact=True, init=seeder.centers)
        assert figures(seeder.refine(2, exact=True)) == figures(textbook)


def imbalance(labels, weights=None):
    shares = np.bincount(labels, weights)
    return len(shares) * ((shares / shares.sum()) ** 2).sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("d", "k", "weighted"), [(48, 256, False), (8, 40, False), (8, 40, True)])
def test_balanced(probed, d, k, weighted):
    X = embeddings(30_000, d)
    weights = 1 + 12.0 * (np.abs(X[:, 0]) < 0.3) if weighted else None
    plain, even = (refined(X, k, balanced=flag, sample_weight=weights) for flag in (False, True))
    before, after = (imbalance(result.assign(), weights) for result in (plain, even))
    assert after < 1.1 < before and even.cost < 1.25 * plain.cost


def test_balance_out_of_reach_is_reported():
    X = blobs(5000, 3, spread=1)
    X[:2500] = X[0]
    with pytest.warns(UserWarning, match="imbalance factor of only 5.*Equal rows"):
        labels = refined(X, 20, balanced=True).assign()
    assert len(set(labels)) == 20


@pytest.mark.filterwarnings("ignore:balanced")
@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("k", [1, 2, 3, 30])
def test_any_number_of_steps_and_centers(k, balanced):
    X = blobs(30, 2, dtype=np.float64)
    for steps in (1, 2, 3, 4, 7, 30, 10**12):
        result = refined(X, k, steps, balanced=balanced)
        assert result.n_iter <= steps and result.counts.all() and len(result.centers) == k
        assert result.cost == pytest.approx(true_cost(result))
        assert k > 1 or np.allclose(result.centers, X.mean(axis=0))


def test_columns_that_no_row_uses_take_no_memory():
    narrow = scipy.sparse.csr_matrix(documents(2000, 300))
    wide = scipy.sparse.csr_matrix(
        (narrow.data, narrow.indices * 3000, narrow.indptr), (2000, 2**20)
    )
    with Seeder(wide, random_state=0) as seeder:
        seeder.take(40)
        tracemalloc.start()
        result = seeder.refine()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < result.centers.nbytes / 4


@pytest.mark.parametrize("exact", [False, True])
def test_negative_zeros_change_no_bit(tmp_path, exact):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 7)) * (rng.random((3000, 7)) < 0.2)
    dense = refined(X, 300, 4, exact=exact, checkpoint=tmp_path / "run.h5")
    sparse = refined(scipy.sparse.csr_matrix(X), 300, 4, exact=exact)
    assert np.signbit(X[X == 0]).any() and figures(dense) == figures(sparse)
    dense._owner.close()
    assert figures(Clustering.load(tmp_path / "run.h5")) == figures(sparse)


@pytest.mark.parametrize(("n", "d"), [(60_000, 8), (327_346, 13), (4_000_000, 3), (300_000, 128)])
def test_the_number_of_steps_has_no_cliff(n, d):
    plans = (Plan(k, False, 0, 1e-4, False, 4, 0) for k in range(40, min(n // 48, 1500)))
    steps = np.array([Schedule.of(plan, n, d, TUNING).max_iter for plan in plans])
    assert steps[0] > steps[-1] and -1 <= np.diff(steps).min() <= np.diff(steps).max() <= 0
