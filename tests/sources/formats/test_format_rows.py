"""No row is gained or lost in silence, and no column becomes a coordinate by accident."""

import ast
import re
import warnings

import dask.dataframe as dd
import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from incseed import Seeder
from incseed._sources import open_source

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.random.default_rng(0).normal(size=(60, 6)).round(3)
LETTERS = pd.Index([f"item {chr(97 + i % 26)}" for i in range(60)], name="item")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.csv"


def labels_of(source, **options):
    with Seeder(source, random_state=0, **options) as seeder:
        seeder.take(3)
        return seeder.assign()


@pytest.mark.parametrize(
    ("frame", "line"),
    [
        (pd.DataFrame(X).drop(columns=2), 1),
        (pd.DataFrame(X[:, :4], columns=[0.1, 0.25, 0.5, 0.75]), 1),
        (pd.DataFrame(X, columns=[5, 3, 8, 1, 9, 2]), 1),
        (pd.DataFrame(X, columns=[400.5, 402.1, 403.9, 405.2, 407.7, 409.3]), 1),
        (pd.DataFrame((X * 9).astype(int), LETTERS, range(2015, 1985, -5)), 1),
        (pd.DataFrame(X, columns=pd.MultiIndex.from_product([["a", "b"], range(3)])), 2),
    ],
)
def test_a_header_of_numbers_is_warned_of(frame, line, path):
    frame.to_csv(path, index=bool(frame.index.name))
    with pytest.warns(match=f"line {line} .* read as a point, but is unlike the others"):
        Seeder(path, columns=slice(1, None))


def test_a_header_of_numbers_beside_an_unnamed_index_is_the_header(path, table_of):
    pd.DataFrame(X, LETTERS.rename(None), range(400, 460, 10)).to_csv(path)
    assert_array_equal(table_of(path, columns=["410", "400"]), X[:, [1, 0]])


@pytest.mark.parametrize("form", ["%.18e", "%g", "%d"])
def test_an_ordinary_first_row_is_not_doubted(form, path):
    rng = np.random.default_rng(0)
    for _ in range(30):
        np.savetxt(path, rng.normal(size=(40, rng.integers(1, 7))) * 50, form, ",")
        assert open_source(path).notes == ()


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_a_line_of_empty_cells_keeps_its_place_or_is_named(writer, width, path):
    frame = pd.DataFrame(X[:, :width]).add_prefix("c")
    frame.iloc[[0, 7, 8]] = np.nan
    frame.to_csv(path, index=False) if writer == "pandas" else pl.from_pandas(frame).write_csv(path)
    with pytest.warns(match="lines 2, 9, 10 .* only empty cells.*on_missing='skip'"):
        assert len(labels_of(path)) == 57
    with pytest.warns(match="skipped 3 of 60"):
        assert_array_equal(labels_of(path, on_missing="skip"), labels_of(frame, on_missing="skip"))


def test_empty_lines_at_the_end_are_no_rows(path):
    path.write_text("x,y\n5,2\n3,4.5\n1,7\n,\n,\n")
    assert len(labels_of(path)) == 3
    with pytest.warns(match="lines 5, 6 .* after the last row"):
        assert len(labels_of(path, on_missing="skip")) == 3


def test_a_first_row_with_only_its_name(path, table_of):
    path.write_text("name,x,y\nAnn,,\nBo,1,2.5\nCy,3,4\n")
    assert_array_equal(table_of(path, columns=["x", "y"]), [[np.nan] * 2, [1, 2.5], [3, 4]])
    path.write_text("Ann,,\nBo,1,2.5\nCy,3,4.5\n")
    with pytest.warns(match="line 1 .* left out"):
        Seeder(path, columns=[1, 2])


@pytest.mark.parametrize("row", [0, 30])
def test_a_full_row_that_starts_with_a_hash(row, path, table_of):
    frame = pd.DataFrame(X, LETTERS.where(np.arange(60) != row, "# of items")).add_prefix("c")
    frame.to_csv(path)
    assert_array_equal(table_of(path, columns=slice(1, None)), X)
    with pytest.warns(match=f"line {row + 2} .* starts with #, which is read"):
        Seeder(path, columns=slice(1, None))


def test_a_row_that_is_commented_out(path):
    path.write_text("x,y\n1.5,2\n# 3,4\n# remark\n5,6\n0,1\n")
    with pytest.warns(match="line 3 .* left out as a comment"):
        assert len(labels_of(path)) == 3


def test_quotation_marks_in_a_cell_of_text(tmp_path, table_of):
    path = tmp_path / "a.tsv"
    path.write_text('title\tx\ty\n"Green" tea\t1\t2.5\nplain\t3\t4\n')
    assert table_of(path, columns=["x", "y"]).tolist() == [[1, 2.5], [3, 4]]
    path.write_text('title\tx\ty\nok\t0\t0.5\n"Green\t1\t2.5\nplain\t3\t4\nnail 5"\t5\t6\n')
    with pytest.warns(match="line 3 .* takes in later lines"):
        Seeder(path, columns=["x", "y"])


def test_errors_name_lines(path):
    path.write_text('Title\n\nnote,x,w\n"two\nlines",1.5,1\n\n# remark\nb,,-1\n')
    with pytest.raises(ValueError, match=r"NaN .* at line 8, column 'x' of"):
        Seeder(path, columns=["x"]).take(1)
    with pytest.raises(ValueError, match=r"-1.0 at line 8 of"):
        Seeder(path, columns=["x"], sample_weight="w")
    path.write_text("a,b\n1.5,2\n\n3,\n")
    with pytest.raises(ValueError, match=r"NaN .* at line 4, column 'b' of"):
        Seeder(path, transpose=True).take(1)


def test_a_saved_dataset_gives_its_own_rows_once(tmp_path, table_of):
    data = datasets.Dataset.from_dict({"emb": X})
    data.save_to_disk(tmp_path, num_shards=3)
    data.save_to_disk(tmp_path, num_shards=2)
    datasets.load_from_disk(str(tmp_path)).map(lambda row: {"text": "b"}).shuffle(0)
    assert len(list(tmp_path.glob("*.arrow"))) == 7
    for source in (tmp_path, tmp_path / "*.arrow", tmp_path / "*"):
        assert_array_equal(table_of(source), X)


def test_a_pattern_leaves_out_a_writer_s_records_and_reads_no_file_twice(tmp_path, table_of):
    for name in ("day/part-0.parquet", "day/_temporary/0/part-0.parquet"):
        (tmp_path / name).parent.mkdir(parents=True)
        pq.write_table(pa.table({"emb": list(X)}), tmp_path / name)
    (tmp_path / "day" / "_SUCCESS").touch()
    for pattern in ("day/*", "**", "**/*.parquet"):
        assert_array_equal(table_of(tmp_path / pattern), X)
    with pytest.warns(match="read more than once"):
        Seeder([tmp_path / "day", tmp_path / "day/part-0.parquet"])


def test_the_orders_of_a_folder_and_a_pattern(tmp_path, table_of):
    files = [tmp_path / "part-2.parquet", tmp_path / "part-10.parquet"]
    for file, rows in zip(files, np.split(X, 2), strict=True):
        pq.write_table(pa.table({"emb": list(rows)}), file)
    for source, first, rows in ((tmp_path, 2, X), (tmp_path / "*", 10, np.roll(X, 30, 0))):
        assert_array_equal(table_of(source), rows)
        with pytest.warns(match=f"rows of part-{first}.parquet come before.*pass a list"):
            Seeder(source)
    Seeder(files)


def saved(write, name):
    return lambda frame, folder: (write(frame, folder / name), folder / name)[1]


TABLES = {
    "csv": saved(lambda frame, path: frame.to_csv(path, index=False), "a.csv"),
    "parquet": saved(pd.DataFrame.to_parquet, "a.parquet"),
    "hdf5": saved(lambda frame, path: frame.to_hdf(path, key="a", format="table"), "a.h5"),
    "frame": lambda frame, folder: frame,
    "polars": lambda frame, folder: pl.from_pandas(frame),
    "dask": lambda frame, folder: dd.from_pandas(frame, 2),
}
TOWNS = pd.DataFrame({"x": X[:, 0], "people": (X[:, 2] ** 2 * 99).astype(int) + 1, "y": X[:, 1]})


def offered(problem):
    return ast.literal_eval(re.search(r"columns=(\[.*\])", str(problem))[1])


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    "ids",
    [
        {"n": np.arange(60)},
        {"account": 900 + np.arange(60) ** 2},
        {"userId": np.arange(60) * 7 % 60},
    ],
)
def test_a_column_like_an_id_is_warned_of(table, ids, tmp_path):
    source = TABLES[table](TOWNS.assign(**ids), tmp_path)
    with pytest.warns(match=f"column '{next(iter(ids))}' .* looks like an id") as seen:
        assert Seeder(source).take(1).shape == (1, 4)
    assert_array_equal(labels_of(source, columns=offered(seen[0].message)), labels_of(TOWNS))


@pytest.mark.parametrize("table", TABLES)
def test_the_weights_are_a_column_and_no_remedy_offers_them(table, tmp_path):
    expected = labels_of(X[:, :2], sample_weight=TOWNS.people)
    with pytest.warns(match="column 'people' .* holds the weights") as seen:
        Seeder(TABLES[table](TOWNS, tmp_path), sample_weight="people")
    source = TABLES[table](TOWNS.assign(name="a", n=np.arange(60) + 500), tmp_path)
    with pytest.raises(ValueError, match="'name'") as refusal:
        Seeder(source, sample_weight="people")
    assert offered(refusal.value) == offered(seen[0].message) == ["x", "y"]
    assert_array_equal(labels_of(source, columns=["x", "y"], sample_weight="people"), expected)


def test_vectors_beside_their_weights_need_no_warning():
    table = pa.table({"emb": list(X), "w": X[:, 0] ** 2})
    with warnings.catch_warnings(record=True) as seen:
        found = labels_of(table, sample_weight="w")
    assert not seen
    assert_array_equal(found, labels_of(X, sample_weight=X[:, 0] ** 2))
