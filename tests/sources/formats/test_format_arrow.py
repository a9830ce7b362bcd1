import decimal
import sys
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from incseed import Seeder
from incseed._sources import open_source


def lists_of(values, kind="fixed"):
    array = pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), values.shape[1])
    return array.cast(pa.large_list(array.type.value_type)) if kind == "large" else array


def columns_of(values):
    return pa.table({f"c{j}": column for j, column in enumerate(values.T)})


def write_stream(table, path, **options):
    with pa.ipc.new_stream(path, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, 170)


def parquet(**options):
    small = {"row_group_size": 230, "data_page_size": 200, "write_batch_size": 16}
    return lambda table, path: pq.write_table(table, path, **small | options)


def write_feather(table, path, **options):
    with pa.ipc.new_file(path, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, 170)


WRITERS = {
    "small pages": parquet(),
    "plain zstd": parquet(use_dictionary=False, compression="zstd", write_page_checksum=True),
    "full dictionary": parquet(dictionary_pagesize_limit=100, compression="gzip"),
    "pages v2": parquet(data_page_version="2.0", compression="lz4"),
    "uncompressed v2": parquet(data_page_version="2.0", compression="none", use_dictionary=False),
    "without arrow schema": parquet(store_schema=False, use_compliant_nested_type=False),
    "polars parquet": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "feather": lambda table, path: write_feather(table, path, compression="lz4"),
    "arrow": write_feather,
    "zstd stream": lambda table, path: write_stream(table, path, compression="zstd"),
    "polars ipc": lambda table, path: pl.from_arrow(table).write_ipc(path, compression="lz4"),
}


@pytest.fixture(params=[*WRITERS, "in memory"])
def stored(request, tmp_path):
    def store(table):
        if request.param == "in memory":
            return pa.Table.from_batches(table.to_batches(170))
        WRITERS[request.param](table, str(tmp_path / "table"))
        return tmp_path / "table"

    return store


def test_numeric_columns(stored, points, assert_seeds_as):
    wide = np.hstack([points] * 6)
    assert_seeds_as(stored(columns_of(wide)), wide)


@pytest.mark.parametrize("kind", ["fixed", "large"])
def test_a_list_column_beside_text(stored, kind, points, table_of):
    text = pa.array([f"a rather long title, number {i}" for i in range(len(points))])
    nested = pa.StructArray.from_arrays([text, pa.nulls(len(text)).cast("int8")], ["a", "b"])
    table = pa.table([text, text.dictionary_encode(), nested, lists_of(points, kind)], list("tdse"))
    source = stored(table)
    assert_array_equal(table_of(source), points)
    assert_array_equal(table_of(source, columns=slice(1, 3)), points[:, 1:3])
    assert_array_equal(table_of(source, columns=["e[5]", "e[0]"]), points[:, [5, 0]])


def test_every_type_of_number_with_nulls(stored, table_of):
    rng, arrays, expected = np.random.default_rng(0), {}, []
    for code in ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]:
        values = rng.integers(-100, 100, 500).astype(code)
        for share in (0, 0.3):
            missing = rng.random(500) < share
            arrays[f"{code} {share}"] = pa.array(values, mask=missing)
            expected.append(np.where(missing, np.nan, values.astype(float)))
    arrays["price"] = pa.array([decimal.Decimal(i) / 100 if i else None for i in range(500)])
    expected.append([i / 100 if i else np.nan for i in range(500)])
    assert_array_equal(table_of(stored(pa.table(arrays))), np.transpose(expected))


def test_null_lists_and_null_values(stored, points, table_of):
    rng = np.random.default_rng(0)
    points[rng.random(points.shape) < 0.1] = np.nan
    absent = (rng.random(len(points)) < 0.2) | (np.arange(len(points)) < 80)
    points[absent] = np.nan
    rows = [None if gone else row for gone, row in zip(absent, points.tolist(), strict=True)]
    column = pa.array(rows, pa.list_(pa.float32()), from_pandas=True)
    assert_array_equal(table_of(stored(pa.table({"e": column}))), points)


@pytest.mark.parametrize("lengths", [(2, 4), (4, 0)])
def test_lists_of_several_lengths(stored, lengths, table_of):
    rows = [[1.0] * 3] * 500
    rows[301:303] = [[1.0] * length for length in lengths]
    with pytest.raises(ValueError, match=f"list of {lengths[0]} values at row 301, column 'e'"):
        table_of(stored(pa.table({"e": rows})))


def test_a_long_run_of_null_lists(tmp_path, table_of):
    values = np.full((3001, 256), np.nan)
    values[-1] = 1
    pq.write_table(pa.table({"e": [None] * 3000 + [[1.0] * 256]}), tmp_path / "a")
    assert_array_equal(table_of(tmp_path / "a"), values)


def test_nested_lists_are_flattened(stored, points, table_of):
    table = pa.table({"image": points.reshape(-1, 2, 3).tolist()})
    assert_array_equal(table_of(stored(table)), points)


@pytest.mark.parametrize("encoding", ["BYTE_STREAM_SPLIT", "DELTA_BINARY_PACKED"])
def test_other_encodings_and_required_columns(encoding, tmp_path, table_of):
    values = np.random.default_rng(0).integers(-(10**6), 10**6, (500, 2), np.int32)
    schema = pa.schema([pa.field(name, pa.int32(), nullable=False) for name in ("c0", "c1")])
    write = parquet(use_dictionary=False, column_encoding=encoding)
    write(columns_of(values).cast(schema), tmp_path / "a.parquet")
    assert_array_equal(table_of(tmp_path / "a.parquet"), values)


def test_tensor_columns(points, tmp_path, table_of):
    table = pa.table({"t": pa.FixedShapeTensorArray.from_numpy_ndarray(points.reshape(-1, 2, 3))})
    for write in (pq.write_table, write_feather):
        write(table, tmp_path / "a")
        assert_array_equal(table_of(tmp_path / "a"), points)


def test_which_columns_are_the_points(points, table_of):
    n, vectors = len(points), lists_of(points)
    keyed = pa.table({"id": np.arange(n), "e": vectors})
    with pytest.warns(UserWarning, match="list column 'e', without 'id'"):
        assert Seeder(keyed).take(2).shape == (2, 6)
    assert table_of(keyed, columns=["id", "e"]).shape == (n, 7)
    two = pa.table({"text": vectors, "image": lists_of(points[:, :4] + 1)})
    assert_array_equal(table_of(two, "image"), points[:, :4] + 1)
    for table in (two, columns_of(points).append_column("e", vectors)):
        with pytest.raises(ValueError, match=r"several columns that could be .*columns="):
            Seeder(table)
    with pytest.raises(ValueError, match=r"'name' \(text.*columns=\['c0'"):
        Seeder(columns_of(points).append_column("name", pa.array(["a"] * n)))


@pytest.mark.parametrize("index", [None, "key"])
def test_a_pandas_index_is_not_data(index, points, tmp_path, table_of):
    frame = pd.DataFrame(points, pd.Index(np.arange(len(points)) ** 2, name=index), list("abcdef"))
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (tmp_path / "a.parquet", pa.Table.from_pandas(frame)):
        assert_array_equal(table_of(source), points)
    if index:
        assert_array_equal(table_of(tmp_path / "a.parquet", columns=[index])[:, 0], frame.index)


def test_a_folder_and_a_pattern(points, tmp_path, assert_seeds_as):
    folder, frame = tmp_path / "set.parquet", pd.DataFrame(points, columns=list("abcdef"))
    dd.from_pandas(frame, 12).to_parquet(folder, write_metadata_file=True)
    frame[:0].to_parquet(folder / "part.12.parquet")
    (folder / "_SUCCESS").touch()
    (folder / "_temporary").mkdir()
    frame.to_parquet(folder / "_temporary" / "part.0.parquet")
    with pytest.warns(UserWarning, match="empty"):
        assert_seeds_as(folder, points)
    assert_seeds_as(folder / "part.?.parquet", points[: -len(points) // 12 * 2 + 2])
    (folder / "_delta_log").mkdir()
    with pytest.raises(ValueError, match="Delta Lake"):
        Seeder(folder)


def test_frames(points, assert_seeds_as, table_of):
    assert_seeds_as(pl.DataFrame(points), points)
    assert_seeds_as(pl.DataFrame({"e": points, "name": ["a"] * len(points)}), points)
    assert_seeds_as(pl.Series(points), points)
    assert_array_equal(table_of(pl.DataFrame(points), transpose=True), points.T)
    frame = pd.DataFrame(points, columns=list("abcdef")).assign(name="x")
    lazy = dd.from_pandas(frame, 5)
    assert_seeds_as(lazy[lazy.a > 0], points[points[:, 0] > 0][:, [3, 0]], columns=["d", "a"])
    with pytest.raises(ValueError, match="'name'.*columns="):
        Seeder(lazy)


def test_a_missing_pyarrow_is_named(points, tmp_path, monkeypatch):
    pq.write_table(columns_of(points), tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(OSError, match="Parquet.*pip install pyarrow"):
        Seeder(tmp_path / "a.parquet")


@pytest.mark.parametrize("write", [pq.write_table, pl.DataFrame.write_ipc], ids=["parquet", "ipc"])
def test_one_huge_group_keeps_to_the_limit(write, tmp_path):
    values = np.random.default_rng(0).random((100_000, 64), np.float32)
    table = pa.table({"e": lists_of(values)})
    write(table if write is pq.write_table else pl.from_arrow(table), tmp_path / "a")
    pool, usual = pa.proxy_memory_pool(pa.default_memory_pool()), pa.default_memory_pool()
    _POOLS.append(pool)
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        with Seeder(tmp_path / "a", memory_limit="20MiB", random_state=0) as seeder:
            assert_array_equal(seeder.take(20), values[seeder.indices])
        assert tracemalloc.get_traced_memory()[1] + pool.max_memory() < 20 * 2**20
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)


_POOLS = []  # a pool must outlive whatever was allocated from it


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    values = np.random.default_rng(0).integers(0, 9, (40, 3)).astype(np.float32)
    table = pa.table({"e": [None, *values.tolist()], "a": [None, *values[:, 0]]})
    folder, kinds = tmp_path_factory.mktemp("small"), ["uncompressed v2", "arrow", "zstd stream"]
    parquet(compression="none")(table, folder / "dictionary")
    for kind in kinds:
        WRITERS[kind](table, str(folder / kind))
    return [path.read_bytes() for path in sorted(folder.iterdir())], folder / "damaged"


@settings(max_examples=80)
@given(st.integers(0, 3), st.integers(8, 10**4), st.none() | st.integers(0, 255))
def test_damage_is_an_error_that_names_the_file(small_files, which, place, byte):
    contents, path = small_files
    data = bytearray(contents[which])
    place %= len(data)
    data[place : None if byte is None else place + 1] = [] if byte is None else [byte]
    path.write_bytes(data)
    try:
        source = open_source(path, columns=["e", "a"])
        source.read(0, source.shape[0], np.empty(source.shape, source.working_dtype))
        source.close()
    except (OSError, ValueError) as error:
        assert str(path) in str(error)
