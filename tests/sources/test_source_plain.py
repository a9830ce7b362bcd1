"""Finding the table in a plain HDF5 file, and refusing what cannot be read."""

import errno
import os
import subprocess
import sys
from contextlib import closing

import h5py
import numpy as np
import pytest
from systems import windows_lacks

from incseed._sources import open_source
from incseed._sources.info import describe


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def test_the_one_table_is_found(path, assert_reads, numbers):
    with h5py.File(path, "w") as file:
        file["run/deep/x"] = numbers
        file["labels"], file["version"], file["names"] = numbers[:, 0], 3, [[b"a", b"b"]]
        file["run/loop"], file["dangling"] = file["run"], h5py.SoftLink("/nowhere")
        file["run/deep/z"], file["knot"] = h5py.SoftLink("/run/deep/x"), h5py.SoftLink("/knot")
        file["type"] = np.dtype("f4")
    assert assert_reads(path, numbers).address.dataset == "run/deep/x"
    for name in ("run", "/run/deep/x", "run/deep/z", "/"):
        assert_reads(path, numbers, name)
    assert_reads(path, numbers[:, :1], "labels")
    with h5py.File(path) as file:
        assert_reads(file["run"], numbers, "deep/x")
        for given in (file, file["run"], file["run/deep/x"]):
            assert assert_reads(given, numbers).address.paths == (path,)


def test_choices_are_listed(path, assert_refused, numbers):
    with h5py.File(path, "w") as file:
        file["g/a"], file["g/b"] = numbers, numbers.T
    assert_refused(ValueError, r"several.*dataset=.*'g/a' \[\(60, 7\) float32.*'g/b'", path)
    assert_refused(ValueError, "several.*'g/a'", path, "g")
    assert_refused(ValueError, "no dataset 'g/a/c'.*'g/a'", path, "g/a/c")
    text = describe(path)
    assert "g/b  (7, 60) float32" in text and "several datasets" in text


@pytest.mark.parametrize(
    ("data", "pattern"),
    [
        (np.zeros((0, 3)), "empty"),
        (np.zeros((3, 0)), "empty"),
        (h5py.Empty("f4"), "empty"),
        (1.5, "scalar"),
        (np.ones((3, 2), complex), "dtype complex128"),
        (np.array([[b"a"]]), "dtype"),
        (np.zeros((3, 2), "f4,f4"), "compound dtype and shape"),
    ],
)
def test_unusable_datasets(write_h5, assert_refused, data, pattern):
    assert_refused(ValueError, pattern, write_h5(data))


def test_a_name_that_is_not_text_is_not_overlooked(path, assert_refused, numbers):
    with h5py.File(path, "w") as file:
        file["x"] = numbers
        file.id.links.create_hard(b"gr\xf6sse", file.id, b"x")
    assert_refused(ValueError, "several.*unreadable name", path)


def test_labels_do_not_stand_in_for_an_unusable_table(path, assert_refused):
    with h5py.File(path, "w") as file:
        file["x"], file["labels"] = np.ones((3, 2), complex), [1, 2, 3]
    assert_refused(ValueError, "complex", path)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"columns": [7]}, "no column 7; positions are 0 to 6"),
        ({"columns": ["a"]}, "no column names"),
        ({"columns": [1, -6]}, "twice"),
        ({"columns": []}, "empty"),
        ({"columns": [True, False]}, "names or positions"),
        ({"columns": [1.5]}, "names or positions"),
        ({"transpose": "no"}, "True, False or None"),
        ({"dataset": 3}, "name inside the file"),
    ],
)
def test_bad_options(write_h5, assert_refused, numbers, options, pattern):
    assert_refused(ValueError, pattern, write_h5(numbers), **options)


def test_stacks_are_flattened(write_h5, assert_reads, numbers):
    path = write_h5(numbers.reshape(10, 6, 7))
    assert_reads(path, numbers.reshape(10, 42))
    assert_reads(path, numbers.reshape(10, 42)[:, [41, 8]], columns=[41, 8])


@pytest.mark.parametrize("options", [{}, {"chunks": (7,)}, {"chunks": (60,), "compression": 1}])
@pytest.mark.parametrize("text", ["S5", h5py.string_dtype()])
def test_compound_rows(write_h5, assert_reads, assert_refused, numbers, options, text):
    fields = [("m", ">f8"), ("id", text), ("at", [("x", "i2"), ("y", "f4")]), ("v", "f4", (2, 2))]
    records = np.zeros(60, np.dtype(fields, align=True))
    records["m"], records["at"]["x"], records["at"]["y"] = numbers.T[:3]
    records["v"], records["id"] = numbers[:, 3:].reshape(60, 2, 2), "abc"
    path = write_h5(records, **options)
    assert_refused(ValueError, "'id' .text.*columns=.'m', 'at.x'", path)
    assert_reads(path, numbers, columns=["m", "at.x", "at.y", "v"])
    assert assert_reads(path, numbers[:, [6, 2]], columns=["v[3]", 3]).dtype == np.float32
    assert_refused(ValueError, "named columns", path, transpose=True)


def test_array_dtype(path, assert_reads, numbers):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (60,), np.dtype(("f4", (7,))))[...] = numbers
    assert_reads(path, numbers)


def test_siblings(path, read_rows, numbers):
    with h5py.File(path, "w") as file:
        file["g/x"], file["g/w"], file["top"] = numbers, numbers[:, 0], numbers[:, 1]
        file["both"], file["g/both"] = numbers[:, 2], numbers[:, 3]
    with h5py.File(path) as file:
        for given in (path, file["g"], file["g/x"]):
            with closing(open_source(given, columns=[5], transpose=True)) as source:
                for name, column in {"w": 0, "g/w": 0, "top": 1, "/both": 2, "g/both": 3}.items():
                    with closing(source.sibling(name)) as sibling:
                        np.testing.assert_array_equal(read_rows(sibling)[:, 0], numbers[:, column])
                with pytest.raises(ValueError, match="could mean /g/both, /both"):
                    source.sibling("both")
                with pytest.raises(ValueError, match="no dataset 'nope'"):
                    source.sibling("nope")
                np.testing.assert_array_equal(read_rows(source)[:, 0], numbers[5])


def test_external_link(path, write_h5, assert_reads, assert_refused, numbers):
    target = write_h5(numbers)
    with h5py.File(path, "w") as file:
        file["link"], file["labels"] = h5py.ExternalLink(target.name, "x"), [1, 2]
    source = assert_reads(path, numbers)
    assert set(source.files) == {path, target}
    with h5py.File(path) as file:
        assert_reads(file["link"], numbers)
    h5py.File(target, "w").close()  # fails if the source has left it open
    target.unlink()
    assert_refused(OSError, "link to 'x' in points.h5", path)
    assert_refused(OSError, "link to 'x' in points.h5", path, "link")


@pytest.fixture
def virtual(path, write_h5, numbers):
    layout = h5py.VirtualLayout((60, 7), "f4")
    for i in range(2):
        write_h5(numbers[30 * i : 30 * i + 30], f"part{i}.h5", chunks=(10, 7), compression=1)
        layout[30 * i : 30 * i + 30] = h5py.VirtualSource(f"part{i}.h5", "x", (30, 7))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("x", layout)
    return path


def test_virtual_dataset(virtual, assert_reads, numbers):
    source = assert_reads(virtual, numbers)
    assert [file.name for file in source.files] == ["a.h5", "part0.h5", "part1.h5"]
    assert (source.costly, source.band_rows, source.notes) == (True, 10, ())


def test_virtual_dataset_with_a_faulty_part(virtual, write_h5, assert_refused, read_rows, numbers):
    with closing(open_source(virtual)) as source:
        virtual.with_name("part1.h5").unlink()
        with pytest.raises(OSError, match="part1.h5, which is missing"):
            read_rows(source)
    assert_refused(OSError, "part1.h5, which is missing", virtual)
    h5py.File(virtual.with_name("part1.h5"), "w").close()
    assert_refused(OSError, "dataset 'x' of .*part1.h5, which is missing", virtual)
    write_h5(numbers[:29], "part1.h5")
    assert_refused(OSError, "more values than 'x' of part1.h5", virtual)


def test_virtual_dataset_within_one_file(path, assert_reads, assert_refused, numbers):
    with h5py.File(path, "w") as file:
        file["x"] = numbers
        for name, key in (("gap", "x"), ("loop", "loop")):
            layout = h5py.VirtualLayout((12, 7), "f4")
            layout[:10] = h5py.VirtualSource(".", key, (60, 7))[:20:2]
            file.create_virtual_dataset(name, layout, fillvalue=-1)
    expected = np.vstack([numbers[:20:2], np.full((2, 7), -1)])
    assert "never written" in assert_reads(path, expected, "gap").notes[0]
    assert_refused(OSError, "draws on", path, "loop")


def test_growing_virtual_dataset(path, write_h5, assert_reads, numbers):
    part = write_h5(numbers, maxshape=(None, 7))
    layout = h5py.VirtualLayout((1, 7), "f4", maxshape=(None, 7))
    source = h5py.VirtualSource(part, "x", (1, 7), maxshape=(None, 7))
    layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("x", layout)
    assert_reads(path, numbers)


def test_external_storage(write_h5, tmp_path, assert_reads, assert_refused, numbers):
    raw = tmp_path / "values.bin"
    path = write_h5(numbers, external=[(str(raw), 16, h5py.h5f.UNLIMITED)])
    assert raw in assert_reads(path, numbers).files
    os.truncate(raw, 500)
    assert_refused(OSError, "values.bin, which is truncated", path)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"shape": (10**12, 8)}, "claims 29.1 TiB but holds only 0 B"),
        ({"shape": (10**12, 8), "chunks": (1, 8)}, "claims"),
        ({"shape": (2, 2**40), "chunks": (1, 64)}, "limit of 16,777,216"),
        ({"shape": (2**20, 512), "chunks": (2**20, 512), "compression": 1}, "limit of 1 GiB"),
    ],
)
def test_limits(write_h5, assert_refused, options, pattern):
    assert_refused(ValueError, pattern, write_h5(None, dtype="f4", **options))


def test_header_that_claims_more_rows(write_h5, assert_refused):
    path = write_h5(np.ones((777, 3)))
    path.write_bytes(
        path.read_bytes().replace((777).to_bytes(8, "little"), (10**9).to_bytes(8, "little"))
    )
    assert_refused(OSError, "points.h5.*damaged", path)


def test_unreadable_files(write_h5, tmp_path, assert_refused, numbers):
    assert_refused(FileNotFoundError, "nope.h5 does not exist", tmp_path / "nope.h5")
    assert_refused(FileNotFoundError, "no file matches", tmp_path / "*.h5")
    assert_refused(IsADirectoryError, "is a directory", tmp_path)
    path = write_h5(numbers)
    for size, pattern in ((2500, "truncated"), (20, "truncated"), (0, "empty")):
        os.truncate(path, size)
        assert_refused(OSError, pattern, path)
    path.write_bytes(bytes(range(256)))
    assert_refused(OSError, "not an HDF5 file", path)
    h5py.File(path, "w").close()
    assert_refused(ValueError, "no datasets", path)
    with h5py.File(path) as file:
        pass
    assert_refused(ValueError, "closed", file)


@windows_lacks("pipes in folders")
def test_a_named_pipe_is_refused(tmp_path, assert_refused):
    os.mkfifo(tmp_path / "pipe")
    assert_refused(OSError, "pipe or a device", tmp_path / "pipe")


def test_awkward_paths(write_h5, tmp_path, monkeypatch, assert_reads, numbers):
    path = write_h5(numbers, "größe [1] 点.h5")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for given in (f"~/{path.name}", path.name, os.fsencode(path)):
        assert assert_reads(given, numbers).address.paths == (path,)


def open_elsewhere(path, locking=None, opener="sys.argv[1]"):
    """What another process prints when it opens the file."""
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    environment.update({"HDF5_USE_FILE_LOCKING": locking} if locking else {})
    code = f"import sys, h5py, incseed._sources as s; print(s.open_source({opener}).shape)"
    command = [sys.executable, "-c", code, path]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    return (result.stdout or result.stderr).splitlines()[-1]


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_advice_on_a_locked_file_works(path, libver):
    with h5py.File(path, "w", libver=libver, locking=True) as file:
        file["x"] = np.ones((3, 2))
        file.flush()
        error = open_elsewhere(path)
        assert "is locked by a program" in error
        works = open_elsewhere(path, "FALSE") == "(3, 2)"
        assert ("HDF5_USE_FILE_LOCKING=FALSE" in error) == works
        assert works or libver == "latest"


def test_advice_on_a_swmr_writer_works(path):
    with h5py.File(path, "w", libver="latest") as file:
        file.create_dataset("x", data=np.ones((3, 2)), maxshape=(None, 2))
        file.swmr_mode = True
        assert "h5py.File(path, swmr=True)" in open_elsewhere(path)
        assert open_elsewhere(path, opener="h5py.File(sys.argv[1], swmr=True)") == "(3, 2)"


def test_file_system_without_locks(write_h5, monkeypatch, assert_reads, numbers):
    path, real = write_h5(numbers), h5py.h5f.open

    def without_locks(name, flags, fapl):
        if fapl.get_file_locking()[0]:
            raise OSError(errno.ENOLCK, "unable to lock file")
        return real(name, flags, fapl=fapl)

    monkeypatch.setattr(h5py.h5f, "open", without_locks)
    assert_reads(path, numbers)


def test_file_that_this_process_has_open_without_a_lock(write_h5, assert_reads, numbers):
    path = write_h5(numbers)
    with h5py.File(path, locking=False):
        assert_reads(path, numbers)


def test_an_object_that_has_a_shape_but_does_not_slice(assert_refused):
    class Relation(dict):
        shape = (5, 2)

    assert_refused(ValueError, "gives no rows when sliced.*iterator of chunks", Relation())


def test_describe(write_h5):
    path = write_h5(np.ones((4000, 8), "f4"), chunks=(1000, 2), compression=1, shuffle=True)
    text = describe(path)
    for part in ("* x", "4,000 points of 8 columns", "(1000, 2)", "shuffle, gzip", "slow:"):
        assert part in text
    assert "8 points of 2 columns" in describe(path, "x", columns=[0, 1], transpose=True)
    assert "3 points of 2 columns" in describe(np.ones((3, 2)))
    with pytest.raises(ValueError, match="no dataset 'y'"):
        describe(path, "y")


def test_reading_imports_no_other_library(write_h5, numbers):
    code = (
        "import sys, incseed._sources as s; s.open_source(sys.argv[1]); s.open_source([[1.0]]);"
        "print(*{'dask', 'pandas', 'scipy', 'zarr', 'tables', 'hdf5plugin'} & set(sys.modules))"
    )
    path = write_h5(numbers, compression="gzip")
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "\n"
