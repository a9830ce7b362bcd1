"""The one interface through which the rest of the package reads rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._sparse import SparseRows
from .density import Density


class Address(NamedTuple):
    """What `open_source` needs to find a source again, besides the caller's own options."""

    paths: tuple[Path, ...]  # absolute
    dataset: str | None  # the name in use, also if it was found by itself


class Options(NamedTuple):
    """The caller's own choices about how a stored table is read."""

    columns: tuple[int | str, ...] | None = None
    transpose: bool | None = None

    def transposed(self, default: bool = False) -> bool:
        """Whether the points lie along the last stored axis, given the layout's custom."""
        return default if self.transpose is None else self.transpose


def banded_spans(n: int, band_rows: int, rows: int) -> Iterator[tuple[int, int]]:
    band = max(band_rows, rows - rows % band_rows)
    for first in range(0, n, band):
        last = min(first + band, n)
        for start in range(first, last, rows):
            yield start, min(start + rows, last)


class Source(ABC):
    """A table of n >= 1 rows and d >= 1 columns of real numbers, opened read-only.

    `read` is called from several threads at once, and from a forked child. A source with an
    `address` pickles to a small description, and the copy opens its files on first use.
    """

    name: str  # how messages refer to it
    shape: tuple[int, int]
    dtype: np.dtype  # of the values as the user knows them, so after any unpacking

    # Reads that start and stop at the bounds given by `spans(rows)` decode each chunk once if
    # rows >= band_rows. Smaller reads work, but decode a chunk once for each read that meets it.
    band_rows: int = 1
    # A pass costs much more than copying the bytes, so it pays to keep more from each.
    costly: bool = False
    # Only non-zero values are stored, and `read_sparse` gives them.
    sparse: bool = False
    # None for data that is not in files.
    address: Address | None = None
    # Remarks for the user, such as advice that the file's own attributes suggest.
    notes: tuple[str, ...] = ()
    # The same table as a dask array, if the user passed one.
    lazy: Any = None
    # What computes rows of `lazy` for `read`: this thread, or a client.
    scheduler: Any = "synchronous"
    # The labels of the columns, if they have any.
    column_names: Sequence[str] | None = None
    # Lines for `describe`: how the table is stored and read, and what will make that slow.
    facts: tuple[str, ...] = ()
    # What `open_source` was asked for; with `address`, enough to open the same table again.
    options: Options = Options()

    @property
    def working_dtype(self) -> np.dtype:
        """float32 if that holds every value of `dtype` exactly, else float64."""
        return np.dtype(np.float32 if np.can_cast(self.dtype, np.float32) else np.float64)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that is read, linked ones too: no output may replace one of them."""
        return self.address.paths if self.address else ()

    @abstractmethod
    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        """Return rows start:stop, C-contiguous and aligned, in `working_dtype`.

        `out` has that shape and form. The result is `out`, or a view of the user's own array,
        which the caller must not write to. A missing value is NaN.
        """

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        """Of a sparse source: the numbers that `read` gives, in arrays not to be written to."""
        raise NotImplementedError

    def density(self) -> Density:
        raise NotImplementedError

    def most_stored(self, rows: int) -> int:
        """A bound on the values that any so many consecutive rows store."""
        cells = min(rows, self.shape[0]) * self.shape[1]
        return min(cells, self.density().most(rows)) if self.sparse else cells

    def spans(self, rows: int) -> Iterator[tuple[int, int]]:
        """Cover all rows in file order with (start, stop) pairs of at most `rows` rows."""
        return banded_spans(self.shape[0], self.band_rows, rows)

    def scratch_bytes(self, rows: int) -> int:
        """The most memory that one `read` of so many rows takes, besides `out`."""
        return 0

    def sibling(self, name: str) -> Source:
        """Open the dataset `name` of the same file or files, such as one of weights.

        A 1-D dataset is one column. The caller checks its shape and closes it.
        """
        raise ValueError(
            f"sample_weight={name!r} names a dataset, but {self.name} is not an HDF5 file; "
            "pass the weights as an array"
        )

    def close(self) -> None:  # noqa: B027
        """Release what this source opened; the user's own handles stay open."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.address is None:
            return super().__reduce_ex__(protocol)
        from .deferred import DeferredSource, Summary

        return DeferredSource, (Summary.of(self),)


class Wrapper(Source):
    """A table together with what keeps it readable, such as open files."""

    def _wrap(self, table: Source, options: Options) -> None:
        self._table, self.options = table, options
        self.name, self.shape, self.dtype = table.name, table.shape, table.dtype
        self.band_rows, self.costly = table.band_rows, table.costly
        self.sparse = table.sparse
        self.column_names, self.facts, self.notes = table.column_names, table.facts, table.notes

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        return self._table.read(start, stop, out)

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        return self._table.read_sparse(start, stop)

    def density(self) -> Density:
        return self._table.density()

    def scratch_bytes(self, rows: int) -> int:
        return self._table.scratch_bytes(rows)
