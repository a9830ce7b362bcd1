"""Steps in which a row meets only the centers on its cell's list."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, run_python
from test_refine import figures, nearest, refined
from test_search import KINDS, strained

from incseed import Seeder
from incseed._analysis.prefix import center_set
from incseed._core import simd
from incseed._core.finder import ListedSearch
from incseed._core.sums import by_cluster
from incseed._refine import cells, lloyd
from incseed._sparse import as_sparse

SMALL = {"_FEWEST_CENTERS": 100, "_TRIAL_SEEDS": 20, "_FEWEST_OTHERS": 8, "_MOST_OTHERS_SHARE": 4}


@pytest.fixture
def listed(monkeypatch):
    """Lists on small jobs. It holds the number of rows of each search in them."""
    searched, search = [], ListedSearch.nearest

    def counted(self, points, *groups):
        searched.append(len(points))
        return search(self, points, *groups)

    for name, value in SMALL.items():
        monkeypatch.setattr(cells, name, value)
    monkeypatch.setattr(lloyd, "_LEAST_SAMPLE", 100)
    monkeypatch.setattr(lloyd, "_CHEAP", 0)
    monkeypatch.setattr(ListedSearch, "nearest", counted)
    return searched


@settings(max_examples=60)
@given(
    st.sampled_from(KINDS),
    st.integers(1, 70),
    st.integers(1, 40),
    st.booleans(),
    st.integers(0, 99),
)
def test_a_row_gets_the_nearest_center_on_its_list(kind, k, d, sparse, seed):
    rng = np.random.default_rng(seed)
    X, centers = strained(kind, 150, k, d, rng)
    lists = [np.sort(rng.choice(k, rng.integers(1, k + 1), replace=False)) for _ in range(5)]
    edges, groups = np.cumsum([0, *map(len, lists)]), rng.choice([0, 1, 1, 1, 3, 4], len(X))
    form = as_sparse if sparse else np.asarray
    search = ListedSearch(form(centers), np.concatenate(lists).astype(np.int32), edges)
    labels, distances = search.nearest(form(X), *by_cluster(groups, 5))
    for group, members in enumerate(lists):
        ours = groups == group
        expected = center_set(centers[members]).nearest(X)
        assert np.array_equal(labels[ours], members[expected[0][ours]])
        assert np.array_equal(distances[ours], expected[1][ours])
        np.testing.assert_allclose(distances[ours], nearest(X, centers[members])[1][ours], 1e-12)


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 16, 3), (41, 9, 37)])
def test_a_distance_table_adds_the_columns_in_order(shape):
    n, k, d = shape
    X, centers = np.split(np.random.default_rng(0).normal(size=(n + k, d)), [n])
    expected = np.cumsum((centers[:, None] - X) ** 2, axis=2)[:, :, -1]
    assert np.array_equal(simd.distance_table(X, centers), expected)


def test_a_list_has_the_cells_own_centers_and_those_of_least_margin():
    pivots, centers = np.split(blobs(330, 17, spread=0.5, dtype=np.float64), [30])
    centers[0] = 1e6
    points = Seeder(centers)._run.points
    members, edges = cells.Cells(center_set(pivots), 12, points).lists(centers, 2)
    table = ((pivots[:, None] - centers) ** 2).sum(axis=2)
    for cell, margins in enumerate(table - table.min(axis=0)):
        expected = np.argsort(margins)[: 12 + np.count_nonzero(margins == 0)]
        assert members[edges[cell] : edges[cell + 1]].tolist() == sorted(expected)


def test_lists_cost_little_and_keep_far_rows_centers(listed, monkeypatch):
    X = blobs(40_000, 16, clusters=60, spread=0.3)
    X[[5, 30_000]] = 1e4 * np.eye(2, 16)
    labels, distances = refined(X, 200).assign(distances=True)
    assert sum(listed) > 30_000 and len(set(labels)) == 200 and distances.max() < 10
    monkeypatch.setattr(cells, "_FEWEST_CENTERS", 201)
    assert distances.sum() < 1.005 * refined(X, 200).assign(distances=True)[1].sum()


def test_there_are_no_lists_where_they_would_lose_much(listed):
    refined(blobs(5000, 100, clusters=1), 200)
    assert not listed


def test_equal_centers_are_parted(listed):
    X = blobs(6000, 16, clusters=40)
    result = refined(X, 0, init=np.repeat(X[:1], 128, axis=0))
    assert listed and len(set(result.assign())) == 128


def test_the_same_bits_however_it_runs(listed, write_h5):
    X = blobs(20_000, 20, clusters=50)
    chunked = write_h5(X, chunks=(700, 8), compression="gzip")
    for options in ({}, {"sample_weight": np.arange(20_000) % 7, "normalize": True}):
        listed.clear()
        expected = figures(refined(X, 160, n_threads=1, **options))
        assert listed
        for source, more in ((chunked, {"n_threads": 3}), (X, {"memory_limit": "500kB"})):
            assert figures(refined(source, 160, **options, **more)) == expected


@pytest.mark.parametrize("limit", ["1GiB", "6MB"])
def test_sparse_rows_give_the_same_bits(listed, limit):
    rng = np.random.default_rng(0)
    X = (rng.random((40, 100)) < 0.06)[rng.integers(40, size=4000)] * (3 + rng.random((4000, 100)))
    ours = refined(scipy.sparse.csr_matrix(X), 128, 5, memory_limit=limit)
    assert listed and ours._run.points.sparse and figures(ours) == figures(refined(X, 128, 5))


DIGEST = "0b3f45f49a126c7d48758660f05663cf90892439ddcbc84ed08a84aedd25388b"  # as x86-64 gives it
FINGERPRINT = """
    import hashlib, test_cells as c, test_refine as t
    vars(c.cells).update(c.SMALL)
    c.lloyd._CHEAP, X = 0, t.lattice()[:3000] + 300 * (t.np.arange(3000)[:, None] % 31)
    result = t.refined(X, 200, 6)
    assert c.cells.Cells.fit(result._run.centers, 200, result._run.points, 1)
    print(hashlib.sha256(repr(t.figures(result)).encode()).hexdigest())
"""


@pytest.mark.parametrize("level", simd.available_levels())
def test_the_same_bits_on_every_machine(level):
    assert run_python(FINGERPRINT, INCSEED_SIMD=level).strip() == DIGEST
