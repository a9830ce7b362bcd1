from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from incseed import Seeder
from incseed._sources import open_source


@pytest.fixture(scope="session")
def table_of():
    """All rows of a source. They must be the same when read in pieces of any length."""

    def read(given, dataset=None, **options):
        with closing(open_source(given, dataset, **options)) as source:
            n, d = source.shape

            def rows(start, stop):
                return source.read(start, stop, np.full((stop - start, d), 7, source.working_dtype))

            whole = rows(0, n)
            cuts = sorted({0, n, *np.random.default_rng(0).integers(n, size=5).tolist()})
            for spans in (pairwise(cuts), source.spans(n // 3 + 1)):
                np.testing.assert_array_equal(np.vstack([rows(*span) for span in spans]), whole)
        return whole

    return read


@pytest.fixture
def assert_seeds_as(write_h5):
    """Assert that a source gives the centers, and their dtype, of these numbers in HDF5."""

    def check(given, numbers, **options):
        with (
            Seeder(given, random_state=3, **options) as ours,
            Seeder(write_h5(numbers, "same.h5"), random_state=3) as theirs,
        ):
            found, expected = ours.take(12), theirs.take(12)
            assert (found.dtype, ours.indices.tolist()) == (expected.dtype, theirs.indices.tolist())
            np.testing.assert_array_equal(found, expected)

    return check


@pytest.fixture
def points():
    return np.random.default_rng(1).normal(size=(500, 6)).astype(np.float32)
