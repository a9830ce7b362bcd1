"""Sizes past what float32 and int32 can count, and memory that does not grow with them."""

import tracemalloc

import h5py
import numpy as np
import pytest
from support import Watched, blobs, rows_of

from incseed import Seeder


def test_only_the_last_of_more_than_2_to_the_24_rows_is_distinct():
    X = np.zeros((2**24 + 5, 1), np.float32)
    X[-1] = 1
    assert rows_of(X, 3)[1:] == [2**24 + 4]


def test_more_than_2_to_the_31_elements(tmp_path):
    n, d = 2**21 + 3, 1024
    with h5py.File(tmp_path / "large.h5", "w") as file:  # sparse on disk
        points = file.create_dataset("points", (n, d), np.uint8, fill_time="never")
        points[n - 1, d - 1] = 7
    seeder = Seeder(tmp_path / "large.h5", random_state=0)
    centers = list(seeder)
    assert seeder.indices[1:].tolist() == [n - 1]
    assert centers[1][-1] == 7


@pytest.mark.parametrize(
    "layout",
    [None, {}, {"chunks": (500, 8), "compression": "gzip", "compression_opts": 1}],
    ids=str,
)
def test_allocations_stay_within_the_limit(write_h5, layout):
    X = blobs(200_000, 32, clusters=100, spread=1e-3)
    source = X if layout is None else write_h5(X, **layout)
    rows_of(source, 2)  # imports
    tracemalloc.start()
    try:
        rows_of(source, 200, memory_limit="4MiB", n_threads=3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * 2**20


def test_one_pass_reads_each_row_once_and_in_order():
    reads = []
    X = blobs(100_000, 16, spread=1)
    seeder = Seeder(Watched(X, lambda *span: reads.append(span)), random_state=0, n_threads=1)
    reads.clear()
    seeder.take(300)
    first, *spans = reads
    assert first == (seeder.indices[0], seeder.indices[0] + 1)
    assert [0] + [stop for _, stop in spans] == [start for start, _ in spans] + [len(X)]
    assert (seeder.stats.passes, seeder.stats.rows_read) == (1, len(X))


def test_tight_clusters_need_few_passes_in_little_memory():
    X = blobs(100_000, 16, clusters=500, spread=1e-4)
    seeder = Seeder(X[np.argsort(X[:, 0])], random_state=0, memory_limit=X.nbytes // 10)
    seeder.take(1000)
    assert seeder.stats.passes <= 6


@pytest.mark.parametrize("seed", range(4))
def test_the_last_distinct_rows_are_found_without_testing_every_copy(seed):
    X = np.random.default_rng(0).normal(size=(2000, 32)).astype("f4")[np.arange(200_000) % 2000]
    seeder = Seeder(X, random_state=seed, n_threads=1)
    seeder.take(2000)
    assert seeder.stats.passes <= 2
    assert seeder.stats.candidates < len(X)
