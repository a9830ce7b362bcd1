"""Rows by their numbers, by seeking or by a pass."""

import numpy as np
import pytest
from support import blobs

from incseed import Seeder
from incseed._data.fetching import fetch

X = blobs(60_000, 64)


@pytest.mark.parametrize("chunks", [None, (500, 64)])
@pytest.mark.parametrize(("count", "passes"), [(0, 0), (1, 0), (20, 0), (100_000, 1)])
def test_rows_in_any_order_and_with_repeats(write_h5, chunks, count, passes):
    rows = np.random.default_rng(count).integers(len(X), size=count)
    rows[: count // 5] = [0, len(X) - 1, 0, 1] * (count // 20)
    path = write_h5(X, chunks=chunks, compression=chunks and "gzip")
    with Seeder(path, n_threads=3, memory_limit="8MiB") as seeder:
        assert np.array_equal(fetch(seeder._run.seeding.scanner, rows), X[rows])
        assert seeder.stats.passes == passes
        assert passes or seeder.stats.rows_read <= 500 * count
