"""Every filter of the search, against brute force, on data that strains its bounds."""

import pickle

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, rows_of, run_python

from incseed import Seeder
from incseed._core import filters, indexer, simd
from incseed._core.centers import CenterSet
from incseed._core.filters import Filter
from incseed._core.indexer import Indexer

FILTERS = {
    "plain": lambda d: Filter(0, d, 0),
    "trees": lambda d: Filter(0, d, 8),
    "bytes": lambda d: Filter(0, 0, 0),
    "axes": lambda d: Filter(min(d, 4), min(d, 4), 16),
    "all axes": lambda d: Filter(d, d, 8),
    "axes and bytes": lambda d: Filter(max(d - 3, 1), min(max(d - 3, 1), 8), 32),
}
KINDS = ("ties", "duplicates", "outliers", "offset", "scales", "flat", "unlike", "tight", "even")


def force(patch, name):
    patch.setattr(filters, "choose", lambda trial: FILTERS[name](trial.d))
    patch.setattr(filters, "_most_axes", lambda count, d: d if "axes" in name else 0)
    patch.setattr(indexer, "_PATIENCE", 0)


def strained(kind, n, k, d, rng):
    """Rows and centers."""
    X = rng.normal(size=(n + k, d)) * 0.8 ** np.minimum(np.arange(d), 12)
    if kind == "ties":
        X = rng.integers(3, size=X.shape).astype(float)
    elif kind == "duplicates":
        X = X[rng.integers(k // 3 + 1, size=n + k)]
    elif kind == "outliers":
        X[::9] *= 10.0 ** rng.integers(-60, 60, (len(X[::9]), 1))
    elif kind == "offset":
        X += 1e9
    elif kind == "scales":
        X *= 10.0 ** rng.choice([-6, 6], d)
    elif kind == "flat":  # the centers span a plane, and the rows do not
        X[n:] = X[n:, :2] @ rng.normal(size=(min(d, 2), d))
    elif kind == "unlike":
        X[:n] = 300 * X[:n, ::-1] + 50
    elif kind == "tight":
        X = X[rng.integers(min(4, n + k), size=n + k)] + 1e-7 * X
    elif kind == "even":  # the largest sums of bytes
        X = rng.choice([-1, 1], (n + k, 1)) * (1 + 0.01 * X)
    return X[:n], X[n:]


def canonical(X, centers):
    """Squared distances, in the documented order of operations."""
    terms = (X[:, None].astype(float) - centers[None]) ** 2
    whole, total = X.shape[1] // 16 * 16, np.zeros((len(X), len(centers), 16))
    for first in range(0, whole, 16):
        total += terms[..., first : first + 16]
    for half in (8, 4, 2, 1):
        total = total[..., :half] + total[..., half:]
    for column in range(whole, X.shape[1]):
        total[..., 0] += terms[..., column]
    return total[..., 0]


def assert_pairs(pairs, table, limits):
    assert np.array_equal(np.c_[pairs["slot"], pairs["item"]], np.argwhere(table < limits))
    assert np.array_equal(pairs["distance"], table[table < limits])


def check_searches(kind, n, k, d, seed, batches):
    rng = np.random.default_rng(seed)
    X, C = strained(kind, n, k, d, rng)
    if kind != "outliers" and seed % 2:
        X = X.astype(np.float32)
    table, centers = canonical(X, C), CenterSet(d)
    for part in np.array_split(C, min(batches, k)):
        centers.append(part)
        known = table[:, : len(centers)]
        labels, distances = centers.nearest(X)
        assert np.array_equal(labels, known.argmin(axis=1))
        assert np.array_equal(distances, known.min(axis=1))

    # Limits that equal a distance, and the next float above.
    limits = np.sort(table, axis=1)[:, min(2, k - 1)].copy()
    limits[::2] = np.nextafter(limits[::2], np.inf)
    assert_pairs(centers.pairs_below(X, limits), table, limits[:, None])
    reaches, index = np.nextafter(np.sort(table, axis=0)[min(2, n - 1)], np.inf), Indexer()
    assert_pairs(index.search(C, X, None, reaches).pairs(None, reaches), table, reaches)
    gone = k // 3
    index.drop(gone, reaches[gone:])
    reaches = reaches[gone:] * rng.choice([0, 0.9, 1], k - gone)
    found = index.search(C[gone:], X, None, reaches).pairs(None, reaches)
    assert_pairs(found, table[:, gone:], reaches)


@pytest.mark.parametrize("name", FILTERS)
@settings(max_examples=45)
@given(
    kind=st.sampled_from(KINDS),
    n=st.integers(1, 110),
    k=st.sampled_from([1, 7, 40, 200, 701]),
    d=st.sampled_from([1, 2, 3, 8, 13, 16, 37]),
    seed=st.integers(0, 2**32),
    batches=st.sampled_from([1, 2, 6]),
)
def test_a_filter_changes_no_result(name, kind, n, k, d, seed, batches):
    with pytest.MonkeyPatch.context() as patch:
        force(patch, name)
        check_searches(kind, n, k, d, seed, batches)


def check_every_kind():
    for number, kind in enumerate(KINDS):
        for name in FILTERS:
            with pytest.MonkeyPatch.context() as patch:
                force(patch, name)
                check_searches(kind, 50, 150, 19, number, 2)
                if name == "bytes":  # several sums of 16 bits
                    check_searches(kind, 20, 40, 530, number, 1)


@pytest.mark.parametrize("level", simd.available_levels())
def test_each_instruction_set(level):
    code = "import test_search as t; t.check_every_kind(); print(t.simd.current_level())"
    assert run_python(code, INCSEED_SIMD=level).strip() == level


@pytest.fixture(scope="module")
def expected():
    X = blobs(900, 14, clusters=40, spread=0.3)
    return X, oracle.race(X, 500, 0), oracle.greedy_race(X, 4, 0, 3)


@pytest.mark.parametrize("name", FILTERS)
def test_sequences_and_costs_under_each_filter(name, expected, monkeypatch):
    X, plain, greedy = expected
    force(monkeypatch, name)
    assert rows_of(X, 500, memory_limit="100kB") == plain
    assert rows_of(X, 4, n_local_trials=3) == greedy
    with Seeder(X, random_state=1) as seeder:
        table = canonical(X, seeder.take(300))
        truth = np.minimum.accumulate(table, axis=1).sum(axis=0)
        np.testing.assert_allclose(seeder.cost_curve(exact=True), truth, rtol=1e-13)


def test_long_greedy_runs_agree_under_each_filter():
    X, found = blobs(3000, 14, clusters=40, spread=0.3), []
    for name in FILTERS:
        with pytest.MonkeyPatch.context() as patch:
            force(patch, name)
            found.append(rows_of(X, 400, n_local_trials=8))
    assert found[1:] == found[:-1]


def chosen_for(X, k):
    centers = CenterSet(X.shape[1])
    centers.append(X[:k])
    centers.indexer.expected = 10**8
    centers = pickle.loads(pickle.dumps(centers))  # as a worker gets them
    centers.nearest(X[k:])
    return centers.indexer.sketcher


def test_the_filter_follows_the_data_and_not_its_shape():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(4200, 96))
    assert chosen_for(noise[:, :3] @ noise[:3] + 1e-3 * noise, 4000).leaf
    assert not chosen_for(noise, 4000).leaf


def test_a_small_job_fits_no_filter():
    centers = CenterSet(50)
    centers.append(blobs(100, 50))
    centers.nearest(blobs(1000, 50))
    assert centers.indexer.sketcher is None


def test_greedy_seeding_of_wide_rows_keeps_to_the_limit():
    code = """
        import numpy as np
        from incseed import Seeder
        X = np.random.default_rng(0).random((300, 20_000), "f4")
        Seeder(X[:, :9], n_local_trials=2).take(3)
        from systems import peak_mebibytes as peak
        before = peak()
        Seeder(X, n_local_trials=4, memory_limit="48MiB", random_state=0).take(3)
        print(peak() - before)
    """
    assert float(run_python(code)) < 60  # its 2,048 draws are 156 MiB


def test_a_sample_in_scratch_space_gives_the_same_centers(tmp_path):
    X = blobs(400, 150, clusters=30, spread=0.5)
    expected = rows_of(X, 40, n_local_trials=3)
    with Seeder(X, n_local_trials=3, random_state=0, memory_limit="1MiB") as seeder:
        seeder.take(12)
        seeder.save(tmp_path / "run.h5")
    with Seeder.resume(tmp_path / "run.h5", X, memory_limit="1MiB") as resumed:
        resumed.take(28)
        assert resumed.indices.tolist() == expected
