import errno
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import SCRATCH_VARIABLE, WINDOWS, fill_the_disk

from incseed._util.scratch import ScratchStore


@settings(max_examples=40)
@given(
    st.integers(0, 200),
    st.lists(st.tuples(st.none() | st.integers(0, 150), st.binary(min_size=1, max_size=40))),
)
def test_it_holds_what_was_written(memory, writes):
    store, expected, size = ScratchStore(memory), np.zeros(10_000, np.uint8), 0
    for offset, data in writes:
        values = np.frombuffer(data, np.uint8)
        if offset is None:
            offset = store.append(values)
            assert offset == size
        else:
            store.write(values, offset)
        expected[offset : offset + len(data)] = values
        size = max(size, offset + len(data))
    assert (store.size, store.in_memory) == (size, size <= memory)
    found = np.empty(size - size // 3, np.uint8)
    store.read_into(found, size // 3)
    np.testing.assert_array_equal(found, expected[size // 3 : size])
    store.close()


def test_its_file_has_no_name_and_goes_when_closed(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    store = ScratchStore(0)
    store.append(np.arange(5.0))
    assert WINDOWS or not os.listdir(tmp_path)
    store.close()
    assert not os.listdir(tmp_path)
    with pytest.raises(ValueError, match="closed"):
        store.read_into(np.empty(5), 0)


def test_a_full_disk_is_explained(monkeypatch):
    fill_the_disk(monkeypatch)
    with pytest.raises(OSError, match=f"file of 40 bytes.*No space.*{SCRATCH_VARIABLE}") as caught:
        ScratchStore(8).append(np.arange(5.0))
    assert caught.value.errno == errno.ENOSPC


@pytest.mark.parametrize("memory", [0, 100])
def test_reserved_bytes_are_zeros_until_written(memory):
    store, found = ScratchStore(memory), np.empty(5, np.uint8)
    assert [store.reserve(3), store.reserve(0), store.append(np.uint8([8, 9]))] == [0, 3, 3]
    store.write(np.uint8([7]), 1)
    store.read_into(found, 0)
    assert found.tolist() == [0, 7, 0, 8, 9]
