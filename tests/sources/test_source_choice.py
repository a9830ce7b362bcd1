"""One way to choose and read a table, in every container, and never by a guess."""

import ast
import glob
import re
import warnings
from argparse import Namespace
from contextlib import closing

import anndata
import dask.array
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import tables
import xarray
import zarr
from systems import WINDOWS, shell_words

from incseed._cli.wording import in_flags
from incseed._sources import check_columns, open_source
from incseed._sources.info import describe

GENES = list("abcdefg")
pytestmark = pytest.mark.filterwarnings("ignore:.*(zarr|Zarr|onsolidated)")


def write_tree(path, arrays):
    if path.suffix == ".zarr":
        group = zarr.open_group(str(path), mode="w")
        for key, values in arrays.items():
            group[key] = values
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.fixture(params=["a.h5", "a.zarr"])
def tree(request, tmp_path):
    return lambda **arrays: write_tree(tmp_path / request.param, arrays)


@pytest.fixture(params=["h5ad", "zarr", "object"])
def save_cells(request, tmp_path):
    def save(cells, name="cells"):
        if request.param == "object":
            return cells
        path = tmp_path / f"{name}.{request.param}"
        getattr(cells, f"write_{request.param}")(path)
        return path

    return save


def offered_columns(message):
    """What a message offers for Python and for the command line."""
    option = re.search(r"columns=(\[.*?\])(?:,|$)", message)[1]
    flags = in_flags(message, Namespace())
    word = shell_words(re.search(r"--columns[ =](.*?)(?:, '|$)", flags)[1])[0]
    return ast.literal_eval(option), word.split(",")


def test_anndata(save_cells, assert_reads, assert_refused, read_rows, numbers):
    obs = pd.DataFrame({"w": numbers[:, 0], "kind": pd.Categorical([5, 7] * 30)})
    obs["n"], obs.index = pd.array([None, *range(59)], "Int64"), obs.index.astype(str)
    cells = anndata.AnnData(scipy.sparse.csr_matrix(numbers), obs, pd.DataFrame(index=GENES))
    cells.raw = cells
    cells.layers["csc"], cells.obsm["X_pca"] = scipy.sparse.csc_matrix(2 * numbers), numbers[:, :3]
    given = save_cells(cells)
    source = assert_reads(given, numbers)
    assert source.sparse and list(source.column_names) == GENES
    assert assert_reads(given, 2 * numbers[:, [6, 1]], "layers/csc", columns=["g", "b"]).sparse
    assert_reads(given, numbers[:, [2]], "raw/X", columns=["c"])
    assert_reads(given, numbers[:, :3], "obsm/X_pca")
    assert_reads(given, np.c_[[np.nan, *range(59)], numbers[:, 0]], "obs", columns=["n", "w"])
    assert_refused(ValueError, r"'kind' \(categories", given, "obs")
    assert_refused(ValueError, "no dataset 'X_pca'.*'obsm/X_pca'", given, "X_pca")
    with closing(open_source(given)) as source, closing(source.sibling("obs/w")) as weights:
        np.testing.assert_array_equal(read_rows(weights), numbers[:, :1])


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_anndata_backed_or_viewed(tmp_path, assert_reads, numbers, form):
    cells = anndata.AnnData(form(numbers), var=pd.DataFrame(index=GENES))
    assert_reads(cells[10:, ["c", "a"]], numbers[10:, [0]], columns=["a"])
    cells.write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    with closing(backed.file):
        assert assert_reads(backed, numbers[:, [1]], columns=["b"]).files == (tmp_path / "a.h5ad",)
        assert_reads(backed[5:9], numbers[5:9])


def test_a_neighbour_graph_does_not_stand_in_for_x(save_cells, assert_reads, assert_refused):
    graph = scipy.sparse.random(9, 9, 0.5, "csr", random_state=0)
    cells = anndata.AnnData(obs=pd.DataFrame(index=list("abcdefghi")), obsp={"distances": graph})
    given = save_cells(cells)
    assert_refused(ValueError, "no X.*'obsp/distances'", given)
    assert_reads(given, graph.toarray(), "obsp/distances")


def test_anndata_before_version_0_7(tmp_path, assert_reads, assert_refused, numbers):
    obsm = np.zeros(60, [("X_pca", "f4", (5,)), ("X_umap", "f8", (2,))])
    obsm["X_pca"], obsm["X_umap"] = numbers[:, :5], numbers[:, 5:]
    var = np.array([(gene,) for gene in GENES], [("index", "S1")])
    arrays = {"X": numbers, "obs": np.zeros(60, var.dtype), "var": var, "obsm": obsm}
    path = write_tree(tmp_path / "a.h5ad", arrays | {"raw.X": numbers + 1, "raw.var": var[::-1]})
    assert_reads(path, numbers[:, :5], "obsm/X_pca")
    assert_reads(path, numbers[:, [1]], columns=["b"])
    assert_reads(path, numbers[:, [5]] + 1, "raw/X", columns=["b"])
    assert_reads(path, numbers[:, 5:], "obsm", columns=["X_umap"])
    assert "'obsm' " not in assert_refused(ValueError, "'obsm/X_umap'", path, "umap")


@pytest.mark.parametrize("kind", ["h5ad", "zarr", "loom"])
def test_genes_in_another_order(tmp_path, assert_reads, assert_refused, numbers, kind):
    paths = [tmp_path / f"{name}.{kind}" for name in "ab"]
    for path, step in zip(paths, (1, -1), strict=True):
        values, genes = numbers[:, ::step].copy(), GENES[::step]
        if kind == "loom":
            attributes = {"chromosome": np.array([b"1"] * 7), "symbol": np.array(genes, "S")}
            arrays = {f"row_attrs/{key}": array for key, array in attributes.items()}
            write_tree(path, arrays | {"matrix": values.T, "col_attrs/id": np.arange(60)})
        else:
            getattr(anndata.AnnData(values, var=pd.DataFrame(index=genes)), f"write_{kind}")(path)
    assert_refused(ValueError, "column 'g' where earlier ones have 'a'", paths)
    assert_reads(paths, np.vstack([numbers, numbers]), columns=GENES)


@pytest.mark.parametrize("kind", ["netcdf", "zarr 2", "zarr 3"])
def test_xarray(tmp_path, assert_reads, numbers, kind):
    def save(data, name, **options):
        if kind == "netcdf":
            data.to_netcdf(tmp_path / name, **options)
        else:
            data.to_zarr(tmp_path / name, zarr_format=int(kind[-1]), consolidated=False, **options)
        return tmp_path / name

    time = np.arange(60.0)
    coordinates = {"time": ("time", time, {"bounds": "edges"})}
    series = {"t": ("time", numbers[:, 0]), "edges": (("time", "nv"), np.c_[time, time + 1])}
    assert_reads(save(xarray.Dataset(series, coordinates), "series"), numbers[:, :1])

    numbers[3, 1] = np.nan
    table = xarray.Dataset({"v": (("n", "gene"), numbers)}, {"gene": GENES})
    packing = {"v": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    assert_reads(save(table, "table", encoding=packing), numbers[:, [1, 0]], columns=["b", "a"])

    frame = save(pd.DataFrame(numbers[:, :3], columns=GENES[:3]).to_xarray(), "frame")
    assert_reads(frame, numbers[:, :3], "/")
    assert_reads(frame, numbers[:, 1:3], columns=slice(1, None))
    assert_reads(frame, np.c_[numbers[:, 2], time], columns=["c", "index"])


def test_a_dataset_for_each_column(tree, assert_reads, assert_refused, read_rows, numbers):
    path = tree(**{f"stars/{name}": numbers[:, i] for i, name in enumerate("xyz")})
    assert_refused(ValueError, "several.*'stars/x'.*as the columns of a table", path)
    assert_reads(path, numbers[:, :3], "stars")
    assert_reads(path, numbers[:, [2, 0]], columns=["z", "x"])
    with closing(open_source(path, "stars")) as source, closing(source.sibling("y")) as weights:
        np.testing.assert_array_equal(read_rows(weights), numbers[:, [1]])
    path = tree(x=numbers[:, 0], y=numbers[:, 1], short=numbers[:9, 2], image=numbers[:5])
    assert_reads(path, numbers[:, :2], columns=["x", "y"])
    assert_refused(ValueError, "'x' has 60 values and 'short' has 9", path, columns=["x", "short"])


def test_vaex(tmp_path, assert_reads, assert_refused, numbers):
    """Follows the files that vaex exports; it is too heavy to install."""
    arrays = {"y/data": numbers[:, 0], "y/mask": numbers[:, 0] > 50, "x/data": numbers[:, 1]}
    arrays |= {"s/data": np.zeros(99, "S1"), "s/indices": np.arange(61)}
    path = write_tree(tmp_path / "a.h5", {f"table/columns/{k}": v for k, v in arrays.items()})
    with h5py.File(path, "r+") as file:
        file["table/columns"].attrs["column_order"] = "y,s,x"
    expected = np.c_[np.where(numbers[:, 0] > 50, np.nan, numbers[:, 0]), numbers[:, 1]]
    for columns in offered_columns(assert_refused(ValueError, r"'s' \(text", path)):
        assert_reads(path, expected, columns=columns)


def test_nothing_stands_in_for_an_unreadable_table(tree, assert_refused, numbers):
    assert_refused(ValueError, "'rows'.*complex", tree(rows=numbers * 1j, ids=np.arange(60)))
    path = tree(rows=numbers * 1j, neighbours=np.ones((60, 5), int))
    assert_refused(ValueError, "several.*'neighbours'.*'rows'", path)


def test_nothing_stands_in_for_opaque_or_ragged_rows(tmp_path, assert_refused, numbers):
    ragged = np.empty(2, h5py.vlen_dtype("f4"))
    ragged[:] = numbers[0], numbers[1, :3]
    for rows in (numbers.astype("f2").view("V2"), ragged):
        path = write_tree(tmp_path / "a.h5", {"rows": rows, "ids": np.arange(60)})
        assert_refused(ValueError, "'rows'.*dtype", path)


def test_pytables_times(tmp_path, assert_reads, assert_refused, numbers):
    description = {"time": tables.Time64Col(pos=0), "v": tables.Float32Col(shape=7, pos=1)}
    with tables.open_file(tmp_path / "a.h5", "w") as file:
        file.create_table("/", "rows", description).append([(1.5, row) for row in numbers])
        file.create_array("/", "ids", np.arange(60))
    for columns in offered_columns(assert_refused(ValueError, "'time'", tmp_path / "a.h5")):
        assert_reads(tmp_path / "a.h5", numbers, columns=columns)


def test_weights_of_one_name_in_two_groups(tree, read_rows, numbers):
    arrays = {"g/x": numbers, "g/w": numbers[:, 0], "w": numbers[:, 1], "g/v": numbers[:, 2]}
    with closing(open_source(tree(**arrays))) as source:
        with pytest.raises(ValueError, match="could mean /g/w, /w"):
            source.sibling("w")
        for name, column in {"/g/w": 0, "/w": 1, "v": 2}.items():
            with closing(source.sibling(name)) as weights:
                np.testing.assert_array_equal(read_rows(weights), numbers[:, [column]])


def test_10x_features_of_two_kinds(tmp_path, assert_reads, numbers):
    matrix = scipy.sparse.csr_matrix(numbers)
    arrays = {key: getattr(matrix, key) for key in ("data", "indices", "indptr")}
    arrays |= {"shape": [7, 60], "barcodes": [b"AC"] * 60}
    arrays["features/feature_type"] = [b"Gene Expression"] * 5 + [b"Antibody Capture"] * 2
    path = write_tree(tmp_path / "a.h5", {f"matrix/{key}": array for key, array in arrays.items()})
    (note,) = assert_reads(path, numbers).notes
    assert "Antibody Capture" in note
    for columns in offered_columns(note):
        assert assert_reads(path, numbers[:, :5], columns=columns).notes == ()


@pytest.mark.parametrize(
    ("dtype", "attributes", "expected"),
    [
        ("i1", {"valid_range": np.array([0, 250], "i2")}, [0, 100, 200, np.nan]),
        ("i1", {"valid_range": np.array([0, 120], "i2")}, [0, 100, np.nan, np.nan]),
        ("i2", {"scale_factor": 0.5, "valid_max": np.float32(100)}, [0, 50, np.nan, np.nan]),
        ("i2", {"scale_factor": 0.5, "valid_max": np.float64(100)}, [0, 50, 100, np.nan]),
    ],
)
def test_units_of_a_valid_range(tmp_path, assert_reads, dtype, attributes, expected):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 4)
        variable = file.createVariable("v", dtype, ("n",))
        variable[:] = np.array([0, 100, 200, 252]).astype(dtype)
        variable.setncatts(attributes)
    assert_reads(tmp_path / "a.nc", np.c_[expected])


def test_points_of_several_axes(tmp_path, assert_reads, numbers):
    stack, flat = numbers.reshape(10, 6, 7), numbers.reshape(10, 42)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10, 6), np.dtype(("f4", (7,))))[...] = stack
    np.save(tmp_path / "a.npy", stack)
    forms = [stack, np.asfortranarray(stack), np.load(tmp_path / "a.npy", mmap_mode="r")]
    forms += [xarray.DataArray(stack), dask.array.from_array(stack, (4, 3, 7))]
    for given in (*forms, tmp_path / "a.h5", tmp_path / "a.npy"):
        assert_reads(given, flat)
        assert_reads(given, stack.T.reshape(7, 60)[:, [59, 3]], columns=[59, 3], transpose=True)


def test_npy_with_a_long_header(tmp_path, assert_reads):
    values = np.arange(1800.0).reshape(3, 600)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy says that it takes version 3 of the format
        np.save(tmp_path / "a.npy", values.view([(f"größe_点{i}", "f8") for i in range(600)])[:, 0])
    assert assert_reads(tmp_path / "a.npy", values).column_names[599] == "größe_点599"


def test_slices_of_columns(write_h5, assert_reads, assert_refused, numbers):
    path = write_h5(numbers)
    for run in (slice(3), slice(2, -1), slice(1, 99), slice(None, None, -2), slice(np.int8(5), 7)):
        assert_reads(path, numbers[:, run], columns=run)
    assert check_columns(slice(0, 30)) == check_columns("0:30") == ("0:30",)
    assert_reads(path, numbers[:, [6, 0, 1]], columns=[-1, "0:2"])
    assert_reads(pd.DataFrame([[1, 2, 3]], columns=["a", "b", "0:2"]), [[3]], columns="0:2")
    assert_refused(ValueError, "no columns 7:9", path, columns=slice(7, 9))
    for run in (slice("a", "c"), slice(0, 3, 0)):
        assert_refused(ValueError, "slice of columns must be of positions", path, columns=run)


@pytest.mark.parametrize("names", [["a,b", "c"], ["it's", "b c"], ["a", "a"], list(range(40))])
def test_offered_columns_work(assert_reads, assert_refused, names):
    values = np.arange(len(names))[None]
    frame = pd.DataFrame(values, columns=names)
    frame.insert(1, "text", "x")
    for columns in offered_columns(assert_refused(ValueError, "'text'", frame)):
        assert_reads(frame, values, columns=columns)


@pytest.mark.parametrize("folder", ["Bob's runs", "run[1]"])
def test_pattern_offered_for_a_folder(tmp_path, assert_reads, assert_refused, numbers, folder):
    (tmp_path / folder).mkdir()
    np.save(tmp_path / folder / "a.npy", numbers)
    (tmp_path / folder / "a.json").touch()
    message = assert_refused(IsADirectoryError, "such as", tmp_path / folder)
    (pattern,) = shell_words(message.partition("such as ")[2])
    assert len(glob.glob(pattern)) == 1
    assert_reads(pattern, numbers)


def test_names_are_shown_as_text(tmp_path, assert_refused):
    records = np.zeros(5, [("a\x1b[1m", "f4"), ("b\n", "f4")])
    path = write_tree(
        tmp_path / ("\x9b2J.h5" if WINDOWS else "\x1b[2J.h5"), {"x\x1b[31m\nsecond line": records}
    )
    shown = [describe(path), assert_refused(ValueError, "no dataset", path, "y")]
    shown.append(assert_refused(ValueError, "no column", path, columns=["c"]))
    assert not any({"\x1b", "\x9b"} & set(text) or "\nsecond" in text for text in shown)
    assert r"* x\x1b[31m\nsecond line" in shown[0]


def test_info_lists_a_zarr_store(tmp_path, numbers):
    text = describe(write_tree(tmp_path / "a.zarr", {"g/x": numbers, "w": numbers[:, 0]}))
    assert "* g/x  (60, 7) float32" in text and "  w    (60,)" in text
