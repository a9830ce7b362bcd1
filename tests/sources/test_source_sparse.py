"""Sparse sources give their non-zero values, in order, whatever order they are stored in."""

import pickle
import tracemalloc
from contextlib import closing

import anndata
import h5py
import numpy as np
import pytest
import scipy.sparse

from incseed._sources import RowExcerpt, open_source


def untidy(n=300, d=40, seed=0):
    """Rows of very different lengths, with columns out of order and listed twice."""
    rng = np.random.default_rng(seed)
    starts = np.cumsum([0, *rng.choice([0, 1, 5, 30], n)])
    values = rng.integers(-9, 9, starts[-1]).astype(np.float32)
    return scipy.sparse.csr_matrix((values, rng.integers(d, size=starts[-1]), starts), (n, d))


def check(source, expected):
    n = len(expected)
    assert source.sparse and source.shape == expected.shape
    for start, stop in [(0, n), (7, 8), (n // 3, n - 1)]:
        rows = source.read_sparse(start, stop)
        assert (rows.starts.dtype, rows.columns.dtype) == (np.int64, np.int32)
        assert rows.dtype == source.working_dtype and rows.starts[0] == 0
        assert (np.diff(rows.row_of_each_value() * rows.d + rows.columns) > 0).all()
        np.testing.assert_array_equal(rows.toarray(), expected[start:stop])
        dense = source.read(start, stop, np.ones(rows.shape, rows.dtype))
        np.testing.assert_array_equal(dense, expected[start:stop])
    starts = source.read_sparse(0, n).starts
    for rows in (1, 17, n):
        assert source.most_stored(rows) >= (starts[rows:] - starts[:-rows]).max()


@pytest.mark.parametrize("columns", [None, [30, 2, 17]])
@pytest.mark.parametrize("dtype", [np.float32, np.int64, bool])
def test_rows_in_memory(columns, dtype, monkeypatch):
    monkeypatch.setattr("incseed._sources.views.sparse._ENTRIES_PER_STEP", 20)
    matrix = untidy()
    matrix.data = matrix.data.astype(dtype)
    expected = matrix.toarray()[:, columns or slice(None)]
    source = open_source(matrix, columns=columns)
    assert not source.costly
    check(source, expected)
    check(RowExcerpt(source.read_sparse(0, 300), 0, 300, "sent"), expected)


def test_files_and_their_copies(tmp_path, monkeypatch):
    monkeypatch.setattr("incseed._sources.density._KNOTS", 50)
    parts = [untidy(seed=0), untidy(seed=1).astype(np.float64), untidy(seed=2)]
    paths = [tmp_path / f"{i}.h5ad" for i in range(3)]
    for part, path in zip(parts, paths, strict=True):
        anndata.AnnData(part).write_h5ad(path, compression="gzip")
    for count in (1, 3):
        expected = np.vstack([part.toarray() for part in parts[:count]])
        with closing(open_source(paths[:count])) as source:
            assert source.costly and source.most_stored(200) < 2 * 200 * 9
            check(source, expected)
            with closing(pickle.loads(pickle.dumps(source))) as copy:
                check(copy, expected)


@pytest.mark.parametrize("shape", [(40, 300), (200_000, 30)])
def test_columns_are_sorted_into_rows(shape):
    matrix = untidy(2000, shape[0]).T[:, : shape[1] * 6]
    source = open_source(matrix, columns=slice(1, 25), scratch_memory=0)
    assert source.about.spooled
    check(source, matrix[:, 1:25].toarray())


def test_sorting_keeps_to_the_memory_limit(tmp_path):
    matrix = scipy.sparse.random(30_000, 100, 0.2, "csc", np.float64, random_state=0)
    anndata.AnnData(matrix).write_h5ad(tmp_path / "a.h5ad")
    with closing(open_source([tmp_path / "a.h5ad"], scratch_memory=2**18)) as source:
        assert not source.portable
        tracemalloc.start()
        source.most_stored(1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**21 < matrix.data.nbytes / 2
        np.testing.assert_array_equal(source.read_sparse(0, 30_000).toarray(), matrix.toarray())


def test_many_files_by_column_are_sorted_once(tmp_path, assert_refused):
    matrix, paths = untidy().tocsc(), [tmp_path / f"{i}.h5ad" for i in range(2)]
    for path in paths:
        anndata.AnnData(matrix).write_h5ad(path)
    with closing(open_source(paths)) as source:
        paths[0].unlink()
        check(source, np.vstack([matrix.toarray()] * 2))
    with h5py.File(paths[1], "r+") as file:
        file["X/indices"][5] = 300
    assert_refused(OSError, "damaged: it has row numbers outside", paths[1])
