"""`MonotoneLSH` finds approximate nearest centers, for the paper's rejection sampling."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core.centers import CenterSet
from ..._data.budget import DEFAULT_MEMORY
from ..._data.options import DEFAULT_C, check_settings
from ..._data.passes import Scanner
from ..._data.values import LARGEST_VALUE, check_values
from ..._seeding.paper.feed import Box, Feed, box_around
from ..._seeding.paper.lsh import HashIndex
from ..._seeding.paper.rejection import RejectionMethod, Round
from ..._seeding.paper.sample_tree import MOST_ROWS
from ..._sources import check_columns
from ..._util.checks import Integer, RandomState, Real, check_c, check_count
from ..._util.random import resolve_seed, stream_key
from ..._util.records import RecordFormat
from ..._util.stored import Arrays, stored_array
from ..._util.threads import run_each, threads_for
from .arguments import Blocks, Columns, chunks_of, real_array
from .base import VERSIONS, Structure, box_arrays, stored_box
from .inputs import Input, TableArguments, scanning

_NAME = "this MonotoneLSH"
_QUERIES_AT_ONCE = 256


class _Sampling(NamedTuple):
    """One rejection sampling goes on until the data changes, or a center is inserted."""

    n_rows: int
    digest: int
    seed: int
    n_init: int  # This many centers existed at its start.


class MonotoneLSH(Structure):
    """This is a locality-sensitive hash index of centers, which is empty at first.

    `points` sets its scales, and `iter_centers` draws from those rows.
    A query aims for a center within `c` times the distance of the nearest, and its distance never
    grows as centers are inserted. Iterating yields the inserted centers in order.
    """

    _FORMAT = RecordFormat("MonotoneLSH", VERSIONS)

    def __init__(
        self,
        points: Any,
        *,
        c: Real = DEFAULT_C,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
        n_threads: Integer | None = None,
    ) -> None:
        self._last: tuple[_Sampling, Round] | None = None  # `iter_centers` has come this far.
        super().__init__(points, memory_limit, n_threads, c=c, seed=random_state)

    @classmethod
    def from_hdf5(
        cls,
        source: Any,
        dataset: str | None = None,
        *,
        columns: Columns = None,
        c: Real = DEFAULT_C,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
        n_threads: Integer | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> MonotoneLSH:
        """Make an empty index with the scales of any source that Seeder reads, in one pass."""
        return cls(
            TableArguments(
                source, dataset, check_columns(columns), storage_options=storage_options
            ),
            c=c,
            random_state=random_state,
            memory_limit=memory_limit,
            n_threads=n_threads,
        )

    @classmethod
    def from_chunks(
        cls,
        blocks: Blocks,
        *,
        c: Real = DEFAULT_C,
        random_state: RandomState = None,
        memory_limit: Real | str = DEFAULT_MEMORY,
        n_threads: Integer | None = None,
    ) -> MonotoneLSH:
        """Make an empty index with the scales of 2-D chunks, which are read once and kept."""
        return cls(
            TableArguments(chunks_of(blocks), from_chunks=True),
            c=c,
            random_state=random_state,
            memory_limit=memory_limit,
            n_threads=n_threads,
        )

    def _build(self, data: Any, **options: Any) -> None:
        c = check_c(options["c"])
        self._seed = resolve_seed(options["seed"])
        table = TableArguments.of(data)
        with scanning(table, self._runtime) as scanner:
            box = box_around(Feed(scanner))
            self._inputs["points"] = Input.of(table, scanner)
        self._centers = CenterSet(box.d)
        self._index = HashIndex(self._centers, box, c, self._seed)

    def _state(self) -> tuple[dict[str, Any], Arrays]:
        description: dict[str, Any] = {"c": self.c, "sampling": None}
        arrays = {"centers": self._centers.points, "indices": self._centers.rows}
        if self._last is not None:
            sampling, now = self._last
            description["sampling"] = sampling._asdict() | {"digest": f"{sampling.digest:016x}"}
            arrays["round"] = np.array(now, np.int64)
        return description, arrays | box_arrays(self._index.box)

    def _restore(self, description: dict[str, Any], arrays: Arrays) -> None:
        box = stored_box(arrays, self._inputs["points"].fingerprint.shape)
        rows = stored_array(arrays, "indices", np.int64, (None,), -1, MOST_ROWS)
        points = stored_array(
            arrays, "centers", np.float64, (len(rows), box.d), -LARGEST_VALUE, LARGEST_VALUE
        )
        self._centers = CenterSet(box.d)
        self._centers.append(points, rows)
        self._index = HashIndex(self._centers, box, check_c(description["c"]), self._seed)
        if (stored := description["sampling"]) is not None:
            stored["digest"] = int(stored["digest"], 16)
            sampling = _Sampling(
                *(check_count(name, stored[name], 0) for name in _Sampling._fields)
            )
            now = Round(*stored_array(arrays, "round", np.int64, (5,), 0, 2**56).tolist())
            if sampling.n_init > len(rows):
                raise ValueError("its 'sampling' does not fit its centers")
            self._last = sampling, now

    def __len__(self) -> int:
        return len(self._centers)

    def __getitem__(self, index: Any) -> np.ndarray:
        """Return a copy of one center or of several, in float64."""
        return self._centers.points[index].copy()

    def __iter__(self) -> Iterator[np.ndarray]:
        position = 0
        while position < len(self):
            yield self[position]
            position += 1

    def iter_centers(self, source: Any = None, dataset: str | None = None) -> Iterator[np.ndarray]:
        """Draw rows by rejection sampling, away from the centers so far; insert and yield each.

        The rows are those that the index was built on, or those of any `source` of the same width.
        """
        known = self._inputs["points"]
        centers = self._centers
        table = known.arguments(source, dataset, _NAME)
        with scanning(table, self._runtime) as scanner:
            rows = scanner.points.source
            dtype = scanner.points.center_dtype
            if rows.shape[1] != centers.d:
                raise ValueError(
                    f"{_NAME} has {centers.d} columns, and {rows.name} has {rows.shape[1]}"
                )
            own = source is None and dataset is None
            if own:  # The method's first pass will show whether these still hold.
                known.check_shape(scanner, _NAME)
                box = self._index.box
                digest = known.fingerprint.digest
            else:
                box = box_around(Feed(scanner))
                digest = scanner.digest()
            count = -1
            while True:
                with self._lock:
                    if count != len(centers):  # The caller may have inserted centers.
                        count = len(centers)
                        method = None  # This frees its memory first.
                        sampling, method = self._take_up(scanner, box, digest)
                    assert method is not None
                    if count == len(method.centers):
                        found = method.advance(None)
                        if own:
                            known.check_values(scanner, _NAME)
                        if not found:
                            return
                    point = method.centers.points[count : count + 1]
                    center = point[0].astype(dtype)
                    row = method.centers.rows[count]
                    self._last = sampling, method.earlier_round
                    centers.append(point, row)  # The next query puts it in the tables.
                    count += 1
                yield center

    def _take_up(
        self, scanner: Scanner, box: Box, digest: int
    ) -> tuple[_Sampling, RejectionMethod]:
        """Resume the last sampling if possible, or start one. It has a copy of the centers."""
        points = self._centers.points
        rows = self._centers.rows
        # A new run must not use the random numbers that drew earlier centers.
        seed = stream_key(self._seed, f"after {len(rows)}") if self._last else self._seed
        sampling = _Sampling(box.n, digest, seed, len(rows))
        now = None
        if self._last is not None:
            last = self._last[0]
            if last[:2] == sampling[:2] and (rows[last.n_init :] >= 0).all():
                sampling, now = self._last
        centers = CenterSet(box.d)
        centers.append(points[: sampling.n_init])
        settings = check_settings(method="rejection", random_state=sampling.seed, c=self.c)
        method = RejectionMethod(scanner, centers, settings, box, self._index)
        if now is not None:
            centers.append(points[sampling.n_init :], rows[sampling.n_init :])
            try:
                method.restore({"round": np.array(now, np.int64)})
            except ValueError as error:
                raise ValueError(f"the file of {_NAME} was damaged: {error}") from error
        return sampling, method

    @property
    def c(self) -> float:
        return self._index.c

    @property
    def n_tables(self) -> int:
        return self._index.n_tables

    def insert(self, points: ArrayLike) -> None:
        """Add a center, shaped (d,), or several, shaped (m, d). They are numbered from 0."""
        rows = self._checked(real_array("points", points))
        with self._lock:
            self._centers.append(rows)
            self._index.index_until(len(self._centers))

    def query(self, points: ArrayLike) -> tuple[Any, Any]:
        """Return the number of a near center and its distance, as arrays for (m, d) points."""
        points = real_array("points", points)
        rows = self._checked(points)
        with self._lock:
            if not len(self._centers):
                raise ValueError("there are no centers yet; insert one first")
            self._index.index_until(len(self._centers))
            parts = run_each(
                lambda start: self._index.search_all(rows[start : start + _QUERIES_AT_ONCE]),
                range(0, max(len(rows), 1), _QUERIES_AT_ONCE),
                threads_for(2000 * len(rows), self._runtime.n_threads),
            )
        labels = np.concatenate([part[0] for part in parts])
        distances = np.sqrt(np.concatenate([part[1] for part in parts]))
        return (int(labels[0]), float(distances[0])) if points.ndim == 1 else (labels, distances)

    def _checked(self, points: np.ndarray) -> np.ndarray:
        d = self._centers.d
        if points.ndim not in (1, 2) or points.shape[-1] != d:
            raise ValueError(f"points must have shape ({d},) or (m, {d}), not {points.shape}")
        dtype = np.float32 if points.dtype == np.float32 else np.float64
        rows = np.require(points.reshape(-1, d), dtype, ["C", "A"])
        check_values(rows, "points")
        return rows
