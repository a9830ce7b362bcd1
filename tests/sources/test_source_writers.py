"""Files of other programs, written by their own libraries where those can be installed."""

import os
import pickle
import subprocess
import sys
from contextlib import closing
from unittest.mock import MagicMock

import anndata
import h5py
import hdf5plugin
import hdf5storage
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import tables

from incseed._sources import open_source
from incseed._sources.backends.hdf5 import chunks
from incseed._sources.info import describe
from incseed._sources.layouts.pickled import parse

GENES = list("abcdefg")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.fixture
def counts(numbers):
    numbers[numbers < 60] = 0
    numbers[[0, 30, 31, 59]] = 0
    return numbers


@pytest.mark.parametrize("distance", ["angular", "euclidean"])
def test_ann_benchmarks(path, assert_reads, numbers, distance):
    with h5py.File(path, "w") as file:
        file.attrs["distance"] = distance
        file["train"], file["test"] = numbers, numbers[:5]
        file["neighbors"], file["distances"] = np.ones((5, 9), "i4"), np.ones((5, 9))
    notes = assert_reads(path, numbers).notes
    assert ["normalize=True" in note for note in notes] == [True] * (distance == "angular")
    assert_reads(path, numbers[:5], "test")


def test_ann_benchmarks_sets(path, assert_refused):
    with h5py.File(path, "w") as file:
        file.attrs["distance"] = "jaccard"
        file["train"], file["size_train"] = [1, 5, 2], [2, 1]
    assert_refused(ValueError, "sets of varying length", path)


@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_anndata(path, assert_reads, counts, form, compression):
    data = anndata.AnnData(form(counts), var=pd.DataFrame(index=GENES))
    data.raw = data
    data.layers["double"], data.obsm["X_pca"] = form(2 * counts), counts[:, :3] + 1
    data.write_h5ad(path, compression=compression)
    assert assert_reads(path, counts).address.dataset == "X"
    assert_reads(path, 2 * counts[:, [6, 1]], "layers/double", columns=["g", "b"])
    assert_reads(path, counts[:, [2]], "raw/X", columns=["c"])
    assert_reads(path, counts[:, :3] + 1, "obsm/X_pca")
    assert "obsm/X_pca" in describe(path)


def test_anndata_csc(path, assert_reads, counts):
    anndata.AnnData(scipy.sparse.csc_matrix(counts)).write_h5ad(path)
    assert_reads(path, counts)
    assert_reads(path, counts.T, transpose=True)


def test_anndata_frames(path, assert_reads, assert_refused, read_rows, counts):
    data = anndata.AnnData(counts)
    data.obs["w"], data.obs["kind"] = counts[:, 0], pd.Categorical([5, 7] * 30)
    data.obs["n"] = pd.array([None, *range(59)], "Int64")
    data.write_h5ad(path)
    assert_refused(ValueError, r"'kind' \(categories", path, "obs")
    assert_refused(ValueError, "categories", path, "obs/kind")
    assert_reads(path, np.c_[[np.nan, *range(59)], counts[:, 0]], "obs", columns=["n", "w"])
    with closing(open_source(path)) as source, closing(source.sibling("obs/w")) as weights:
        np.testing.assert_array_equal(read_rows(weights), counts[:, :1])


@pytest.mark.parametrize(
    ("key", "value"), [("indices", 7), ("indices", -1), ("indptr", 10**6), ("indptr", -1)]
)
def test_damaged_sparse_matrix(path, assert_refused, counts, key, value):
    anndata.AnnData(scipy.sparse.csr_matrix(counts)).write_h5ad(path)
    with h5py.File(path, "r+") as file:
        file["X"][key][5] = value
    assert_refused(OSError, "damaged", path)


def write_10x(path, counts, group="matrix", names="features/name", **options):
    """Follows 10x's description of the format, as Cell Ranger is not a package."""
    matrix = scipy.sparse.csc_matrix(counts.T.astype("i4"))
    with h5py.File(path, "a") as file:
        for key in ("data", "indices", "indptr"):
            file.create_dataset(f"{group}/{key}", data=getattr(matrix, key), **options)
        file[f"{group}/shape"], file[f"{group}/barcodes"] = matrix.shape, [b"AC-1"] * len(counts)
        file[f"{group}/{names}"] = np.array(GENES, "S")


@pytest.mark.parametrize("version", [{}, {"group": "GRCh38", "names": "gene_names"}])
def test_10x(path, assert_reads, counts, version):
    write_10x(path, counts, chunks=(16,), compression="gzip", **version)
    assert_reads(path, counts)
    assert_reads(path, counts[:, [3, 0]], columns=["d", "a"])
    assert_reads(path, counts.T, transpose=False)


def test_sparse_chunks_are_decoded_once_by_short_reads(path, read_rows, monkeypatch):
    counts = np.random.default_rng(0).integers(0, 9, (2000, 7))
    write_10x(path, counts, chunks=(1000,), compression="gzip", shuffle=True)
    decoded, decode = [], chunks.decode
    monkeypatch.setattr(chunks, "decode", lambda raw, *a: decoded.append(raw) or decode(raw, *a))
    with closing(open_source(path)) as source:
        rows = np.vstack([read_rows(source, *span) for span in source.spans(33)])
    np.testing.assert_array_equal(rows, counts)
    assert len(decoded) == len(set(decoded)) > 20


def test_loom(path, assert_reads, numbers, monkeypatch):
    # These take seconds to import, and loompy does not use them to write.
    for module in ("numba", "numpy_groupies", "numpy_groupies.aggregate_numpy"):
        monkeypatch.setitem(sys.modules, module, MagicMock())
    import loompy

    layers = {"": numbers.T, "spliced": 2 * numbers.T}
    loompy.create(str(path), layers, {"Gene": np.array(GENES)}, {"pca": numbers[:, :2]})
    assert_reads(path, numbers)
    assert_reads(path, 2 * numbers[:, [4]], "layers/spliced", columns=["e"])
    assert_reads(path, numbers[:, :2], "col_attrs/pca")
    assert_reads(path, numbers.T, transpose=False)


def test_matlab(tmp_path, assert_reads, assert_refused, read_rows, numbers):
    path = tmp_path / "a.mat"
    others = {
        "title": np.array([["ab"], ["cd"]]),
        "cell": np.array([np.ones((3, 3)), "text"], object),
        "none": np.zeros((0, 3)),
        "k": 3.0,
        "row": numbers[:, 0][None],
        "column": numbers[:, :1],
    }
    hdf5storage.savemat(str(path), {"s": {"X": numbers}, **others}, store_python_metadata=False)
    assert assert_reads(path, numbers).notes == ()
    assert_reads(path, numbers.T, transpose=False)
    assert "is the default" in assert_reads(path, numbers, transpose=True).notes[0]
    assert_refused(ValueError, "not a matrix of numbers", path, "title")
    assert_refused(ValueError, "empty", path, "none")
    for name in ("row", "column"):
        with closing(open_source(path)) as source, closing(source.sibling(name)) as weights:
            np.testing.assert_array_equal(read_rows(weights), numbers[:, :1])


def test_matlab_types(tmp_path, assert_reads, assert_refused, numbers):
    path, stack = tmp_path / "a.mat", np.arange(24000.0).reshape(1000, 4, 6)
    hdf5storage.savemat(str(path), {"stack": stack, "flags": numbers > 50, "z": numbers * 1j})
    assert_reads(path, stack.reshape(1000, 24), "stack")
    assert_reads(path, numbers > 50, "flags")
    assert_refused(ValueError, "complex", path, "z")


def test_matlab_sparse(path, assert_reads, counts):
    matrix = scipy.sparse.csc_matrix(counts)
    with h5py.File(path, "w") as file:
        group = file.create_group("S")
        group.attrs["MATLAB_class"], group.attrs["MATLAB_sparse"] = (
            np.bytes_("double"),
            np.uint64(60),
        )
        group["data"] = matrix.data
        group["ir"], group["jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
    assert_reads(path, counts)
    assert_reads(path, counts.T, transpose=False)


each_format = pytest.mark.parametrize("form", ["fixed", "table"])


@pytest.fixture
def frame(numbers):
    frame = pd.DataFrame(numbers, columns=["z", "é", "a b", "d", "e", "f", "g"])
    frame = frame.astype({"é": "i8", "d": "f8", "e": "u1", "g": "i8"}).assign(f=frame.f > 50)
    return frame.set_index(np.arange(1000, 1060))


@each_format
@pytest.mark.parametrize("options", [{}, {"complevel": 1}, {"complevel": 1, "complib": "blosc"}])
def test_pandas(path, assert_reads, frame, form, options):
    frame.to_hdf(path, key="g/df", format=form, **options)
    assert assert_reads(path, frame).column_names == list(frame)
    assert_reads(path, frame[["g", "z", "é"]], columns=["g", 0, "é"])


@pytest.mark.filterwarnings("ignore::tables.NaturalNameWarning")
def test_pandas_data_columns_and_row_levels(path, assert_reads, frame):
    frame.set_index(["g", "e"], append=False).to_hdf(
        path, key="df", format="table", data_columns=["a b"]
    )
    assert_reads(path, frame.drop(columns=["g", "e"]))
    assert_reads(path, frame.drop(columns=["g", "e"]), "df/table")


@each_format
def test_pandas_columns_that_are_not_numbers(path, assert_reads, assert_refused, frame, form):
    when = pd.date_range("2020", periods=60)
    extra = {"text": "x", "when": when, "zoned": when.tz_localize("UTC"), "span": when - when[0]}
    if form == "table":
        extra["kind"] = pd.Categorical([5, 7] * 30)
    frame.assign(**extra).to_hdf(path, key="df", format=form)
    message = assert_refused(ValueError, "not real numbers.*columns=", path)
    assert all(f"{name!r} (" in message for name in extra)
    assert_reads(path, frame, columns=list(frame))
    pd.DataFrame({"when": when}).to_hdf(path, key="df", format=form)
    assert_refused(ValueError, "dates", path)


@each_format
@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize(
    ("labels", "last"),
    [
        ([2, 1, 0], "0"),
        ([0.5, np.nan, 2.0], "2.0"),
        (["1", 1, "b"], "b"),
        ([np.str_(name) for name in "abc"], "c"),
        (pd.MultiIndex.from_tuples([("b", 1), ("a", 2), ("b", 0)]), "b.0"),
        (pd.date_range("2020", periods=3), 2),
    ],
)
def test_pandas_labels(path, assert_reads, frame, form, labels, last):
    frame = frame[["é", "z", "g"]].set_axis(labels, axis=1)
    frame.to_hdf(path, key="df", format=form)
    assert_reads(path, frame)
    assert_reads(path, frame.iloc[:, 2:], columns=[last])


@each_format
def test_pandas_series_and_single_blocks(path, assert_reads, numbers, form):
    pd.Series(numbers[:, 0]).to_hdf(path, key="s", format=form)
    assert_reads(path, numbers[:, :1])
    pd.DataFrame(numbers, columns=GENES).to_hdf(path, key="df", format=form)
    assert_reads(path, numbers[:, [5, 1]], "df", columns=["f", "b"])
    if form == "fixed":
        assert_reads(path, numbers.T, transpose=True)


@pytest.mark.parametrize("frame", [pd.DataFrame(), pd.DataFrame({"a": []})])
def test_empty_pandas_frame(path, assert_refused, frame):
    frame.to_hdf(path, key="df")
    assert_refused(ValueError, "empty", path)


def test_pickles_are_not_run(path, tmp_path, assert_refused, frame):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    frame.to_hdf(path, key="df", format="table")
    with h5py.File(path, "r+") as file:
        file["df"].attrs["non_index_axes"] = np.bytes_(pickle.dumps([(1, [MakesFolder()])], 0))
    assert_refused(OSError, "damaged", path)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_parsing_pickles(protocol):
    value = [("é\n", 1, 2**70), None, True, -0.5, np.int16(-3), np.array(["a", 1], object)]
    expected = (("é\n", 1, 2**70), None, True, -0.5, -3, ("a", 1))
    assert parse(pickle.dumps(value, protocol)) == expected
    value.append(value)
    for faulty in (pickle.dumps(value, protocol), pickle.dumps(expected, protocol)[:-3]):
        with pytest.raises(ValueError):
            parse(faulty)


@pytest.mark.parametrize("library", ["zlib", "bzip2", "blosc:lz4", "blosc:zstd"])
def test_pytables(path, assert_reads, numbers, library):
    with tables.open_file(path, "w", filters=tables.Filters(1, library)) as file:
        file.create_earray("/", "array", obj=numbers)
        table = file.create_table("/", "table", np.rec.fromarrays(numbers.T, names=GENES))
        table.cols.a.create_index()
    assert_reads(path, numbers, "array")
    assert_reads(path, numbers, "table")
    assert "_i_" not in describe(path)


@pytest.mark.parametrize("codec", [hdf5plugin.Zstd, hdf5plugin.LZ4, hdf5plugin.Bitshuffle])
def test_plugin_filters(write_h5, assert_reads, numbers, codec):
    assert assert_reads(write_h5(numbers, **codec()), numbers).costly


def test_plugins_load_when_needed(write_h5, numbers):
    code = """
import sys, numpy, incseed._sources as s
sys.modules["hdf5plugin"] = None
try:
    s.open_source(sys.argv[1])
except OSError as error:
    print(error)
del sys.modules["hdf5plugin"]
print(s.open_source(sys.argv[1]).read(0, 60, numpy.empty((60, 7), "f4")).sum())
"""
    command = [sys.executable, "-c", code, write_h5(numbers, **hdf5plugin.Zstd())]
    # Importing netCDF4 sets it, to plugins for another copy of HDF5.
    environment = {key: value for key, value in os.environ.items() if key != "HDF5_PLUGIN_PATH"}
    hint, total = subprocess.check_output(command, text=True, env=environment).splitlines()
    assert "pip install hdf5plugin" in hint and float(total) == numbers.sum()


def test_unknown_filter(write_h5, assert_refused):
    path = write_h5(None, shape=(4, 4), dtype="f4", compression=305, allow_unknown_filter=True)
    assert_refused(OSError, "305.*write it again with gzip", path)


def write_netcdf(path, data, dtype, attributes=(), **options):
    with netCDF4.Dataset(path, "w") as file:
        for name, length in zip(("time", "x", "side"), (*data.shape, 2), strict=True):
            file.createDimension(name, length)
        file.createVariable("time", "f8", ("time",)).bounds = "time_bounds"
        file.createVariable("time_bounds", "f8", ("time", "side"))[:] = 1
        file.createVariable("lat", "f4", ("time", "x"))[:] = 1
        variable = file.createVariable("v", dtype, ("time", "x"), **options)
        variable.setncatts({"coordinates": "lat", **dict(attributes)})
        variable[:50] = data[:50]


@pytest.mark.parametrize(
    ("dtype", "attributes", "options"),
    [
        ("f4", {}, {}),
        ("f8", {}, {"zlib": True, "fletcher32": True}),
        ("i8", {}, {}),
        ("u2", {}, {"chunksizes": (10, 7)}),
        ("f4", {}, {"fill_value": -999.9}),
        ("i4", {"missing_value": np.int32(-1)}, {}),
        ("i2", {"scale_factor": 0.5, "add_offset": -10.0}, {"fill_value": -5}),
        ("i2", {"scale_factor": np.float32(0.25)}, {}),
        ("i1", {"_Unsigned": "true", "scale_factor": 0.5}, {"fill_value": -1}),
    ],
)
def test_netcdf(path, assert_reads, numbers, dtype, attributes, options):
    data = np.ma.masked_greater(numbers.astype("f8"), 95)
    write_netcdf(path, data, dtype, attributes, **options)
    data[50:] = np.ma.masked
    source = assert_reads(path, data.filled(np.nan))
    with netCDF4.Dataset(path) as file:
        assert source.dtype == file["v"][:].dtype
        assert_reads(file["v"], data.filled(np.nan))


def test_netcdf_valid_range(path, assert_reads, assert_refused, numbers):
    expected = np.where((numbers < 10) | (numbers > 80), np.nan, numbers)[:50]
    for bounds in (np.array([20, 160], "i2"), np.array([10, 80], "f4")):
        attributes = {"scale_factor": np.float32(0.5), "valid_range": bounds}
        write_netcdf(path, numbers[:50], "i2", attributes)
        assert_reads(path, expected)
    assert_refused(ValueError, "is a dimension", path, "x")


def test_default_fills_are_data_in_bytes_and_outside_netcdf(path, write_h5, assert_reads):
    write_netcdf(path, np.full((3, 2), 255), "u1")
    assert_reads(path, np.full((3, 2), 255))
    assert_reads(write_h5(np.full((3, 2), 65535, "u2")), np.full((3, 2), 65535))


@pytest.mark.parametrize("scale", ["half", [1, 2], np.nan])
def test_unusable_scale_factor(write_h5, assert_refused, numbers, scale):
    path = write_h5(numbers)
    with h5py.File(path, "r+") as file:
        file["x"].attrs["scale_factor"] = scale
    assert_refused(ValueError, "scale_factor that is not a single number", path)
