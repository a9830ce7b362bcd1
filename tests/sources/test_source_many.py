"""Lists and patterns of files."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import h5py
import numpy as np
import pytest
from systems import count_descriptors, windows_lacks

from incseed._sources import open_source
from incseed._sources.info import describe


def test_order(write_h5, tmp_path, assert_reads, numbers):
    parts = np.split(numbers, [1, 40])
    paths = [write_h5(part, f"p{n}.h5") for n, part in zip((1, 10, 2), parts, strict=True)]
    assert assert_reads(tmp_path / "p*.h5", numbers).files == tuple(paths)
    assert_reads(paths[::-1], np.vstack(parts[::-1]))
    assert_reads([paths[2], f"{tmp_path}/**/p1*"], np.vstack([parts[2], *parts[:2]]))
    assert_reads(paths, numbers[:, [4, 2]], columns=[4, 2])
    assert "files: 3" in describe(paths)


def test_mixed_storage_and_empty_files(write_h5, assert_reads, assert_refused, numbers):
    expected = numbers.astype("f8")
    expected[45:] += 1e-9
    empty = write_h5(np.zeros((0, 7)), "empty.h5")
    first = write_h5(numbers[:45].astype("u1"), "a.h5", chunks=(8, 7), compression=1)
    paths = [empty, first, write_h5(expected[45:], "b.h5")]
    source = assert_reads(paths, expected)
    assert source.costly and "empty.h5" in source.notes[0]
    assert list(source.spans(20)) == [(0, 16), (16, 32), (32, 45), (45, 60)]
    assert_refused(ValueError, "empty", [empty, empty])


def test_files_must_agree(write_h5, tmp_path, assert_reads, assert_refused, numbers):
    first = write_h5(numbers, "a.h5")
    assert_refused(
        ValueError, "b.h5 has 6 columns.*a.h5 has 7", [first, write_h5(numbers[:, 1:], "b.h5")]
    )
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file["y"] = numbers
    assert_refused(ValueError, "c.h5 has no dataset 'x'", [first, tmp_path / "c.h5"])
    assert_refused(OSError, "d.h5 does not exist", [first, tmp_path / "d.h5"])
    assert_refused(ValueError, "only paths", [first, numbers])
    paths = [write_h5(np.rec.fromrecords([(1, 2)], names=n), f"{n}.h5") for n in ("a,b", "b,a")]
    assert_refused(ValueError, "column 'b' where earlier ones have 'a'", paths)
    assert_reads(paths, [[1, 2], [2, 1]], columns=["a", "b"])


def test_siblings(tmp_path, read_rows, numbers):
    for name, rows, wrong in (("a", numbers[:20], 40), ("b", numbers[20:], 20)):
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            file["x"], file["w"], file["swapped"] = rows, rows[:, 0], np.ones(wrong)
    with closing(open_source(tmp_path / "*.h5")) as source:
        with closing(source.sibling("w")) as weights:
            np.testing.assert_array_equal(read_rows(weights), numbers[:, :1])
        with pytest.raises(ValueError, match="a.h5 has 40 rows"):
            source.sibling("swapped")


@windows_lacks("way to lower the limit on open files")
def test_more_files_than_descriptors(write_h5, tmp_path, read_rows):
    import resource

    data = np.arange(600.0).reshape(300, 2)
    for number, part in enumerate(np.split(data, 100)):
        write_h5(part, f"{number:03}.h5")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (count_descriptors() + 40, limits[1]))
    try:
        with closing(open_source(tmp_path / "*.h5")) as source, ThreadPoolExecutor(4) as pool:
            parts = list(pool.map(lambda span: read_rows(source, *span), source.spans(10)))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    np.testing.assert_array_equal(np.vstack(parts), data)


def test_a_copy_opens_only_what_it_reads(write_h5, read_rows, numbers):
    paths = [write_h5(numbers, name) for name in ("a.h5", "b.h5")]
    with closing(open_source(paths)) as source:
        copy = pickle.loads(pickle.dumps(source))
    paths[1].unlink()
    with closing(copy):
        np.testing.assert_array_equal(read_rows(copy, 0, 60), numbers)
        with pytest.raises(OSError, match="b.h5 does not exist"):
            read_rows(copy)
