import struct
from contextlib import closing

import h5py
import hdf5plugin
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from incseed._sources import open_source
from incseed._sources.backends.hdf5 import compressors

FILTERS = {
    "blosc": hdf5plugin.Blosc(),
    "blosc zstd bits": hdf5plugin.Blosc("zstd", 3, hdf5plugin.Blosc.BITSHUFFLE),
    "zstd": hdf5plugin.Zstd(),
    "zstd checked": dict(hdf5plugin.Zstd(), shuffle=True, fletcher32=True),
    "lz4": hdf5plugin.LZ4(),
    "lz4 blocks": dict(hdf5plugin.LZ4(nbytes=1000), shuffle=True),
}


def on_all_threads(path):
    with closing(open_source(path)) as source:
        return any("all threads" in fact for fact in source.facts)


@pytest.fixture
def values():
    """Some chunks shrink, and some do not."""
    rng = np.random.default_rng(0)
    noise = rng.integers(0, 2**32, (3000, 16), np.uint32)
    return np.vstack([noise[:1500] % 7, noise[1500:]])


@pytest.mark.parametrize("chunks", [(1400, 16), (128, 5)])
@pytest.mark.parametrize("kind", FILTERS)
def test_chunks_are_decoded_outside_the_library(kind, chunks, values, write_h5, table_of):
    path = write_h5(values, chunks=chunks, **FILTERS[kind])
    assert on_all_threads(path)
    assert_array_equal(table_of(path), values)


def test_the_library_reads_the_rest(values, write_h5, table_of, monkeypatch):
    snappy = write_h5(values, "snappy.h5", chunks=(500, 16), **hdf5plugin.Blosc("snappy"))
    assert_array_equal(table_of(snappy), values)
    monkeypatch.setattr(compressors, "_has_numcodecs", lambda: False)
    path = write_h5(values, chunks=(500, 16), **hdf5plugin.Zstd())
    assert not on_all_threads(path)
    assert_array_equal(table_of(path), values)


@pytest.mark.parametrize(
    ("kind", "place", "claim"),
    [
        ("blosc", 4, struct.pack("<I", 2**30)),
        ("blosc", 12, struct.pack("<I", 2**30)),
        ("zstd", 4, b"\xe0" + struct.pack("<Q", 2**50)),
        ("lz4", 0, struct.pack(">Q", 2**50)),
        ("lz4", 8, struct.pack(">I", 0)),
        ("lz4", 12, struct.pack(">I", 2**30)),
        *((kind, size, None) for kind in ("blosc", "zstd", "lz4") for size in (3, 100)),
    ],
)
def test_a_chunk_that_lies_or_is_cut(kind, place, claim, values, write_h5, table_of):
    path = write_h5(values, chunks=(500, 16), **FILTERS[kind])
    with h5py.File(path, "r+") as file:
        raw = file["x"].id.read_direct_chunk((500, 0))[1]
        rest = b"" if claim is None else claim + raw[place + len(claim) :]
        file["x"].id.write_direct_chunk((500, 0), raw[:place] + rest)
    with pytest.raises(OSError, match=r"damaged chunk at \(500, 0\)"):
        table_of(path)
