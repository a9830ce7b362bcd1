"""Refinement, against Lloyd's algorithm in NumPy and against exact sums."""

import hashlib
import math
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, documents, figures, refined, run_python

from incseed import Seeder
from incseed._core import simd
from incseed._core.sums import ClusterSums, moved
from incseed._refine.store import RefinementStore
from incseed._util.rows import as_dense, as_sparse


def nearest(X, centers):
    table = np.array([((X.astype(float) - center) ** 2).sum(axis=1) for center in centers])
    return table.argmin(axis=0), table.min(axis=0)


def textbook(X, centers, steps, weights=None, unit=False):
    weights = np.ones(len(X)) if weights is None else weights
    for _ in range(steps):
        labels = nearest(X, centers)[0]
        members = (labels == cluster for cluster in range(len(centers)))
        centers = np.array([np.average(X[rows], 0, weights[rows]) for rows in members])
        if unit:
            centers /= np.linalg.norm(centers, axis=1, keepdims=True)
    return centers


@settings(max_examples=60)
@given(st.integers(1, 80), st.integers(1, 21), st.sampled_from([0, 12, 100]), st.integers(0, 2**32))
def test_sums_are_accurate_and_ignore_order(n, d, powers, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) * 10.0 ** rng.integers(-powers, powers + 1, (n, d))
    X[rng.random((n, d)) < 0.3] = 0
    labels, weights, found = rng.integers(3, size=n), rng.random(n) + 0.1, []
    for sparse in (False, False, True):
        parts = [ClusterSums(3, d, sparse) for _ in range(3)]
        for part, slots in zip(parts, np.array_split(rng.permutation(n), 3), strict=True):
            part.add(as_sparse(X) if sparse else X, slots, labels, weights, weights)
        for part in parts[1:]:
            parts[0].merge(pickle.loads(pickle.dumps(part)))
        found.append(as_dense(parts[0].means()))
    assert np.array_equal(found[0], found[1]) and np.array_equal(found[0], found[2])
    for cluster in set(labels):
        terms, total = (X * weights[:, None])[labels == cluster], weights[labels == cluster].sum()
        errors = found[0][cluster] - [math.fsum(column) / total for column in terms.T]
        assert (np.abs(errors) <= 1e-15 * np.abs(terms).sum(axis=0) / total).all()


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 2**32))
def test_sparse_centers_move_as_dense_ones_do(k, d, seed):
    rng = np.random.default_rng(seed)
    centers, goals = rng.normal(size=(2, k, d)) * (rng.random((2, k, d)) < 0.5) + 0.0
    shares = rng.choice([0, 1, 0.3, -0.2], k)
    dense = moved(centers, goals.copy(), shares)
    np.testing.assert_allclose(dense, centers + shares[:, None] * (goals - centers), atol=1e-15)
    sparse = moved(as_sparse(centers), as_sparse(goals), shares)
    assert np.array_equal(as_dense(sparse), dense) and sparse.values.all()


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize("case", ["plain", "weights", "normalize", "missing", "standardize"])
def test_exact_is_textbook_lloyd(case):
    X = blobs(3000, 19, spread=1, dtype=np.float64) * np.linspace(1, 3, 19)
    weights = np.arange(3000) % 5 / 2 if case == "weights" else np.ones(3000)
    options = {
        "weights": {"sample_weight": weights},
        "normalize": {"normalize": True},
        "missing": {"on_missing": "skip"},
        "standardize": {"standardize": True},
    }.get(case, {})
    given, scales = X.copy(), X.std(axis=0) if case == "standardize" else 1
    if case == "missing":
        given[7::50, 3], weights[7::50] = np.nan, 0
    X = X / np.linalg.norm(X, axis=1, keepdims=True) if case == "normalize" else X / scales
    with Seeder(given, random_state=0, init=given[:2], **options) as seeder:
        seeds = np.r_[X[:2], seeder.take(18) / scales]
        result = seeder.refine(6, exact=True)
        expected = textbook(X, seeds, 6, weights, case == "normalize")
        np.testing.assert_allclose(result.centers, expected * scales, rtol=1e-11, atol=1e-13)
        labels, distances = nearest(X, expected)
        assert (result.n_iter, result.estimated) == (6, False)
        assert np.array_equal(result.counts, np.bincount(labels, weights))
        assert result.cost == pytest.approx(weights @ distances, rel=1e-12)
        assert np.array_equal(result.assign(), np.where(np.isnan(given[:, 3]), -1, labels))


def test_exact_steps_stop_when_nothing_moves_or_little_is_gained():
    X = blobs(2000, 3, spread=0.5, dtype=np.float64)
    with Seeder(X, random_state=0) as seeder:
        seeder.take(15)
        end, early = seeder.refine(1000, exact=True), seeder.refine(tol=0.02, exact=True)
    assert early.n_iter < end.n_iter < 1000 and early.cost > end.cost
    np.testing.assert_allclose(textbook(X, end.centers, 1), end.centers, rtol=1e-12)


@pytest.mark.parametrize("exact", [False, True])
def test_far_from_the_origin(exact):
    X = np.round(blobs(4000, 4, dtype=np.float64) * 1024) / 1024
    offset = np.array([1e9, 0, -1e9, 0])
    near, far = (refined(X + shift, 8, exact=exact) for shift in (0, offset))
    np.testing.assert_allclose(far.centers - offset, near.centers, atol=3e-7)
    fill = refined(
        np.c_[X, np.full(4000, 1.1e30)], 8, exact=exact, sample_weight=np.full(4000, 0.3)
    )
    assert (fill.centers[:, 4] == 1.1e30).all() and fill.cost == pytest.approx(0.3 * near.cost)


def test_the_default_finds_clusters_that_lloyd_misses():
    rng = np.random.default_rng(0)
    means = rng.normal(0, 3, (40, 12))
    X = means[np.arange(12_000) % 40] + rng.normal(size=(12_000, 12))
    truth = nearest(X, means)[1].sum()
    assert min(refined(X, 40, exact=True, seed=seed).cost for seed in range(3)) > 1.05 * truth
    assert max(refined(X, 40, seed=seed).cost for seed in range(3)) < truth


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("n", [40, 90_000])
def test_no_cluster_ends_empty(small_samples, exact, n):
    X = blobs(n, 3)
    init = np.r_[X[:3], X[:3], 1e3 + np.arange(18).reshape(6, 3)]
    for steps in (1, None):
        result = refined(X, 0, steps, exact=exact, init=init)
        assert len(set(result.assign())) == 12 and result.counts.min() > 0


@pytest.mark.parametrize("exact", [False, True])
def test_fewer_distinct_rows_than_centers(exact):
    X = np.repeat(np.eye(3), 20, axis=0)
    result = refined(X, 0, exact=exact, init=np.random.default_rng(0).random((5, 3)))
    assert result.cost == 0 and sorted(result.counts) == [0, 0, 20, 20, 20]


def test_the_seeder_goes_on_unchanged():
    X = blobs(2000, 5)
    for options in ({}, {"n_local_trials": 3}, {"method": "tree"}, {"method": "rejection"}):
        with Seeder(X, random_state=0, **options) as seeder:
            seeder.take(10)
            seeder.refine()
            seeder.take(10)
            assert np.array_equal(seeder.centers, Seeder(X, random_state=0, **options).take(20))
            assert figures(seeder.refine()) == figures(refined(X, 20, **options))


@pytest.mark.parametrize("exact", [False, True])
def test_the_same_bits_however_it_runs(small_samples, write_h5, exact):
    X, weights = blobs(70_000, 20, spread=1), np.arange(70_000) % 7
    chunked = write_h5(X, chunks=(700, 8), compression="gzip")
    for options in ({}, {"sample_weight": weights, "normalize": True}):
        steps = 3 if exact else None
        expected = figures(refined(X, 60, steps, exact=exact, n_threads=1, **options))
        for source, more in ((chunked, {"n_threads": 3}), (X, {"memory_limit": "500kB"})):
            assert figures(refined(source, 60, steps, exact=exact, **options, **more)) == expected


@pytest.mark.parametrize("options", [{}, {"normalize": True}, {"memory_limit": "6MB"}])
def test_sparse_rows_give_the_same_bits(small_samples, options):
    X = documents(4000, 300)
    for exact in (False, True):
        ours = refined(scipy.sparse.csr_matrix(X), 12, 5, exact=exact, **options)
        assert figures(ours) == figures(refined(X, 12, 5, exact=exact, **options))


# As x86-64 gives them. Those of exact steps are as commit a470754 gave them, and must never change.
DIGESTS = {
    "small": "559be523fdbbd0aee34a6aab",
    "sampled": "4457d5eab0d62672d1afe3e1",
    "exact": "def5866cac65d96cf306eb5f",
}
FINGERPRINT = """
    import sys, test_refine as t
    from incseed._refine import refinement
    if sys.argv[1] == "sampled":
        refinement.TUNING = refinement.TUNING._replace(small_values=0)
    print(t.digest(t.fingerprinted(sys.argv[1] == "exact")))
"""


def digest(results):
    return hashlib.sha256(repr(list(map(figures, results))).encode()).hexdigest()[:24]


def fingerprinted(exact):
    """The inputs use only + - * / and %. The last bits of pow, exp, log and matrix products depend
    on the kernel that NumPy picks for the processor."""
    X, weights = lattice(), np.arange(6000) % 5
    yield refined(X, 300, 9, exact=exact)
    yield refined(X * X * X * X, 20, 5, exact=exact, sample_weight=weights, standardize=True)
    yield refined(X, 0, 3, exact=exact, normalize=True, init=np.r_[X[:5], X[:5], -X[:2]])
    yield refined(scipy.sparse.csr_matrix(X * (X % 16 < 1)), 20, 4, exact=exact, standardize=True)


def lattice():
    """Without a library's random numbers, which may differ between releases."""
    return (np.arange(6000 * 24).reshape(-1, 24) ** 3 % 1009 / 7).astype(np.float32) + np.float32(
        np.arange(6000)[:, None] % 97
    )


@pytest.mark.parametrize("kind", DIGESTS)
@pytest.mark.parametrize("level", simd.available_levels())
def test_the_same_bits_on_every_machine(level, kind):
    assert run_python(FINGERPRINT, kind, INCSEED_SIMD=level).strip() == DIGESTS[kind]


def killed_after(stop, refine, monkeypatch, folder):
    """Leave in left.h5 what a kill after so many steps would; return the list of steps taken."""
    steps = []

    def save_and_stop(store, plan, start, state, save=RefinementStore.save_running):
        save(store, plan, start, state)
        steps.append(state.step)
        if len(steps) == stop:
            (folder / "left.h5").write_bytes((folder / "run.h5").read_bytes())
            raise KeyboardInterrupt

    monkeypatch.setattr(RefinementStore, "save_running", save_and_stop)
    monkeypatch.setattr("incseed._run.checkpoint.autosave.Autosave.is_due", lambda self: True)
    with pytest.raises(KeyboardInterrupt):
        refine()
    return steps


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("stop", [1, 5, 9])
def test_a_killed_refinement_goes_on(small_samples, tmp_path, monkeypatch, exact, sparse, stop):
    X = scipy.sparse.csr_matrix(documents(3000, 200)) if sparse else blobs(70_000, 6, spread=1)
    expected = figures(refined(X, 30, 9, exact=exact))
    with Seeder(X, random_state=0, checkpoint=tmp_path / "run.h5") as seeder:
        seeder.take(30)
        steps = killed_after(stop, lambda: seeder.refine(9, exact=exact), monkeypatch, tmp_path)
    with Seeder(X, checkpoint=tmp_path / "left.h5") as seeder:
        assert figures(seeder.refine(9, exact=exact)) == expected
        passes = seeder.stats.passes
        assert figures(seeder.refine(9, exact=exact)) == expected
        assert steps == list(range(1, 10)) and seeder.stats.passes == passes


@pytest.mark.parametrize("name", ["sides", "parents", "centers_columns", "centers_starts", "step"])
def test_a_damaged_refinement_is_refused_once(small_samples, tmp_path, monkeypatch, name):
    X = scipy.sparse.csr_matrix(documents(1000, 200))
    with Seeder(X, random_state=0, checkpoint=tmp_path / "run.h5") as seeder:
        seeder.take(30)
        killed_after(2, lambda: seeder.refine(9), monkeypatch, tmp_path)
        state = seeder._run.store._running
        state[name] = np.zeros_like(state[name]) - (name == "step") + 2 * (name == "sides")
        with pytest.raises(ValueError, match="damaged.*refine again"):
            seeder.refine(9)
        assert figures(seeder.refine(9)) == figures(refined(X, 30, 9))


def test_a_clustering_outlives_its_seeder_but_not_its_closing(capsys):
    X = blobs(500, 2)
    result = refined(X, 5, progress=True, exact=True)
    assert "steps" in capsys.readouterr().err and result.centers.dtype == np.float32
    labels, copy = result.assign(), pickle.loads(pickle.dumps(result))
    with pytest.raises(ValueError, match=r"use clustering.predict\(source\)"):
        copy.assign()
    assert np.array_equal(copy.predict(X), labels)


def test_bad_calls():
    seeder = Seeder(blobs(50, 2))
    with pytest.raises(ValueError, match="needs a center; call take"):
        seeder.refine()
    seeder.take(2)
    with pytest.raises(ValueError, match="do not balance"):
        seeder.refine(exact=True, balanced=True)
    bad = {"max_iter": (0, 1.5), "tol": (-1, "a"), "exact": ("a",), "balanced": (2,)}
    for options in ({name: value} for name, values in bad.items() for value in values):
        with pytest.raises(ValueError, match=next(iter(options))):
            seeder.refine(**options)
