"""File sources that open on first use, which is what a pickle of one holds."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._sparse import SparseRows
from .base import Address, Options, Source
from .checks import one_line
from .density import Density


class Summary(NamedTuple):
    """What is known of a file source while it is not open."""

    address: Address
    options: Options
    name: str
    shape: tuple[int, int]
    dtype: np.dtype
    band_rows: int
    costly: bool
    notes: tuple[str, ...]
    sparse: bool

    @classmethod
    def of(cls, source: Source) -> Summary:
        assert source.address is not None
        return cls(
            source.address,
            source.options,
            source.name,
            source.shape,
            source.dtype,
            source.band_rows,
            source.costly,
            source.notes,
            source.sparse,
        )

    def open(self) -> Source:
        from .opening import open_source

        try:
            source = open_source(
                list(self.address.paths),
                self.address.dataset,
                columns=self.options.columns,
                transpose=self.options.transpose,
            )
        except (OSError, ValueError) as error:
            raise OSError(
                f"cannot open {self.name} again on {os.uname().nodename}: {one_line(error)}"
            ) from error
        if (source.shape, source.dtype) != (self.shape, self.dtype):
            source.close()
            raise OSError(
                f"{self.name} has changed: it had shape {self.shape} and dtype {self.dtype}, "
                f"and now has shape {source.shape} and dtype {source.dtype}"
            )
        return source


class DeferredSource(Source):
    def __init__(self, summary: Summary) -> None:
        self.address, self.options, self.name = summary.address, summary.options, summary.name
        self.shape, self.dtype, self.notes = summary.shape, summary.dtype, summary.notes
        self.band_rows, self.costly = summary.band_rows, summary.costly
        self._summary, self.sparse = summary, summary.sparse
        self._source: Source | None = None
        self._lock = threading.Lock()

    def _opened(self) -> Source:
        if self._source is None:
            with self._lock:
                if self._source is None:
                    self._source = self._summary.open()
        return self._source

    @property
    def files(self) -> tuple[Path, ...]:
        return self._opened().files

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        return self._opened().read(start, stop, out)

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        return self._opened().read_sparse(start, stop)

    def density(self) -> Density:
        return self._opened().density()

    def spans(self, rows: int) -> Iterator[tuple[int, int]]:
        return self._opened().spans(rows)

    def scratch_bytes(self, rows: int) -> int:
        return self._opened().scratch_bytes(rows)

    def sibling(self, name: str) -> Source:
        return self._opened().sibling(name)

    def close(self) -> None:
        source, self._source = self._source, None
        if source is not None:
            source.close()
