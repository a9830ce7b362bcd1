"""What a pass does with the blocks. A job is the request; what it finds is in its result."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Generic, Protocol, TypeVar

from ..points import Block

T = TypeVar("T")


class Result(Protocol):
    """What a job has found so far. Threads add to it at the same time."""

    def export(self) -> Any:
        """What it holds, as plain data that a worker can send."""

    def merge(self, exported: Any, /) -> None:
        """Add what another result of the same job has exported, without changing that."""


R = TypeVar("R", bound=Result)


class Job(ABC, Generic[R]):
    """Visits every block once: in any order, cut anywhere, on several threads at a time.

    A job does not change. On a cluster each task gets a pickle of it, and makes its own result.
    """

    activity = "reading rows"  # what its progress bar says
    row_products = 0  # multiply-adds per row at most; where they are many, blocks are small
    takes_sparse = False  # whether blocks may be `SparseRows`
    # Whether `visit` raises FloatingPointError for what `check_values` refuses. That saves a look.
    finds_bad_values = False
    # Whether two merged results are no larger than one, so that workers should merge them.
    merges_on_workers = True

    @abstractmethod
    def new_result(self) -> R:
        """The result of no rows."""

    @abstractmethod
    def visit(self, block: Block, result: R) -> None: ...


class Fold(Generic[T]):
    """The result of a `Reduction`: one value."""

    def __init__(self, value: T, combine: Callable[[T, T], T]) -> None:
        self.value = value
        self._combine = combine
        self._lock = threading.Lock()

    def export(self) -> T:
        return self.value

    def merge(self, value: T) -> None:
        with self._lock:
            self.value = self._combine(self.value, value)


class Reduction(Job[Fold[T]]):
    """A job that measures each block, and combines the values. Their order must not matter."""

    start: T  # the value of no rows

    @abstractmethod
    def measure(self, block: Block) -> T: ...

    @abstractmethod
    def combine(self, first: T, second: T) -> T:
        """A new value; the two stay as they are."""

    def new_result(self) -> Fold[T]:
        return Fold(self.start, self.combine)

    def visit(self, block: Block, result: Fold[T]) -> None:
        result.merge(self.measure(block))


class Relay(Generic[T]):
    """The result of a `Stream`: it hands each item to `consume`, or without that keeps it."""

    def __init__(self, consume: Callable[[T], None] | None = None) -> None:
        """Several threads call `consume` at the same time."""
        self._kept: list[T] = []
        self._consume = consume or self._kept.append

    def export(self) -> list[T]:
        return self._kept

    def merge(self, items: Iterable[T]) -> None:
        for item in items:
            self._consume(item)


class Stream(Job[Relay[T]]):
    """A job whose findings grow with the rows. The caller takes them as they come, by a `Relay`."""

    merges_on_workers = False

    @abstractmethod
    def items(self, block: Block) -> Iterable[T]:
        """What a block yields. On a cluster items outlive it, and so must not be its views."""

    def new_result(self) -> Relay[T]:
        return Relay()

    def visit(self, block: Block, result: Relay[T]) -> None:
        result.merge(self.items(block))
