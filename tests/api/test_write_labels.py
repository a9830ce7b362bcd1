"""Labels beside their rows, from sources that the real libraries wrote."""

import copy
import csv
import datetime
import decimal
import tracemalloc
from pathlib import Path

import anndata
import datasets
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from pyarrow import feather
from support import blobs, refined
from systems import replaces_an_open_file

from incseed import Clustering, Seeder

N = 6000
X = blobs(N, 8)
MODEL = copy.deepcopy(refined(X, 7))  # without its seeder
DISTANCES = ((X[:, None].astype(float) - MODEL.centers) ** 2).sum(axis=2)
IDS = [f"doc {i} é" for i in range(N)]
TYPED = pa.table(
    {
        "id": IDS,
        "huge": pa.array(2**64 - 1 - np.arange(N, dtype=np.uint64)),
        "small": pa.array([i % 100 if i % 7 else None for i in range(N)], pa.int8()),
        "when": pa.array(np.arange(N), pa.timestamp("ns", "Europe/Oslo")),
        "day": [datetime.date(2020, 1, 1 + i % 28) for i in range(N)],
        "price": [decimal.Decimal(i) / 100 for i in range(N)],
        "kind": pa.array([f"kind {i // 1000}" for i in range(N)]).dictionary_encode(),
        "tags": [["a"] * (i % 3) for i in range(N)],
        "place": [{"x": i, "y": "north"} for i in range(N)],
        "blob": [bytes([i % 256]) for i in range(N)],
    }
)
WHOLE = TYPED.append_column("emb", pa.array(list(X)))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(source, keep, **options):
    MODEL.write_labels("out.parquet", source, keep, memory_limit="9MiB", **options)
    table = pq.read_table("out.parquet")
    assert table["label"].to_pylist() == DISTANCES.argmin(axis=1).tolist()
    np.testing.assert_allclose(table["distance"], DISTANCES.min(axis=1))
    return table


@pytest.mark.parametrize("form", ["parquet", "feather", "stream", "table"])
def test_types_are_kept(form):
    pq.write_table(WHOLE, "parquet", row_group_size=700)
    feather.write_feather(WHOLE, "feather", chunksize=900)
    with pa.ipc.new_stream("stream", WHOLE.schema) as writer:
        writer.write_table(WHOLE, 800)
    names = TYPED.column_names[::-1]
    table = written(WHOLE if form == "table" else form, names, columns=["emb"])
    assert table.column_names == [*names, "label", "distance"]
    pq.write_table(TYPED, "expected")
    for name, expected in zip(TYPED.column_names, pq.read_table("expected").columns, strict=True):
        assert table[name].type == expected.type
        assert table[name].to_pylist() == expected.to_pylist()


@pytest.mark.filterwarnings("ignore:in the ")
@pytest.mark.parametrize("source", ["in", "in/*.parquet"])
def test_twelve_shards(tmp_path, source):
    (tmp_path / "in").mkdir()
    for i in range(12):
        shard = WHOLE.slice(500 * i, 500).select(["id", "emb"])
        shard = shard.append_column("n", pa.array(range(500), pa.int16() if i else pa.int64()))
        pq.write_table(shard, f"in/{i}.parquet", row_group_size=170)
    MODEL.write_labels("out.parquet", source, ["id", "n"], columns=["emb"], n_threads=2)
    table = pd.read_parquet("out.parquet")
    rows = [500 * int(Path(f).stem) for f in table["file"]] + table["row"]
    assert sorted(rows) == [*range(N)] and (table["n"] == table["row"]).all()
    assert [*table["id"]] == [IDS[row] for row in rows]
    assert (table["label"] == DISTANCES.argmin(axis=1)[rows]).all()


@pytest.mark.parametrize("writers", ["pandas", "mixed"])
def test_shards_with_categories_of_their_own(writers):
    cities = [f"city {row // 10}" for row in range(N)]
    for i in range(6):
        rows = slice(1000 * i, 1000 * i + 1000)
        frame = pd.DataFrame({"city": pd.Categorical(cities[rows]), "emb": list(X[rows])})
        frame.to_parquet(f"{i}.pq")
        if writers == "mixed" and i % 3:
            kind = pl.String if i % 3 == 1 else pl.Categorical
            pl.DataFrame(
                {"city": cities[rows], "emb": X[rows]}, {"city": kind, "emb": pl.List(pl.Float32)}
            ).write_parquet(f"{i}.pq")
    assert written("?.pq", "city")["city"].to_pylist() == cities


def test_ids_of_matlab_and_of_loom():
    with h5py.File("x.mat", "w") as file:
        file["X"], file["id"] = X.T, np.arange(N)[None] * 3
        file["X"].attrs["MATLAB_class"], file["id"].attrs["MATLAB_class"] = b"single", b"int64"
    assert written("x.mat", "id", dataset="X")["id"].to_pylist() == [*range(0, 3 * N, 3)]
    with h5py.File("x.loom", "w") as file:
        file["matrix"], file["col_attrs/CellID"] = X.T, IDS
        file["row_attrs/Gene"] = [*"abcdefgh"]
    assert written("x.loom", "CellID")["CellID"].to_pylist() == IDS


def in_h5(stored_ids):
    with h5py.File("x.h5", "w") as file:
        file["part/points"] = X
        file.create_dataset("part/id", data=stored_ids, compression="gzip")
    return "x.h5"


def in_zarr():
    group = zarr.open_group("x.zarr", mode="w")
    group["points"], group["id"] = X, np.array(IDS)
    return "x.zarr"


def in_npz():
    np.savez("x.npz", points=X, id=np.array(IDS))
    return "x.npz"


def in_records():
    records = np.empty(N, [("emb", "f4", 8), ("id", "S20")])
    records["emb"], records["id"] = X, [name.encode() for name in IDS]
    with h5py.File("x.h5", "w") as file:
        file["table"] = records
    return "x.h5"


def in_csv():
    pd.DataFrame({"id": IDS, "emb": map(str, X.tolist())}).to_csv("x.csv.gz", index=False)
    return "x.csv.gz"


SOURCES = {
    "h5 text": lambda: in_h5(np.array(IDS, h5py.string_dtype())),
    "h5 bytes": lambda: in_h5(np.char.encode(IDS)),
    "zarr": in_zarr,
    "npz": in_npz,
    "records": in_records,
    "csv": in_csv,
    "pandas": lambda: pd.DataFrame({"id": IDS, "emb": list(X)}),
    "pandas index": lambda: pd.DataFrame(X, pd.Index(IDS, name="id")),
    "polars": lambda: pl.DataFrame({"id": IDS, "emb": X}),
    "datasets": lambda: datasets.Dataset.from_dict({"id": IDS[::-1], "emb": X[::-1]}).select(
        range(N - 1, -1, -1)
    ),
}


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("kind", SOURCES)
def test_ids_of_every_source(kind):
    options = {"columns": ["emb"]} if kind == "records" else {}
    assert written(SOURCES[kind](), "id", **options)["id"].to_pylist() == IDS


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["x.h5ad", "x.zarr", "object"])
def test_anndata(form):
    kinds = [None if i % 9 == 0 else "TB"[i % 2] for i in range(N)]
    counts = [None if i % 5 == 0 else i for i in range(N)]
    obs = pd.DataFrame({"kind": pd.Categorical(kinds), "n": pd.array(counts, "Int32")}, IDS)
    cells = anndata.AnnData(np.abs(X[:, :2]), obs, obsm={"X_pca": X})
    cells.write_h5ad("x.h5ad"), cells.write_zarr("x.zarr")
    source = cells if form == "object" else form
    table = written(source, ["obs_names", "kind", "n"], dataset="obsm/X_pca")
    assert [column.to_pylist() for column in table.columns[:3]] == [IDS, kinds, counts]
    assert pa.types.is_dictionary(table["kind"].type) and table["n"].type == pa.int32()


@pytest.mark.filterwarnings("ignore")
def test_the_rows_of_a_csv_file_keep_their_place_and_their_text():
    with open("x.csv", "w") as file:
        file.write("zip;n;share;note;a;b\n007;1;0.5;x;0;1\n\n# remark\n")
        file.write('10;;2;"two\nlines";;1\n;;;;;\n20;9007199254740993;;;5;5\n')
    with Seeder("x.csv", columns=["a", "b"], on_missing="skip", random_state=0) as seeder:
        seeder.take(1)
        seeder.refine().write_labels("out.parquet", keep=["zip", "n", "share", "note"])
    assert pq.read_table("out.parquet").drop_columns("distance").to_pydict() == {
        "zip": ["007", "10", "", "20"],
        "n": [1, None, None, 9007199254740993],
        "share": [0.5, 2.0, None, None],
        "note": ["x", "two\nlines", "", ""],
        "label": [0, -1, -1, 0],
    }


def test_text_never_becomes_a_formula():
    risky = ["=1+1", "+49", "-x", "@a", "\t=b", " =c", "\r=d", "'=e"]
    safe = ['a,"b"', "a;=1", "two\n=lines", "it's"]
    frame = pd.DataFrame({"=name": risky + safe, "n": -np.arange(12), "emb": list(X[:12])})
    MODEL.write_labels("out.csv", frame, ["=name", "n"], columns=["emb"])
    with open("out.csv", newline="") as file:
        texts, numbers, *_ = zip(*csv.reader(file), strict=True)
    assert [*texts] == ["'" + text for text in ["=name", *risky]] + safe
    assert numbers[1:3] == ("0", "-1")


def test_a_kept_name_makes_way_for_ours():
    with pytest.warns(UserWarning, match="'label' is written as 'source_label'"):
        table = written(pa.table({"label": IDS, "emb": list(X)}), ["label"])
    assert table["source_label"].to_pylist() == IDS


def test_memory_does_not_grow_with_the_rows():
    n, pool = 400_000, pa.proxy_memory_pool(pa.default_memory_pool())
    titles = np.char.add("a title of some length " * 4, np.arange(n).astype(str))
    table = pa.table({"title": titles, "x": np.arange(n) % 9.5})
    pq.write_table(table, "x.parquet", row_group_size=n)
    model, usual = refined(np.arange(9.0)[:, None], 3), pa.default_memory_pool()
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        model.write_labels("out.parquet", "x.parquet", "title", columns=["x"], memory_limit="16MiB")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)
    assert 0 < pool.max_memory() < 16 * 2**20 - peak < table.nbytes / 2
    assert pq.read_table("out.parquet")["title"].equals(table["title"])


@pytest.mark.parametrize(
    ("path", "source", "keep", "message"),
    [
        ("out.csv", lambda: X, "id", "no other columns"),
        ("out.csv", lambda: iter([X]), "id", "no other columns"),
        ("out.csv", in_npz, "ids", "no dataset or column of numbers 'ids'.*'id'"),
        ("out.csv", lambda: in_h5(np.arange(N - 1)), "id", "5,999 values, but there are 6,000"),
        ("out.csv", lambda: pd.DataFrame({"id": [1, "a"], "e": list(X[:2])}), "id", "one type"),
        ("out.csv", lambda: X, [1], "list of column names"),
        ("out.h5", in_npz, "id", "needs a table"),
        ("out.csv", lambda: None, None, "pass the rows as source="),
        ("x.h5", lambda: in_h5(np.arange(N)), None, "x.h5"),
    ],
)
def test_refusals(tmp_path, path, source, keep, message):
    source = source()
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=message):
        MODEL.write_labels(path, source, keep)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_model_does_not_replace_its_own_file():
    MODEL.save("model.parquet")
    with pytest.raises(ValueError, match=r"model\.parquet"):
        Clustering.load("model.parquet").write_labels("model.parquet", X)
    assert (Clustering.load("model.parquet").centers == MODEL.centers).all()


@replaces_an_open_file
def test_ids_of_a_file_that_was_replaced_are_refused(tmp_path):
    pq.write_table(WHOLE.select(["id", "emb"]), "x.parquet")
    with Seeder("x.parquet", random_state=0) as seeder:
        seeder.take(3)
        model = seeder.refine()
        pq.write_table(WHOLE.select(["id", "emb"]).take(np.arange(N)[::-1]), "new.parquet")
        (tmp_path / "new.parquet").replace("x.parquet")
        with pytest.raises(OSError, match="changed"):
            model.write_labels("out.parquet", keep=["id"])
    assert not (tmp_path / "out.parquet").exists()
