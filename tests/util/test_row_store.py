"""Rows in scratch space are those of an array."""

import numpy as np
import pytest
from support import documents

from incseed._util.row_store import RowStore, stored
from incseed._util.rows import as_sparse
from incseed._util.scratch import ScratchStore


@pytest.mark.parametrize("memory", [0, 2**30])
def test_stretches_of_several_dtypes_between_those_of_another_store(memory, monkeypatch):
    monkeypatch.setattr("incseed._util.row_store.CONVERTED_BYTES", 100)
    rng, scratch = np.random.default_rng(0), ScratchStore(memory)
    store, other = RowStore(scratch), RowStore(scratch)
    parts = [
        rng.integers(100, size=(rng.integers(9), 3)).astype(rng.choice(["u1", "f4", "f8"]))
        for _ in range(60)
    ]
    for number, part in enumerate(parts):
        store.append(part)
        other.append(np.ones((number % 2, 5)))
    expected = np.concatenate(parts)
    store[7], store[len(store)] = np.arange(3), np.ones(3)
    expected = np.r_[expected[:7], [np.arange(3)], expected[8:], [np.ones(3)]]
    for start, stop in [(0, len(expected)), *np.sort(rng.integers(len(expected), size=(50, 2)))]:
        assert np.array_equal(store.read(start, np.empty((stop - start, 3))), expected[start:stop])


def test_sparse_rows_with_empty_ones():
    X = documents(50, 200) * (np.arange(50) % 10 > 2)[:, None]
    copy = stored(as_sparse(X), ScratchStore(0))
    for start, stop in [(0, 50), (10, 13), (7, 31)]:
        assert np.array_equal(copy[start:stop].toarray(), X[start:stop])
