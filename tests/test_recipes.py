"""The recipes run on files as their users have them, and give what they promise."""

import os

import anndata
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from support import blobs
from test_docs import ROOT, run_examples

from incseed import Seeder


def write_inputs(X):
    for folder in ("shards", "runs", "daily"):
        os.mkdir(folder)
    for number, part in enumerate(np.split(X, [1500, 2500])):
        columns = {"id": [f"doc {i}" for i in range(len(part))], "embedding": list(part)}
        pq.write_table(pa.table(columns), f"shards/part-{number}.parquet")
        with h5py.File(f"runs/run-{number}.h5", "w") as file:
            file["coordinates"], file["time"] = part.reshape(-1, 4, 3), np.arange(len(part))
    write_day("daily/tuesday.h5", X[:2000])
    anndata.AnnData(np.abs(X), obsm={"X_pca": X[:, :8]}).write_h5ad("cells.h5ad")
    table = pd.DataFrame(X[:, :3] * [1, 50, 1000], columns=["length", "width", "mass"])
    table.assign(name="a specimen").to_csv("table.csv", index=False)


def write_day(path, X):
    with h5py.File(path, "w") as file:
        file["points"] = X


def test_recipes(write_h5, tmp_path, monkeypatch):
    X = blobs(4000, 12, clusters=5, spread=0.05)
    write_h5(X)
    monkeypatch.chdir(tmp_path)
    write_inputs(X)
    page = (ROOT / "docs" / "recipes.md").read_text()
    names = run_examples(page)
    assert names["index"].ntotal == 4000
    assert anndata.read_h5ad("cells.h5ad").obs["kmeans"].nunique() == 5
    assert [len(np.load(f"runs/run-{i}.states.npy")) for i in range(3)] == [1500, 1000, 1500]
    assert len(pd.read_csv("labels.csv")) == 4000 and len(pd.read_csv("centers.csv")) == 5

    def codes():
        return Seeder(X[:2000], init=names["codebook"]).assign()

    yesterday = codes()
    write_day("daily/friday.h5", X[2000:] + 10)
    names = run_examples(page[page.index("## Shards") : page.index("## A CSV")], names)
    assert len(names["codebook"]) == 100 and names["codebook"].max() > 8
    assert (codes() == yesterday).mean() > 0.8
