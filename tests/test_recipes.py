"""The recipes run on files as their users have them, and give what they promise."""

import os
import re

import anndata
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import blobs, embeddings
from test_docs import ROOT, run_examples

from incseed import Seeder

SECTIONS = re.split("^## ", (ROOT / "docs" / "recipes.md").read_text("utf-8"), flags=re.MULTILINE)[
    1:
]
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS}
VECTORS = embeddings(3000).astype(np.float32)
VECTORS[2990:] = VECTORS[:10] * 1.001


def write_shards(folder):
    os.makedirs(folder)
    for number, rows in enumerate(np.split(np.arange(len(VECTORS)), [1500, 2500])):
        columns = {"id": [f"doc {row}" for row in rows], "embedding": list(VECTORS[rows])}
        pq.write_table(pa.table(columns), f"{folder}/part-{number}.parquet")


def write_day(path, X):
    with h5py.File(path, "w") as file:
        file["points"] = X


@pytest.fixture
def cook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda titles, names=None: run_examples("".join([*RECIPES.values()][titles]), names)


def test_recipes_for_embeddings(cook):
    write_shards("shards")
    pq.write_table(pa.table({"id": range(50), "embedding": list(VECTORS[:50])}), "new.parquet")
    names = cook(slice(0, 4))
    distances = ((VECTORS[:, None] - names["model"].centers.astype(float)) ** 2).sum(axis=2)
    labels, rows = distances.argmin(axis=1), np.argsort(distances.min(axis=1))
    seventh = [f"doc {row}" for row in rows if labels[row] == 7]
    assert {*names["members"]["id"]} == {*names["seventh"]["id"]} == {*seventh}
    assert [*names["typical"]["ids"][7]] == seventh[:3]
    assert names["nearest_ids"].filter(label=7)["id"][0].to_list() == seventh[:3]
    assert (pd.read_parquet("new-labels.parquet")["label"] == labels[:50]).all()
    assert {*names["duplicates"]} == {f"doc {row}" for row in range(2990, 3000)}
    assert names["index"].ntotal == 3000
    assert (names["quantizer"].reconstruct_n() == names["centroids"]).all()
    assert (names["neighbors"][:, 0] == 2500 + np.arange(100)).mean() > 0.9


def test_the_other_recipes(cook, write_h5):
    """That for S3 is run with the tests of object storage."""
    X = blobs(4000, 12, clusters=5, spread=0.05)
    write_h5(X), os.mkdir("runs"), os.mkdir("daily")
    for number, part in enumerate(np.split(X, [1500, 2500])):
        with h5py.File(f"runs/run-{number}.h5", "w") as file:
            file["coordinates"], file["time"] = part.reshape(-1, 4, 3), np.arange(len(part))
    write_day("daily/tuesday.h5", X[:2000])
    anndata.AnnData(np.abs(X), obsm={"X_pca": X[:, :8]}).write_h5ad("cells.h5ad")
    names = cook(slice(5, None))
    assert anndata.read_h5ad("cells.h5ad").obs["kmeans"].nunique() == 5
    assert pd.read_csv("cells.csv")["label"].nunique() == 5
    assert [len(np.load(f"runs/run-{i}.states.npy")) for i in range(3)] == [1500, 1000, 1500]

    def codes():
        return Seeder(X[:2000], init=names["codebook"]).assign()

    yesterday = codes()
    write_day("daily/friday.h5", X[2000:] + 10)
    names = run_examples(RECIPES["Shards that arrive daily"], names)
    assert len(names["codebook"]) == 100 and names["codebook"].max() > 8
    assert (codes() == yesterday).mean() > 0.8
