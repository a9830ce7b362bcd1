"""`SampleTree` draws rows in proportion to weights that change, as textbook k-means++ does."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._data.budget import DEFAULT_MEMORY
from ..._data.passes import Scanner
from ..._data.points import Block
from ..._seeding.paper.feed import Feed
from ..._seeding.paper.proposals import distances_to
from ..._seeding.paper.sample_tree import SumTree
from ..._sources import check_columns
from ..._util.checks import Integer, RandomState, Real, check_count
from ..._util.random import resolve_seed, stream_key
from ..._util.records import RecordFormat
from ..._util.stored import Arrays, stored_array
from .arguments import Blocks, chunks_of, real_array, row_numbers
from .base import VERSIONS, Structure
from .inputs import Input, TableArguments, scanning

_NAME = "this SampleTree"
_LARGEST_WEIGHT = 1e100
_CHECKED_AT_ONCE = 1 << 16


class SampleTree(Structure):
    """This holds one weight per row. A draw or a change takes O(log n), and the sums never drift.

    Iterating draws rows without replacement: it sets the weight of each to zero. `iter_centers`
    runs k-means++ on points that the weights belong to.
    """

    _FORMAT = RecordFormat("SampleTree", VERSIONS)

    def __init__(
        self,
        weights: ArrayLike | TableArguments,
        *,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
    ) -> None:
        self._base: np.ndarray | None = None  # These were the weights before the first center.
        super().__init__(weights, memory_limit, None, seed=random_state)

    @classmethod
    def from_hdf5(
        cls,
        source: Any,
        dataset: str | None = None,
        *,
        column: Integer | str | None = None,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
        storage_options: dict[str, Any] | None = None,
    ) -> SampleTree:
        """Build it from a dataset of weights, or from one `column` of a table, in one pass."""
        table = TableArguments(
            source, dataset, check_columns(column), storage_options=storage_options
        )
        return cls(table, random_state=random_state, memory_limit=memory_limit)

    @classmethod
    def from_chunks(
        cls,
        blocks: Blocks,
        *,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
    ) -> SampleTree:
        """Build it from chunks of weights, 1-D or of one column, which are read once."""
        arrays = (real_array("each block", block) for block in chunks_of(blocks))
        columns = (block[:, None] if block.ndim == 1 else block for block in arrays)
        table = TableArguments(columns, from_chunks=True)
        return cls(table, random_state=random_state, memory_limit=memory_limit)

    def _build(self, data: Any, **options: Any) -> None:
        self._seed = resolve_seed(options["seed"])
        if isinstance(data, TableArguments):
            self._read_weights(data)
            return
        weights = real_array("weights", data)
        if weights.ndim != 1 or not weights.size:
            raise ValueError(f"weights must be 1-D and not empty, not of shape {weights.shape}")
        self._tree = self._new_tree(len(weights))
        for start in range(0, len(weights), _CHECKED_AT_ONCE):
            self._tree.fill(start, _checked_weights(weights[start : start + _CHECKED_AT_ONCE]))

    def _read_weights(self, table: TableArguments) -> None:
        with scanning(table, self._runtime._replace(n_threads=1)) as scanner:
            n, d = scanner.points.shape
            if d != 1:
                raise ValueError(
                    f"the weights have {d} columns; pass 1-D weights, or name one with column="
                )
            tree = self._tree = self._new_tree(n)
            Feed(scanner).scan(
                lambda block: tree.fill(block.start, _checked_weights(block.array[:, 0]))
            )
            if scanner.points.source.address:
                self._inputs["weights"] = Input.of(table, scanner)

    def _new_tree(self, n: int) -> SumTree:
        return SumTree(n, self._scratch, stream_key(self._seed, "sample tree"))

    def _state(self) -> tuple[dict[str, Any], Arrays]:
        arrays = {"weights": self._tree.weights}
        if self._base is not None:
            arrays["first_weights"] = self._base
        return {"n_draws": self._tree.n_draws}, arrays

    def _restore(self, description: dict[str, Any], arrays: Arrays) -> None:
        begun = "first_weights" in arrays
        largest = sys.float_info.max if begun else _LARGEST_WEIGHT
        weights = stored_array(arrays, "weights", np.float64, (None,), 0, largest)
        if begun:
            if self._inputs["points"].fingerprint.shape[0] != len(weights):
                raise ValueError("its weights do not fit its points")
            self._base = stored_array(
                arrays, "first_weights", np.float64, weights.shape, 0, _LARGEST_WEIGHT
            )
        self._tree = self._new_tree(len(weights))
        self._tree.fill(0, weights)
        self._tree.n_draws = check_count("n_draws", description["n_draws"], 0)
        if self._tree.total == math.inf:
            raise ValueError("its weights have no finite sum")

    def __len__(self) -> int:
        return len(self._tree)

    def __getitem__(self, rows: ArrayLike | slice) -> Any:
        """Return the weight of a row, or those of a slice or an array of rows."""
        with self._lock:
            if isinstance(rows, slice):
                return np.array(self._tree.weights[rows])
            return self._tree.weights[row_numbers("rows", rows, len(self))]

    # Without these two, NumPy and `in` would iterate, and so erase the weights.
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __contains__(self, value: object) -> bool:
        raise TypeError("`in` is not defined for a SampleTree; look at the weights with tree[:]")

    def __iter__(self) -> SampleTree:
        return self

    def __next__(self) -> int:
        with self._lock:
            row = self._tree.pop()
        if row < 0:
            raise StopIteration
        return row

    def iter_centers(self, source: Any = None, dataset: str | None = None) -> Iterator[np.ndarray]:
        """Run weighted k-means++ on `source`, which has a row for each weight.

        Each center takes a pass.
        After each center the tree holds weight × D². Later calls remember the points. `dataset`
        alone names them in the file that the weights came from.
        """
        table = self._points_table(source, dataset)
        with scanning(table, self._runtime) as scanner:
            points = scanner.points
            if points.shape[0] != len(self):
                raise ValueError(
                    f"{_NAME} has {len(self)} weights, and {points.source.name} has "
                    f"{points.shape[0]} rows; pass one point for each weight"
                )
            spare = self._new_tree(len(self))
            while True:
                with self._lock:
                    row = self._tree.peek()
                    if row < 0:
                        return
                    point = points.row(row).array[0]
                    center = point.astype(points.center_dtype)
                    first = self._base is None
                    base = self._tree.weights if self._base is None else self._base
                    self._weigh(spare, base, point.astype(np.float64), scanner)
                    if first:
                        self._inputs["points"] = Input.of(table, scanner)
                    self._inputs["points"].check_shape(scanner, _NAME)
                    self._inputs["points"].check_values(scanner, _NAME)
                    spare.n_draws = self._tree.n_draws + 1
                    free = self._new_tree(len(self)) if first else self._tree
                    # Only now does anything change, so an error or Ctrl-C in the pass does no harm.
                    self._tree, self._base, spare = spare, base, free
                yield center

    def _points_table(self, source: Any, dataset: str | None) -> TableArguments:
        if self._base is not None:
            return self._inputs["points"].arguments(source, dataset, _NAME)
        if source is None and dataset is not None and "weights" in self._inputs:
            source = self._inputs["weights"].origin.found(_NAME).files
        if source is None:
            raise ValueError(
                "a SampleTree holds weights, not points; pass the points to iter_centers as source="
            )
        return TableArguments(source, dataset)

    def _weigh(self, out: SumTree, base: np.ndarray, center: np.ndarray, scanner: Scanner) -> None:
        """Fill `out` with each row's weight × D², as it is once `center` has been added."""
        held = None if self._base is None else self._tree.weights

        def visit(block: Block) -> None:
            part = slice(block.start, block.start + len(block.points))
            squares = distances_to(center, block.array)
            masses = base[part] * squares
            # A product that underflows must not make its row impossible to draw.
            masses[(masses == 0) & (squares > 0) & (base[part] > 0)] = math.ulp(0)
            out.fill(block.start, masses if held is None else np.minimum(masses, held[part]))

        Feed(scanner).scan(visit)
        if out.total == math.inf:
            raise ValueError("the sum of weight × D² overflows; scale the weights or points down")

    @property
    def total(self) -> float:
        """The sum of all weights."""
        with self._lock:
            return self._tree.total

    @overload
    def sample(self, size: None = None) -> int: ...
    @overload
    def sample(self, size: Integer) -> np.ndarray: ...
    def sample(self, size: Integer | None = None) -> int | np.ndarray:
        """Draw a row by weight, or an array of `size` independent rows."""
        with self._lock:
            rows = self._tree.sample(1 if size is None else check_count("size", size, 0))
        return int(rows[0]) if size is None else rows

    def update(self, rows: ArrayLike, weights: ArrayLike) -> None:
        """Set the weight of a row, or those of an array of rows. Of repeats, the last wins."""
        n = len(self._tree)
        plain = type(rows) is int and type(weights) is float
        with self._lock:
            if plain and 0 <= rows < n and 0 <= weights <= _LARGEST_WEIGHT:  # type: ignore
                self._tree.assign(rows, weights)  # type: ignore[arg-type]
                return
            rows = row_numbers("rows", rows, n)
            weights = _checked_weights(weights)
            if weights.ndim and weights.shape != rows.shape:
                raise ValueError(
                    f"weights has shape {weights.shape}; it must be one number, or have the shape "
                    f"of rows, {rows.shape}"
                )
            self._tree.assign_all(rows.ravel(), np.broadcast_to(weights.ravel(), rows.size))


def _checked_weights(given: Any) -> np.ndarray:
    weights = real_array("weights", given).astype(np.float64, order="C")
    usable = (weights >= 0) & (weights <= _LARGEST_WEIGHT)
    if not usable.all():
        raise ValueError(
            f"weights must be from 0 to {_LARGEST_WEIGHT:g}, not {weights.flat[usable.argmin()]}"
        )
    return weights
