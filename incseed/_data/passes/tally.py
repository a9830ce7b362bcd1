"""What any pass can tell about the data on its way: its rows, the skipped ones, and its digest."""

from __future__ import annotations

import threading
from typing import Any

from ..points import Block
from .digest import digest_of
from .job import Job, Result


class Tally:
    """A pass's rows, skipped rows and digest, with the result of its job if it has one."""

    def __init__(self, result: Result | None) -> None:
        self.result = result
        self._lock = threading.Lock()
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

    def __init__(self, job: Job[Any] | None, digest_version: int) -> None:
        """Version 0 makes no digest."""
        self._job = job
        self.digest_version = digest_version
        self.takes_sparse = job is None or job.takes_sparse
        if job is not None:
            self.row_products = job.row_products
            self.finds_bad_values = job.finds_bad_values
            self.merges_on_workers = job.merges_on_workers

    def new_result(self) -> Tally:
        return Tally(None if self._job is None else self._job.new_result())

    def visit(self, block: Block, result: Tally) -> None:
        if self._job is not None:
            self._job.visit(block, result.result)
        skipped = 0 if block.skipped is None else int(block.skipped.sum())
        digest = self.digest_version and digest_of(block, self.digest_version)
        result.count(len(block.points), skipped, digest)
