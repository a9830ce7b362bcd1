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
from .inverted_file import InvertedFile
from .searching import center_set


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


class _Labelling(Stream[_Labelled]):
    takes_sparse = True

    def __init__(self, centers: CenterSet, index: InvertedFile | None, names: list[str]) -> None:
        """Without an `index`, the search is exact."""
        exact_products = products(len(centers), centers.row_values)
        self.row_products = exact_products if index is None else index.row_products
        self._centers, self._index, self._names = centers, index, names

    def _search(self, rows: Rows) -> dict[str, np.ndarray]:
        if self._index is None:
            labels, distances = self._centers.nearest(rows)
        else:
            labels, distances = self._index.nearest(self._index.cells.encode(rows))
            if "distances" in self._names:
                distances = self._centers.distances(rows, labels)
        return {"labels": labels, "distances": distances}

    def items(self, block: Block) -> Iterator[_Labelled]:
        found = self._search(block.points)
        columns = {name: np.asarray(found[name], ROW_OUTPUTS[name].dtype) for name in self._names}
        for name, values in columns.items() if block.skipped is not None else ():
            values[block.skipped] = ROW_OUTPUTS[name].if_skipped
        yield block.start, columns


def label_rows(
    scanner: Scanner, centers: Rows, targets: Mapping[str, Target], exact: bool = True
) -> None:
    """Fill the `targets`, which are named as in `ROW_OUTPUTS`, in one pass."""
    lock = threading.Lock()

    def store(labelled: _Labelled) -> None:
        start, columns = labelled
        with lock:
            for name, values in columns.items():
                target = targets[name]
                target[start : start + len(values)] = _converted(name, values, target.dtype)

    index = None if exact else InvertedFile.for_labels(centers, scanner.n_threads)
    scanner.scan(_Labelling(center_set(centers, scanner.points), index, [*targets]), Relay(store))


def _converted(name: str, values: np.ndarray, dtype: Any) -> np.ndarray:
    with np.errstate(over="ignore"):
        stored = values.astype(dtype, copy=False)
    if stored is not values and np.isinf(stored).any():
        raise ValueError(
            f"a value of {np.nanmax(values):g} does not fit in {name}, of dtype {dtype}; "
            "use float64"
        )
    return stored
