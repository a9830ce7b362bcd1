"""Tables made of tables, and what a source says of where its values come from."""

import pickle
from contextlib import closing

import anndata
import dask.array
import distributed
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr

from incseed import Seeder
from incseed._sources import Stacked, open_source, overlaps, row_range


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_rows_appended_out_of_file_order(tmp_path, read_rows, numbers, form):
    a, b = tmp_path / "a.h5ad", tmp_path / "b.h5ad"
    for path, rows in ((a, numbers[:40]), (b, numbers[40:])):
        anndata.AnnData(form(rows), obs={"w": rows[:, 0]}).write_h5ad(path)
    first, rest = row_range(open_source(a), 0, 25), row_range(open_source([a, b]), 25, 45)
    expected = numbers[np.r_[:25, 40:60, 25:45]]
    with closing(Stacked([first, open_source(b), rest])) as source:
        assert source.parts == ((a, 25, 0), (b, 20, 0), (a, 15, 25), (b, 5, 0))
        assert source.portable and source.address is None and source.files == (a, b)
        assert source.sparse == (form is not np.array)
        assert source.place(50, 2) == f"row 30, column '2' of dataset 'X' of {a} (row 50 of all)"
        assert source.place(61) == f"row 1 of dataset 'X' of {b} (row 61 of all)"
        with closing(pickle.loads(pickle.dumps(source))) as copy:
            spans = list(copy.spans(7))
            np.testing.assert_array_equal(np.vstack([read_rows(copy, *s) for s in spans]), expected)
            if source.sparse:
                np.testing.assert_array_equal(copy.read_sparse(3, 64).toarray(), expected[3:64])
                assert copy.most_stored(65) == np.count_nonzero(expected)
        with closing(source.sibling("obs/w")) as weights:
            np.testing.assert_array_equal(read_rows(weights), expected[:, :1])


def test_an_array_appended_to_a_file(write_h5, read_rows, numbers):
    path = write_h5(numbers)
    with closing(open_source(path)) as stored:
        with pytest.raises(ValueError, match="the array has 6 columns"):
            Stacked([stored, open_source(numbers[:, 1:])])
        with pytest.raises(ValueError, match="60 rows, so not 5:61"):
            row_range(stored, 5, 61)
        assert Stacked([stored, stored]).address == ((path, path), "x")
        both = Stacked([stored, open_source(scipy.sparse.csr_matrix(numbers / np.float64(3)))])
        assert not both.portable and not both.sparse and both.parts[1] == (None, 60, 0)
        np.testing.assert_array_equal(read_rows(both)[:60], numbers)


def test_places_are_those_that_the_user_knows(tmp_path, numbers):
    paths = [tmp_path / f"s{i}.npy" for i in range(3)]
    for path in paths:
        np.save(path, numbers)
    with closing(open_source(paths, columns=[5, 3])) as source:
        assert source.place(137, 1) == f"row 17, column 3 of {paths[2]} (row 137 of all)"
    numbers[17, 3] = np.nan
    np.save(paths[2], numbers)
    with pytest.raises(ValueError, match=r"NaN.*row 17, column 3 of .*s2\.npy"):
        Seeder(paths, columns=[5, 3]).take(2)
    frame = open_source(pd.DataFrame(numbers, columns=list("abcdefg")), columns=slice(2, 5))
    assert frame.place(4, 1) == "row 4, column 'd' of the data frame"


def test_what_is_read_is_known(tmp_path, numbers):
    frame, matrix = pd.DataFrame(numbers), scipy.sparse.csr_matrix(numbers)
    for given in (numbers, frame, anndata.AnnData(numbers)):
        source = open_source(given, columns=[1, 2])
        assert overlaps(source, numbers[:, 1]) and not overlaps(source, numbers.copy())
    assert overlaps(open_source(matrix), matrix.data[:60])
    assert not overlaps(open_source(numbers[:, :3]), numbers[:, 3])

    np.save(tmp_path / "a.npy", numbers)
    with closing(open_source(tmp_path / "a.npy")) as source:
        assert overlaps(source, np.load(tmp_path / "a.npy", mmap_mode="r+")[:, 0])

    group = zarr.open_group(str(tmp_path / "a.zarr"), mode="w")
    group["x"], group["labels"] = numbers, numbers[:, 0]
    for given in (group, tmp_path / "a.zarr"):
        source = open_source(given)
        assert source.files == (tmp_path / "a.zarr",)
        assert overlaps(source, group["x"]) and not overlaps(source, group["labels"])

    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        file["x"], file["labels"] = numbers, numbers[:, 0]
        file["alias"] = file["x"]
        source = open_source(file, "x")
        assert overlaps(source, file["alias"]) and not overlaps(source, file["labels"])


def test_a_description_does_not_change(numbers):
    with pytest.raises(AttributeError, match="does not change"):
        open_source(numbers).shape = (1, 1)


def test_dask_array_that_lives_on_a_cluster(read_rows, numbers):
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", protocol="tcp://", **options):
        persisted = (dask.array.from_array(numbers, chunks=25) + 1).persist()
        np.testing.assert_array_equal(read_rows(open_source(2 * persisted)), 2 * numbers + 2)
