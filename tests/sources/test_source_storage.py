"""Every way in which HDF5 can store an array gives the same numbers."""

import ctypes
import itertools
import os
import pickle
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
from h5py import h5d, h5p, h5s, h5t
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import WINDOWS, count_descriptors, needs_fork, replaces_an_open_file

from incseed._sources import open_source
from incseed._sources.backends.hdf5 import chunks
from incseed._sources.backends.hdf5.library import LibraryReader

BIG = np.random.default_rng(1).integers(0, 100, (700, 50)).astype(np.float32)
STORAGE = {
    "contiguous": {},
    "rows": {"chunks": (64, 50)},
    "single rows": {"chunks": (1, 50)},
    "tiles": {"chunks": (300, 3)},
    "gzip": {"chunks": (64, 50), "compression": "gzip"},
    "all filters": {"chunks": (301, 7), "compression": 4, "shuffle": True, "fletcher32": True},
    "checksum": {"chunks": (99, 23), "fletcher32": True},
    "tiny gzip": {"chunks": (8, 8), "compression": "gzip"},
    "lzf": {"chunks": (64, 50), "compression": "lzf"},
    "growable": {"chunks": (64, 16), "maxshape": (None, None)},
}
each_storage = pytest.mark.parametrize("options", STORAGE.values(), ids=STORAGE)


@pytest.mark.parametrize("storage", ["contiguous", "rows", "tiles", "all filters", "lzf"])
@pytest.mark.parametrize("dtype", [">f8", "f2", "u1", ">i2", "i8", "?", "g"])
def test_dtypes(write_h5, assert_reads, storage, dtype):
    data = BIG.astype(dtype)
    assert assert_reads(write_h5(data, **STORAGE[storage]), data).dtype == data.dtype


@each_storage
def test_transpose_and_columns(write_h5, assert_reads, options):
    path = write_h5(BIG, **options)
    assert_reads(path, BIG.T, transpose=True)
    assert_reads(path, BIG[:, [49, 0, 1, 20]], columns=[-1, 0, "1", np.int64(20)])
    assert_reads(path, BIG.T[:, [650, 2, 3]], columns=[650, 2, 3], transpose=True)


@each_storage
@pytest.mark.parametrize("file_options", [{"userblock_size": 1024}, {"libver": "latest"}])
def test_file_formats(tmp_path, assert_reads, options, file_options):
    with h5py.File(tmp_path / "a.h5", "w", **file_options) as file:
        file.create_dataset("x", data=BIG, **options)
    assert_reads(tmp_path / "a.h5", BIG)


def test_long_contiguous_lines(write_h5, assert_reads):
    data = np.arange(3 * 2 * 5000, dtype="f4").reshape(3, 2, 5000)
    assert_reads(write_h5(data), data.T.reshape(5000, 6), transpose=True)
    assert_reads(write_h5(data[0]), data[0][:, [4999, 7]], columns=[4999, 7])


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_chunking(tmp_path_factory, read_rows, data):
    shape = data.draw(st.lists(st.integers(1, 12), min_size=1, max_size=3))
    tile = tuple(data.draw(st.integers(1, length)) for length in shape)
    dtype = data.draw(st.sampled_from(["u1", ">i2", "f4", "f8"]))
    flags = {key: data.draw(st.booleans()) for key in ("shuffle", "fletcher32")}
    compression = data.draw(st.sampled_from([None, "gzip"]))
    transpose, group = data.draw(st.booleans()), data.draw(st.sampled_from([1, 200, 2**20]))
    values = np.random.default_rng(0).integers(0, 256, shape).astype(dtype)
    expected = (values.T if transpose else values).reshape(shape[-1 if transpose else 0], -1)
    start = data.draw(st.integers(0, len(expected) - 1))
    stop = data.draw(st.integers(start + 1, len(expected)))
    path = tmp_path_factory.getbasetemp() / "any_chunking.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=values, chunks=tile, compression=compression, **flags)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("incseed._sources.backends.hdf5.storage._SMALL_CHUNK_BYTES", 0)
        patch.setattr(chunks, "_GROUP_BYTES", group)
        with closing(open_source(path, transpose=transpose)) as source:
            np.testing.assert_array_equal(read_rows(source, start, stop), expected[start:stop])


@pytest.mark.parametrize("storage", ["contiguous", "rows", "single rows", "tiles", "gzip"])
def test_common_storage_is_read_outside_the_library(write_h5, assert_reads, monkeypatch, storage):
    if storage not in ("contiguous", "gzip") and not hasattr(h5d.DatasetID, "chunk_iter"):
        pytest.skip("this h5py cannot list chunks")
    monkeypatch.delattr(LibraryReader, "read")
    assert_reads(write_h5(BIG, **STORAGE[storage]), BIG)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("columns", [None, [0, 9, 40]])
def test_a_pass_decodes_each_chunk_once(write_h5, read_rows, monkeypatch, transpose, columns):
    decoded, decode = [], chunks.decode
    monkeypatch.setattr(chunks, "decode", lambda raw, *a: decoded.append(raw) or decode(raw, *a))
    path = write_h5(BIG, **STORAGE["all filters"])
    with closing(open_source(path, transpose=transpose, columns=columns)) as source:
        assert source.costly and source.band_rows == (7 if transpose else 301)
        for span in source.spans(source.band_rows + 5):
            read_rows(source, *span)
    assert len(decoded) == len(set(decoded))
    assert len(decoded) == (24 if columns is None else 8 if transpose else 9)


@each_storage
@pytest.mark.parametrize("choice", [{}, {"transpose": True}, {"columns": [3, 40]}])
def test_scratch_bytes_is_an_upper_bound(write_h5, options, choice):
    with closing(open_source(write_h5(BIG.astype("i4"), **options), **choice)) as source:
        out = np.empty((source.shape[0] - 3, source.shape[1]), source.working_dtype)
        source.read(3, source.shape[0], out)
        tracemalloc.start()
        source.read(3, source.shape[0], out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak <= source.scratch_bytes(len(out)) + 2**14


@each_storage
def test_threads(write_h5, read_rows, options):
    with closing(open_source(write_h5(BIG, **options))) as source, ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda span: read_rows(source, *span), source.spans(37)))
    np.testing.assert_array_equal(np.vstack(parts), BIG)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("storage", ["contiguous", "tiles", "gzip", "lzf"])
@needs_fork
def test_forked_child(write_h5, read_rows, storage):
    with closing(open_source(write_h5(BIG, **STORAGE[storage]))) as source:
        read_rows(source)
        if (child := os.fork()) == 0:
            status = 1
            try:
                status = int(not np.array_equal(read_rows(source), BIG))
            finally:
                os._exit(status)
        assert os.waitpid(child, 0)[1] == 0


@each_storage
def test_file_cut_short_while_open(write_h5, read_rows, options):
    path = write_h5(BIG, **options)
    with closing(open_source(path)) as source:
        os.truncate(path, path.stat().st_size // 2)
        with pytest.raises(OSError, match="points.h5.*truncated"):
            read_rows(source)


@each_storage
def test_close_releases_the_file(write_h5, read_rows, options):
    path = write_h5(BIG, **options)
    content = path.read_bytes()
    descriptors = count_descriptors()
    source = open_source(path)
    read_rows(source)
    source.close()
    source.close()
    assert count_descriptors() <= descriptors and path.read_bytes() == content
    with pytest.raises(ValueError, match="closed"):
        read_rows(source)


@pytest.mark.parametrize("storage", ["rows", "tiles", "gzip", "all filters", "lzf"])
def test_unwritten_chunks_read_as_fill_with_a_note(tmp_path, assert_reads, storage):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("x", BIG.shape, "f4", fillvalue=-1, **STORAGE[storage])
        dataset[:100] = BIG[:100]
        expected = dataset[()]
    assert "never written" in assert_reads(tmp_path / "a.h5", expected).notes[0]


def create(file, data, plist=None, stored=None):
    stored = stored or h5t.py_create(data.dtype)
    space = h5s.create_simple(data.shape)
    return h5py.Dataset(h5d.create(file.id, b"x", stored, space, dcpl=plist))


@pytest.mark.parametrize("fill_time", [h5d.FILL_TIME_NEVER, h5d.FILL_TIME_IFSET])
def test_unallocated_storage(tmp_path, assert_reads, fill_time):
    plist = h5p.create(h5p.DATASET_CREATE)
    plist.set_fill_time(fill_time)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        create(file, BIG, plist)
    assert assert_reads(tmp_path / "a.h5", np.zeros_like(BIG)).notes


def test_filter_masks(tmp_path, assert_reads):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": (175, 50), "shuffle": True, "compression": "gzip"}
        dataset = file.create_dataset("x", BIG.shape, "f4", **options)
        for mask, part in enumerate(np.split(BIG, 4)):
            raw = (part if mask & 1 else part.view("u1").reshape(-1, 4).T).tobytes()
            dataset.id.write_direct_chunk(
                (175 * mask, 0), raw if mask & 2 else zlib.compress(raw), mask
            )
    assert_reads(tmp_path / "a.h5", BIG)


@pytest.mark.parametrize("order", [*itertools.permutations(["deflate", "shuffle", "fletcher32"])])
def test_filters_in_any_order(tmp_path, assert_reads, order):
    data = np.random.default_rng(0).random((301, 41))
    plist = h5p.create(h5p.DATASET_CREATE)
    plist.set_chunk((299, 41))
    for step in order:
        getattr(plist, f"set_{step}")()
    with h5py.File(tmp_path / "a.h5", "w") as file:
        create(file, data, plist)[...] = data
    assert_reads(tmp_path / "a.h5", data)


@pytest.mark.parametrize("step", ["deflate", "shuffle"])
def test_edge_chunks_exempt_from_filters(tmp_path, assert_reads, step):
    plist = h5p.create(h5p.DATASET_CREATE)
    plist.set_chunk((64, 32))
    getattr(plist, f"set_{step}")()
    # h5py does not wrap this option.
    library = str(Path(h5py.__file__).with_name("hdf5.dll")) if WINDOWS else h5py.defs.__file__
    assert ctypes.CDLL(library).H5Pset_chunk_opts(ctypes.c_int64(plist.id), 2) == 0
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        create(file, BIG, plist)[...] = BIG
    assert_reads(tmp_path / "a.h5", BIG)


@pytest.mark.parametrize("value", [0, 255])
def test_checksums_that_are_multiples_of_the_modulus(write_h5, assert_reads, value):
    data = np.full((100, 64), value, "u1")
    assert_reads(write_h5(data, chunks=(50, 64), fletcher32=True), data)


@pytest.mark.parametrize("storage", ["gzip", "checksum", "all filters", "tiny gzip"])
def test_flipped_bit(write_h5, assert_refused, storage):
    path = write_h5(BIG, **STORAGE[storage])
    with h5py.File(path) as file:
        chunk = file["x"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 4
    path.write_bytes(content)
    assert_refused(OSError, "points.h5.*damaged", path)


@pytest.mark.parametrize("size", [100, 10**6])
def test_chunk_that_inflates_to_another_size(write_h5, assert_refused, size):
    path = write_h5(BIG, **STORAGE["gzip"])
    with h5py.File(path, "r+") as file:
        file["x"].id.write_direct_chunk((0, 0), zlib.compress(bytes(size)))
    assert_refused(OSError, "damaged chunk", path)


@pytest.mark.parametrize("kind", ["shifted", "three bytes", "bfloat16", "compact"])
def test_unusual_types_and_layouts(tmp_path, assert_reads, numbers, kind):
    stored, plist = h5t.STD_I32LE.copy(), h5p.create(h5p.DATASET_CREATE)
    if kind == "shifted":
        stored.set_precision(12)
        stored.set_offset(5)
    elif kind == "three bytes":
        stored.set_size(3)
    elif kind == "bfloat16":
        stored = h5t.IEEE_F32LE.copy()
        stored.set_fields(15, 7, 8, 0, 7)
        stored.set_size(2)
    else:
        plist.set_layout(h5d.COMPACT)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        create(file, numbers, plist, stored).id.write(h5s.ALL, h5s.ALL, numbers - 50)
    assert_reads(tmp_path / "a.h5", numbers - 50)


def test_offsets_past_four_gibibytes(tmp_path, read_rows):
    plist = h5p.create(h5p.DATASET_CREATE)
    plist.set_fill_time(h5d.FILL_TIME_NEVER)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        create(file, np.broadcast_to(np.uint8(0), (2**31 + 5, 3)), plist)[-1] = [1, 2, 3]
    with closing(open_source(tmp_path / "a.h5")) as source:
        assert read_rows(source, 2**31 + 3).tolist() == [[0, 0, 0], [1, 2, 3]]
    (tmp_path / "a.h5").unlink()


@pytest.mark.parametrize("storage", ["contiguous", "rows", "gzip"])
def test_handle_that_is_being_written(tmp_path, read_rows, storage):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("x", data=BIG, **STORAGE[storage])
        for origin in (dataset, file, tmp_path / "a.h5"):
            with closing(open_source(origin)) as source:
                dataset[3] += 1
                np.testing.assert_array_equal(read_rows(source), dataset[()])
        assert dataset.id.valid


@pytest.mark.parametrize("storage", ["contiguous", "rows", "gzip"])
@pytest.mark.parametrize("driver", ["core", "stdio", "file object"])
def test_other_drivers(write_h5, storage, driver):
    path = write_h5(BIG, **STORAGE[storage])
    with path.open("rb") as stream:
        file = h5py.File(stream) if driver == "file object" else h5py.File(path, driver=driver)
        with file, closing(open_source(file)) as source:
            out = np.empty_like(BIG)
            np.testing.assert_array_equal(source.read(0, 700, out), BIG)
            assert driver == "file object" or source.files == (path,)


@replaces_an_open_file
def test_handle_outlives_its_name(write_h5, assert_reads, monkeypatch, tmp_path):
    write_h5(BIG)
    monkeypatch.chdir(tmp_path)
    with h5py.File("points.h5") as file:
        os.replace(write_h5(BIG + 1, "other.h5"), "points.h5")
        assert assert_reads(file["x"], BIG).address is None


def test_copy_checks_its_file(write_h5, read_rows):
    path = write_h5(BIG)
    with closing(open_source(path)) as source:
        pickled = pickle.dumps(source)
    assert len(pickled) < 2000
    write_h5(BIG[:-1])
    with pytest.raises(OSError, match="points.h5 has changed"):
        read_rows(pickle.loads(pickled))
    path.unlink()
    copy = pickle.loads(pickled)
    assert copy.shape == BIG.shape
    with pytest.raises(OSError, match="points.h5 does not exist"):
        read_rows(copy)
