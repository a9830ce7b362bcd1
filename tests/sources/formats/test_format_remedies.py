"""A valid file is read, a damaged one is not, and following a remedy loses nothing."""

import bz2
import pickle
import re
import shutil
import struct
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from systems import shell_words

from incseed._sources import open_source

X = np.random.default_rng(0).integers(-999, 999, (50, 4)).astype(np.float32) / 8
LISTS = pa.array(list(X))


def refusal_of(path):
    with pytest.raises((OSError, ValueError)) as caught:
        open_source(path)
    return str(caught.value)


def converted(path):
    """The file that the error's own line makes."""
    before = {*path.parent.iterdir()}
    program, *arguments = shell_words(refusal_of(path).rpartition("with: ")[2])
    if program != "python" and not shutil.which(program):
        pytest.skip(f"this system has no {program}")
    subprocess.run([sys.executable if program == "python" else program, *arguments], check=True)
    (made,) = {*path.parent.iterdir()} - before
    return made


def word2vec(path):
    from gensim.models import KeyedVectors

    vectors = KeyedVectors(X.shape[1])
    vectors.add_vectors([f"w{i}" for i in range(len(X))], X)
    vectors.save_word2vec_format(path, binary=True)


def pytorch(form):
    def write(path):
        torch = pytest.importorskip("torch")
        torch.save(form(torch.from_numpy(X)), path)

    return write


FOREIGN = {
    "a.orc": lambda path: pyarrow.orc.write_table(pa.table({"e": LISTS}), path),
    "a.jsonl": lambda path: pd.DataFrame({"e": list(X)}).to_json(
        path, orient="records", lines=True
    ),
    "a.csv.bz2": lambda path: path.write_bytes(
        bz2.compress(pd.DataFrame(X).add_prefix("c").to_csv(index=False).encode())
    ),
    "words.bin": word2vec,
    "tensor.pt": pytorch(lambda tensor: tensor),
    "dict.pt": pytorch(lambda tensor: {"ids": ["a"] * len(X), "emb": list(tensor)}),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_the_line_that_converts_a_file(name, tmp_path, table_of):
    FOREIGN[name](tmp_path / name)
    assert_array_equal(table_of(converted(tmp_path / name)), X)


def test_a_pickle_is_named(tmp_path):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(X))
    assert "a pickle, which is never run" in refusal_of(tmp_path / "a.pkl")


@pytest.mark.parametrize(
    "content",
    [
        struct.pack("<II", *X.shape) + X.tobytes(),
        np.c_[np.full(len(X), 4, np.int32).view(np.float32), X].tobytes(),
    ],
    ids=["fbin", "fvecs"],
)
def test_a_flat_file_is_told_its_suffix(content, tmp_path, table_of):
    (path := tmp_path / "base.bin").write_bytes(content)
    suffix = re.search(r"float32 (\.\w+) file", refusal_of(path))[1]
    assert_array_equal(table_of(path.rename(path.with_suffix(suffix))), X)


def test_lists_in_hdf5(tmp_path, table_of):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("e", (len(X),), h5py.vlen_dtype("f4"))[:] = list(X)
        assert "dataset[:]" in refusal_of(file)
        assert_array_equal(table_of(file["e"][:]), X)


UNION = pa.UnionArray.from_sparse(pa.array([0] * 50, pa.int8()), [pa.array(["a"] * 50)])


@pytest.mark.parametrize(
    "options", [{}, {"metadata_version": pa.ipc.MetadataVersion.V4}, {"use_legacy_format": True}]
)
def test_older_arrow_streams_and_rarer_types(options, tmp_path, table_of):
    table = pa.table({"u": UNION, "e": LISTS, "b": pa.Bool8Array.from_numpy(X[:, 0] > 0)})
    options = pa.ipc.IpcWriteOptions(**options)
    with pa.ipc.new_stream(tmp_path / "a.arrow", table.schema, options=options) as writer:
        writer.write_table(table, 20)
    assert_array_equal(table_of(tmp_path / "a.arrow"), X)
    assert_array_equal(table_of(tmp_path / "a.arrow", columns=["e", "b"]), np.c_[X, X[:, 0] > 0])


def test_parquet_without_a_total_of_rows(tmp_path, table_of):
    pq.write_table(pa.table({"x": X[:37, 0]}), path := tmp_path / "a.parquet")
    path.write_bytes(path.read_bytes().replace(b"\x16\x4a\x19\x1c", b"\x16\x00\x19\x1c", 1))
    assert pq.read_metadata(path).num_rows == 0
    assert_array_equal(table_of(path), X[:37, :1])


@pytest.mark.parametrize("header", ["PAR1,b,c,d", "ARROW1,b,c,d"])
def test_a_header_like_the_mark_of_a_format(header, tmp_path, table_of):
    np.savetxt(tmp_path / "a.csv", X, delimiter=",", header=header, comments="")
    assert_array_equal(table_of(tmp_path / "a.csv"), X)


def with_checksums(column):
    options = {"compression": "none", "use_dictionary": False, "write_page_checksum": True}
    return lambda path: pq.write_table(pa.table({"e": column}), path, **options)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: np.savez(path, X),
        with_checksums(LISTS),
        with_checksums(X.reshape(-1, 2, 2).tolist()),
    ],
    ids=["npz", "our pages", "pyarrow's pages"],
)
def test_a_wrong_checksum_is_refused(write, tmp_path, table_of):
    write(path := tmp_path / "a.npz")
    data = bytearray(path.read_bytes())
    data[600] ^= 1
    path.write_bytes(data)
    with pytest.raises(OSError, match="damaged.*(checksum|CRC)"):
        table_of(path)
