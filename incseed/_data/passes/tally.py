"""What any pass can tell about the data on its way: its rows, the skipped ones, and its digest."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from ..._core import simd
from ..._util.rows import SparseRows, as_dense
from ..points import Block
from .job import Job, Result

_DIGESTED_AT_ONCE = 1 << 17  # values of sparse rows, as they are expanded


class Tally:
    """A pass's rows, skipped rows and digest, with the result of its job if it has one."""

    def __init__(self, result: Result | None) -> None:
        self.result, self._lock = result, threading.Lock()
        self.rows = self.skipped = self.digest = 0

    def count(self, rows: int, skipped: int, digest: int) -> None:
        with self._lock:
            self.rows += rows
            self.skipped += skipped
            self.digest = (self.digest + digest) % 2**64

    def export(self) -> tuple[Any, ...]:
        found = None if self.result is None else self.result.export()
        return found, self.rows, self.skipped, self.digest

    def merge(self, exported: tuple[Any, ...]) -> None:
        if self.result is not None:
            self.result.merge(exported[0])
        self.count(*exported[1:])


class Tallying(Job[Tally]):
    """Runs another job, or none, and keeps the tally."""

    def __init__(self, job: Job[Any] | None, digesting: bool) -> None:
        self._job, self.digesting = job, digesting
        self.takes_sparse = job is None or job.takes_sparse
        if job is not None:
            self.row_products, self.finds_bad_values = job.row_products, job.finds_bad_values
            self.merges_on_workers = job.merges_on_workers

    def new_result(self) -> Tally:
        return Tally(None if self._job is None else self._job.new_result())

    def visit(self, block: Block, result: Tally) -> None:
        if self._job is not None:
            self._job.visit(block, result.result)
        skipped = 0 if block.skipped is None else int(block.skipped.sum())
        result.count(len(block.points), skipped, _digest(block) if self.digesting else 0)


def _digest(block: Block) -> int:
    n, d = block.points.shape
    step, total = max(_DIGESTED_AT_ONCE // d if isinstance(block.points, SparseRows) else n, 1), 0
    for first in range(0, n, step):
        part = slice(first, first + step)
        points = as_dense(block.points[part])
        if block.skipped is not None:  # or they would pass for rows of zeros
            points = np.where(block.skipped[part, None], points.dtype.type(np.inf), points)
        total += simd.digest(points, block.start + first)
    return total
