"""Numbers on which other seeders have gone wrong."""

import numpy as np
import oracle
import pytest
from support import blobs, rows_of

from incseed import Seeder

rng = np.random.default_rng(0)
NOISE = rng.normal(size=(3000, 20))

HARD = {
    "float32 cancellation": (10000 + rng.integers(2, size=(3000, 20))).astype("f4"),
    "far from the origin": 1e9 + NOISE,
    "huge": (1e30 * NOISE).astype("f4"),
    "largest float32": (np.sign(NOISE) * 3.4e38).astype("f4"),
    "tiny": (1e-30 * NOISE).astype("f4"),
    "subnormal": (1e-42 * NOISE).astype("f4"),
    "huge float64": 1e99 * NOISE,
    "tiny float64": 1e-100 * NOISE,
    "huge beside tiny": (NOISE * rng.choice([1e30, 1e-30], (3000, 1))).astype("f4"),
    "tight clusters": blobs(3000, 20, clusters=40, spread=1e-6),
    "tighter than float32": blobs(3000, 3, clusters=40, spread=1e-13, dtype="f8"),
    "one far outlier": np.vstack([NOISE, np.full((1, 20), 1e25)]).astype("f4"),
    "log-normal": np.exp(6 * NOISE[:, :4]),
    "mostly duplicates": NOISE[np.where(rng.random(3000) < 0.97, 0, np.arange(3000))],
    "one column": NOISE[:, :1],
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("memory_limit", ["1GiB", "80KiB"])
def test_rows_are_those_of_the_oracle(name, memory_limit):
    assert rows_of(HARD[name], 150, memory_limit=memory_limit) == oracle.race(HARD[name], 150, 0)


def test_10000_and_10001_are_at_distance_one():
    X = np.array([[10000], [10001]], np.float32)
    assert sorted(rows_of(X, 2)) == [0, 1]


def test_nine_distinct_rows_of_seventeen():
    X = NOISE[np.arange(17) % 9]
    seeder = Seeder(X, random_state=0)
    with pytest.warns(UserWarning, match="only 9 of the 10 centers") as caught:
        centers = seeder.take(10)
    assert caught[0].filename == __file__
    assert len(np.unique(centers, axis=0)) == len(centers) == 9
    assert list(seeder) == []


@pytest.mark.parametrize(
    "X", [np.full((5000, 20), 0.1), np.ones((1, 3)), np.array([[0.0], [-0.0]])]
)
def test_one_distinct_row(X):
    assert np.array_equal(list(Seeder(X)), X[:1])


def test_weights_of_1e8_beside_1e_minus_8_and_zero():
    weights = np.resize([1e8, 1e-8, 0], 300)
    rows = rows_of(NOISE[:300], 300, sample_weight=weights)
    assert rows == oracle.race(NOISE[:300], 300, 0, weights)
    assert weights[rows].tolist() == [1e8] * 100 + [1e-8] * 100


def test_rows_of_vanishing_weight_or_distance_still_come_last():
    X = np.array([[0, 0], [0, 1e-200], [1, 0], [1e-30, 0]])
    for seed in range(10):
        rows = rows_of(X, 5, seed, sample_weight=[1, 1e-30, 1e-30, 1e-320])
        assert (rows[:2], sorted(rows)) == ([0, 2], [0, 1, 2, 3])
