"""A table together with the tree that holds it, and the request that opens it again."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._util import system
from ..._util.errors import FileError
from ..._util.rows import SparseRows
from ..base import Source
from ..checks import SingleTableError, one_line
from ..density import Density
from ..kept import Batches, Kept
from .rows import row_range
from .watch import Watch


class OpenTable(NamedTuple):
    table: Source
    release: Callable[[], None] | None  # closes the tree that it is in, if it is in one

    def close(self) -> None:
        self.table.close()
        if self.release:
            self.release()


class TableLocator(Protocol):
    """Plain data that says where a table is. The opener defines it."""

    def reopen(self) -> OpenTable: ...

    def sibling(self, name: str) -> Source: ...

    def kept(self, names: Sequence[str], n: int) -> Kept: ...


class Stored(Source):
    """Keeps to the rows that it was opened on. A copy, or one at rest, opens on its next read."""

    def __init__(
        self,
        opened: OpenTable,
        reopener: TableLocator,
        watch: Watch,
        on_close: Callable[[], None] | None,
    ) -> None:
        self.about = opened.table.about
        self._reopener = reopener
        self._watch = watch
        self._on_close = on_close
        self._opened: OpenTable | None = opened
        self._lock = threading.Lock()
        self._readers = 0
        self._resting = False
        self._closed = False

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("about", "_reopener", "_watch")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _opened=None, _on_close=None, _lock=threading.Lock())
        self._readers, self._resting, self._closed = 0, False, False

    def __enter__(self) -> Source:
        """The table, which stays open until the exit."""
        with self._lock:
            if self._closed:
                raise ValueError(f"{self.name} was closed; open it again")
            self._opened = self._opened or self._reopen()
            self._readers, self._resting = self._readers + 1, False
            return self._opened.table

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._readers -= 1
        if self._resting:
            self.rest()

    def _reopen(self) -> OpenTable:
        try:
            opened = self._reopener.reopen()
        except (OSError, ValueError) as error:
            raise FileError(
                f"cannot open {self.name} again on {system.host_name()}: {one_line(error)}"
            ) from error
        try:
            now = opened.table
            n, d = self.shape
            alike = (now.shape[1], now.dtype, now.sparse) == (d, self.dtype, self.sparse)
            if now.shape[0] < n or not alike:
                raise FileError(
                    f"{self.name} has changed: it had shape {self.shape} and dtype {self.dtype}, "
                    f"and now has shape {now.shape} and dtype {now.dtype}"
                )
            self._watch.check(now, reopened=True, longer=now.shape[0] > n)
        except BaseException:
            opened.close()
            raise
        return opened._replace(table=row_range(now, 0, n))

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        with self as table:
            rows = table.read(start, stop, out)
            self._watch.check(table)
        if stop > start:
            self._watch.saw(start, rows[0])
        return rows

    def read_sparse(self, start: int, stop: int) -> SparseRows:
        with self as table:
            rows = table.read_sparse(start, stop)
            self._watch.check(table)
        if stop > start:
            self._watch.saw(start, rows.values[: rows.starts[1]])
        return rows

    def prefetch(self, start: int, stop: int) -> None:
        if self.about.remote and not self.about.spooled:
            with self as table:
                table.prefetch(start, stop)

    def density(self) -> Density:
        with self as table:
            return table.density()

    def scratch_bytes(self, rows: int) -> int:
        if opened := self._opened:  # it reads nothing, so the file need not stay open
            return opened.table.scratch_bytes(rows)
        with self as table:
            return table.scratch_bytes(rows)

    def sibling(self, name: str) -> Source:
        sibling = None
        with suppress(SingleTableError):
            sibling = self._reopener.sibling(name)
        if sibling is None:
            return super().sibling(name)
        if sibling.shape[0] > self.shape[0]:
            with closing(self._reopener.reopen()) as now:
                if now.table.shape[0] == sibling.shape[0]:  # both have grown
                    return row_range(sibling, 0, self.shape[0])
        return sibling

    def kept(self, names: Sequence[str]) -> Kept:
        found = self._reopener.kept(names, self.shape[0])

        def read(step: int, schema: Any) -> Batches:
            yield from found.read(step, schema)
            with self as table:  # they came from whichever file has the name now
                self._watch.check(table, reopened=True)
            self.rest()

        return found._replace(read=read)

    def rest(self) -> None:
        with self._lock:
            self._resting = self._readers > 0
            if self._resting or self._opened is None or self.address is None:
                return
            if self.about.spooled:
                self._opened.table.rest()
                if self._opened.release:
                    self._opened.release()
            else:
                self._opened.close()
                self._opened = None

    def close(self) -> None:
        opened = self._opened
        self._closed, self._opened = True, None
        if opened:
            opened.close()
        if self._on_close:
            self._on_close()
