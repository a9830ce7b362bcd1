"""What Dask needs of a pool that travels between workers."""

import math
import pickle
import sys

import numpy as np
import pytest

from incseed._core.centers import CenterSet
from incseed._core.race import RUNNER
from incseed._data.points import Block
from incseed._seeding.pool import Field, Pool


@pytest.mark.parametrize("rows", [0, 100])
def test_its_size_is_that_of_the_rows_it_holds(rows):
    centers = CenterSet(50)
    centers.append(np.zeros((1, 50)))
    field = Field(centers, 1, 0.0, math.inf, np.empty(0, RUNNER), False)
    pool = Pool(field, 1000, (1000, 50), np.dtype("f8"))
    points = np.ones((rows, 50))
    pool.visit(Block(0, points, None, None))
    for copy in (pool, pickle.loads(pickle.dumps(pool))):
        assert points.nbytes <= sys.getsizeof(copy) < 1.2 * points.nbytes + 100
