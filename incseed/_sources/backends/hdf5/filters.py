"""The filters of a chunked dataset: making sure of them, and undoing the common ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from h5py import h5p, h5z

from ...._util.errors import FileError
from .compressors import DamagedChunkError, can_decompress, decompress

_SIZE_KEEPING = (h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32)  # but for a checksum


class ChunkFilter(NamedTuple):
    code: int
    parameters: tuple[int, ...]
    name: str


def require_filters(name: str, plist: h5p.PropDCID) -> list[ChunkFilter]:
    """The dataset's filters in the order of writing, with plugins loaded if they are needed."""
    filters = []
    for index in range(plist.get_nfilters()):
        code, _, parameters, label = plist.get_filter(index)
        words = label.decode("ascii", "replace").split(";")[0].strip()
        title = "gzip" if code == h5z.FILTER_DEFLATE else words or f"number {code}"
        filters.append(ChunkFilter(code, tuple(parameters), title))
        if h5z.filter_avail(code):
            continue
        problem = f"{name} is compressed with the filter {title!r}"
        try:
            import hdf5plugin  # noqa: F401 (importing it registers its filters)
        except ImportError:
            raise FileError(f"{problem}; to read it, run: pip install hdf5plugin") from None
        if not h5z.filter_avail(code):
            raise FileError(
                f"{problem}, which neither h5py nor hdf5plugin has; write it again with gzip, "
                "or point HDF5_PLUGIN_PATH to the filter"
            )
    return filters


def can_decode(filters: Sequence[ChunkFilter], itemsize: int) -> bool:
    codes = [entry.code for entry in filters]
    compressors = [entry for entry in filters if entry.code not in _SIZE_KEEPING]
    return (
        len(set(codes)) == len(codes)
        and len(compressors) <= 1  # the size between two would be unknown
        and all(can_decompress(entry.code, entry.parameters) for entry in compressors)
        and all(e.parameters == (itemsize,) for e in filters if e.code == h5z.FILTER_SHUFFLE)
    )


def decode(
    raw: bytes,
    filters: Sequence[ChunkFilter],
    skipped: int,
    size: int,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """The `size` bytes of a chunk. Bit i of `skipped` says that filter i was not applied.

    They are decoded into `out` where that saves a copy.
    """
    data = np.frombuffer(raw, np.uint8)
    for index in reversed(range(len(filters))):
        if skipped >> index & 1:
            continue
        if filters[index].code == h5z.FILTER_FLETCHER32:
            data = _verified(data)
        elif filters[index].code == h5z.FILTER_SHUFFLE:
            data = _unshuffle(data, filters[index].parameters[0])
        else:
            # A checksum may be inside.
            room = out if out is not None and index == 0 else np.empty(size + 4, np.uint8)
            data = decompress(filters[index].code, data, room)
    if len(data) != size:
        raise DamagedChunkError(f"it has {len(data):,} bytes instead of {size:,}")
    return data


def _unshuffle(data: np.ndarray, itemsize: int) -> np.ndarray:
    count = len(data) // itemsize
    if itemsize == 1 or count < 2:
        return data
    result = np.empty_like(data)
    end = count * itemsize
    planes = data[:end].reshape(itemsize, count)
    items = result[:end].reshape(count, itemsize)
    if itemsize > 16:
        items[...] = planes.T
    else:  # NumPy would loop over the short axis innermost
        for position, plane in enumerate(planes):
            items[:, position] = plane
    result[end:] = data[end:]
    return result


def _verified(data: np.ndarray) -> np.ndarray:
    """Strip a Fletcher-32 checksum: two running sums of big-endian words, modulo 65535."""
    if len(data) < 4:
        raise DamagedChunkError("it is too short for its checksum")
    body = data[:-4]
    stored = data[-4:]
    words = body[: len(body) // 2 * 2].view(">u2")
    total = weighted = 0
    for first in range(0, len(words), 2**15):
        running = words[first : first + 2**15].astype(np.int64)
        np.cumsum(running, out=running)
        weighted += total * len(running) + int(running.sum())
        total += int(running[-1])
    if len(body) % 2:
        total += int(body[-1]) << 8
        weighted += total
    sums = [total % 65535, weighted % 65535]
    # Versions of HDF5 before 1.6.3 wrote the other byte order.
    if not any((stored.view(order) % 65535).tolist() == sums for order in ("<u2", ">u2")):
        raise DamagedChunkError("its checksum is wrong")
    return body
