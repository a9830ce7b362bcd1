"""Points, and each format that holds them."""

import gzip

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse
import zarr
from safetensors.numpy import save_file
from support import blobs

from incseed import Seeder

X = blobs(30_000, 32)
SMALL = {"memory_limit": "16MiB", "n_threads": 2}  # so that it takes many blocks and pieces


def vectors(points=X):
    """With a column of noise, as large as the points, that is not to be fetched."""
    noise = np.random.default_rng(0).bytes(points.nbytes)
    text = [noise[at : at + 128] for at in range(0, len(noise), 128)]
    return pa.table({"e": pa.FixedSizeListArray.from_arrays(points.ravel(), 32), "text": text})


def shards(folder, count=3, first=0):
    folder.mkdir(exist_ok=True)
    for number, part in enumerate(np.array_split(X, 3)[first:count], first):
        pq.write_table(vectors(part), folder / f"{number}.parquet", row_group_size=4000)


def _hdf5(**layout):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("points", data=X, **layout)

    return write


def _arrow(opener, **options):
    def write(path):
        with opener(path, vectors().schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
            writer.write_table(vectors(), max_chunksize=7000)

    return write


def _zarr(**layout):
    return lambda path: zarr.open_group(path, mode="w", **layout).create_array(
        "points", data=X, chunks=(4000, 16), **({} if layout else {"shards": (8000, 32)})
    )


def _csv(path):
    with gzip.open(path, "wt", 1) as file:
        np.savetxt(file, X[:4000], "%.9g", ",")


def _csr(path):
    matrix = scipy.sparse.csr_matrix(X * (X > 1.5))
    scipy.sparse.save_npz(path, matrix, compressed=False)


WRITERS = {
    "a.npy": lambda path: np.save(path, X),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(X)),
    "a.npz": lambda path: np.savez_compressed(path, points=X),
    "csr.npz": _csr,
    "a.safetensors": lambda path: save_file({"points": X}, path),
    "a.fvecs": lambda path: np.c_[np.full(len(X), 32, "i4"), X.view("i4")].tofile(path),
    "a.fbin": lambda path: path.write_bytes(np.array(X.shape, "u4").tobytes() + X.tobytes()),
    "a.csv.gz": _csv,
    "a.parquet": lambda path: pq.write_table(vectors(), path, row_group_size=9000),
    "columns.parquet": lambda path: pq.write_table(pa.table([*X.T], [*map(str, range(32))]), path),
    "a.arrow": _arrow(pa.ipc.new_file),
    "zstd.arrows": _arrow(pa.ipc.new_stream, compression="zstd"),
    "a.h5": _hdf5(),
    "rows.h5": _hdf5(chunks=(100, 32)),
    "gzip.h5": _hdf5(chunks=(500, 8), compression="gzip"),
    "lzf.h5": _hdf5(chunks=(2000, 32), compression="lzf"),
    "sharded.zarr": _zarr(),
    "two.zarr": _zarr(zarr_format=2),
}


def centers(source, k=30, **options):
    with Seeder(source, random_state=0, **(SMALL | options)) as seeder:
        return seeder.take(k).tobytes()
