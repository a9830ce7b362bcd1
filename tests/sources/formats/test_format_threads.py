"""Every format and codec, read by four threads at once from a file of many blocks."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
import zarr

from incseed._sources import open_source

X = np.random.default_rng(0).integers(-999, 999, (24_000, 32)).astype(np.float32) / 8
LISTS = pa.table({"emb": pa.FixedSizeListArray.from_arrays(X.ravel(), X.shape[1])})
COLUMNS = pa.table({f"c{j}": column for j, column in enumerate(X.T)})


def parquet(table, **options):
    return lambda path: pq.write_table(table, path, data_page_size=2**16, **options)


def arrow(opener, codec):
    def write(path):
        with opener(path, LISTS.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as file:
            file.write_table(LISTS, 2500)

    return write


def hdf5(**layout):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("points", data=X, **layout)

    return write


def fvecs(path):
    np.c_[np.full(len(X), X.shape[1], np.int32).view(np.float32), X].tofile(path)


PARQUET_CODECS = ("none", "snappy", "gzip", "brotli", "zstd", "lz4")
HDF5_FILTERS = {
    "gzip": {"compression": "gzip", "shuffle": True},
    "lzf": {"compression": "lzf"},
    "blosc": hdf5plugin.Blosc(),
    "zstd": hdf5plugin.Zstd(),
    "lz4": hdf5plugin.LZ4(),
}
WRITERS = {
    **{f"{codec}.parquet": parquet(LISTS, compression=codec) for codec in PARQUET_CODECS},
    "v2.parquet": parquet(LISTS, compression="gzip", data_page_version="2.0"),
    "columns.parquet": parquet(COLUMNS, compression="gzip", use_dictionary=False),
    "by-pyarrow.parquet": parquet(
        COLUMNS.cast(pa.schema([(name, pa.decimal128(9, 3)) for name in COLUMNS.column_names])),
        compression="gzip",
        row_group_size=6000,
    ),
    **{f"{codec}.arrow": arrow(pa.ipc.new_file, codec) for codec in (None, "lz4", "zstd")},
    "zstd.arrows": arrow(pa.ipc.new_stream, "zstd"),
    "plain.h5": hdf5(),
    **{f"{name}.h5": hdf5(chunks=(1000, 16), **how) for name, how in HDF5_FILTERS.items()},
    "a.zarr": lambda path: zarr.array(X, chunks=(1000, 32), store=path),
    "a.npy": lambda path: np.save(path, X),
    "plain.npz": lambda path: np.savez(path, X),
    "deflated.npz": lambda path: np.savez_compressed(path, X),
    "a.safetensors": lambda path: safetensors.numpy.save_file({"emb": X}, path),
    "a.fvecs": fvecs,
    "a.csv.gz": lambda path: pd.DataFrame(X).add_prefix("c").to_csv(path, index=False),
}


@pytest.fixture
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRITERS)
def test_four_threads_read_what_was_written(name, tmp_path, eager_switching):
    WRITERS[name](str(tmp_path / name))
    with closing(open_source(tmp_path / name)) as source, ThreadPoolExecutor(4) as pool:

        def read(start):
            out = np.empty((1500, X.shape[1]), source.working_dtype)
            return source.read(start, start + len(out), out)

        for _ in range(3):
            assert np.array_equal(np.vstack(list(pool.map(read, range(0, len(X), 1500)))), X)
