import math

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import tuple_probabilities
from scipy.stats import chisquare

from incseed import SampleTree


def assert_frequencies(tree, weights, draws=100_000):
    counts = np.bincount(tree.sample(draws), minlength=len(weights))
    assert not counts[weights == 0].any()
    expected = weights / weights.sum() * draws
    bins = np.where(expected >= 5, np.arange(len(weights)), expected.argmax())
    counts, expected = np.bincount(bins, counts), np.bincount(bins, expected)
    assert chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-4


@pytest.mark.parametrize("n", [3, 16, 17, 257, 5000])
def test_draws_follow_the_weights(n):
    weights = np.random.default_rng(n).exponential(size=n)
    weights[1::3] = 0
    assert_frequencies(SampleTree(weights, random_state=1), weights)


def test_no_drift_after_a_million_updates_across_30_orders_of_magnitude():
    rng, n = np.random.default_rng(0), 1000
    tree = SampleTree(np.ones(n), random_state=0)
    rows, weights = rng.integers(n, size=10**6), 10 ** rng.uniform(-15, 15, 10**6)
    for row, weight in zip(rows.tolist(), weights.tolist(), strict=True):
        tree.update(row, weight)
        assert tree.total >= weight
    assert tree.total == pytest.approx(math.fsum(tree[np.arange(n)]), rel=1e-14)
    small = rng.uniform(0, 1e-15, n)
    tree.update(np.arange(n), small)
    assert tree.total == SampleTree(small).total
    assert_frequencies(tree, small)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.lists(st.lists(st.tuples(st.integers(0, 299), st.floats(0, 1e100)), max_size=9)))
def test_bulk_updates_equal_assignments_in_order(batches):
    tree, weights = SampleTree(np.zeros(300), random_state=0), np.zeros(300)
    for batch in batches:
        tree.update([row for row, _ in batch], [weight for _, weight in batch])
        for row, weight in batch:
            weights[row] = weight
        assert tree.total == pytest.approx(math.fsum(weights), rel=1e-14, abs=0)
    assert np.array_equal(tree[np.arange(300)], weights)
    assert sorted(tree) == np.flatnonzero(weights).tolist()


def test_iterating_draws_without_replacement():
    weights = np.array([1.0, 2, 5])
    # Corners of a simplex are equally far apart, so k-means++ draws them by weight alone.
    expected = tuple_probabilities(np.eye(3), 3, weights)
    orders = [tuple(SampleTree(weights, random_state=seed)) for seed in range(1500)]
    counts = [orders.count(order) for order in expected]
    assert chisquare(counts, 1500 * np.array(list(expected.values()))).pvalue > 1e-4


def test_the_smallest_weight_is_drawn_and_zero_never():
    assert set(SampleTree([0, 5e-324, 0], random_state=0).sample(200)) == {1}


@pytest.mark.parametrize("memory_limit", ["1GiB", "256KiB"])
def test_every_constructor_gives_the_same_draws(tmp_path, memory_limit):
    weights = np.random.default_rng(0).random(70_000).astype(np.float32)
    with h5py.File(tmp_path / "w.h5", "w") as file:
        file.create_dataset("flat", data=weights, compression="gzip", chunks=(500,))
        file["table"] = np.column_stack([-weights, weights])
    options = {"random_state": 3, "memory_limit": memory_limit}
    expected = SampleTree(weights, random_state=3).sample(500)
    for tree in (
        SampleTree.from_hdf5(tmp_path / "w.h5", "flat", **options),
        SampleTree.from_hdf5(tmp_path / "w.h5", "table", column=1, **options),
        SampleTree.from_chunks(iter(np.array_split(weights, 11)), **options),
    ):
        assert len(tree) == len(weights)
        assert np.array_equal(tree.sample(500), expected)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda tree: SampleTree([]), ValueError, "not empty"),
        (lambda tree: SampleTree([[1, 2]]), ValueError, "1-D"),
        (lambda tree: SampleTree([1, -1]), ValueError, "from 0 to"),
        (lambda tree: SampleTree(["a"]), ValueError, "real numbers"),
        (lambda tree: SampleTree.from_chunks([]), ValueError, "no rows"),
        (lambda tree: SampleTree.from_hdf5(np.ones((3, 2))), ValueError, "column="),
        (lambda tree: SampleTree([0, 0]).sample(), ValueError, "positive weight"),
        (lambda tree: tree.sample(-1), ValueError, "size"),
        (lambda tree: tree.update(2, 1.0), IndexError, "no row 2"),
        (lambda tree: tree.update([0, -1], 5), IndexError, "no row -1"),
        (lambda tree: tree.update(0.5, 1.0), ValueError, "integer"),
        (lambda tree: tree.update(0, np.nan), ValueError, "nan"),
        (lambda tree: tree.update([0, 1], [7, np.inf]), ValueError, "inf"),
        (lambda tree: tree.update([0, 1], [1, 2, 3]), ValueError, "shape"),
        (lambda tree: tree[2], IndexError, "no row 2"),
    ],
)
def test_bad_arguments_are_refused_and_change_nothing(call, error, message):
    tree = SampleTree([1, 2])
    with pytest.raises(error, match=message):
        call(tree)
    assert (tree[0], tree[1], tree.total) == (1, 2, 3)


def test_looking_at_the_weights_draws_nothing():
    tree = SampleTree([10.0, 20, 30])
    np.asarray(tree)[0] = 0
    with pytest.raises(TypeError, match="not defined"):
        assert 1 in tree
    assert (np.asarray(tree).tolist(), tree[1:].tolist(), tree.total) == (
        [10, 20, 30],
        [20, 30],
        60,
    )
