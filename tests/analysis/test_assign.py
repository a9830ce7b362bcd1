"""assign() against brute force, and the outputs that it refuses."""

import h5py
import numpy as np
import pytest

from incseed import Seeder

N = 3000
X = np.random.default_rng(0).normal(size=(N, 4))


def brute_force(points, centers):
    squared = ((points[:, None].astype(float) - centers) ** 2).sum(axis=2)
    return squared.argmin(axis=1), squared.min(axis=1)


def seeded(source=X, k=20, **options):
    seeder = Seeder(source, random_state=0, **options)
    seeder.take(k)
    return seeder


@pytest.mark.parametrize("options", [{}, {"memory_limit": "128KiB", "n_threads": 3}])
@pytest.mark.parametrize("points", [X, X.astype("f4"), X + 1e9, X.round()])
def test_labels_count_init_and_only_the_yielded_centers(points, options):
    init = points[:2] + 1
    seeder = Seeder(points, random_state=0, init=init, **options)
    centers = np.concatenate([init, [next(seeder) for _ in range(15)]])
    labels, distances = seeder.assign(distances=True)
    true_labels, true_distances = brute_force(points, centers)
    assert labels.dtype == np.int64
    assert np.array_equal(labels, true_labels)
    assert np.array_equal(seeder.assign(distances=False), labels)
    np.testing.assert_allclose(distances, true_distances, rtol=1e-12)


def test_skipped_rows_are_marked_and_weightless_ones_are_not():
    points = X.copy()
    points[5, 0] = np.nan
    with pytest.warns(UserWarning, match="skipped 1 of"):
        seeder = seeded(points, on_missing="skip", normalize=True, sample_weight=np.arange(N) % 2)
    labels, distances = seeder.assign(distances=True)
    expected = brute_force(X / np.linalg.norm(X, axis=1, keepdims=True), seeder.centers)[0]
    expected[5] = -1
    assert np.array_equal(labels, expected)
    assert np.flatnonzero(np.isnan(distances)).tolist() == [5]
    with pytest.raises(ValueError, match="labelled -1"):
        seeder.assign(np.empty(N, "u4"))


def test_datasets_beside_the_points(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        seeder = seeded(file.create_dataset("points", data=X), memory_limit="256KiB")
        out = file.create_dataset("labels", (N,), "u1", compression="gzip")
        distances = file.create_dataset("distances", (N,), ">f4")
        assert seeder.assign(out, distances=distances) == (out, distances)
        true_labels, true_distances = brute_force(X, seeder.centers)
        assert np.array_equal(out[:], true_labels)
        np.testing.assert_allclose(distances[:], true_distances, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"out": [0] * N}, "out must be None, a NumPy array or an h5py Dataset"),
        ({"out": np.empty((N, 1), int)}, r"needs \(3000,\)"),
        ({"out": np.empty(N)}, "integer dtype"),
        ({"out": np.empty(N, "i1")}, "too small for 200 labels"),
        ({"out": np.broadcast_to(0, N)}, "read-only"),
        ({"distances": "yes"}, "distances must be None, True"),
        ({"distances": np.empty(N, int)}, "use float32 or float64"),
        ({"distances": X[:, 0]}, "part of the input"),
        ({"out": (both := np.empty(N, int)), "distances": both.view(float)}, "overlap"),
    ],
)
def test_bad_outputs_are_refused_before_reading(arguments, message):
    seeder = seeded(k=200)
    rows_read = seeder.stats.rows_read
    with pytest.raises(ValueError, match=message):
        seeder.assign(**arguments)
    assert seeder.stats.rows_read == rows_read


def test_bad_datasets(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["points"], file["weights"], file["labels"] = X, np.ones(N), np.zeros(N, int)
        file["alias"] = file["weights"]
        with (
            seeded(file, dataset="points", sample_weight="weights") as seeder,
            pytest.raises(ValueError, match="part of the input"),
        ):
            seeder.assign(distances=file["alias"])
    with h5py.File(tmp_path / "data.h5") as file, pytest.raises(ValueError, match="read-only"):
        seeded().assign(labels := file["labels"])
    with pytest.raises(ValueError, match="is closed"):
        seeded().assign(labels)


def test_distances_that_overflow_their_dtype():
    with pytest.raises(ValueError, match="does not fit.*use float64"):
        seeded(X * 1e30).assign(distances=np.empty(N, "f4"))


def test_no_centers():
    with pytest.raises(ValueError, match="needs a center"):
        Seeder(X).assign()


@pytest.mark.parametrize("weights", ["w", "/g/w", "link"])
def test_weights_under_any_name_are_not_overwritten(tmp_path, weights):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["g/x"], file["g/w"], file["link"] = X, np.ones(N), h5py.SoftLink("/g/w")
        with pytest.raises(ValueError, match="part of the input"):
            seeded(file, dataset="g/x", sample_weight=weights).assign(distances=file["g/w"])
        assert (file["g/w"][:] == 1).all()


def test_neither_init_nor_the_checkpoint_is_overwritten(tmp_path):
    np.save(tmp_path / "init.npy", X)
    seeder = Seeder(X, init=np.load(tmp_path / "init.npy", "r"))
    with pytest.raises(ValueError, match="part of the input"):
        seeder.assign(distances=np.load(tmp_path / "init.npy", "r+")[:, 0])
    seeded().save(tmp_path / "run.h5")
    seeder = Seeder.resume(tmp_path / "run.h5", X)
    with h5py.File(tmp_path / "run.h5", "r+") as file, pytest.raises(ValueError, match="the input"):
        seeder.assign(file.create_dataset("labels", (N,), int))
