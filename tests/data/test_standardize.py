"""Columns of unit variance, with centers in the data's units."""

import json
import math
import pickle
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import blobs, rows_of

from incseed import Seeder

X = blobs(3000, 5, dtype=float) * [1e-3, 1, 7, 1e4, 0] + [0, 1e9, -3, 0, 42]
WEIGHTS = np.random.default_rng(0).lognormal(0, 3, len(X)) * (np.arange(len(X)) % 5 > 0)


def scales_of(source, **options):
    with Seeder(source, standardize=True, **options) as seeder:
        return seeder._run.seeding.points.space.scales


def exact_deviations(points, weights):
    weights = [Fraction(weight) for weight in weights.tolist()]
    for column in points.T.tolist():
        pairs = list(zip(weights, map(Fraction, column), strict=True))
        mean = sum(w * x for w, x in pairs) / sum(weights)
        yield math.sqrt(sum(w * (x - mean) ** 2 for w, x in pairs) / sum(weights)) or 1


@pytest.mark.parametrize("weights", [np.ones(400), WEIGHTS[:400]])
def test_scales_are_the_exact_deviations(weights):
    points = X[:400] * [1e-90, 1, 1, 1e90, 1]
    expected = list(exact_deviations(points, weights))
    np.testing.assert_allclose(scales_of(points, sample_weight=weights), expected, rtol=1e-13)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.3, 1]), st.booleans())
def test_scales_have_the_same_bits_however_rows_are_read(seed, share, weighted):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(len(X), 9)) * 10.0 ** rng.integers(-20, 20, (len(X), 9))
    points = (points * (rng.random(points.shape) < share)).astype("f4")
    weights = WEIGHTS if weighted else None
    expected = scales_of(points, sample_weight=weights, n_threads=1)
    assert np.array_equal(scales_of(points, sample_weight=weights, memory_limit="99KiB"), expected)
    for source in (points.astype(">f8", order="F"), sparse.csr_matrix(points)):
        for limit in ("1GiB", "6MiB"):
            found = scales_of(source, sample_weight=weights, memory_limit=limit, n_threads=3)
            assert np.array_equal(found, expected)


def test_skipped_rows_and_unit_rows():
    points = blobs(500, 3, dtype=float)
    gaps = np.concatenate([points, [[np.nan, 1e9, 0]]])
    np.testing.assert_allclose(scales_of(gaps, on_missing="skip"), points.std(axis=0))
    unit = points / np.linalg.norm(points, axis=1, keepdims=True)
    np.testing.assert_allclose(scales_of(points, normalize=True), unit.std(axis=0))
    seeder = Seeder(points, normalize=True, standardize=True)
    np.testing.assert_allclose(seeder.take(9), unit[seeder.indices])


def test_columns_that_hardly_vary():
    assert scales_of(np.array([[0.1 + 0.2, 5], [0.3, 5]])).tolist() == [1, 1]
    with pytest.raises(ValueError, match="column 1 of the array varies by less than"):
        scales_of(np.array([[0, 0], [1, 1e-200]]))


@pytest.mark.parametrize(
    "method", [{}, {"n_local_trials": 3}, {"method": "tree"}, {"method": "rejection"}], ids=str
)
def test_every_method_sees_the_scaled_rows(method, tmp_path):
    scales, path = scales_of(X), tmp_path / "run.h5"
    options = {"standardize": True, "init": X[:2], "checkpoint": path, **method}
    rows_of(X, 10, **options)
    with Seeder(X, **options) as seeder:
        seeder.take(10)
        resumed = pickle.loads(pickle.dumps(seeder))
    resumed.take(10)
    assert resumed.indices.tolist() == rows_of(X / scales, 30, init=X[:2] / scales, **method)
    assert np.array_equal(resumed.centers, X[resumed.indices])
    with pytest.raises(ValueError, match="made with standardize=True"):
        Seeder(X, **options | {"standardize": False})


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i8"])
def test_centers_are_the_rows_exactly(write_h5, dtype):
    points = (blobs(2000, 6, dtype=float) * [1, 30, 7, 1000, 90, 3]).astype(dtype)
    with Seeder(write_h5(points, chunks=(300, 2), compression="gzip"), standardize=True) as seeder:
        centers = [*seeder.take(100), *(next(seeder) for _ in range(100))]
    assert np.array_equal(centers, points[seeder.indices])
    assert np.array_equal(seeder.centers, centers)
    assert seeder.centers.dtype == ("f4" if dtype == "f4" else "f8")


def test_costs_and_labels_are_in_deviations():
    seeder, scales = Seeder(X, standardize=True, random_state=0), scales_of(X)
    table = np.array([oracle.squared_distances(X / scales, c) for c in seeder.take(12) / scales])
    assert np.array_equal(seeder.assign(), table.argmin(axis=0))
    assert seeder.cost(exact=True) == pytest.approx(table.min(axis=0).sum())


@pytest.mark.parametrize("where", ["-o c.h5", "-o c.npy", "-o c.csv", "--checkpoint c.h5"])
def test_other_data_is_labelled_with_the_scales_of_the_centers(command, where):
    other = X * [30, 1, 1, 0.1, 1]
    np.save("x.npy", X)
    np.save("other.npy", other)
    command(f"seed x.npy -k 9 --seed 0 --standardize {where}")
    errors = command(f"assign other.npy --centers {where.split()[1]} -o l.h5")[2]
    assert "using --standardize" in errors
    scales = scales_of(X)
    centers = X[rows_of(X, 9, standardize=True)] / scales
    table = np.array([oracle.squared_distances(other / scales, center) for center in centers])
    with h5py.File("l.h5") as file:
        assert np.array_equal(file["labels"], table.argmin(axis=0))


def test_damaged_scales(command):
    np.save("x.npy", X)
    command("seed x.npy -k 3 --standardize -o c.npy")
    about = json.loads(Path("c.npy.json").read_text())
    about["options"]["scales"][0] = 0
    Path("c.npy.json").write_text(json.dumps(about))
    assert (
        "scales stored with c.npy are damaged" in command("assign x.npy --centers c.npy -o l.h5")[2]
    )


def test_the_memory_limit_must_hold_the_scaled_rows():
    X = np.random.default_rng(0).random((100, 300), np.float32)
    Seeder(X, memory_limit="256KiB").take(2)
    with pytest.raises(ValueError, match="too small.*use at least"):
        Seeder(X, standardize=True, memory_limit="256KiB")
