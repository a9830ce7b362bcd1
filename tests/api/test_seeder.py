"""The behaviour of a Seeder as an object, and its refusals."""

import re

import h5py
import numpy as np
import oracle
import pytest
from support import blobs, rows_of

from incseed import Seeder

X = blobs(2000, 6)


def test_a_second_loop_goes_on_where_the_first_stopped(write_h5):
    seeder = Seeder(write_h5(X), random_state=5)
    assert (seeder.centers.shape, seeder.indices.shape) == ((0, 6), (0,))
    for stop in (3, 10):
        for center in seeder:
            assert np.array_equal(center, X[seeder.indices[-1]])
            if len(seeder.centers) == stop:
                break
    assert seeder.indices.dtype == np.int64
    assert seeder.indices.tolist() == oracle.race(X, 10, 5)
    assert seeder.stats.candidates >= 9
    assert seeder.stats.seconds > 0


def test_results_are_the_users_own_copies():
    seeder = Seeder(X.astype(float), random_state=0)
    for result in (next(seeder), seeder.take(4), seeder.centers, seeder.indices):
        result[...] = 0
    seeder.take(5)
    assert np.array_equal(seeder.centers, X[oracle.race(X, 10, 0)])


def test_init_is_never_yielded_again():
    assert sorted(rows_of(X[:30], 30, init=X[:20].tolist())) == list(range(20, 30))


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_generators_are_advanced(make):
    shared = make(1)
    first, second = rows_of(X, 5, shared), rows_of(X, 5, shared)
    assert rows_of(X, 5, make(1)) == first != second


def test_no_seed_gives_new_rows():
    assert rows_of(X, 8, None) != rows_of(X, 8, None)


@pytest.mark.parametrize("memory_limit", ["1GiB", "100KiB"])
def test_weights_by_name(write_h5, memory_limit):
    weights = np.arange(2000) % 5
    path = write_h5(X, beside={"w": weights})
    assert rows_of(path, 40, sample_weight="w", memory_limit=memory_limit) == oracle.race(
        X, 40, 0, weights
    )


def test_close_releases_the_file_and_keeps_the_results(write_h5):
    path = write_h5(X)
    before = path.read_bytes()
    with Seeder(path) as seeder:
        centers = seeder.take(3)
    seeder.close()
    assert path.read_bytes() == before
    h5py.File(path, "w").close()
    assert np.array_equal(seeder.centers, centers)
    with pytest.raises(ValueError, match="closed"):
        next(seeder)


def test_progress(capsys):
    rows_of(X, 7)
    assert capsys.readouterr().err == ""
    rows_of(X, 7, progress=True)
    shown = capsys.readouterr().err
    assert "7/7" in shown
    assert "finding candidates" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "method must be one of 'exact', 'rejection', 'tree'"),
        ({"random_state": -1}, "random_state must be"),
        ({"random_state": 1.5}, "random_state must be"),
        ({"n_threads": 0}, "n_threads must be an integer of at least 1"),
        ({"memory_limit": "lots"}, "memory_limit must be"),
        ({"memory_limit": float("nan")}, "memory_limit must be"),
        ({"n_local_trials": 0}, "n_local_trials must be"),
        ({"n_local_trials": 2, "method": "tree"}, "n_local_trials above 1 needs method='exact'"),
        ({"c": 2}, "c belongs to method='rejection'"),
        ({"c": 1, "method": "rejection"}, "c must be a finite number above 1"),
        ({"normalize": "no"}, "normalize must be True or False"),
        ({"on_missing": "drop"}, "on_missing must be one of"),
        ({"columns": []}, "columns is empty"),
        ({"client": "tcp://127.0.0.1:1"}, "client must be a dask.distributed Client"),
        ({"checkpoint": 3}, "checkpoint must be a path"),
        ({"init": X[0]}, "init must be a 2-D array .* 6 columns"),
        ({"init": X[:2, :5]}, r"shape \(2, 5\)"),
        ({"init": X[:2] * np.nan}, "init has NaN .* at row 0, column 0"),
        ({"init": X[:2] * 0, "normalize": True}, "init has a row of zeros"),
        ({"sample_weight": np.ones(1999)}, "one for each of the 2000 rows"),
        ({"sample_weight": np.ones((2000, 2))}, "sample_weight must be a 1-D array"),
        ({"sample_weight": ["a"] * 2000}, "sample_weight must be a 1-D array"),
        ({"sample_weight": np.zeros(2000)}, "zero for every row"),
        ({"sample_weight": 1500.0 - np.arange(2000)}, "sample_weight is -1.0 at row 1501"),
        ({"sample_weight": np.full(2000, np.nan)}, "sample_weight is nan at row 0"),
        ({"sample_weight": np.full(2000, np.inf)}, "sample_weight is inf at row 0"),
        ({"sample_weight": np.full(2000, 1e-200)}, "divide the weights"),
        ({"sample_weight": "w"}, "pass the weights as an array"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        Seeder(X, **options)


@pytest.mark.parametrize("k", [-1, 2.0, "3", None, True])
def test_bad_k(k):
    with pytest.raises(ValueError, match="k must be an integer"):
        Seeder(X).take(k)


@pytest.mark.parametrize(
    ("value", "name"), [(np.nan, "NaN"), (-np.inf, "infinity"), (1e200, "1e\\+200")]
)
def test_the_first_bad_value_is_named_before_any_center(write_h5, value, name):
    points = blobs(60_000, 6, dtype=float)
    points[[41_234, 50_000, 59_999], [4, 0, 5]] = value
    seeder = Seeder(write_h5(points), random_state=0, n_threads=4, memory_limit="1MiB")
    for _ in range(2):
        with pytest.raises(ValueError, match=f"{name}.* at row 41234, column 4"):
            next(seeder)
    assert len(seeder.centers) == 0


def test_data_too_small_to_square():
    with pytest.raises(ValueError, match="scale the data up"):
        Seeder(X.astype(float) * 1e-200).take(2)


def test_a_row_of_zeros_has_no_direction():
    points = X.copy()
    points[77] = 0
    with pytest.raises(ValueError, match="row 77 .* all zeros.*on_missing='skip'"):
        rows_of(points, 2, normalize=True)
    with pytest.warns(UserWarning, match="skipped 1 of"):
        assert 77 not in rows_of(points, 2000, normalize=True, on_missing="skip")
    assert 77 not in rows_of(points, 2000, normalize=True, sample_weight=np.arange(2000) != 77)


def test_nothing_left_after_skipping():
    with pytest.raises(ValueError, match="leaves no row"):
        next(Seeder(X * np.nan, on_missing="skip"))


@pytest.mark.parametrize("layout", [{}, {"chunks": (2000, 3), "compression": "gzip"}], ids=str)
@pytest.mark.filterwarnings("ignore:the chunks of")
def test_a_limit_too_small_says_what_would_do(write_h5, layout):
    path = write_h5(X, **layout)
    with pytest.raises(ValueError, match="too small") as refusal:
        Seeder(path, memory_limit=1000)
    enough = re.search(r"use at least (\w+)", str(refusal.value))[1]
    assert rows_of(path, 30, memory_limit=enough) == oracle.race(X, 30, 0)


def test_chunks_too_tall_for_the_limit_get_advice_that_works(write_h5, recwarn):
    points = blobs(20_000, 40)
    path = write_h5(points, chunks=(20_000, 1), compression="gzip", compression_opts=1)
    Seeder(path, memory_limit="2MiB")
    enough = re.search(r"a limit of (\w+) avoids", str(recwarn.pop().message))[1]
    Seeder(path, memory_limit=enough)
    assert not recwarn


@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"init": np.ones((2, 4))}])
def test_take_until_takes_only_what_is_missing(tmp_path, options):
    X = blobs(300, 4, dtype=np.float64)
    expected = Seeder(X, random_state=0, **options).take(30)
    for k, taken in ((0, 0), (20, 20), (20, 20), (30, 30), (5, 30)):
        with Seeder(X, random_state=0, checkpoint=tmp_path / "run.h5", **options) as seeder:
            assert np.array_equal(seeder.take_until(k), expected[:k])
        assert len(seeder.centers) == taken
    with pytest.warns(UserWarning, match="only 3 of the 9 centers"):
        assert len(Seeder(X[:3], **options).take_until(9)) == 3
    with pytest.raises(ValueError, match="k must be an integer of at least 0"):
        Seeder(X).take_until(-1)
