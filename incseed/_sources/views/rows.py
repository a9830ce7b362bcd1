"""A range of the rows of a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._util.rows import SparseRows
from ..base import Part, Source
from ..density import Density
from ..kept import Kept


def row_range(source: Source, start: int, stop: int) -> Source:
    """Rows start:stop of `source`, which is closed with the result."""
    if not 0 <= start < stop <= source.shape[0]:
        raise ValueError(f"{source.name} has {source.shape[0]:,} rows, so not {start}:{stop}")
    return source if stop - start == source.shape[0] else _RowRange(source, start, stop)


class _RowRange(Source):
    def __init__(self, whole: Source, start: int, stop: int) -> None:
        self._whole = whole
        self._start = start
        self._stop = stop
        shape = (stop - start, whole.shape[1])
        self.about = whole.about._replace(
            shape=shape, edges=None, fetched_together=(), address=None
        )

    @property
    def parts(self) -> tuple[Part, ...]:
        parts = []
        origin = 0
        for path, rows, first in self._whole.parts:
            low = max(self._start - origin, 0)
            high = min(self._stop - origin, rows)
            if low < high:
                parts.append(Part(path, high - low, first + low))
            origin += rows
        return tuple(parts)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        return self._whole.read(self._start + start, self._start + stop, out)

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        return self._whole.read_sparse(self._start + start, self._start + stop)

    def prefetch(self, start: int, stop: int) -> None:
        self._whole.prefetch(self._start + start, self._start + stop)

    def density(self) -> Density:
        return self._whole.density().of_rows(self._start, self._stop)

    def spans(self, rows: int) -> Iterator[tuple[int, int]]:
        for start, stop in self._whole.spans(rows):
            if start >= self._stop:
                return
            if stop > self._start:
                yield max(start - self._start, 0), min(stop, self._stop) - self._start

    def scratch_bytes(self, rows: int) -> int:
        return self._whole.scratch_bytes(min(rows, self.shape[0]))

    def holder_of(self, row: int) -> tuple[Source, int]:
        return self._whole.holder_of(self._start + row)

    def sibling(self, name: str) -> Source:
        return row_range(sibling_of(self._whole, name), self._start, self._stop)

    def kept(self, names: Sequence[str]) -> Kept:
        return self._whole.kept(names).rows(self._start, self._stop)

    def rest(self) -> None:
        self._whole.rest()

    def close(self) -> None:
        self._whole.close()


def sibling_of(source: Source, name: str) -> Source:
    """A sibling that has as many rows as `source`."""
    sibling = source.sibling(name)
    if sibling.shape[0] != source.shape[0]:
        sibling.close()
        raise ValueError(
            f"{sibling.name} has {sibling.shape[0]:,} rows, but {source.name} has "
            f"{source.shape[0]:,}; each file needs one value for each of its rows"
        )
    return sibling
