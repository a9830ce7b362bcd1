"""`MultiTree` measures distances in randomly shifted quadtrees, and runs FastKMeans++ on them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._data.budget import DEFAULT_MEMORY
from ..._seeding.paper.feed import Feed, box_around
from ..._seeding.paper.multi_tree import TREE_LIMIT, Forest, checked_tree
from ..._seeding.paper.planting import check_size, grow_forest
from ..._seeding.paper.tree import run_ahead
from ..._sources import check_columns
from ..._util.checks import Integer, RandomState, Real, check_count, is_integer
from ..._util.random import resolve_seed
from ..._util.records import RecordFormat
from ..._util.stored import Arrays, stored_array
from .arguments import Blocks, Columns, check_row, chunks_of, row_numbers
from .base import VERSIONS, Structure, box_arrays, stored_box
from .inputs import Input, TableArguments, scanning

_NAME = "this MultiTree"
_FIRST_BATCH = 8192  # Opening this many rows takes less time than a pass over most files.


class MultiTree(Structure):
    """This embeds rows in several randomly shifted quadtrees, and keeps none of their coordinates.

    The distance of two rows is the diagonal of the smallest cell that holds both, so it is never
    below the true one. Iterating draws a row by its squared distance to the open rows, opens it
    and yields its number; `iter_centers` yields its coordinates.
    """

    _FORMAT = RecordFormat("MultiTree", VERSIONS)

    def __init__(
        self,
        points: Any,
        *,
        n_trees: Integer = 3,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
        n_threads: Integer | None = None,
    ) -> None:
        self._due: list[int] = []  # `iter_centers` yielded these. They are opened when needed.
        self._last_change: object = None  # This names the iterator that last opened a row, if any.
        super().__init__(points, memory_limit, n_threads, n_trees=n_trees, seed=random_state)

    @classmethod
    def from_hdf5(
        cls,
        source: Any,
        dataset: str | None = None,
        *,
        columns: Columns = None,
        n_trees: Integer = 3,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
        n_threads: Integer | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> MultiTree:
        """Build it from any source that Seeder reads, in a few passes, and close the file."""
        return cls(
            TableArguments(
                source, dataset, check_columns(columns), storage_options=storage_options
            ),
            n_trees=n_trees,
            random_state=random_state,
            memory_limit=memory_limit,
            n_threads=n_threads,
        )

    @classmethod
    def from_chunks(
        cls,
        blocks: Blocks,
        *,
        n_trees: Integer = 3,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
        n_threads: Integer | None = None,
    ) -> MultiTree:
        """Build it from 2-D chunks, which are read once and kept in memory or scratch space."""
        return cls(
            TableArguments(chunks_of(blocks), from_chunks=True),
            n_trees=n_trees,
            random_state=random_state,
            memory_limit=memory_limit,
            n_threads=n_threads,
        )

    def _build(self, data: Any, **options: Any) -> None:
        n_trees = _check_n_trees(options["n_trees"])
        self._seed = resolve_seed(options["seed"])
        table = TableArguments.of(data)
        with scanning(table, self._runtime) as scanner:
            check_size(scanner.points.shape[0])
            feed = Feed(scanner, self._scratch)
            self._box = box_around(feed)
            self._forest = grow_forest(feed, self._box, self._seed, n_trees)
            self._inputs["points"] = Input.of(table, scanner)

    def _state(self) -> tuple[dict[str, Any], Arrays]:
        forest = self._settled()
        arrays = box_arrays(self._box) | {"opened": forest.opened}
        for number, tree in enumerate(forest.tree_orders):
            arrays[f"trees/{number}/order"] = tree.order
            arrays[f"trees/{number}/shared"] = tree.shared[1 : len(forest)]
        return {"n_trees": forest.n_trees, "n_draws": forest.masses.n_draws}, arrays

    def _restore(self, description: dict[str, Any], arrays: Arrays) -> None:
        self._box = stored_box(arrays, self._inputs["points"].fingerprint.shape)
        n = self._box.n
        trees = [
            checked_tree(
                stored_array(arrays, f"trees/{number}/order", np.uint32, (n,), 0, n - 1),
                arrays.pop(f"trees/{number}/shared"),  # Its memory is needed next.
                self._scratch,
            )
            for number in range(_check_n_trees(description["n_trees"]))
        ]
        opened = stored_array(arrays, "opened", np.uint32, (None,), 0, n - 1)
        self._forest = Forest(trees, self._box, self._seed, self._scratch, opened)
        self._forest.masses.n_draws = check_count("n_draws", description["n_draws"], 0)

    def _settled(self) -> Forest:
        """Open every yielded row, and return the forest. The caller must hold the lock."""
        if self._due:
            self._forest.open_all(self._due)  # After Ctrl-C, opening a row again does no harm.
            self._due.clear()
        return self._forest

    def __len__(self) -> int:
        return len(self._forest)

    def __iter__(self) -> MultiTree:
        return self

    def __next__(self) -> int:
        with self._lock:
            self._last_change = None
            row = self._settled().open_next()
        if row < 0:
            raise StopIteration
        return row

    def iter_centers(self, source: Any = None, dataset: str | None = None) -> Iterator[np.ndarray]:
        """Run FastKMeans++. This does what `next` does, but yields the row's coordinates.

        They are fetched in bulk from the data that the tree was built on. Pass that as `source`
        if it has moved, or if the tree was loaded and the data had no path.
        """
        known = self._inputs["points"]
        token = object()
        table = known.arguments(source, dataset, _NAME)
        with scanning(table, self._runtime) as scanner:
            known.check_shape(scanner, _NAME)
            feed = Feed(scanner, self._scratch)
            dtype = scanner.points.center_dtype
            scout = None  # This copy of the trees runs ahead, so rows can be fetched in bulk.
            count = first = stop = 0  # `count` rows are open, and first:stop are fetched.
            while True:
                with self._lock:
                    if self._last_change is not token:
                        opened = self._settled().opened
                        if scout is None or not np.array_equal(
                            opened[count:], scout.opened[count : len(opened)]
                        ):
                            scout = None  # This frees its memory first.
                            trees = self._forest.tree_orders
                            stop = len(opened)
                            scout = Forest(trees, self._box, self._seed, self._scratch, opened)
                        count = len(opened)
                    if count == stop:
                        assert scout is not None
                        rows, points = run_ahead(scout, feed, count, _FIRST_BATCH)
                        if not len(rows):
                            return
                        known.check_values(scanner, _NAME)
                        first = count
                        stop = count + len(rows)
                    center = points[count - first].astype(dtype)
                    self._last_change = token
                    self._due.append(int(rows[count - first]))
                    count += 1
                yield center

    @property
    def n_trees(self) -> int:
        return self._forest.n_trees

    @property
    def opened(self) -> np.ndarray:
        """The open rows, in order. One that equals an earlier one is not listed."""
        with self._lock:
            return self._settled().opened.astype(np.int64)

    @property
    def nbytes(self) -> int:
        """The size of its arrays, in memory or in scratch files."""
        return self._forest.nbytes

    def open(self, row: Integer) -> None:
        """Make a row a center."""
        if not is_integer(row):
            raise ValueError(f"row must be an integer, not {row!r}")
        check_row(int(row), len(self._forest))
        with self._lock:
            self._last_change = None
            self._settled().open(int(row))

    @overload
    def sample(self, size: None = None) -> int: ...
    @overload
    def sample(self, size: Integer) -> np.ndarray: ...
    def sample(self, size: Integer | None = None) -> int | np.ndarray:
        """Draw a row by its squared distance, or an array of `size` rows. No row is opened."""
        with self._lock:
            if not self._settled().any_left():
                raise ValueError("no row is left to draw: each is open, or equals an open one")
            rows = self._forest.masses.sample(1 if size is None else check_count("size", size, 0))
        return int(rows[0]) if size is None else rows

    def distance(self, a: ArrayLike, b: ArrayLike) -> Any:
        """Return the tree distance of two rows, or of the pairs in two arrays of rows."""
        n = len(self._forest)
        first, second = np.broadcast_arrays(row_numbers("a", a, n), row_numbers("b", b, n))
        distances = self._forest.pair_distances(first.flatten(), second.flatten())
        return distances.reshape(first.shape)[()]

    def distances(self, rows: ArrayLike | None = None) -> Any:
        """Return each row's tree distance to the nearest open row, or infinity if none is."""
        checked = None if rows is None else row_numbers("rows", rows, len(self._forest))
        with self._lock:
            return self._settled().distances(checked)


def _check_n_trees(n_trees: Any) -> int:
    if not is_integer(n_trees) or not 1 <= n_trees <= TREE_LIMIT:
        raise ValueError(f"n_trees must be an integer from 1 to {TREE_LIMIT}, not {n_trees!r}")
    return int(n_trees)
