"""The three classes as sources of centers."""

import collections
import copy
import itertools
import math
import threading
from itertools import islice

import h5py
import numpy as np
import pytest
from hard_points import KINDS, awkward, blobs
from oracle import nearest_distances, tuple_probabilities
from scipy import sparse
from scipy.stats import chisquare
from support import Watched

from incseed import MonotoneLSH, MultiTree, SampleTree, Seeder
from incseed._api.structures import multi_tree
from incseed._seeding.paper import rejection
from incseed._util import system

with_points = pytest.mark.parametrize("cls", [MultiTree, MonotoneLSH])
all_three = pytest.mark.parametrize("cls", [MultiTree, MonotoneLSH, SampleTree])


@pytest.fixture(autouse=True)
def short_batches(monkeypatch):
    """Many passes, rounds and measurements of the bounds, on little data."""
    monkeypatch.setattr(multi_tree, "_FIRST_BATCH", 8)
    monkeypatch.setattr(rejection, "_FIRST_SIZE", 16)
    monkeypatch.setattr(rejection, "_USUAL_SIZE", 16)
    monkeypatch.setattr(rejection, "_POOR_YIELD", 12)


def build(cls, X, seed=0):
    return cls(np.ones(X.shape[0]) if cls is SampleTree else X, random_state=seed)


def take(structure, k, *source):
    return np.array(list(islice(structure.iter_centers(*source), k)))


def row_of(X, center):
    return int(np.flatnonzero((center == X).all(axis=1))[0])


def test_a_multi_tree_yields_the_points_of_its_rows_and_is_in_step():
    X = blobs(300, 4)
    ours, twin = MultiTree(X, random_state=1), MultiTree(X, random_state=1)
    for count, center in enumerate(ours.iter_centers(), 1):
        assert np.array_equal(center, X[next(twin)])
        if count % 7 < 2:
            assert np.array_equal(ours.opened, twin.opened)
            assert np.array_equal(ours.distances(), twin.distances())
    assert list(twin) == list(ours) == []


def test_a_multi_tree_may_be_changed_between_centers():
    X, rng = blobs(400, 3), np.random.default_rng(0)
    ours, twin = MultiTree(X, random_state=2), MultiTree(X, random_state=2)
    iterators = [ours.iter_centers(), ours.iter_centers(X)]
    for action in rng.choice(5, 250, p=[0.55, 0.25, 0.1, 0.05, 0.05]):
        if action < 2:
            assert np.array_equal(next(iterators[action]), X[next(twin)])
        elif action == 2:
            assert next(ours) == next(twin)
        elif action == 3:
            assert ours.sample() == twin.sample()
        else:
            ours.open(row := rng.integers(400))
            twin.open(row)
    assert np.array_equal(ours.opened, twin.opened)


@pytest.mark.parametrize("n_init", [0, 3])
def test_an_index_yields_the_centers_of_the_rejection_method_and_is_in_step(n_init):
    X = blobs(500, 6)
    index, twin = (MonotoneLSH(X, c=1.5, random_state=3) for _ in range(2))
    index.insert(X[:n_init])
    twin.insert(X[:n_init])
    seeder = Seeder(X, method="rejection", c=1.5, random_state=3, init=X[:n_init])
    for center, expected in zip(index.iter_centers(), seeder, strict=True):
        assert np.array_equal(center, expected)
        twin.insert(center)
        assert len(index) == len(twin)
        if len(index) % 50 == 0:
            assert np.array_equal(index.query(X), twin.query(X))
    assert np.array_equal(index[:], twin[:])


def test_an_index_draws_by_its_own_distances_after_an_insertion():
    """Ranks within the exact distribution are uniform, also given where the earlier draw fell."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8, 2))
    ranks = []
    for seed in range(120):
        index = MonotoneLSH(X, c=1.5, random_state=seed)  # on so few rows, Q is its distance
        centers, pair = index.iter_centers(), []
        next(centers)
        for extra in (X[:0], X.mean(axis=0)):
            index.insert(extra)
            masses = index.query(X)[1] ** 2
            row = row_of(X, next(centers))
            pair.append((masses[:row].sum() + rng.random() * masses[row]) / masses.sum())
        ranks.append(pair)
    counts = np.histogram2d(*np.transpose(ranks), 3, [(0, 1), (0, 1)])[0]
    assert chisquare(counts.ravel()).pvalue > 1e-3


def test_an_index_draws_from_other_rows_and_keeps_away_from_its_centers():
    X = blobs(60, 3)
    index = MonotoneLSH(X[:30], random_state=0)
    assert len(take(index, 10)) == 10
    assert len(take(index, 99, X)) == 50
    assert np.array_equal(np.unique(index[:], axis=0), np.unique(X, axis=0))
    assert len(take(index, 1)) == 0


def test_a_sample_tree_follows_the_exact_probabilities_of_weighted_k_means_plus_plus():
    X, weights = np.array([[0.0, 0], [1, 0], [0, 2], [2, 2]]), np.array([1, 2, 1.5, 0.7])
    expected = tuple_probabilities(X, 3, weights)
    counts = collections.Counter(
        tuple(row_of(X, center) for center in take(SampleTree(weights, random_state=seed), 3, X))
        for seed in range(1200)
    )
    observed = [counts[rows] for rows in expected]
    assert chisquare(observed, 1200 * np.array(list(expected.values()))).pvalue > 1e-3


def test_a_sample_tree_holds_weight_times_squared_distance():
    X, weights = blobs(90, 5), np.arange(90) % 4 * 0.3
    sampler, centers = SampleTree(weights, random_state=0), []
    for center in sampler.iter_centers(X):
        centers.append(center)
        masses = weights * nearest_distances(X, centers)
        np.testing.assert_allclose(sampler[:], masses, rtol=1e-13)
        assert sampler.total == pytest.approx(math.fsum(masses))
    assert sorted(row_of(X, center) for center in centers) == np.flatnonzero(weights).tolist()


def test_a_row_taken_out_of_a_sample_tree_stays_out():
    X = blobs(30, 2)
    sampler = SampleTree(np.full(30, 1e-300), random_state=0)
    centers = sampler.iter_centers(X * 1e-20)  # the products underflow
    rows = [row_of(X * 1e-20, next(centers)), next(sampler), int(sampler[:].argmax())]
    sampler.update(rows[-1], 0)
    rows += [row_of(X * 1e-20, center) for center in centers]
    assert sorted(rows) == list(range(30))


def test_a_sample_tree_finds_points_beside_its_weights(write_h5):
    X, weights = blobs(50, 2), np.arange(50.0)
    sampler = SampleTree.from_hdf5(write_h5(X, beside={"w": weights}), "w", random_state=0)
    with pytest.raises(ValueError, match="weights, not points.*source="):
        take(sampler, 1)
    centers = np.vstack([take(sampler, 3, None, "points"), take(sampler, 3)])
    assert np.array_equal(centers, take(SampleTree(weights, random_state=0), 6, iter([X])))


def test_a_failed_pass_leaves_a_sample_tree_as_it_was():
    X = blobs(50, 2)
    sampler, spoilt = build(SampleTree, X), X.copy()
    spoilt[49] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        take(sampler, 1, spoilt)
    assert np.array_equal(take(sampler, 5, X), take(build(SampleTree, X), 5, X))


@all_three
@pytest.mark.parametrize("kind", KINDS)
def test_each_distinct_row_comes_once(cls, kind):
    X = awkward(kind, 60, 3)
    centers = take(build(cls, X), 61, X)
    assert len(centers) == len(np.unique(X, axis=0))
    assert np.array_equal(np.unique(centers, axis=0), np.unique(X, axis=0))


@all_three
def test_a_new_iterator_goes_on_where_the_last_was_left(cls):
    X = awkward("duplicates", 600, 8)
    structure = build(cls, X)
    parts = [take(structure, k, X) for k in (1, 1, 5, 20, 3, 40, 30)]
    assert np.array_equal(np.vstack(parts), take(build(cls, X), 100, X))


@all_three
def test_centers_are_the_callers_own_and_of_the_datas_type(cls):
    for stored, given in (("f4", "f4"), ("f8", "f8"), ("i2", "f8")):
        X = (blobs(40, 3) * 100).astype(stored)
        structure, before = build(cls, X), X.copy()
        for center, expected in zip(
            structure.iter_centers(X), take(build(cls, X), 40, X), strict=True
        ):
            assert (center.dtype, center.tolist()) == (given, expected.tolist())
            center[:] = 0
        assert np.array_equal(X, before)


@with_points
def test_every_way_to_build_remembers_its_rows(cls, tmp_path, write_h5):
    X = blobs(3000, 5).astype(np.float32)
    path = write_h5(np.hstack([-X, X]), beside={"other": X[:9]}, compression="gzip")
    expected, options = take(build(cls, X), 50), {"random_state": 0, "memory_limit": "256KiB"}
    with h5py.File(path) as file:
        from_handle = cls.from_hdf5(file["points"], columns=range(5, 10), **options)
    for structure in (
        from_handle,
        cls.from_hdf5(path, "points", columns=range(5, 10), **options),
        cls.from_chunks(iter(np.array_split(X, 7)), random_state=0, memory_limit=1),
        cls.from_chunks(np.array_split(X, 3), **options),
        cls(iter([X]), **options),
    ):
        assert np.array_equal(take(copy.copy(structure), 50), expected)
        assert np.array_equal(take(structure, 50), expected)
    structure = cls.from_hdf5(path, "points", columns=range(5, 10), **options)
    moved = path.rename(tmp_path / "moved.h5")
    with pytest.raises(FileNotFoundError, match="source="):
        take(structure, 1)
    assert np.array_equal(take(structure, 50, moved), expected)


@with_points
def test_a_stream_is_read_once_and_its_scratch_file_goes_with_the_object(cls, monkeypatch):
    X, files, make_file = blobs(3000, 5), [], system.scratch_file

    def watched_file(*arguments, **options):
        files.append(make_file(*arguments, **options))
        return files[-1]

    monkeypatch.setattr(system, "scratch_file", watched_file)
    passes = [iter(np.array_split(X, 4))]
    structure = cls.from_chunks(passes.pop, memory_limit="64KiB")
    assert len(take(structure, 20)) == len(take(structure, 20)) == 20
    assert sum(not file.closed for file in files) == 1
    del structure
    assert all(file.closed for file in files)


@all_three
def test_sparse_rows_give_the_centers_of_dense_ones(cls):
    X = sparse.random(150, 400, 0.01, "csr", random_state=0)
    assert np.array_equal(take(build(cls, X), 40, X), take(build(cls, X.toarray()), 40, X))


@with_points
def test_rows_are_fetched_in_bulk(cls, monkeypatch):
    monkeypatch.undo()
    reads = []
    structure = build(cls, Watched(blobs(5000, 4), lambda *span: reads.append(span)))
    reads.clear()
    assert len(take(structure, 2000)) == 2000
    assert len(reads) < 100 and sum(stop - start for start, stop in reads) < 12 * 5000


@all_three
def test_other_data_is_refused_and_changes_nothing(cls):
    X = blobs(40, 3)
    structure, expected, original = build(cls, X), take(build(cls, X), 6, X), X.copy()
    first = take(structure, 3, X)
    with pytest.raises(ValueError, match="shape|columns"):
        take(structure, 1, X[:, :2])
    X[7, 1] += 1
    with pytest.raises(ValueError, match="different values"):
        take(structure, 1)
    assert np.array_equal(np.vstack([first, take(structure, 3, original)]), expected)


@all_three
def test_ctrl_c_during_a_read_leaves_the_object_in_step(cls):
    X, reads, centers = blobs(200, 6), itertools.count(), []

    def on_read(*_):
        if centers and next(reads) in (0, 2, 5, 9):
            raise KeyboardInterrupt

    structure, interruptions = build(cls, X), 0
    while len(centers) < 200:
        try:
            for center in structure.iter_centers(Watched(X, on_read)):
                centers.append(center)
        except KeyboardInterrupt:
            interruptions += 1
    assert interruptions == 4
    assert np.array_equal(centers, take(build(cls, X), 200, X))


@all_three
def test_threads_share_one_sequence(cls):
    X, found = blobs(60, 3), []
    structure = build(cls, X)
    threads = [
        threading.Thread(target=lambda: found.extend(take(structure, 15, X))) for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    expected = take(build(cls, X), 45, X)
    assert sorted(map(tuple, found)) == sorted(map(tuple, expected))
