"""Each row's nearest center, streamed to arrays or HDF5 datasets."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np

from .._core.centers import CenterSet
from .._data.options import check_flag
from .._data.passes import Job
from .._data.points import Block
from .._seeding.seeding import Seeding
from .._util.rows import Rows
from .._util.threads import products
from .inverted_file import InvertedFile
from .searching import center_set


class _Labelling(Job):
    """Writes each block's results. A part has no outputs, and keeps them for the driver."""

    merges_on_workers = False
    takes_sparse = True

    def __init__(
        self,
        centers: CenterSet,
        index: InvertedFile | None,
        with_distances: bool,
        outputs: list[Any],
    ) -> None:
        """Without an `index`, the search is exact."""
        super().__init__()
        exact_products = products(len(centers), centers.row_values)
        self.row_products = exact_products if index is None else index.row_products
        self._centers, self._index = centers, index
        self._with_distances, self._outputs = with_distances, outputs
        self._kept: list[tuple[int, list[np.ndarray]]] = []

    def visit(self, block: Block) -> None:
        if self._index is None:
            labels, distances = self._centers.nearest(block.points)
        else:
            labels, distances = self._index.nearest(self._index.cells.encode(block.points))
            if self._with_distances:
                distances = self._centers.distances(block.points, labels)
        if block.skipped is not None:
            labels[block.skipped], distances[block.skipped] = -1, np.nan
        columns = [labels.astype(np.int32), distances][: 1 + self._with_distances]
        with self.lock:
            self._store(block.start, columns)

    def _store(self, start: int, columns: list[np.ndarray]) -> None:
        if not self._outputs:
            self._kept.append((start, columns))
        for output, values in zip(self._outputs, columns, strict=False):
            with np.errstate(over="ignore"):
                stored = values.astype(output.dtype, copy=False)
            if stored is not values and np.isinf(stored).any():
                raise ValueError(
                    f"a squared distance of {np.nanmax(values):g} does not fit in distances, "
                    f"of dtype {output.dtype}; use float64"
                )
            output[start : start + len(values)] = stored

    def part(self) -> _Labelling:
        return _Labelling(self._centers, self._index, self._with_distances, [])

    def merge(self, part: _Labelling) -> None:
        for start, columns in part._kept:
            self._store(start, columns)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if self._kept:  # on its way back, and only to be merged
            del state["_centers"], state["_index"]
        return state


def label_rows(run: Seeding, centers: Rows, outputs: list[Any], exact: bool = True) -> None:
    """Fill `outputs`, the labels and perhaps the distances, by slices in any order."""
    with run.working():
        index = None if exact else InvertedFile.for_labels(centers, run.scanner.n_threads)
        job = _Labelling(center_set(centers, run.points), index, len(outputs) > 1, outputs)
        run.scanner.scan(job)


def assign(run: Seeding, centers: Rows, out: Any, distances: Any, exact: Any) -> Any:
    """`Seeder.assign`, for any centers in the space of the blocks."""
    points, exact = run.points, check_flag("exact", exact)
    n = points.shape[0]
    if isinstance(distances, (bool, np.bool_)):
        distances = np.empty(n) if distances else None
    named = {"out": np.empty(n, np.int64) if out is None else out}
    if distances is not None:
        named["distances"] = distances
    for name, output in named.items():
        _check_output(name, output, n)
        if run.reads(output):
            raise ValueError(f"{name} is part of the input data; pass a new array or dataset")
    labels = named["out"]
    _check_labels(labels.dtype, len(centers), points.skip_missing)
    if distances is not None:
        if distances.dtype.kind != "f":
            raise ValueError(f"distances has dtype {distances.dtype}; use float32 or float64")
        if _overlap(labels, distances):
            raise ValueError("out and distances overlap; pass two separate arrays or datasets")
    label_rows(run, centers, list(named.values()), exact)
    return labels if distances is None else (labels, distances)


def _check_output(name: str, output: Any, n: int) -> None:
    if isinstance(output, h5py.Dataset):
        if not output:
            raise ValueError(f"the file of {name} is closed; keep it open until assign() returns")
        if output.file.mode == "r":
            raise ValueError(f"the file of {name} is open read-only; open it with mode 'r+'")
    elif not isinstance(output, np.ndarray):
        also = "True, " if name == "distances" else ""
        raise ValueError(
            f"{name} must be None, {also}a NumPy array or an h5py Dataset, "
            f"not {type(output).__name__}"
        )
    elif not output.flags.writeable:
        raise ValueError(f"{name} is read-only; pass a writable array")
    if output.shape != (n,):
        raise ValueError(f"{name} has shape {output.shape}; it needs ({n},), an entry per row")


def _check_labels(dtype: np.dtype, k: int, may_skip: bool) -> None:
    if dtype.kind not in "iu":
        raise ValueError(f"out has dtype {dtype}; labels need an integer dtype such as int32")
    if np.iinfo(dtype).max < k - 1:
        raise ValueError(f"out has dtype {dtype}, too small for {k} labels; use int32")
    if may_skip and dtype.kind == "u":
        raise ValueError(f"out has dtype {dtype}, but skipped rows are labelled -1; use int32")


def _overlap(first: Any, second: Any) -> bool:
    if isinstance(first, h5py.Dataset):
        return isinstance(second, h5py.Dataset) and first == second
    return isinstance(second, np.ndarray) and np.shares_memory(first, second)
