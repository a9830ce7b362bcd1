"""`exact=False` adds about 1% to the cost at most, whatever the rows and the centers are."""

import numpy as np
import pytest
from support import blobs, embeddings, refined

from incseed import Seeder

X = embeddings(30_000)
RNG = np.random.default_rng(0)
CENTERS = refined(X, 600, 5).centers


def with_far_rows(count, factor):
    rows = X.copy()
    rows[RNG.choice(len(X), count, replace=False)] *= factor
    return rows


def with_a_wide_column():
    return np.c_[X, 3000 * RNG.integers(3, size=len(X))].astype(np.float32)


def fitted(rows, **options):
    return rows, refined(rows, 600, 5, **options).centers, None


def between_far_centers():
    """Too few of these rows are far for the trial to see one, yet they have much of the cost."""
    far = 30 * X[:150]
    return np.r_[X, 0.6 * far[:6] + 0.5 * far[6:12]], np.r_[CENTERS, far], None


CASES = {
    "rare rows between far centers": between_far_centers,
    "plain": lambda: (X, CENTERS, None),
    "far rows with centers of their own": lambda: fitted(with_far_rows(100, 1e6)),
    "far rows that the centers have not seen": lambda: (with_far_rows(5, 1e3), CENTERS, None),
    "a wide column": lambda: fitted(with_a_wide_column()),
    "balanced centers": lambda: fitted(X, balanced=True),
    "rows of another kind": lambda: (blobs(30_000, 48, 3000, 0.3), CENTERS, None),
    "rows without structure": lambda: fitted(RNG.normal(size=(30_000, 48))),
    "rows near the centers": lambda: (np.tile(CENTERS, (50, 1)) + 1e-3 * X, CENTERS, None),
    "rows that are the centers": lambda: (np.tile(CENTERS, (50, 1)), CENTERS, None),
    "a few huge weights": lambda: (X, CENTERS, np.where(RNG.random(len(X)) < 0.003, 1e9, 1)),
}


@pytest.mark.filterwarnings("ignore:balanced")
@pytest.mark.parametrize("case", CASES)
def test_the_added_cost_is_bounded(case):
    rows, centers, weights = CASES[case]()
    with Seeder(rows, init=centers, sample_weight=weights) as seeder:
        least = seeder.assign(distances=True)[1]
        labels, distances = seeder.assign(distances=True, exact=False)
    truth = ((rows.astype(float) - centers[labels]) ** 2).sum(axis=1)
    np.testing.assert_allclose(distances, truth, 1e-12)
    assert np.average(distances, weights=weights) <= 1.01 * np.average(least, weights=weights)
    if case in ("plain", "far rows that the centers have not seen", "a few huge weights"):
        assert (distances > least).any()  # These are still approximated.
