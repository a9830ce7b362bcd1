import pickle
from contextlib import closing

import h5py
import numpy as np
import pytest

from incseed._sources import open_source
from incseed._util.messages import message_of


def _read(source, start=0, stop=None):
    stop = source.shape[0] if stop is None else stop
    out = np.full((stop - start, source.shape[1]), 12345.0, source.working_dtype)
    rows = source.read(start, stop, out)
    assert (rows.shape, rows.dtype) == (out.shape, out.dtype)
    assert rows.flags.c_contiguous and rows.flags.aligned
    return rows


def _check(given, expected, dataset=None, **options):
    expected = np.asarray(expected, np.float64)
    n = len(expected)
    with closing(open_source(given, dataset, **options)) as source:
        assert source.shape == expected.shape
        np.testing.assert_array_equal(_read(source), expected)
        np.testing.assert_array_equal(_read(source, n // 3, n), expected[n // 3 :])
        spans = list(source.spans(n // 4 + 1))
        assert all(0 < stop - start <= n // 4 + 1 for start, stop in spans)
        np.testing.assert_array_equal(np.vstack([_read(source, *s) for s in spans]), expected)
        assert source.scratch_bytes(n) >= 0
        if address := source.address:
            again = open_source(list(address.paths), address.dataset, **options)
            for copy in (again, pickle.loads(pickle.dumps(source))):
                with closing(copy):
                    np.testing.assert_array_equal(_read(copy), expected)
    return source


@pytest.fixture(scope="session")
def read_rows():
    """Read rows of an open source into a dirty buffer."""
    return _read


@pytest.fixture(scope="session")
def assert_reads():
    """Assert that a source, and each way to reopen it, gives these numbers; returns it, closed."""
    return _check


@pytest.fixture(scope="session")
def assert_refused():
    """Assert that opening, or else reading, fails with one line; returns that line."""

    def check(error, pattern, *arguments, **options):
        with (
            pytest.raises(error, match=pattern) as caught,
            closing(open_source(*arguments, **options)) as source,
        ):
            _read(source)
        assert "\n" not in str(caught.value)
        return message_of(caught.value)

    return check


@pytest.fixture
def numbers():
    """Whole numbers that every dtype holds exactly."""
    return np.random.default_rng(0).integers(0, 100, (60, 7)).astype(np.float32)


@pytest.fixture
def write_h5(tmp_path):
    def write(data, name="points.h5", **options):
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("x", data=data, **options)
        return tmp_path / name

    return write
