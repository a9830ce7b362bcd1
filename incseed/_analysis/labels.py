"""What a pass says of each row: its nearest center, and the distance to that."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.centers import CenterSet
from .._data.passes import Relay, Scanner, Stream
from .._data.points import Block
from .._util.rows import Rows
from .._util.threads import products
from .census import Census
from .inverted_file import InvertedFile

_RANK_PRODUCTS = 100  # a place in a ranking costs about as much as to meet so many centers
_SERVED_ROWS = 1 << 17


class RowOutput(NamedTuple):
    """A column with a value for each row."""

    dtype: np.dtype  # as it is computed and stored
    heading: str  # in a table
    if_skipped: float


ROW_OUTPUTS = {
    "labels": RowOutput(np.dtype("<i4"), "label", -1),
    "distances": RowOutput(np.dtype("<f8"), "distance", np.nan),  # squared
}


class Target(Protocol):
    """Takes one of those columns, by slices in any order: an array, a dataset or part of a file."""

    @property
    def dtype(self) -> np.dtype: ...

    def __setitem__(self, rows: slice, values: np.ndarray, /) -> None: ...


_Labelled = tuple[int, dict[str, np.ndarray]]  # a block's first row, and its columns by name


class Question(NamedTuple):
    """What is asked of each row."""

    exact: bool = True
    n_nearest: int | None = None  # if given, each output has so many values a row, all exact


class _Labelling(Stream[_Labelled]):
    activity = "labelling"
    takes_sparse = True

    def __init__(
        self, centers: CenterSet, index: InvertedFile | None, rank: int | None, names: list[str]
    ) -> None:
        """Without an `index`, the search is exact."""
        exact_products = products(len(centers) + _RANK_PRODUCTS * (rank or 0), centers.row_values)
        self.row_products = exact_products if index is None else index.row_products
        self._centers, self._index, self._rank, self._names = centers, index, rank, names

    def items(self, block: Block) -> Iterator[_Labelled]:
        measured = "distances" in self._names
        labels, distances = _search(self._centers, self._index, self._rank, block.points, measured)
        found = {"labels": labels, "distances": distances}
        columns = {name: np.asarray(found[name], ROW_OUTPUTS[name].dtype) for name in self._names}
        for name, values in columns.items() if block.skipped is not None else ():
            values[block.skipped] = ROW_OUTPUTS[name].if_skipped
        yield block.start, columns


def _search(
    centers: CenterSet, index: InvertedFile | None, rank: int | None, rows: Rows, measured: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Labels, and squared distances that are of use only if they are to be `measured`."""
    if rank:
        return centers.ranked(rows, rank)
    if index is None:
        return centers.nearest(rows)
    labels, rough = index.nearest(index.cells.encode(rows))
    return labels, centers.distances(rows, labels) if measured else rough


class Searches:
    """The searches among some centers, each built on first use. Threads may share them."""

    def __init__(self, centers: Rows) -> None:
        """`centers` are in working coordinates."""
        self.k, self._centers, self._lock = len(centers), centers, threading.Lock()
        self._exact: dict[bool, CenterSet] = {}  # by whether rows are sparse
        self._served: CenterSet | None = None
        self._inverted: list[InvertedFile | None] = []

    def exact(self, sparse: bool, expected: int) -> CenterSet:
        """The exact search, for about so many rows."""
        with self._lock:
            if sparse not in self._exact:
                found = CenterSet(self._centers.shape[1], sparse)
                found.append(self._centers)
                self._exact[sparse] = found
                if not sparse:  # so that they are held only once
                    self._centers = found.stored
            finder = self._exact[sparse].finder
            finder.expected = max(finder.expected, expected)
            return self._exact[sparse]

    def inverted(self, question: Question, n_threads: int) -> InvertedFile | None:
        """The approximate search, if the question admits one and it pays."""
        if question.exact or question.n_nearest:
            return None
        with self._lock:
            if not self._inverted:
                self._inverted.append(InvertedFile.for_labels(self._centers, n_threads))
            return self._inverted[0]

    def label_few(self, rows: np.ndarray, question: Question) -> tuple[np.ndarray, np.ndarray]:
        """Labels and squared distances at once, on this thread. More calls are expected."""
        self._served = self._served or self.exact(False, _SERVED_ROWS)
        return _search(self._served, self.inverted(question, 1), question.n_nearest, rows, True)


def label_rows(
    scanner: Scanner,
    searches: Searches,
    targets: Mapping[str, Target],
    question: Question,
    census: Census | None = None,
) -> None:
    """Fill the `targets`, which are named as in `ROW_OUTPUTS`, in one pass."""
    lock = threading.Lock()

    def store(labelled: _Labelled) -> None:
        start, columns = labelled
        with lock:
            if census:
                census.add(start, columns["labels"], columns["distances"])
            for name, target in targets.items():
                values = columns[name]
                target[start : start + len(values)] = _converted(name, values, target.dtype)

    centers = searches.exact(scanner.points.sparse, scanner.points.shape[0])
    index = searches.inverted(question, scanner.n_threads)
    names = [*(ROW_OUTPUTS if census else targets)]
    scanner.scan(_Labelling(centers, index, question.n_nearest, names), Relay(store))


def _converted(name: str, values: np.ndarray, dtype: Any) -> np.ndarray:
    with np.errstate(over="ignore"):
        stored = values.astype(dtype, copy=False)
    if stored is not values and np.isinf(stored).any():
        raise ValueError(
            f"a value of {np.nanmax(values):g} does not fit in {name}, of dtype {dtype}; "
            "use float64"
        )
    return stored
