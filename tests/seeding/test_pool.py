"""What Dask needs of a pool that travels between workers."""

import math

import numpy as np
import pytest
from dask.sizeof import sizeof

from incseed._core.race import RUNNER
from incseed._seeding.pool import Pool


@pytest.mark.parametrize("rows", [0, 100])
def test_only_the_rows_that_it_holds_travel(rows):
    here, there = (Pool(1000, math.inf, (1000, 50), np.dtype("f8"), False) for _ in range(2))
    points = np.random.default_rng(0).random((rows, 50))
    there.add(np.zeros(rows, RUNNER), points, np.arange(rows), rows, 0)
    assert points.nbytes <= sizeof(there.export()) < 1.2 * points.nbytes + 1000
    here.merge(there.export())
    assert np.array_equal(here.points[: len(here.due)], points) and here.rows_seen == rows
