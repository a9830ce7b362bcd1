"""Several files as one table, of which only a few are open at a time."""

from __future__ import annotations

import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from .._sparse import SparseRows
from .base import Address, Options, Source, banded_spans
from .checks import PICK_COLUMNS, EmptyError, listing
from .columns import common_dtype
from .deferred import Summary
from .density import Density
from .sparse import stacked

_MAX_IDLE_FILES = 8


class _Pool:
    """Open parts. One in use stays open; of the others, the longest idle is closed first."""

    def __init__(self, parts: Sequence[Summary]) -> None:
        self._parts = parts
        self._open: dict[int, Source] = {}
        self._users: Counter[int] = Counter()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pool, (self._parts,)

    @contextmanager
    def use(self, index: int) -> Iterator[Source]:
        with self._lock:
            source = self._open.pop(index, None) or self._parts[index].open()
            self._open[index] = source
            self._users[index] += 1
        try:
            yield source
        finally:
            with self._lock:
                self._users -= Counter([index])
                idle = [i for i in self._open if i not in self._users]
                for i in idle[:-_MAX_IDLE_FILES]:
                    self._open.pop(i).close()

    def close(self) -> None:
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()


class ManySource(Source):
    def __init__(
        self,
        paths: Sequence[Path],
        dataset: str | None,
        options: Options,
        open_part: Callable[[Path, str | None], Source],
    ) -> None:
        self._parts: list[Summary] = []
        self._scratch = [0] * 64  # the most that any part needs for 2**i rows
        files: dict[Path, None] = dict.fromkeys(paths)
        empty = []
        for path in paths:
            try:
                part = open_part(path, dataset)
            except EmptyError:
                empty.append(path)
                continue
            with closing(part):
                self._append(part)
                files.update(dict.fromkeys(part.files))
            # One name for all, so that a file cannot add a different table unnoticed.
            dataset = self._parts[0].address.dataset
        if not self._parts:
            raise EmptyError(f"all {len(paths):,} files are empty: {listing(paths, 3)}")
        self._files = tuple(files)
        self._edges = [0, *accumulate(part.shape[0] for part in self._parts)]
        self._pool = _Pool(self._parts)
        self.name = f"{self._parts[0].name} and {len(paths) - 1:,} more"
        self.address, self.options = Address(tuple(paths), dataset), options
        self.shape = (self._edges[-1], self._parts[0].shape[1])
        self.dtype = common_dtype([part.dtype for part in self._parts])
        self.band_rows = max(part.band_rows for part in self._parts)
        self.sparse = all(part.sparse for part in self._parts)
        self._density: Density | None = None
        self.costly = any(part.costly for part in self._parts)
        self.notes = tuple(dict.fromkeys(note for part in self._parts for note in part.notes))[:3]
        if empty:
            self.notes += (f"these files are empty and add no rows: {listing(empty, 3)}",)
        self.facts = (f"files: {len(paths):,}, from {paths[0]} to {paths[-1]}", *self.facts)

    def _append(self, part: Source) -> None:
        if not self._parts:
            self.facts = part.facts
        elif part.shape[1] != self._parts[0].shape[1]:
            first = self._parts[0]
            raise ValueError(
                f"{part.name} has {part.shape[1]:,} columns, but {first.name} has "
                f"{first.shape[1]:,}; all files must have the same columns"
            )
        if self.column_names is None:
            self.column_names = part.column_names
        for ours, theirs in zip(self.column_names or (), part.column_names or (), strict=False):
            if ours != theirs:
                raise ValueError(
                    f"{part.name} has column {theirs!r} where earlier files have {ours!r}; "
                    f"name the columns to use with {PICK_COLUMNS}"
                )
        self._parts.append(Summary.of(part))
        for power in range((part.shape[0] - 1).bit_length() + 1):
            self._scratch[power] = max(self._scratch[power], part.scratch_bytes(2**power))

    def __reduce_ex__(self, protocol: Any) -> Any:
        # With the lengths of its parts, a copy opens only the files that it reads.
        return object.__reduce_ex__(self, protocol)

    @property
    def files(self) -> tuple[Path, ...]:
        return self._files

    def spans(self, rows: int) -> Iterator[tuple[int, int]]:
        index = 0
        while index < len(self._parts):
            start, part = self._edges[index], self._parts[index]
            fitting = bisect_right(self._edges, start + rows) - 1
            if fitting > index:
                yield start, self._edges[fitting]
            else:
                for first, last in banded_spans(part.shape[0], part.band_rows, rows):
                    yield start + first, start + last
            index = max(fitting, index + 1)

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        for index in range(
            bisect_right(self._edges, start) - 1, bisect_right(self._edges, stop - 1)
        ):
            origin = self._edges[index]
            first, last = max(start, origin), min(stop, self._edges[index + 1])
            target = out[first - start : last - start]
            with self._pool.use(index) as part:
                same = part.working_dtype == out.dtype
                stage = target if same else np.empty(target.shape, part.working_dtype)
                rows = part.read(first - origin, last - origin, stage)
            if rows is not target:
                target[...] = rows
        return out

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        runs = []
        for index in range(
            bisect_right(self._edges, start) - 1, bisect_right(self._edges, stop - 1)
        ):
            origin = self._edges[index]
            first, last = max(start, origin), min(stop, self._edges[index + 1])
            with self._pool.use(index) as part:
                runs.append(part.read_sparse(first - origin, last - origin))
        return stacked(runs, self.working_dtype)

    def density(self) -> Density:
        if self._density is None:
            total = None
            for index in range(len(self._parts)):
                with self._pool.use(index) as part:
                    total = total.followed_by(part.density()) if total else part.density()
            self._density = total
        assert self._density
        return self._density

    def scratch_bytes(self, rows: int) -> int:
        mixed = any(part.dtype != self.dtype for part in self._parts)
        staged = 4 * min(rows, self.shape[0]) * self.shape[1] if mixed else 0
        return staged + max(self._scratch[: (rows - 1).bit_length() + 1])

    def sibling(self, name: str) -> Source:
        index_of = {part.address.paths[0]: index for index, part in enumerate(self._parts)}

        def open_part(path: Path, _: str | None) -> Source:
            with self._pool.use(index_of[path]) as part:
                sibling = part.sibling(name)
            if sibling.shape[0] != part.shape[0]:
                sibling.close()
                raise ValueError(
                    f"{sibling.name} has {sibling.shape[0]:,} rows, but {part.name} has "
                    f"{part.shape[0]:,}; each file needs one value for each of its rows"
                )
            return sibling

        paths = [part.address.paths[0] for part in self._parts]
        return ManySource(paths, name, Options(), open_part)

    def close(self) -> None:
        self._pool.close()
