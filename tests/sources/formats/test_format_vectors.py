"""A column of vectors is read alike, whatever holds it."""

import json
import re
from pathlib import Path

import dask
import dask.dataframe as dd
import datasets
import duckdb
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from incseed import KMeans, Seeder, kmeans_plusplus
from incseed._sources import open_source

X = np.random.default_rng(0).integers(-999, 999, (900, 5)).astype(np.float32) / 8 + 0.0625
SPARK = Path(__file__).parent / "spark" / "vectors.parquet"


def parquet(table, folder, **options):
    pq.write_table(table, folder / "a.parquet", row_group_size=400, **options)
    return folder / "a.parquet"


def arrow(table, folder, opener=pa.ipc.new_file):
    with opener(folder / "a.arrow", table.schema) as writer:
        writer.write_table(table, 400)
    return folder / "a.arrow"


def shards(table, folder):
    for number in range(3):  # pandas gives a column of None the type null
        table.slice(300 * number, 300).to_pandas().to_parquet(folder / f"{number}.parquet")
    return folder


def by_duckdb(query, table, path):
    duckdb.sql(f"copy ({query}) to '{path}'")
    return path


def by_pandas(frame, path, **options):
    frame.to_csv(path, index=False, **options)
    return path


def as_text(table, form=json.dumps, kind=None):
    texts = [None if row is None else form(row) for row in table["emb"].to_pylist()]
    return table.set_column(1, "emb", pa.array(texts, kind or pa.string()))


def as_lists(table):
    return pd.DataFrame(table.to_pydict())


def lazy_frame(table, folder):
    return dd.read_parquet(parquet(table, folder), split_row_groups=True)


ARRAYS = 'select title, (case when len(emb) > 0 then emb end)::float[5] as emb from "table"'


def csv_shards(table, folder):
    for number in range(3):
        by_pandas(as_lists(table.slice(300 * number, 300)), folder / f"{number}.csv")
    return folder / "*.csv"


HOLDERS = {
    "csv shards": csv_shards,
    "parquet": parquet,
    "shards": shards,
    "duckdb arrays": lambda table, to: by_duckdb(ARRAYS, table, to / "a.parquet"),
    "list view": lambda table, to: arrow(
        table.set_column(1, "emb", pa.array(table["emb"].to_pylist(), pa.list_view(pa.float32()))),
        to,
    ),
    "frame": lambda table, to: pd.read_parquet(parquet(table, to)),
    "frame of lists": lambda table, to: as_lists(table),
    "frame of arrow": lambda table, to: table.to_pandas(types_mapper=pd.ArrowDtype),
    "frame of text": lambda table, to: as_text(table).to_pandas(),
    "frames": lambda table, to: (batch.to_pandas() for batch in table.to_batches(100)),
    "dask frame": lazy_frame,
    "dataset": lambda table, to: datasets.Dataset(table),
    "iterable dataset": lambda table, to: datasets.Dataset(table).to_iterable_dataset(),
    "relation": lambda table, to: duckdb.from_arrow(table),
    "text in parquet": lambda table, to: parquet(as_text(table), to),
    "text in arrow": lambda table, to: arrow(as_text(table), to, pa.ipc.new_stream),
    "text in polars": lambda table, to: pl.from_arrow(as_text(table)),
    "csv of lists": lambda table, to: by_pandas(as_lists(table), to / "a.csv"),
    "csv of arrays": lambda table, to: by_pandas(table.to_pandas(), to / "a.csv"),
    "csv of duckdb": lambda table, to: by_duckdb('from "table"', table, to / "a.csv"),
    "tsv": lambda table, to: by_pandas(as_lists(table), to / "a.tsv", sep="\t"),
}


def table_with(rows):
    titles = [f"title, {chr(97 + i % 26)}" for i in range(len(rows))]
    return pa.table({"title": titles, "emb": pa.array(rows, pa.list_(pa.float32()))})


@pytest.mark.parametrize("holder", HOLDERS)
def test_the_vectors_are_the_points(holder, tmp_path, table_of):
    def held():
        return HOLDERS[holder](table_with(X.tolist()), tmp_path)

    assert_array_equal(table_of(held()), X)
    assert_array_equal(table_of(held(), columns=["emb"]), X)
    assert_array_equal(table_of(held(), columns=["emb[3]", "emb[0]"]), X[:, [3, 0]])
    assert_array_equal(table_of(held(), columns=slice(0, 4)), X[:, :4])


@pytest.mark.parametrize("missing", [None, []], ids=["null", "empty"])
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_missing_vector_is_a_missing_row(holder, missing, tmp_path, table_of):
    gone = (np.arange(len(X)) < 450) | (np.arange(len(X)) % 50 == 49)
    rows = [missing if absent else row for absent, row in zip(gone, X.tolist(), strict=True)]
    found = table_of(HOLDERS[holder](table_with(rows), tmp_path))
    assert_array_equal(found, np.where(gone[:, None], np.nan, X))


@pytest.mark.parametrize("holder", sorted(HOLDERS.keys() - {"duckdb arrays"}))
def test_a_vector_of_another_length_is_named(holder, tmp_path, table_of):
    rows = X.tolist()
    rows[42] = rows[42][:4]
    with pytest.raises(ValueError, match=r"list of 4 values at (row 42|line 44), column 'emb'"):
        table_of(HOLDERS[holder](table_with(rows), tmp_path))


@pytest.mark.parametrize(
    "form",
    [
        lambda row: "{" + ",".join(map(str, row)) + "}",
        lambda row: str(tuple(row)),
        lambda row: str([row]),
        lambda row: f"(5,[4,3,2,1,0],{row[::-1]})",
        lambda row: str(list(np.float32(row))),
        lambda row: ",".join(map(str, row)),
        lambda row: " ".join(map(str, row)),
        lambda row: np.array2string(np.array(row), 20),
    ],
)
def test_the_spellings_of_a_vector(form, tmp_path, table_of):
    frame = as_text(table_with(X.tolist()), form).to_pandas()
    assert_array_equal(table_of(by_pandas(frame, tmp_path / "a.csv")), X)


@pytest.mark.parametrize("line", ["{key}\t{bare}", "{word}\t{bare}", "[{bare}]", "{key},[{bare}]"])
def test_no_separator_cuts_through_a_vector(line, tmp_path, table_of):
    lines = (
        line.format(key=900 + 7 * i, word="tea", bare=",".join(map(str, row)))
        for i, row in enumerate(X)
    )
    (tmp_path / "a.txt").write_text("\n".join(lines))
    assert_array_equal(table_of(tmp_path / "a.txt"), X)


def test_vectors_longer_than_a_usual_cell(tmp_path, table_of):
    wide = np.random.default_rng(0).normal(size=(3, 10_000))
    path = by_pandas(pd.DataFrame({"emb": wide.tolist()}), tmp_path / "a.csv")
    assert_array_equal(table_of(path), wide)
    with pytest.raises(ValueError, match=r"NumPy printed with '\.\.\.'"):
        table_of(by_pandas(pd.DataFrame({"emb": list(wide)}), path))


def test_positions_count_a_frame_s_own_columns_where_they_can(tmp_path, table_of):
    frame = pd.DataFrame({"a": X[:, 0], "emb": X.tolist(), "b": X[:, 1]})
    for source in (frame, by_pandas(frame, tmp_path / "a.csv")):
        assert_array_equal(table_of(source, columns=[0, 2]), X[:, :2])
        assert_array_equal(table_of(source, columns=[1]), X)
        assert_array_equal(table_of(source, "emb", columns=[1]), X[:, [1]])


def test_text_beside_a_list_column_stays_text(table_of):
    table = table_with(X.tolist())
    table = table.append_column("copy", as_text(table)["emb"])
    assert_array_equal(table_of(table), X)
    assert_array_equal(table_of(table, columns=["copy"]), X)


def test_arrays_and_lists_of_vectors(table_of):
    items, expected = pd.Series([*X[:8], None, X[9].astype(float) / 3]), X[:10].astype(float)
    expected[8:] = [np.nan] * 5, items[9]
    for source in (items, items.to_numpy(), items.to_frame().to_numpy(), items.tolist()):
        assert_array_equal(table_of(source), expected)
    whole = pd.Series(list(X)).to_numpy()
    assert_array_equal(
        kmeans_plusplus(whole, 3, random_state=0)[0], kmeans_plusplus(X, 3, random_state=0)[0]
    )
    model = KMeans(3, random_state=0).fit(pd.DataFrame({"emb": whole}))
    assert_array_equal(model.predict(whole), KMeans(3, random_state=0).fit(X).labels_)


def test_a_dataset_keeps_its_own_order(table_of):
    data = datasets.Dataset.from_dict({"emb": X, "other": X[:, :2]}).shuffle(0).select(range(99))
    expected = np.array(data["emb"][:])
    assert_array_equal(table_of(data, columns=["emb"]), expected)
    assert_array_equal(table_of(data["emb"]), expected)
    with pytest.raises(ValueError, match="transform"):
        open_source(data.with_transform(dict))
    with pytest.raises(ValueError, match="splits 'train'"):
        open_source(datasets.DatasetDict(train=data))


def test_dask_is_told_not_to_make_text_of_arrays(assert_seeds_as):
    frame = pd.DataFrame({"emb": list(X)})
    with pytest.warns(match="convert-string"):
        Seeder(dd.from_pandas(frame, 3))
    with dask.config.set({"dataframe.convert-string": False}):
        assert_seeds_as(dd.from_pandas(frame, 3), X)


def test_spark_vectors(table_of):
    expected = np.array([[i, 0, i / 4] if i % 3 else [0, 0, i] for i in range(1, 41)])
    expected[6] = np.nan
    for source in (SPARK, pq.read_table(SPARK), pd.read_parquet(SPARK)):
        assert_array_equal(table_of(source, columns=["features"]), expected)
    assert_array_equal(table_of(SPARK, columns=["features[2]", "id"])[:, 0], expected[:, 2])


def test_sparse_spark_vectors_stay_sparse():
    source = open_source(SPARK, columns=["hashed"])
    rows = source.read_sparse(5, 8)
    assert (source.shape, rows.starts.tolist()) == ((40, 2**18), [0, 2, 3, 5])
    assert rows.columns.tolist() == [6, 2**18 - 7, 0, 8, 2**18 - 9]
    assert_array_equal(rows.values, [1, 3, np.nan, 1, 4])


@pytest.mark.parametrize("axes", [(0, 2, 1, 3), (0, 3, 1, 2)])
def test_a_tensor_s_permutation_is_followed(axes, tmp_path, table_of):
    stored, permutation = np.arange(240.0).reshape(10, 2, 3, 4), [axis - 1 for axis in axes[1:]]
    kind = pa.fixed_shape_tensor(pa.float64(), [2, 3, 4], permutation=permutation)
    lists = pa.FixedSizeListArray.from_arrays(stored.ravel(), 24)
    table = pa.table({"t": pa.ExtensionArray.from_storage(kind, lists)})
    for source in (table, parquet(table, tmp_path), arrow(table, tmp_path)):
        assert_array_equal(table_of(source), stored.transpose(axes).reshape(10, 24))


def test_several_vectors_in_a_row_are_to_be_flattened(table_of):
    documents = np.split(X, [2, 5, 6, 400])
    column = pa.array([each.tolist() for each in documents])
    for source, flat in (
        (column, pc.list_flatten(column)),
        (s := pd.Series(documents), s.explode()),
    ):
        with pytest.raises(ValueError, match=r"3 vectors at row 1.*list_flatten.*explode"):
            table_of(source)
        assert_array_equal(table_of(flat), X)


def test_bfloat16_of_ml_dtypes(assert_seeds_as, tmp_path):
    halves = X.astype(ml_dtypes.bfloat16)
    exact = halves.astype(np.float32)
    for source in (halves, iter(np.split(halves, 3)), pd.Series(list(halves))):
        assert_seeds_as(source, exact)
    model = KMeans(3, random_state=0).fit(halves)
    assert model.clustering_.predict(halves[5]) == model.labels_[5]
    np.save(tmp_path / "a.npy", halves)
    with pytest.raises(ValueError, match="bfloat16") as refusal:
        Seeder(tmp_path / "a.npy")
    line = re.search(r"pass (\(x.*)", str(refusal.value))[1]
    assert_array_equal(eval(line, {"x": np.load(tmp_path / "a.npy")}), exact)


def test_tensors_of_pytorch(assert_seeds_as):
    torch = pytest.importorskip("torch")
    halves = torch.from_numpy(X).bfloat16().requires_grad_()
    exact = halves.detach().float().numpy()
    for source in (halves, iter(halves.split(200)), list(halves)):
        assert_seeds_as(source, exact)
    model = KMeans(3, random_state=0).fit(halves)
    assert model.clustering_.predict(halves[5]) == model.labels_[5]


WORDS = [
    "the",
    '"',
    "#",
    ",",
    "7",
    "NA",
    "a\u00a0b",
    "'\"x",
    "#tag",
    *(f"w{i}" for i in range(891)),
]


@pytest.mark.parametrize("counts", [True, False], ids=["word2vec", "glove"])
def test_word_vectors(counts, tmp_path, table_of):
    from gensim.models import KeyedVectors

    vectors = KeyedVectors(X.shape[1])
    vectors.add_vectors(WORDS, X)
    vectors.save_word2vec_format(tmp_path / "a.txt", write_header=counts)
    assert open_source(tmp_path / "a.txt").notes == ()
    assert_array_equal(table_of(tmp_path / "a.txt"), X)
    assert_array_equal(table_of(tmp_path / "a.txt", columns=slice(1, None)), X)


def test_word_vectors_that_are_not_whole(tmp_path, table_of):
    (tmp_path / "a.vec").write_text("9 2\n1 0.5 1.5 \n. . . 2.5 3.5 \n3 4.5 5.5 \n")
    assert table_of(tmp_path / "a.vec").tolist() == [[0.5, 1.5], [2.5, 3.5], [4.5, 5.5]]
    with pytest.warns(match="counts 9 words, but it has 3"):
        Seeder(tmp_path / "a.vec")
    (tmp_path / "a.vec").write_text("3 2\na 0.5 1.5\nb 1 2.5 3.5\nc 4.5 5.5\n")
    with pytest.raises(ValueError, match="line 3 .* 4 cells"):
        Seeder(tmp_path / "a.vec")


def test_a_short_file_whose_last_vectors_are_missing(tmp_path, table_of):
    frame = pd.DataFrame({"title": "a b", "emb": [*X[:20].tolist(), *[None] * 30]})
    found = table_of(by_pandas(frame, tmp_path / "a.csv"))
    assert_array_equal(found, np.r_[X[:20], np.full((30, 5), np.nan)])
    with pytest.raises(ValueError, match="NumPy printed.*convert them"):
        table_of(by_pandas(pd.DataFrame({"emb": [np.arange(1536) / 7] * 9}), tmp_path / "a.csv"))


def test_a_model_knows_the_length_of_missing_vectors():
    frame = table_with(X.tolist()).to_pandas()
    model = KMeans(3, random_state=0).fit(frame)
    assert model.clustering_.predict(frame.iloc[9]) == model.labels_[9]
    with pytest.warns(match="skipped 2 of 2"):
        labels = model.clustering_.predict(pd.DataFrame({"emb": [None, []]}), on_missing="skip")
    assert labels.tolist() == [-1, -1]
