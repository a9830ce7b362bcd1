import copy
import gc
import signal
import tempfile

import h5py
import numpy as np
import pytest
from hard_points import KINDS, awkward, blobs, true_distances
from oracle import words
from scipy.stats import chisquare
from systems import SCRATCH_VARIABLE, WINDOWS, fill_the_disk, windows_lacks

from incseed import MultiTree

LEAF = 32 * 48 + 1


def all_pairs(tree):
    rows = np.arange(len(tree))
    return tree.distance(rows[:, None], rows)


def exact_levels(X, seed, number):
    """The level that each pair of rows shares in one tree, from unbounded integers."""
    n, d = X.shape
    top = int(np.frexp(np.ptp(X, axis=0).max())[1])
    shifts = words(seed, f"tree {number}", 48 * d).reshape(48, d).tolist()
    ratios = [[value.as_integer_ratio() for value in row] for row in X.tolist()]
    levels = np.full((n, n), LEAF)
    undecided = (X[:, None] != X).any(axis=2)
    for tier in range(48):
        up = 31 * tier + 63 - top
        cells = np.zeros((n, d), np.int64)
        for i in np.flatnonzero(undecided.any(axis=1)):
            fixed = [(p << max(up, 0)) // (q << max(-up, 0)) for p, q in ratios[i]]
            cells[i] = [(x + s) % 2**64 >> 32 for x, s in zip(fixed, shifts[tier], strict=True)]
        differing = np.bitwise_or.reduce(cells[:, None] ^ cells, axis=2)
        parted = undecided & (differing > 0)
        levels[parted] = 32 * tier + 32 - np.frexp(differing[parted])[1]
        undecided &= ~parted
        if not undecided.any():
            break
    sides = 2.0 ** (top - np.maximum(levels - 1, 0) + np.maximum(levels - 1, 0) // 32)
    return levels, np.where(levels == LEAF, 0, np.maximum(sides * d**0.5, 2.0**-400))


@pytest.mark.parametrize("d", [1, 3, 13, 40, 70])
@pytest.mark.parametrize("kind", KINDS)
def test_distance_is_the_shared_cells_diagonal_and_never_below_the_true_one(kind, d):
    X = awkward(kind, 60, d)
    found = all_pairs(MultiTree(X, random_state=d))
    expected = np.min([exact_levels(X, d, number)[1] for number in range(3)], axis=0)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert (found >= true_distances(X, X)).all()
    assert np.array_equal(found == 0, (X[:, None] == X).all(axis=2))


@pytest.mark.parametrize(("kind", "d"), [("blobs", 2), ("duplicates", 5), ("outlier", 70)])
def test_the_three_invariants_hold_after_every_open(kind, d):
    X = awkward(kind, 80, d)
    tree = MultiTree(X, random_state=5)
    pairs, levels = all_pairs(tree), [exact_levels(X, 5, number)[0] for number in range(3)]
    assert np.isinf(tree.distances()).all()
    order = np.random.default_rng(0).permutation(len(X))
    for count, row in enumerate(order, 1):
        tree.open(row)
        nearest = pairs[:, order[:count]].min(axis=1)
        assert np.array_equal(tree.distances(), nearest)
        layers = tree._forest.masses.layers()
        np.testing.assert_allclose(layers[0][: len(X)], nearest**2, rtol=1e-14)
        for height in range(1, len(layers)):
            sums = layers[height - 1].reshape(-1, 16).cumsum(axis=1)[:, -1]
            assert np.array_equal(layers[height][: len(sums)], sums)
        for forest in (tree._forest, copy.copy(tree)._forest):  # a copy opens all rows at once
            assert np.array_equal(forest.masses.weights, layers[0][: len(X)])
            for each, marks, shared in zip(forest.tree_orders, forest.marks, levels, strict=True):
                assert np.array_equal(marks[each.place], shared[:, order[:count]].max(axis=1))
    assert list(tree) == []


@pytest.mark.parametrize("d", [1, 4, 30])
@pytest.mark.parametrize("kind", ["blobs", "outlier"])
def test_mean_squared_distortion_is_within_the_papers_bound(kind, d):
    X = awkward(kind, 16, d)
    squares = np.mean([all_pairs(MultiTree(X, random_state=s)) ** 2 for s in range(60)], axis=0)
    assert (squares <= 48 * d**2 * true_distances(X, X) ** 2).all()


def test_draws_follow_the_squared_distances():
    tree = MultiTree(np.random.default_rng(0).random((40, 3)), random_state=0)
    tree.open(7)
    masses = np.delete(tree.distances() ** 2, 7)
    counts = np.bincount(tree.sample(200_000), minlength=40)
    assert counts[7] == 0
    assert chisquare(np.delete(counts, 7), masses / masses.sum() * 200_000).pvalue > 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_iterating_yields_each_distinct_row_once(kind):
    X = awkward(kind, 3000, 4)
    tree = MultiTree(X, random_state=0)
    rows = list(tree)
    assert len(rows) == len(np.unique(X[rows], axis=0)) == len(np.unique(X, axis=0))
    assert tree.opened.tolist() == rows


def test_distance_agrees_with_opening_across_many_rows():
    tree = MultiTree(awkward("outlier", 6000, 2), n_trees=2, random_state=0)
    tree.open(11)
    assert np.array_equal(tree.distance(11, np.arange(6000)), tree.distances())
    assert tree.distances(12) == tree.distance(12, 11) > 0


@pytest.mark.parametrize("d", [2, 200])
def test_it_keeps_at_most_64_bytes_a_row(d):
    assert MultiTree(blobs(10_000, d)).nbytes <= 64 * 10_000


def test_every_constructor_gives_the_same_rows(tmp_path):
    X = awkward("fill value", 4000, 6).astype(np.float32)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", data=X, compression="gzip", chunks=(100, 2))
    expected = list(MultiTree(X.astype(np.float64), random_state=2, n_threads=1))
    for tree in (
        MultiTree.from_hdf5(tmp_path / "x.h5", random_state=2, memory_limit="160KiB"),
        MultiTree.from_chunks(np.array_split(X, 7), random_state=2, memory_limit=1),
        MultiTree.from_chunks(iter([X[:9].astype(np.float64), X[9:]]), random_state=2),
        MultiTree.from_chunks(lambda: iter([X[:0], np.asfortranarray(X)]), random_state=2),
    ):
        assert list(tree) == expected


@windows_lacks("timer that sends signals")
def test_an_interrupted_open_is_finished_by_the_next_call():
    X = np.random.default_rng(0).random((600_000, 1))
    X[0] = 5  # so that the rest share a cell, which the first open must go through
    tree = MultiTree(X, random_state=0, n_trees=2)

    def interrupt(*_):
        if len(tree.opened):
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
        with pytest.raises(KeyboardInterrupt):
            while True:
                tree.open(1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    rows = np.arange(0, len(X), 997)
    assert np.array_equal(tree.distances(rows), tree.distance(1, rows))
    assert tree._forest.masses.total == pytest.approx((tree.distances() ** 2).sum())


def test_scratch_files_are_mapped_and_leave_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    tree = MultiTree.from_chunks([blobs(5000, 2)], memory_limit=1)
    assert not tree._forest.tree_orders[0].order.flags.owndata
    assert WINDOWS or not list(tmp_path.iterdir())  # There, they have names while they are open.
    del tree
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_an_error_that_names_the_way_out(monkeypatch):
    fill_the_disk(monkeypatch)
    with pytest.raises(OSError, match=f"No space left.*{SCRATCH_VARIABLE}"):
        MultiTree.from_chunks([blobs(5000, 2)], memory_limit=1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda X: MultiTree(X, n_trees=0), ValueError, "n_trees"),
        (lambda X: MultiTree(X * np.nan), ValueError, "NaN"),
        (lambda X: MultiTree(X).open(3), IndexError, "no row 3"),
        (lambda X: MultiTree(X).open(1.0), ValueError, "integer"),
        (lambda X: MultiTree(X).distance(0, -1), IndexError, "no row -1"),
        (lambda X: MultiTree(X).distances([9]), IndexError, "no row 9"),
        (lambda X: MultiTree.from_chunks(3), ValueError, "iterable"),
        (lambda X: MultiTree.from_chunks([]), ValueError, "no rows"),
        (lambda X: MultiTree.from_chunks([X, X[:, :2]]), ValueError, "columns"),
        (lambda X: MultiTree.from_chunks([X, X * np.nan]), ValueError, "NaN.*row 3"),
    ],
)
def test_bad_arguments_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(np.eye(3))
