"""The one interface through which the rest of the package reads rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

import numpy as np

from .._util.messages import option
from .._util.rows import SparseRows
from .._util.scratch import ScratchStore
from .._util.urls import Location
from .checks import EITHER_AXIS, WEIGHTS_APART
from .density import Density
from .kept import Kept, nothing_to_keep
from .remote.access import Access

T = TypeVar("T")

Span = tuple[int, int]  # rows start:stop

_STEPS_AHEAD = 4
_SIDEWAYS = 100  # times as many columns as rows


class Address(NamedTuple):
    """What `open_source` needs to find a source again, besides the caller's own options."""

    paths: tuple[Location, ...]  # absolute
    dataset: str | None  # the name in use, also if it was found by itself


class Vectors(NamedTuple):
    """A column with an array of numbers in each row."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype


class ReadOptions(NamedTuple):
    """The caller's own choices about how a stored table is read."""

    columns: tuple[int | str, ...] | None = None
    transpose: bool | None = None
    weights: str | None = None  # the name of the weights, which may be a column
    skips_missing: bool = False  # so a line of empty cells can keep its place as a row
    like: tuple[Vectors, ...] = ()  # those of other parts, for a part in which all are missing
    seen: list[Any] | None = None  # is filled with the fields of the first table, for `info`
    glance: bool = False  # only the first rows will be read, and need be there

    def transposed(self, default: bool = False) -> bool:
        """Whether the points lie along the last stored axis, given the layout's custom."""
        return default if self.transpose is None else self.transpose


class Opening(NamedTuple):
    """What a backend is given."""

    given: Any  # a path, or the user's object
    dataset: str | None
    options: ReadOptions
    scratch: ScratchStore
    open_inner: Callable[[Any, ReadOptions], Source]  # for an object that is found within this one
    head: bytes = b""  # the first bytes of a file
    again: bool = False  # it was opened before, and has been watched for changes since


class Part(NamedTuple):
    """Consecutive rows that come from one file, or from none."""

    path: Location | None
    rows: int
    first: int = 0  # the number of the first of them within that file


class Inputs(NamedTuple):
    """All that is read, and so must not be written to."""

    files: tuple[Path, ...] = ()  # and folders, on this machine
    datasets: tuple[Hashable, ...] = ()  # as their backends identify them
    arrays: tuple[np.ndarray, ...] = ()

    @classmethod
    def union(cls, many: Iterable[Inputs]) -> Inputs:
        files, datasets, arrays = (chain(*kind) for kind in zip(cls(), *many, strict=True))
        return cls(distinct(files), distinct(datasets), tuple(arrays))


class Description(NamedTuple):
    """All that is known of a table without reading it."""

    name: str  # how messages refer to it
    shape: tuple[int, int]
    dtype: np.dtype  # of the values as the user knows them, so after any unpacking
    # Reads that start and stop at the bounds given by `spans(rows)` decode each chunk once if
    # rows >= band_rows. Smaller reads work, but decode a chunk once for each read that meets it.
    band_rows: int = 1
    edges: Sequence[int] | None = None  # from 0 to n, if bands differ in length
    fetched_together: Sequence[int] = ()  # edges of runs of bands that no two workers should share
    costly: bool = False  # a pass costs much more than a copy, so it pays to keep more from each
    sparse: bool = False  # only non-zero values are stored, and `read_sparse` gives them
    spooled: bool = False  # the rows are read from scratch space, so opening again is costly
    column_names: Sequence[str] | None = None
    column_numbers: Sequence[int] | None = None  # the stored positions, if columns were chosen
    full_width: int | None = None  # and how many they were chosen from
    vectors: tuple[Vectors, ...] = ()  # the columns of vectors among the chosen ones
    may_lack_vectors: bool = False  # a column has no value at all, and others' may be vectors
    place: Callable[[int, int | None], str] | None = None  # where a user counts other than by row
    sibling: Callable[[str], Source] | None = None  # opens another column of a table in memory
    kept: Callable[[Sequence[str], int], Kept] | None = None  # and gives some, of any type
    corrected: str = ""  # what releases before checkpoint version 3 did with it, if they erred
    facts: tuple[str, ...] = ()  # for `info`: how it is stored, and what will make reading slow
    notes: tuple[str, ...] = ()  # warnings for the user
    inputs: Inputs = Inputs()
    address: Address | None = None  # None for data that is not in files
    remote: Access | None = None  # if some of it lies behind a URL
    growing: bool = False  # its file can gain rows, but is locked until the source rests
    portable: bool = False  # its pickle is small, and opens the files again on first use

    def narrowed(self, positions: Sequence[int]) -> Description:
        """The description of only these columns."""
        names = self.column_names
        numbers = self.column_numbers or range(self.shape[1])
        return self._replace(
            shape=(self.shape[0], len(positions)),
            column_names=names and [names[i] for i in positions],
            column_numbers=[numbers[i] for i in positions],
            full_width=self.full_width or self.shape[1],
        )


class _Described(Generic[T]):
    """A field of a source's description, as a read-only attribute of the source."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, source: Source, owner: type | None = None) -> T:
        return getattr(source and source.about, self._name, None)  # type: ignore[return-value]

    def __set__(self, source: Source, value: T) -> NoReturn:
        raise AttributeError(f"{self._name} is part of the description, which does not change")


class Source(ABC):
    """A table of n >= 1 rows and d >= 1 columns of real numbers, opened read-only.

    It is read from several threads at once, and from a forked child.
    """

    about: Description

    name = _Described[str]()
    shape = _Described[tuple[int, int]]()
    dtype = _Described[np.dtype]()
    band_rows = _Described[int]()
    costly = _Described[bool]()
    sparse = _Described[bool]()
    column_names = _Described[Sequence[str] | None]()
    facts = _Described[tuple[str, ...]]()
    notes = _Described[tuple[str, ...]]()
    address = _Described[Address | None]()
    portable = _Described[bool]()

    lazy: Any = None  # the same table as a dask array, if the user passed one
    scheduler: Any = "synchronous"  # what computes rows of `lazy` for `read`

    @property
    def working_dtype(self) -> np.dtype:
        """float32 if that holds every value of `dtype` exactly, else float64."""
        return np.dtype(np.float32 if np.can_cast(self.dtype, np.float32) else np.float64)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file and folder that is read, linked ones too: no output may replace one."""
        return self.about.inputs.files

    @property
    def parts(self) -> tuple[Part, ...]:
        return (Part(self.address.paths[0] if self.address else None, self.shape[0]),)

    def amended(self, **fields: Any) -> Source:
        """The same rows under another description, to be used in place of this source."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), about=self.about._replace(**fields))
        return copy

    @abstractmethod
    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        """Return rows start:stop, C-contiguous and aligned, in `working_dtype`.

        `out` has that shape and form. The result is `out`, or a view of the user's own array,
        which the caller must not write to. A missing value is NaN.
        """

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        """The numbers that `read` gives, if the source is sparse; not to be written to."""
        raise NotImplementedError

    def prefetch(self, start: int, stop: int) -> None:  # noqa: B027
        """Have the bytes of these rows fetched in the background, if they are remote."""

    def prefetching(self, spans: Iterable[Span]) -> Iterator[Span]:
        """The spans, in order; those that will follow are prefetched meanwhile."""
        if not (access := self.about.remote):
            yield from spans
            return
        stored = self.most_stored(self.shape[0]) * (self.dtype.itemsize + (4 if self.sparse else 0))
        spans = iter(spans)
        coming = deque[list[Span]]()
        while True:
            step = max(access.ahead_bytes * self.shape[0] // (_STEPS_AHEAD * max(stored, 1)), 1)
            while (not coming or coming[-1][-1][1] - coming[0][0][0] < _STEPS_AHEAD * step) and (
                run := _spans_of(step, spans)
            ):
                coming.append(run)
                with suppress(OSError, ValueError):  # the read meets it too, and says more
                    self.prefetch(run[0][0], run[-1][1])
            if not coming:
                return
            yield from coming.popleft()

    def density(self) -> Density:
        raise NotImplementedError

    def most_stored(self, rows: int) -> int:
        """A bound on the values that any so many consecutive rows store."""
        values = min(rows, self.shape[0]) * self.shape[1]
        return min(values, self.density().most(rows)) if self.sparse else values

    def spans(self, rows: int) -> Iterator[tuple[int, int]]:
        """Cover all rows in file order with (start, stop) pairs of at most `rows` rows."""
        if self.about.edges is None:
            return banded_spans(0, self.shape[0], self.band_rows, rows)
        runs = whole_bands(self.about.edges, rows)
        return chain.from_iterable(banded_spans(start, stop, 1, rows) for start, stop in runs)

    def scratch_bytes(self, rows: int) -> int:
        """The most memory that one read of so many rows takes, besides its result."""
        return 0

    def holder_of(self, row: int) -> tuple[Source, int]:
        """The stored table that has this row, and the row's number there."""
        return self, row

    def place(self, row: int, column: int | None = None) -> str:
        """Where the user finds this value: the file, the row within it, and the column."""
        table, own = self.holder_of(row)
        if table.about.place:
            return table.about.place(own, column)
        within = f"of {table.name}" + (f" (row {row} of all)" if own != row else "")
        if column is None:
            return f"row {own} {within}"
        names = table.column_names
        numbers = table.about.column_numbers
        label = repr(names[column]) if names else numbers[column] if numbers else column
        return f"row {own}, column {label} {within}"

    def sibling(self, name: str) -> Source:
        """Open the dataset `name` of the same file or files, such as one of weights.

        A 1-D dataset is one column. The caller checks its shape and closes it.
        """
        if self.about.sibling:
            return self.about.sibling(name)
        raise ValueError(
            option("sample_weight", name)
            + f" names a dataset, but {self.name} is a single table; pass the weights as "
            + WEIGHTS_APART
        )

    def kept(self, names: Sequence[str]) -> Kept:
        """Other columns of the same rows, such as ids. This needs pyarrow."""
        if not self.about.kept:
            raise nothing_to_keep(self.name)
        return self.about.kept(names, self.shape[0])

    def transposing_hint(self) -> str:
        """To end a message with, if the table is so wide that it may lie on its side."""
        n, d = self.shape
        if d <= _SIDEWAYS * n or self.about.vectors:
            return ""
        hint = (
            f"; it has {n:,} rows of {d:,} values, so if the points lie along the other axis, use "
        )
        return hint + EITHER_AXIS

    def rest(self) -> None:  # noqa: B027
        """Give up open files, if the next read can open them again."""

    def close(self) -> None:  # noqa: B027
        """Release what this source opened; the user's own handles stay open."""


def _spans_of(rows: int, spans: Iterator[Span]) -> list[Span]:
    """The next spans, until they have so many rows."""
    run: list[Span] = []
    while (not run or run[-1][1] - run[0][0] < rows) and (span := next(spans, None)):
        run.append(span)
    return run


def distinct(items: Iterable[T]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(items))


def banded_spans(start: int, stop: int, band_rows: int, rows: int) -> Iterator[tuple[int, int]]:
    """Cut start:stop into spans of at most `rows` rows, at multiples of `band_rows`."""
    band = max(band_rows, rows - rows % band_rows)
    for edge in range(start - start % band_rows, stop, band):
        last = min(edge + band, stop)
        for first in range(max(edge, start), last, rows):
            yield first, min(first + rows, last)


def whole_bands(edges: Sequence[int], rows: int) -> Iterator[tuple[int, int]]:
    """Runs of as many bands as fit in `rows`, but of one at least."""
    start = 0
    while start < edges[-1]:
        stop = edges[max(bisect_right(edges, start), bisect_right(edges, start + rows) - 1)]
        yield start, stop
        start = stop
