"""What a pass does with the blocks."""

from __future__ import annotations

import sys
import threading
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._core import simd
from ..points import Block
from ..._util.rows import as_dense, is_sparse

_DIGESTED_AT_ONCE = 1 << 17  # values of sparse rows, as they are expanded


class Job(ABC):
    """Visits every block once: in any order, cut anywhere, on several threads at a time.

    On a cluster, pickled `part`s visit the blocks, and are then merged into the original.
    """

    row_products = 0  # multiply-adds per row at most; where they are many, blocks are small
    # Whether `visit` raises FloatingPointError for what `check_values` refuses. That saves a look.
    finds_bad_values = False
    # Whether merged parts are no larger than one, so that workers should merge them. If not,
    # each part goes to the driver by itself.
    merges_on_workers = True
    takes_sparse = False  # whether blocks may be `SparseRows`

    def __init__(self) -> None:
        self.lock = threading.Lock()  # for `visit`, around what it accumulates

    @abstractmethod
    def visit(self, block: Block) -> None: ...

    def part(self) -> Job:
        """A job like this one that has visited nothing."""
        raise NotImplementedError(f"{type(self).__name__} runs on one machine only")

    def merge(self, part: Any) -> None:
        """Take in what a part has found."""
        raise NotImplementedError(f"{type(self).__name__} runs on one machine only")

    def __sizeof__(self) -> int:
        """Dask places merges, and watches its memory, by this."""
        return sum(map(sys.getsizeof, vars(self).values()))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.Lock())


class Tally(Job):
    """Runs another job, and meanwhile learns what any pass can tell about the data."""

    def __init__(self, job: Job | None, digesting: bool) -> None:
        super().__init__()
        self.job = job
        self.digesting = digesting
        self.rows = self.skipped = self.digest = 0
        if job is not None:
            self.row_products, self.finds_bad_values = job.row_products, job.finds_bad_values
            self.merges_on_workers = job.merges_on_workers
        self.takes_sparse = job is None or job.takes_sparse

    def visit(self, block: Block) -> None:
        if self.job is not None:
            self.job.visit(block)
        skipped = 0 if block.skipped is None else int(block.skipped.sum())
        self._count(len(block.points), skipped, _digest(block) if self.digesting else 0)

    def _count(self, rows: int, skipped: int, digest: int) -> None:
        with self.lock:
            self.rows += rows
            self.skipped += skipped
            self.digest = (self.digest + digest) % 2**64

    def part(self) -> Tally:
        return Tally(self.job and self.job.part(), self.digesting)

    def merge(self, part: Tally) -> None:
        if self.job is not None:
            self.job.merge(part.job)
        self._count(part.rows, part.skipped, part.digest)


def _digest(block: Block) -> int:
    n, d = block.points.shape
    step, total = max(_DIGESTED_AT_ONCE // d if is_sparse(block.points) else n, 1), 0
    for first in range(0, n, step):
        part = slice(first, first + step)
        points = as_dense(block.points[part])
        if block.skipped is not None:  # or they would pass for rows of zeros
            points = np.where(block.skipped[part, None], points.dtype.type(np.inf), points)
        total += simd.digest(points, block.start + first)
    return total
