import json
import struct
import zipfile

import numpy as np
import pytest
import safetensors.numpy
import scipy.sparse
from faiss.contrib import vecs_io
from numpy.testing import assert_array_equal

from incseed import Seeder


def write_bin(path, values):
    path.write_bytes(struct.pack("<II", *values.shape) + values.tobytes())


def write_bvecs(path, values):
    path.write_bytes(b"".join(struct.pack("<i", len(row)) + row.tobytes() for row in values))


@pytest.mark.parametrize(
    ("suffix", "dtype", "write"),
    [
        ("fvecs", "f4", lambda path, values: vecs_io.fvecs_write(str(path), values)),
        ("bvecs", "u1", write_bvecs),
        ("fbin", "f4", write_bin),
        ("u8bin", "u1", write_bin),
        ("I8BIN", "i1", write_bin),
    ],
)
def test_vector_files(suffix, dtype, write, tmp_path, assert_seeds_as, table_of):
    values = np.random.default_rng(0).integers(-128, 128, (3000, 99)).astype(dtype)
    path = tmp_path / f"base.{suffix}"
    write(path, values)
    assert_seeds_as(path, values)
    assert_array_equal(table_of([path, path], columns=[9, 2]), np.vstack([values] * 2)[:, [9, 2]])
    assert_array_equal(table_of(path, transpose=True), values.T)
    for size in (3, 1000):
        path.write_bytes(path.read_bytes()[:size].ljust(size, b"\0"))
        with pytest.raises(OSError, match="truncated|too long"):
            Seeder(path)


def test_vector_files_that_lie(tmp_path, table_of):
    (tmp_path / "a.fvecs").write_bytes(struct.pack("<i2f i5f", 2, 1, 1, 5, 1, 1, 1, 1, 1))
    with pytest.raises(OSError, match="row 1 claims 5 values"):
        table_of(tmp_path / "a.fvecs")
    write_bin(tmp_path / "a.u8bin", np.ones((4, 4), "f4"))
    with pytest.raises(OSError, match="too long.*check its suffix"):
        table_of(tmp_path / "a.u8bin")


@pytest.mark.parametrize("suffix", ["fbin", "csv", "npz", "safetensors", "parquet"])
def test_hdf5_is_read_under_any_name(suffix, points, write_h5, table_of):
    assert_array_equal(table_of(write_h5(points, f"a.{suffix}")), points)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "u2", "i8"])
def test_safetensors(dtype, points, tmp_path, assert_seeds_as):
    values, path = np.abs(points * 20).astype(dtype), tmp_path / "a.safetensors"
    safetensors.numpy.save_file({"labels": np.arange(500), "emb.weight": values}, path, {"a": "b"})
    assert_seeds_as(path, values)


def test_safetensors_with_several_tables(points, tmp_path, table_of):
    path = tmp_path / "a.safetensors"
    safetensors.numpy.save_file({"a": points, "b": points + 1}, path)
    assert_array_equal(table_of(path, "b"), points + 1)
    with pytest.raises(ValueError, match="dataset="):
        table_of(path)
    for size in (4, 40, 400):
        (tmp_path / "cut.safetensors").write_bytes(path.read_bytes()[:size])
        with pytest.raises(OSError, match="truncated"):
            table_of(tmp_path / "cut.safetensors", "a")


def retyped(path, values, kind):
    """The library's own file, under a dtype that NumPy cannot give it."""
    data = safetensors.numpy.save({"x": values})
    end = 8 + int.from_bytes(data[:8], "little")
    header = json.dumps({"x": json.loads(data[8:end])["x"] | {"dtype": kind}}).encode()
    path.write_bytes(struct.pack("<Q", len(header)) + header + data[end:])
    assert safetensors.deserialize(path.read_bytes())[0][1]["dtype"] == kind
    return path


def test_bfloat16(points, tmp_path, assert_seeds_as, table_of):
    path = tmp_path / "a.safetensors"
    known = np.array([[0x3F80, 0xC020, 0x3E20]], "u2")
    assert table_of(retyped(path, known, "BF16")).tolist() == [[1, -2.5, 0.15625]]
    halves = points.view("u2").reshape(*points.shape, 2)
    halves[..., 0] = 0
    assert_seeds_as(retyped(path, halves[..., 1].copy(), "BF16"), points)
    with pytest.raises(ValueError, match="F8_E4M3"):
        table_of(retyped(path, known.astype("u1"), "F8_E4M3"))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(save, points, tmp_path, assert_seeds_as, table_of):
    path, weights = tmp_path / "a.npz", np.arange(500.0)
    save(path, X=points, w=weights, about={"a": 1}, names=np.array(["a"] * 500))
    assert_seeds_as(path, points)
    by_name, given = (Seeder(path, sample_weight=w, random_state=0) for w in ("w", weights))
    assert_array_equal(by_name.take(9), given.take(9))
    save(path, a=np.asfortranarray(points), b=points.reshape(-1, 2, 3).astype(">f8"))
    assert_array_equal(table_of(path, "a"), points)
    assert_array_equal(table_of([path] * 12, "b"), np.vstack([points] * 12))
    with pytest.raises(ValueError, match="dataset="):
        table_of(path)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(OSError, match="truncated"):
        table_of(path, "a")


@pytest.mark.parametrize("compressed", [False, True])
def test_sparse_npz(compressed, points, tmp_path, table_of):
    points[points < 1] = 0
    path, matrix = tmp_path / "a.npz", scipy.sparse.coo_matrix(points)
    for kind in ("csr", "csc"):
        scipy.sparse.save_npz(path, matrix.asformat(kind), compressed)
        assert_array_equal(table_of(path), points)
    scipy.sparse.save_npz(path, matrix, compressed)
    with pytest.raises(ValueError, match="tocsr"):
        table_of(path)


def test_npz_that_is_not_read(tmp_path, table_of):
    path = tmp_path / "a.npz"
    np.savez(path, X=np.array([[1, None]] * 3))
    with pytest.raises(ValueError, match="object"):
        table_of(path, "X")
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file,
        file.open("X.npy", "w") as member,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 8)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(OSError, match="does not hold"):
        table_of(path)
