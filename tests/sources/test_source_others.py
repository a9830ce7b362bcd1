"""Sources that are not HDF5: objects in memory, .npy, zarr, and formats that are only named."""

import os
import pickle
from contextlib import closing

import dask.array
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import zarr
from systems import shell_words

from incseed._sources import open_source


class Sliceable:
    def __init__(self, array):
        self.array, self.shape = array, array.shape

    def __getitem__(self, key):
        return self.array[key].tolist()


FORMS = {
    "array": np.array,
    "fortran": np.asfortranarray,
    "big-endian": lambda x: x.astype(">f4"),
    "lists": np.ndarray.tolist,
    "sliceable": Sliceable,
    "frame": pd.DataFrame,
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_matrix,
    "coo": scipy.sparse.coo_matrix,
    "dask": lambda x: dask.array.from_array(x, chunks=((5, 40, 15), 4)),
    "zarr": lambda x: zarr.array(x, chunks=(32, 4)),
}


@pytest.mark.parametrize("form", FORMS)
def test_objects(assert_reads, assert_refused, read_rows, numbers, form):
    given = FORMS[form](numbers)
    source = assert_reads(given, numbers)
    assert source.address is None and (source.lazy is not None) == (form == "dask")
    np.testing.assert_array_equal(read_rows(pickle.loads(pickle.dumps(source))), numbers)
    assert_reads(given, numbers[:, [5, 0]], columns=[5, 0])
    assert_reads(given, numbers.T[:, [59, 3]], columns=[59, 3], transpose=True)
    assert_refused(ValueError, "no dataset 'x'", given, "x")
    with pytest.raises(ValueError, match="pass the weights as an array"):
        source.sibling("w")


def test_arrays_and_maps_are_not_copied(tmp_path, read_rows, numbers):
    np.save(tmp_path / "a.npy", numbers)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    for array in (numbers, mapped):
        assert np.shares_memory(read_rows(open_source(array), 3, 9), array)
    assert open_source(np.asarray(mapped)[2:], columns=[1]).files == (tmp_path / "a.npy",)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_masked_arrays(assert_reads, numbers, dtype):
    masked = np.ma.masked_greater(numbers.astype(dtype), 90)
    for given in (masked, dask.array.from_array(masked, chunks=25, asarray=False)):
        assert_reads(given, np.where(numbers > 90, np.nan, numbers))
    np.testing.assert_array_equal(masked.data, numbers)


@pytest.mark.parametrize(
    ("given", "pattern"),
    [
        (np.ones(5), r"reshape\(-1, 1\)"),
        (np.ones((0, 2)), "empty"),
        ([], "empty"),
        ([[1, 2], [3]], "same length"),
        ([["a"]], "dtype"),
        (np.ones((2, 2), complex), "dtype complex"),
        (scipy.sparse.csr_matrix(np.ones((2, 2), complex)), "dtype complex"),
        (pd.DataFrame({"a": []}), "empty"),
        (None, "type NoneType"),
    ],
)
def test_unusable_objects(assert_refused, given, pattern):
    assert_refused(ValueError, pattern, given)


def test_frames(assert_reads, assert_refused):
    numeric = {
        "nullable": pd.array([1, None], "Int32"),
        "flag": pd.array([None, True], "boolean"),
        "arrow": pd.array([0.5, None], "float64[pyarrow]"),
        "sparse": pd.arrays.SparseArray([0, 3]),
    }
    others = {"s": ["x", "y"], "c": pd.Categorical([1, 2]), "t": pd.date_range("2020", periods=2)}
    frame = pd.DataFrame({**others, **numeric})
    assert_refused(ValueError, r"'s' \(text.*'c' \(categories.*'t' \(dates", frame)
    assert_reads(frame, [[1, np.nan, 0.5, 0], [np.nan, 1, np.nan, 3]], columns=list(numeric))
    assert_refused(ValueError, "no column 'q'; it has 's'", frame, columns=["q"])
    assert_refused(ValueError, "several", pd.DataFrame([[1, 2]], columns=["a", "a"]), columns="a")
    assert_reads(pd.Series([1, 2]), [[1], [2]])


@pytest.mark.parametrize("dtype", ["f8", "?"])
def test_sparse_entries_unsorted_and_repeated(assert_reads, dtype):
    matrix = scipy.sparse.csr_matrix((np.array([1, 2, 4], dtype), [2, 0, 2], [0, 3, 3]), (2, 3))
    assert_reads(matrix, matrix.toarray())
    assert matrix.indices.tolist() == [2, 0, 2]


def test_sparse_rows_that_span_steps(assert_reads):
    data = np.random.default_rng(0).integers(0, 9, (5, 40_000))
    assert_reads(scipy.sparse.csr_matrix(data), data)


def test_dask_spans_follow_chunks(numbers):
    source = open_source(FORMS["dask"](numbers), columns=[6, 1])
    assert list(source.spans(50)) == [(0, 45), (45, 60)]
    assert list(source.spans(30)) == [(0, 5), (5, 35), (35, 45), (45, 60)]
    np.testing.assert_array_equal(source.lazy.compute(scheduler="synchronous"), numbers[:, [6, 1]])
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        open_source(source.lazy[source.lazy[:, 0] > 5])


@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, assert_reads, numbers, order):
    path = tmp_path / "a.npy"
    np.save(path, numbers.astype(">i2", order=order))
    assert_reads(path, numbers)
    assert_reads(path, numbers.T, transpose=True)
    assert_reads([path, path], np.vstack([numbers, numbers])[:, [3]], columns=[3])
    np.save(path, numbers.reshape(10, 6, 7).copy(order))
    assert_reads(path, numbers.reshape(10, 42))
    np.save(path, numbers[0])
    assert_reads(path, numbers[:1].T)


def test_records(tmp_path, assert_reads):
    records = np.array([(1, "2020", 2.5)], [("a", "i4"), ("t", "M8[s]"), ("b", "f4")])
    np.save(tmp_path / "a.npy", records)
    for given in (records, tmp_path / "a.npy"):
        assert_reads(given, [[2.5, 1]], columns=["b", "a"])


def test_unusable_npy(tmp_path, assert_refused, numbers):
    path = tmp_path / "a.npy"
    for data, pattern in ((np.array([[None]]), "never unpickled"), (1.0, "scalar"), ([], "empty")):
        np.save(path, data)
        assert_refused(ValueError, pattern, path)
    np.save(path, numbers)
    for size in (500, 30, 7):
        os.truncate(path, size)
        assert_refused(OSError, "a.npy is truncated", path)


def test_zarr_stores(tmp_path, assert_reads, assert_refused, read_rows, numbers):
    zarr.save_array(str(tmp_path / "array"), numbers)
    assert_reads(tmp_path / "array", numbers)
    path = tmp_path / "group.zarr"
    zarr.save_group(str(path), x=numbers.astype("i2"), w=numbers[:, 0])
    zarr.open_array(str(path / "x"), mode="r+").attrs.update(scale_factor=0.5, _FillValue=85)
    assert_reads(path, np.where(numbers == 85, np.nan, numbers / 2))
    assert_refused(ValueError, "no dataset 'y'; pick one.*'x'", path, "y")
    with closing(open_source(path)) as source:
        np.testing.assert_array_equal(read_rows(source.sibling("w")), numbers[:, :1])
    for chunk in (path / "x").rglob("0*"):
        if chunk.is_file():
            chunk.write_bytes(b"damaged")
    assert_refused(OSError, "cannot be decoded", path)


def test_zarr_that_claims_too_much(tmp_path, assert_refused):
    zarr.open_array(str(tmp_path / "a"), mode="w", shape=(10**12, 8), chunks=(9, 8), dtype="f4")
    assert_refused(ValueError, "claims", tmp_path / "a")


def test_conversion_line_works(tmp_path, assert_reads, assert_refused, numbers):
    path = tmp_path / "it's é.xlsx"
    pd.DataFrame(numbers, columns=list("abcdefg")).to_excel(path, index=False)
    message = assert_refused(OSError, "is an Excel file, not an HDF5 file", path)
    program, flag, code = shell_words(message.split("convert it with: ")[1])
    assert (program, flag) == ("python", "-c")
    exec(code, {})
    (converted,) = set(tmp_path.iterdir()) - {path}
    assert_reads(converted, numbers)


def test_other_formats_are_named(tmp_path, assert_refused, numbers):
    for version in ("4", "5"):
        scipy.io.savemat(tmp_path / "a.mat", {"x": numbers}, format=version)
        assert_refused(OSError, "MATLAB file older than v7.3.*'-v7.3'", tmp_path / "a.mat")
    netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC").close()
    assert_refused(OSError, "classic netCDF.*nccopy", tmp_path / "a.nc")
