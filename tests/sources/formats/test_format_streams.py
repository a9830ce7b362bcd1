import gc
import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal
from systems import SCRATCH_VARIABLE, count_descriptors, fill_the_disk

from incseed import Seeder
from incseed._sources import open_source


class Tensor:
    def __init__(self, values):
        self._values = values

    def __array__(self, dtype=None, copy=None):
        return self._values


class Loader:
    def __init__(self, chunks):
        self._chunks = iter(chunks)

    def __iter__(self):
        return self._chunks


def reusing_one_buffer(chunks):
    buffer = np.empty_like(chunks[0])
    for chunk in chunks:
        buffer[: len(chunk)] = chunk
        yield buffer[: len(chunk)]


def arrow_reader(chunks):
    batches = [pa.RecordBatch.from_arrays(list(chunk.T), list("abcdef")) for chunk in chunks]
    return pa.RecordBatchReader.from_batches(batches[0].schema, batches)


STREAMS = {
    "iterator": iter,
    "list": list,
    "tuple": tuple,
    "loader": Loader,
    "tensors": lambda chunks: [Tensor(chunk) for chunk in chunks],
    "one buffer": reusing_one_buffer,
    "fortran": lambda chunks: map(np.asfortranarray, chunks),
    "big-endian": lambda chunks: (chunk.astype(">f4") for chunk in chunks),
    "sparse": lambda chunks: map(scipy.sparse.csr_matrix, chunks),
    "pandas": lambda chunks: [pd.DataFrame(chunks[0][:0]), *map(pd.DataFrame, chunks)],
    "dask": lambda chunks: [dask.array.from_array(chunk, 40) for chunk in chunks],
    "arrow": arrow_reader,
    "arrow dataset": lambda chunks: pa.dataset.dataset(arrow_reader(chunks).read_all()),
    "lazy polars": lambda chunks: pl.DataFrame(np.vstack(chunks)).lazy(),
    "with empty chunks": lambda chunks: [[], chunks[0][:0], *chunks, np.empty((0, 0), "f4")],
}


@pytest.mark.parametrize("kind", STREAMS)
def test_centers_are_those_of_the_stacked_array(kind, points, assert_seeds_as):
    assert_seeds_as(STREAMS[kind](np.array_split(points, 7)), points)


@pytest.mark.parametrize("dtypes", ["f4 f8 f4", "u1 i1 ?", "f2 i2 f4", "i8 f4 f4", "u1 u1 u1"])
@pytest.mark.parametrize("limit", ["1MiB", "1GiB"])
def test_dtypes_widen_as_in_numpy(dtypes, limit, assert_seeds_as):
    rng = np.random.default_rng(0)
    chunks = [rng.uniform(0, 100, (3000, 9)).astype(dtype) for dtype in dtypes.split()]
    assert_seeds_as(iter(chunks), np.concatenate(chunks), memory_limit=limit)


def test_nested_lists_stay_one_table(table_of):
    assert table_of([[1, 2], [3, 4]]).tolist() == [[1, 2], [3, 4]]
    assert table_of([np.ones(3), np.zeros(3)]).shape == (2, 3)
    assert table_of([[[1, 2]], [[3, 4], [5, 6]]]).tolist() == [[1, 2], [3, 4], [5, 6]]


def test_columns_and_masks(points, table_of):
    chunks = np.array_split(points, 3)
    assert_array_equal(table_of(iter(chunks), columns=[4, 1]), points[:, [4, 1]])
    assert_array_equal(table_of(arrow_reader(chunks), columns=["e", "b"]), points[:, [4, 1]])
    masked = [np.ma.masked_less(chunk, -1) for chunk in chunks]
    assert_array_equal(table_of(masked), np.where(points < -1, np.nan, points))


@pytest.mark.parametrize(
    ("chunks", "options", "message"),
    [
        ([np.ones((2, 3)), np.ones((2, 4))], {}, "chunk 1 .* has 4 columns.* has 3"),
        ([np.ones((2, 3)), np.ones((2, 4))], {"columns": [0]}, "chunk 1 .* has 4 columns"),
        ([np.ones(3)], {}, r"chunk 0 .* shape \(3,\).*reshape\(1, -1\)"),
        ([(np.ones((2, 3)), np.ones(2))], {}, "tuple of arrays.*only the points"),
        ([np.ones((2, 3)), [["a", "b", "c"]]], {}, "chunk 1 .*real numbers"),
        ([[[1, 2], [3]]], {}, "chunk 0 .*cannot be made a NumPy array"),
        ([pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]})], {}, "chunk 1 .*'b' where.*'a'"),
        (["a.h5"], {}, "pass paths as a list"),
        ([np.ones((0, 3))], {}, "no rows.*only once"),
        ([np.ones((2, 3))], {"transpose": True}, r"chunk\.T"),
    ],
)
def test_refusals(chunks, options, message):
    with pytest.raises(ValueError, match=message):
        Seeder(iter(chunks), **options)


def long_stream(count=40):
    rng = np.random.default_rng(0)
    return (rng.random((4096, 32), np.float32) for _ in range(count))


def test_a_long_stream_keeps_to_the_limit():
    tracemalloc.start()
    try:
        with Seeder(long_stream(), memory_limit="8MiB") as seeder:
            seeder.take(5)
        assert tracemalloc.get_traced_memory()[1] < 8 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("ending", ["close", "collect", "error"])
def test_scratch_space_is_given_back(ending):
    def failing():
        yield from long_stream(2)
        raise KeyError("the model failed")

    gc.collect()
    before = count_descriptors()
    if ending == "error":
        with pytest.raises(KeyError, match="the model failed"):
            open_source(failing(), scratch_memory=2**18)
    else:
        source = open_source(long_stream(2), scratch_memory=2**18)
        assert count_descriptors() == before + 1
        if ending == "close":
            source.close()
        else:
            del source
            gc.collect()
    assert count_descriptors() == before


def test_a_full_scratch_disk(monkeypatch):
    fill_the_disk(monkeypatch)
    with pytest.raises(OSError, match=f"scratch file.*No space.*{SCRATCH_VARIABLE}"):
        open_source(long_stream(2), scratch_memory=2**18)
