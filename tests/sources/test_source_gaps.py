"""Storage that was never written, links between files, and data that changes while it is open."""

import os
import pickle
import subprocess
import sys
from contextlib import closing

import h5py
import numpy as np
import pytest
import zarr
from h5py import h5d, h5p, h5s, h5t
from systems import replaces_an_open_file

from incseed._sources import open_source, overlaps


def write_virtual(path, shape, mappings, name="x", **options):
    layout = h5py.VirtualLayout(shape, "f4", **options)
    for place, source in mappings:
        layout[place] = source
    with h5py.File(path, "a", libver="latest") as file:
        file.create_virtual_dataset(name, layout)
    return path


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_only_the_last_row_written(tmp_path, assert_refused, compression):
    options = {"chunks": (1, 128), "maxshape": (None, 128), "compression": compression}
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        file.create_dataset("x", (4 * 10**9, 128), "f4", **options)[-1] = 1
    assert_refused(ValueError, "claims 1.863 TiB", tmp_path / "a.h5")


@pytest.mark.parametrize("shards", [None, (40, 7)])
def test_gaps_in_zarr(tmp_path, assert_reads, assert_refused, numbers, shards):
    options = {"dtype": "f4", "chunks": (10, 7), "shards": shards}
    array = zarr.create_array(str(tmp_path / "a"), shape=(60, 7), **options)
    array[:30] = numbers[:30]
    (note,) = assert_reads(tmp_path / "a", array[:]).notes
    assert note.startswith("50% of") and "never written" in note
    array[30:] = numbers[30:]
    assert assert_reads(tmp_path / "a", numbers).notes == ()
    options["shards"] = shards and (10**10, 7)
    zarr.create_array(str(tmp_path / "b"), shape=(10**12, 7), **options)
    assert_refused(ValueError, "claims", tmp_path / "b")


def test_gaps_behind_a_virtual_dataset(tmp_path, assert_reads, assert_refused, numbers):
    def through_virtual(rows, mapped):
        part = tmp_path / f"part-{rows}-{mapped}.h5"
        with h5py.File(part, "w") as file:
            file.create_dataset("x", (rows, 7), "f4", chunks=(10, 7))[:60] = numbers
        source = h5py.VirtualSource(part, "x", (rows, 7))[:mapped]
        return write_virtual(part.with_suffix(".vds"), (mapped, 7), [(np.s_[:], source)])

    expected = np.vstack([numbers, 0 * numbers])
    assert assert_reads(through_virtual(120, 120), expected).notes[0].startswith("50% of")
    assert assert_reads(through_virtual(120, 60), numbers).notes == ()
    assert_refused(ValueError, "claims", through_virtual(10**12, 10**12))


def test_mappings_that_overlap_leave_a_gap(tmp_path, write_h5, assert_reads, numbers):
    source = h5py.VirtualSource(write_h5(numbers), "x", (60, 7))
    path = write_virtual(tmp_path / "v.h5", (120, 7), [(np.s_[:60], source)] * 2)
    assert assert_reads(path, np.vstack([numbers, 0 * numbers])).notes[0].startswith("50% of")


def test_unlimited_part_that_stopped_early(tmp_path, write_h5, assert_reads, numbers):
    mappings = []
    for rows, columns in ((60, slice(0, 3)), (30, slice(3, 6))):
        part = write_h5(numbers[:rows, columns], f"{rows}.h5", maxshape=(None, 3))
        source = h5py.VirtualSource(part, "x", (60, 3), maxshape=(None, 3))
        mappings.append((np.s_[: h5s.UNLIMITED, columns], source[: h5s.UNLIMITED]))
    path = write_virtual(tmp_path / "v.h5", (60, 6), mappings, maxshape=(None, 6))
    numbers[30:, 3:] = 0
    assert assert_reads(path, numbers[:, :6]).notes[0].startswith("25% of")


def test_numbered_series(tmp_path, write_h5, assert_reads, assert_refused, numbers):
    parts = [write_h5(part, f"n{i}.h5") for i, part in enumerate(np.split(numbers, 3))]
    plist, space = h5p.create(h5p.DATASET_CREATE), h5s.create_simple((60, 7), (h5s.UNLIMITED, 7))
    space.select_hyperslab((0, 0), (h5s.UNLIMITED, 1), (20, 1), (20, 7))
    plist.set_virtual(space, b"n%b.h5", b"x", h5s.create_simple((20, 7)))
    with h5py.File(tmp_path / "v.h5", "w", libver="latest") as file:
        h5d.create(file.id, b"x", h5t.NATIVE_FLOAT, space, plist)
    source = assert_reads(tmp_path / "v.h5", numbers)
    assert source.notes == () and source.files[1:] == tuple(parts)
    parts[1].unlink()
    assert_refused(OSError, "n1.h5, which is missing", tmp_path / "v.h5")


def test_virtual_datasets_within_each_other(write_h5, assert_reads, numbers):
    path, name = write_h5(numbers), "x"
    for level in range(6):  # a million ways lead to the values
        source, name = h5py.VirtualSource(".", name, (60, 7)), f"v{level}"
        mappings = [(np.s_[i : i + 6], source[i : i + 6]) for i in range(0, 60, 6)]
        write_virtual(path, (60, 7), mappings, name)
    source = assert_reads(path, numbers, name)
    with h5py.File(path) as file:
        assert source.notes == () and overlaps(source, file["x"])


def test_file_object_cannot_reach_other_files(tmp_path, write_h5, assert_refused, numbers):
    source = h5py.VirtualSource(write_h5(numbers), "x", (60, 7))
    path = write_virtual(tmp_path / "v.h5", (60, 7), [(np.s_[:], source)])
    write_virtual(path, (60, 7), [(np.s_[:], h5py.VirtualSource(".", "x", (60, 7)))], "nested")
    with h5py.File(path, "r+") as file:
        file["link"] = h5py.ExternalLink("points.h5", "x")
    with path.open("rb") as stream, h5py.File(stream) as file:
        for name in ("x", "nested", "link"):
            assert_refused(ValueError, "pass the path", file, name)


def test_chain_of_links(tmp_path, assert_reads, assert_refused, numbers):
    top, middle, data = (tmp_path / f"{name}.h5" for name in ("top", "middle", "data"))
    with h5py.File(data, "w") as file:
        file["calibrated"], file["points"] = numbers, numbers + 1
    with h5py.File(middle, "w") as file:
        file["g/x"] = h5py.ExternalLink("data.h5", "/calibrated")
    with h5py.File(top, "w") as file:
        file["run"], file["points"] = h5py.ExternalLink("middle.h5", "g"), h5py.SoftLink("run/x")
    source = assert_reads(top, numbers, "points")
    assert source.files == (top, middle, data)
    with h5py.File(top) as file:
        assert assert_reads(file["points"], numbers).address == ((data,), "calibrated")
    with h5py.File(data, "r+") as file:
        assert overlaps(source, file["calibrated"]) and not overlaps(source, file["points"])
    data.unlink()
    assert_refused(OSError, "link to '/calibrated' in data.h5", top, "points")


WRITER = """
import h5py, numpy, sys
rows = numpy.arange(16000.0).reshape(2000, 8)
file = h5py.File(sys.argv[1], "w", libver="latest")
for name, compression in ("plain", None), ("gzip", "gzip"), ("twice", "gzip"):
    file.create_dataset(
        name, data=rows[:1010], maxshape=(None, 8), chunks=(50, 8), compression=compression
    )
datasets = list(file.values())
file.swmr_mode = True
print(flush=True), input()
for dataset in datasets:
    dataset.resize(2000, 0)
    dataset[1010:] = rows[1010:]
    dataset.flush()
print(flush=True), sys.stdin.read()
"""


def test_the_user_refreshes_a_swmr_dataset(tmp_path, read_rows):
    rows, command = np.arange(16000.0).reshape(2000, 8), [sys.executable, "-c", WRITER]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*command, tmp_path / "a.h5"], **pipes) as writer:
        writer.stdout.readline()
        with h5py.File(tmp_path / "a.h5", swmr=True) as file:
            mine = dict(file.items())
            sources = {name: open_source(file, name) for name in ("plain", "gzip")}
            twice = open_source(file["twice"])
            writer.stdin.write(b"\n")
            writer.stdout.readline()
            for dataset in mine.values():
                dataset.refresh()
            for name, source in sources.items():
                np.testing.assert_array_equal(read_rows(source), rows[:1010])
                source.rest()
                np.testing.assert_array_equal(read_rows(source), rows[:1010])
                np.testing.assert_array_equal(mine[name][()], rows)
            try:
                np.testing.assert_array_equal(read_rows(twice), rows[:1010])
            except OSError as error:  # unless HDF5 has learnt to refresh what is open twice
                assert "on the File" in str(error)


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_dataset_resized_through_the_users_handle(tmp_path, read_rows, compression):
    rows = np.arange(16000.0).reshape(2000, 8)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"maxshape": (None, 8), "chunks": (50, 8), "compression": compression}
        points = file.create_dataset("x", data=rows, **options)
        weights = file.create_dataset("w", data=rows[:, 0], maxshape=(None,))
        source = open_source(points)
        points.resize(2100, 0), weights.resize(2100, 0), file.flush()
        for kept in (source, pickle.loads(pickle.dumps(source))):
            np.testing.assert_array_equal(read_rows(kept), rows)
        np.testing.assert_array_equal(read_rows(source.sibling("w")), rows[:, :1])
        points.resize(1990, 0)
        with pytest.raises(OSError, match="shrunk"):
            read_rows(source)


@pytest.mark.parametrize("more", [0, 1])
def test_file_rewritten_in_place(tmp_path, read_rows, numbers, more):
    np.save(tmp_path / "a.npy", numbers)
    os.utime(tmp_path / "a.npy", (0, 0))
    with closing(open_source(tmp_path / "a.npy")) as source:
        np.save(tmp_path / "a.npy", np.vstack([numbers + 1, numbers[:more]]))
        with pytest.raises(OSError, match="a.npy has changed"):
            read_rows(source, 5, 9)


@replaces_an_open_file
def test_file_that_grows_or_is_replaced_while_open(tmp_path, read_rows, numbers):
    np.save(tmp_path / "a.npy", numbers)
    with closing(open_source(tmp_path / "a.npy")) as source:
        np.save(tmp_path / "a.npy", np.vstack([numbers, numbers]))
        np.testing.assert_array_equal(read_rows(source), numbers)
        np.save(tmp_path / "b.npy", numbers + 1)
        os.replace(tmp_path / "b.npy", tmp_path / "a.npy")
        np.testing.assert_array_equal(read_rows(source), numbers)


def test_one_of_many_files_changes_while_it_is_closed(write_h5, read_rows, numbers):
    paths = [write_h5(numbers, f"{name}.h5") for name in "abc"]
    os.utime(paths[1], (0, 0))
    with closing(open_source(paths)) as source:
        with h5py.File(paths[0], "r+") as file:
            file["labels"] = np.arange(6000)
        write_h5(numbers + 1, "b.h5")
        os.replace(write_h5(numbers + 1), paths[2])
        np.testing.assert_array_equal(read_rows(source, 0, 60), numbers)
        for start, name in ((60, "b"), (120, "c")):
            with pytest.raises(OSError, match=f"{name}.h5 has changed"):
                read_rows(source, start, start + 60)


def test_zarr_array_that_grows_and_is_then_overwritten(tmp_path, read_rows, numbers):
    array = zarr.create_array(str(tmp_path / "a"), data=numbers, chunks=(25, 7))
    with closing(open_source(tmp_path / "a")) as source:
        array.append(numbers)
        np.testing.assert_array_equal(read_rows(source), numbers)
        array[:60] = numbers + 1
        with pytest.raises(OSError, match="has changed"):
            read_rows(source)


def test_resting_lets_a_writer_add_rows(write_h5, read_rows, numbers):
    assert not open_source(write_h5(numbers, "fixed.h5", chunks=(50, 7))).about.growing
    path = write_h5(numbers, chunks=(50, 7), maxshape=(None, 7))
    with closing(open_source(path)) as source:
        assert source.about.growing
        source.rest()
        with h5py.File(path, "a") as file:
            file["x"].resize(70, 0)
        np.testing.assert_array_equal(read_rows(source), numbers)
