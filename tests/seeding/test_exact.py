"""The default method against its definition, and against the k-means++ probabilities."""

import itertools
from collections import Counter

import numpy as np
import oracle
import pytest
from hard_points import KINDS, awkward
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare
from support import blobs, rows_of

from incseed import Seeder


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7, 15, 16, 17, 33, 100])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_are_those_of_the_oracle(d, dtype):
    X = blobs(6000, d, dtype=dtype)
    assert rows_of(X, 200, seed=d) == oracle.race(X, 200, d)


@pytest.mark.parametrize("kind", KINDS)
def test_narrow_rows_over_many_passes(kind):
    """Later passes dismiss such rows by a rough look at the first centers."""
    for d, dtype in ((1, "f8"), (3, "f4"), (5, "f8"), (13, "f4")):
        X = awkward(kind, 3004, d).astype(dtype)
        with Seeder(X, random_state=d, memory_limit="100KiB") as seeder:
            rows = [seeder.indices[-1] for _ in itertools.islice(seeder, 400)]
        assert rows == oracle.race(X, 400, d)
        assert seeder.stats.passes > 1 or len(rows) < 400


@settings(max_examples=150)
@given(
    n=st.integers(1, 400),
    d=st.integers(1, 40),
    levels=st.sampled_from([2, 5, 10**6]),
    scale=st.sampled_from([1e-30, 1e-3, 1, 1e30]),
    offset=st.sampled_from([0, 1e4]),
    dtype=st.sampled_from(["f4", "f8"]),
    weighted=st.booleans(),
    n_init=st.sampled_from([0, 0, 1, 50]),
    memory=st.sampled_from(["100KiB", "1GiB"]),
    seed=st.integers(0, 2**70),
)
def test_any_small_problem_to_its_end(
    n, d, levels, scale, offset, dtype, weighted, n_init, memory, seed
):
    rng = np.random.default_rng(seed)
    X = ((rng.integers(levels, size=(n, d)) + offset) * scale).astype(dtype)
    weights = np.append(1, rng.choice([0, 1e-8, 1, 1e8], n - 1)) if weighted else None
    init = (rng.integers(levels, size=(n_init, d)) + offset) * scale if n_init else None
    rows = rows_of(X, n + 1, seed, sample_weight=weights, init=init, memory_limit=memory)
    assert rows == oracle.race(X, n + 1, seed, weights, init)


@pytest.mark.parametrize("weights", [None, [3, 0.5, 1, 2, 0]])
def test_ordered_tuples_have_the_kmeans_plusplus_frequencies(weights):
    X = np.array([[0, 0], [1, 0], [0, 2], [2, 2], [3, 1.5]])
    runs = 6000
    seen = Counter(
        tuple(rows_of(X, 3, seed, sample_weight=weights, n_threads=1)) for seed in range(runs)
    )
    exact = {rows: p for rows, p in oracle.tuple_probabilities(X, 3, weights).items() if p > 0}
    assert set(seen) <= set(exact)
    assert (
        chisquare([seen[rows] for rows in exact], [runs * p for p in exact.values()]).pvalue > 1e-3
    )


def test_normalize_seeds_the_unit_rows():
    X = blobs(3000, 20, spread=0.5) * np.random.default_rng(1).lognormal(size=(3000, 1))
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    seeder = Seeder(X, normalize=True, random_state=3, init=5 * X[:2])
    centers = seeder.take(80)
    assert seeder.indices.tolist() == oracle.race(unit, 80, 3, init=unit[:2])
    np.testing.assert_allclose(centers, unit[seeder.indices], rtol=1e-14)


def test_multiples_of_a_row_are_duplicates_once_normalized():
    directions = np.random.default_rng(0).integers(1, 1000, (20, 37))
    X = np.concatenate([directions * factor for factor in (1, 3, 7, 11)])
    assert sorted(np.array(rows_of(X, 80, normalize=True)) % 20) == list(range(20))


def test_skipped_rows_count_as_weight_zero():
    X = blobs(3000, 5)
    holed = X.copy()
    holed[1::3, 2] = np.nan
    init = X[:1]
    with pytest.warns(UserWarning, match="skipped 1000 of 3000 rows") as caught:
        seeder = Seeder(holed, on_missing="skip", random_state=0, init=init)
        seeder.take(100)
    assert seeder.indices.tolist() == oracle.race(X, 100, 0, np.arange(3000) % 3 != 1, init)
    assert (seeder.stats.rows_skipped, caught[0].filename) == (1000, __file__)


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize("weights", [None, [1, 3, *[5] * 38]])
def test_the_first_center_is_fair_among_few_complete_rows(weights):
    X = np.full((40, 1), np.nan)
    X[:2, 0] = 0, 1
    firsts = Counter(
        rows_of(X, 1, seed, on_missing="skip", sample_weight=weights)[0] for seed in range(600)
    )
    assert set(firsts) == {0, 1}
    assert chisquare([firsts[0], firsts[1]], [150, 450] if weights else [300, 300]).pvalue > 1e-3


def test_equal_weights_are_no_weights():
    X = blobs(500, 3)
    assert rows_of(X, 50, sample_weight=np.full(500, 4)) == rows_of(X, 50)
