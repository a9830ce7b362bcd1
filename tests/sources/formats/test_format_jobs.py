"""Each kind of storage on Dask, with every method, and through a checkpoint."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client
from support import blobs, rows_of

from incseed import Seeder

X = blobs(3000, 5, dtype=np.float64)
FRAME = pd.DataFrame(X, columns=list("abcde"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    (folder / "parts").mkdir()
    for number, part in enumerate(np.split(X, 3)):
        table = pa.table({"other": list(part + 1), "emb": list(part), "w": np.abs(part[:, 0])})
        pq.write_table(table, folder / "parts" / f"{number}.parquet", data_page_size=4096)
    FRAME.to_feather(folder / "a.feather", chunksize=700)
    FRAME.to_csv(folder / "a.csv", index=False)
    np.savez_compressed(folder / "a.npz", X)
    return folder


@pytest.fixture(params=["parts", "a.feather", "a.csv", "a.npz", "stream", "dask frame"])
def given(request, folder):
    """A function that makes the source, and the options that it needs."""
    if request.param == "stream":
        return lambda: iter(np.split(X, 10)), {}
    if request.param == "dask frame":
        return lambda: dd.from_pandas(FRAME, 3), {}
    return lambda: folder / request.param, {"dataset": "emb"} if request.param == "parts" else {}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    options |= {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with Client(set_as_default=False, **options) as client:
        yield client


def test_on_dask(given, client):
    make, options = given
    assert rows_of(make(), 20, client=client, **options) == rows_of(X, 20)


@pytest.mark.parametrize("method", ["tree", "rejection"])
def test_methods_that_fetch_rows(folder, method):
    found = rows_of(folder / "parts", 20, dataset="emb", method=method)
    assert found == rows_of(X, 20, method=method)


def test_resuming(given, tmp_path):
    make, options = given
    with Seeder(make(), random_state=0, checkpoint=tmp_path / "run.h5", **options) as seeder:
        seeder.take(5)
    again = {} if hasattr(make(), "exists") else {"source": make()}
    with Seeder.resume(tmp_path / "run.h5", **again) as seeder:
        seeder.take(15)
        assert seeder.indices.tolist() == rows_of(X, 20)


def test_a_column_of_weights(folder):
    found = rows_of(folder / "parts", 20, dataset="emb", sample_weight="w")
    assert found == rows_of(X, 20, sample_weight=np.abs(X[:, 0]))
