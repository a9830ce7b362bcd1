import h5py
import numpy as np
import pytest
from hard_points import KINDS, awkward, blobs, true_distances

from incseed import MonotoneLSH


@pytest.mark.parametrize("d", [1, 6, 50])
@pytest.mark.parametrize("kind", KINDS)
def test_a_querys_distance_is_a_true_one_and_never_grows(kind, d):
    X = awkward(kind, 200, d)
    index, before = MonotoneLSH(X, random_state=d), np.inf
    for start in range(0, 120, 8):
        index.insert(X[start : start + 8])
        labels, distances = index.query(X)
        assert (distances <= before).all()
        true = np.linalg.norm(X - X[labels], axis=1)
        np.testing.assert_allclose(distances, true, rtol=1e-12, atol=2.0**-400)
        assert (distances[: start + 8] <= (1e-9 if kind == "neighbors" else 0)).all()
        before = distances


@pytest.mark.parametrize("c", [1.5, 2, 4])
@pytest.mark.parametrize("d", [3, 40])
@pytest.mark.parametrize("kind", ["blobs", "duplicates", "outlier", "tiny", "huge", "offset"])
def test_recall_within_c(kind, d, c):
    X = awkward(kind, 1000, d)
    index = MonotoneLSH(X, c=c, random_state=0)
    index.insert(X[:800])
    nearest = true_distances(X[800:], X[:800]).min(axis=1)
    assert np.mean(index.query(X[800:])[1] <= c * nearest * (1 + 1e-12)) >= 0.95


def test_a_planted_neighbor_is_found_among_many_equally_far_centers():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 64))
    index = MonotoneLSH(X, random_state=0)
    index.insert(X)
    labels, _ = index.query(X + 0.1 * rng.normal(size=X.shape))
    assert np.mean(labels == np.arange(5000)) >= 0.95


def test_batches_equal_single_calls_and_iteration_keeps_the_order():
    X = blobs(900, 5)
    together, apart = MonotoneLSH(X, random_state=1), MonotoneLSH(X, random_state=1)
    together.insert(X[:100])
    for point in X[:100]:
        apart.insert(point)
    assert list(zip(*together.query(X), strict=True)) == [apart.query(point) for point in X]
    assert len(apart) == 100
    assert np.array_equal(list(apart), X[:100])
    assert np.array_equal(apart[[4, 2]], X[[4, 2]])
    assert together.query(X[:0])[0].shape == (0,)


def test_points_far_outside_the_data_get_an_answer():
    index = MonotoneLSH(np.zeros((1, 2)))
    index.insert([[1e90, 0], [0, 0]])
    assert index.query([1e90, 0]) == (0, 0)
    assert index.query([-1e99, 1])[1] == pytest.approx(1e99)


def test_every_constructor_gives_the_same_answers(tmp_path):
    X = blobs(2000, 20).astype(np.float32)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = X
    answers = []
    for index in (
        MonotoneLSH(X.astype(np.float64), random_state=4, n_threads=1),
        MonotoneLSH.from_hdf5(tmp_path / "x.h5", "x", random_state=4, n_threads=3),
        MonotoneLSH.from_chunks(iter(np.array_split(X, 9)), random_state=4),
    ):
        index.insert(X[:500])
        answers.append(index.query(X))
    assert all(np.array_equal(answer, answers[0]) for answer in answers[1:])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda index: MonotoneLSH(np.eye(2), c=1), ValueError, "above 1"),
        (lambda index: MonotoneLSH(np.eye(2), c=np.nan), ValueError, "above 1"),
        (lambda index: index.query([0, 0]), ValueError, "no centers yet"),
        (lambda index: index.insert([0, 0, 0]), ValueError, "shape"),
        (lambda index: index.insert([[0, 0], [0, np.inf]]), ValueError, "infinity"),
        (lambda index: index.insert(None), ValueError, "real numbers"),
        (lambda index: index[0], IndexError, "out of bounds"),
    ],
)
def test_bad_arguments_are_refused_and_change_nothing(call, error, message):
    index = MonotoneLSH(np.eye(2))
    with pytest.raises(error, match=message):
        call(index)
    assert len(index) == 0
