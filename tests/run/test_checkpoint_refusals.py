"""What must not be resumed is refused by its cause, and left as it is."""

import contextlib
import json
import os

import h5py
import numpy as np
import pytest
from support import blobs, rows_of
from systems import symlink

from incseed import Seeder
from incseed._util.records import checksum

X = blobs(800, 5)


@pytest.fixture
def path(tmp_path):
    rows_of(X, 20, checkpoint=tmp_path / "run.h5")
    return tmp_path / "run.h5"


def assert_refused(path, message, source=X, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        Seeder.resume(path, source, **options)
    with pytest.raises(ValueError, match=message):
        Seeder(source, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_other_data(path):
    nudged, swapped = X.copy(), X.copy()
    nudged[517, 3] = np.nextafter(nudged[517, 3], np.float32(9))
    swapped[[400, 401]] = X[[401, 400]]
    for other in (nudged, swapped):
        assert_refused(path, "other data.*different values", other)
    assert_refused(path, r"other data.*\(799, 5\)", X[1:])


def test_a_file_changed_in_place(write_h5, tmp_path):
    data = write_h5(X)
    rows_of(data, 5, checkpoint=tmp_path / "run.h5")
    times = data.stat()
    with h5py.File(data, "r+") as file:
        file["points"][799, 4] += 1
    os.utime(data, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert_refused(tmp_path / "run.h5", "other data", data)


@pytest.mark.parametrize(
    "options",
    [
        {"random_state": 1},
        {"method": "tree"},
        {"n_local_trials": 2},
        {"normalize": True},
        {"columns": [4, 3, 2, 1, 0]},
        {"on_missing": "skip"},
        {"sample_weight": np.arange(800)},
        {"init": X[:1]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_contradicting_options(path, options):
    assert_refused(path, f"was made with.*{next(iter(options))}", **options)


def test_arrays_must_be_given_again(tmp_path):
    path = tmp_path / "run.h5"
    rows_of(X, 5, checkpoint=path, sample_weight=np.arange(800))
    assert_refused(path, "sample_weight, which it does not store")
    assert_refused(path, "different sample_weight", sample_weight=np.arange(800)[::-1])
    with pytest.raises(ValueError, match="not read from a file; pass it as source="):
        Seeder.resume(path)


@pytest.mark.parametrize("version", ["format_version", "stream_version"])
def test_a_newer_version(path, version):
    with h5py.File(path, "r+") as file:
        file.attrs[version] = 4
    assert_refused(path, f"newer incseed: its {version} is 4")


def test_other_files_are_never_replaced(write_h5, tmp_path):
    other, text = write_h5(X, "other.h5"), tmp_path / "notes.txt"
    text.write_text("notes")
    for path, message in ((other, "not an incseed checkpoint"), (text, "not an HDF5 file")):
        assert_refused(path, message)
        with pytest.raises(ValueError, match=message):
            Seeder(X).save(path)


@pytest.mark.parametrize("name", ["points.h5", "hard.h5", "soft.h5"])
def test_the_input_is_never_replaced(write_h5, tmp_path, name):
    data = write_h5(X)
    os.link(data, tmp_path / "hard.h5")
    if name == "soft.h5":
        symlink(tmp_path / name, data)
    with pytest.raises(ValueError, match="is an input file"):
        Seeder(data, checkpoint=tmp_path / name)
    with pytest.raises(ValueError, match="is an input file"):
        Seeder(data).save(tmp_path / name)


def test_a_place_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    with pytest.raises(OSError, match="does not exist"):
        Seeder(X, checkpoint=tmp_path / "no" / "run.h5")
    with pytest.raises(OSError, match="is a folder"):
        Seeder(X, checkpoint=tmp_path)
    with pytest.raises(FileNotFoundError, match="run.h5"):
        Seeder.resume(tmp_path / "run.h5")


def test_truncation(path):
    whole = path.read_bytes()
    for size in (0, 7, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        assert_refused(path, "damaged")


def test_a_flipped_bit_is_refused_or_harmless(path):
    whole, expected, refused = path.read_bytes(), rows_of(X, 25), 0
    for at in range(0, len(whole), 13):
        flipped = bytearray(whole)
        flipped[at] ^= 1 << at % 8
        path.write_bytes(flipped)
        try:
            seeder = Seeder.resume(path, X)
        except OSError as error:
            assert "is damaged" in str(error)
            refused += 1
        else:  # unused space
            seeder.take(5)
            assert seeder.indices.tolist() == expected
            assert np.array_equal(seeder.centers, X[expected])
    assert refused > 150


def read_arrays(path):
    arrays = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: arrays.update({name: item[...]} if hasattr(item, "shape") else {})
        )
    return arrays


def forge(path, arrays):
    """Write arrays with a checksum that fits them."""
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file.attrs.update(format="incseed checkpoint", format_version=1, stream_version=1)
        file.attrs["sha256"] = checksum(arrays)


@pytest.mark.parametrize(
    "method", [{}, {"n_local_trials": 3}, {"method": "tree"}, {"method": "rejection"}], ids=str
)
def test_forged_values_do_no_harm(tmp_path, method):
    path = tmp_path / "run.h5"
    rows_of(X, 20, checkpoint=path, **method)
    arrays = read_arrays(path)
    forge(path, arrays)
    assert len(Seeder.resume(path, X).indices) == 20
    for name, array in arrays.items():
        if array.dtype.kind == "S" or not array.size:
            continue
        extremes = (
            [np.nan, np.inf, 3e38] if array.dtype.kind == "f" else [np.iinfo(array.dtype).max // 2]
        )
        forgeries = [np.full_like(array, value) for value in [0, *extremes]]
        for forged in [*forgeries, -array, array.ravel()[1:], array.astype("i1")]:
            forge(path, arrays | {name: np.asarray(forged)})
            with contextlib.suppress(ValueError):
                seeder = Seeder.resume(path, X)
                next(seeder, None)
                assert 0 <= seeder.indices.min() <= seeder.indices.max() < len(X)


@pytest.mark.parametrize(
    "change",
    [
        {"shape": [10**18, 10**18]},
        {"shape": "ab"},
        {"options": {}},
        {"digest": None},
        {"relative_paths": [1]},
        {"dataset": []},
    ],
    ids=str,
)
def test_a_forged_description(path, change):
    arrays = read_arrays(path)
    description = json.loads(arrays["description"].item()) | change
    forge(path, arrays | {"description": np.array(json.dumps(description).encode())})
    assert_refused(path, "damaged")


def test_a_huge_dataset_is_not_read(path):
    with h5py.File(path, "r+") as file:
        del file["centers"]
        file.create_dataset("centers", (10**13, 5), "f4")
    assert_refused(path, "claims more data than the file holds")
