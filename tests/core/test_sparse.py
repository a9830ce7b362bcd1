"""Sparse rows stay sparse, and give what their dense copies give."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support import documents, rows_of, run_python
from test_search import assert_pairs, canonical

from incseed import Seeder
from incseed._core.centers import CenterSet
from incseed._util.rows import SparseSlots, as_sparse


@settings(max_examples=60)
@given(
    st.integers(1, 60),
    st.sampled_from([1, 9, 90]),
    st.sampled_from([3, 16, 50, 203]),
    st.sampled_from(["plain", "ones", "offset", "sizes", "dense centers", "empty"]),
    st.integers(0, 2**32),
)
def test_searches(n, k, d, kind, seed):
    rng = np.random.default_rng(seed)
    X = documents(n + k, d, seed, np.float64)
    if kind == "ones":
        X = np.sign(X)
    elif kind == "offset":
        X[:, 1] += 1e9
    elif kind == "sizes":
        X *= 10.0 ** rng.integers(-90, 90, (n + k, 1))
    elif kind == "dense centers":
        X[n:] += rng.normal(0, 0.01, (k, d))
    elif kind == "empty":
        X[::2] = 0
    table, centers, rows = canonical(X[:n], X[n:]), CenterSet(d, True), as_sparse(X[:n])
    for part in np.split(X[n:], [k * 8 // 9, k - 1]):
        centers.append(part)
        if len(centers):
            labels, distances = centers.nearest(rows)
            assert np.array_equal(labels, table[:, : len(centers)].argmin(axis=1))
            assert np.array_equal(distances, table[:, : len(centers)].min(axis=1))
    limits = np.nextafter(np.median(table, axis=1), np.inf)
    assert_pairs(centers.pairs_below(rows, limits), table, limits[:, None])
    assert np.array_equal(centers.points, X[n:])


def test_a_store_keeps_what_was_set_last():
    rng, X = np.random.default_rng(0), documents(300, 80)
    store, expected = SparseSlots(20, 80, np.float32), np.zeros((20, 80), np.float32)
    for _ in range(60):
        slots, rows = rng.permutation(20)[:7], rng.integers(300, size=7)
        store[slots], expected[slots] = as_sparse(X)[rows], X[rows]
        assert np.array_equal(store[:].toarray(), expected)
    assert len(store.values) < 120


OPTIONS = [
    {},
    {"n_local_trials": 4},
    {"normalize": True, "on_missing": "skip"},
    {"standardize": True},
    {"sample_weight": np.arange(900) % 4, "memory_limit": "2MB"},
    {"init": np.full((2, 403), 0.01)},
    {"method": "tree"},
]


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: ",".join(options))
def test_results_are_those_of_the_dense_copy(options, tmp_path):
    X = documents(900, 403)
    if "on_missing" in options:
        X[5], X[7, 3] = 0, np.nan
    with Seeder(X, random_state=3, **options) as dense:
        dense.take(150)
        dense.save(tmp_path / "dense.h5")
        with Seeder(scipy.sparse.csr_matrix(X), random_state=3, **options) as sparse:
            assert sparse._run.seeding.points.sparse
            assert np.array_equal(sparse.take(150), dense.centers)
            for ours, theirs in zip(
                sparse.assign(distances=True), dense.assign(distances=True), strict=True
            ):
                assert np.array_equal(ours, theirs, equal_nan=True)
            assert np.array_equal(sparse.cost_curve(exact=True), dense.cost_curve(exact=True))
            if "memory_limit" not in options:
                assert np.array_equal(sparse.cost_curve(), dense.cost_curve())
        weights = options.get("sample_weight")
        matrix = scipy.sparse.csc_matrix(X)
        with Seeder.resume(tmp_path / "dense.h5", matrix, sample_weight=weights) as resumed:
            assert np.array_equal(resumed.take(40), dense.take(40))


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_a_bad_value_is_named(value):
    X = documents(3000, 400, dtype=np.float64)
    X[2500, 17] = value
    with pytest.raises(ValueError, match="row 2500.*column 17"):
        rows_of(scipy.sparse.csr_matrix(X), 3)


def test_memory_follows_the_stored_values():
    code = """
        import numpy as np, scipy.sparse
        from incseed import Seeder
        from systems import peak_mebibytes as peak
        rng, n, d = np.random.default_rng(0), 20_000, 1_000_000
        places = np.arange(5 * n) // 5, rng.integers(d, size=5 * n)
        X = scipy.sparse.csr_matrix((rng.random(5 * n), places), (n, d))
        before = peak()
        with Seeder(X, n_local_trials=2, random_state=0) as seeder:
            for _ in range(300):
                next(seeder)
            assert len(set(seeder.assign())) == 300 and seeder.cost() > 0
        print(peak() - before)
    """
    assert float(run_python(code)) < 150  # 300 dense centers are 2,300 MiB
