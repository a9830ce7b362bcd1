"""Rows that were read once, and are kept in scratch space."""

from __future__ import annotations

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from ..._util.scratch import ScratchStore
from ..base import Description, Source
from ..blocks import STEP_BYTES


class Run(NamedTuple):
    """Rows of one dtype that lie one after another."""

    first_row: int
    offset: int
    dtype: np.dtype


class Spool:
    """Takes blocks of rows that have one width, but any dtype."""

    def __init__(self, scratch: ScratchStore) -> None:
        self.scratch = scratch
        self.runs: list[Run] = []
        self.rows = 0
        self._end = 0

    def append(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        offset = self.scratch.append(rows)
        if not self.runs or (offset, rows.dtype) != (self._end, self.runs[-1].dtype):
            self.runs.append(Run(self.rows, offset, rows.dtype))
        self.rows += len(rows)
        self._end = offset + rows.nbytes


class SpooledTable(Source):
    def __init__(self, spool: Spool, about: Description, owns_scratch: bool) -> None:
        self.about = about._replace(spooled=True)
        self._scratch, self._runs, self._owns_scratch = spool.scratch, spool.runs, owns_scratch
        self._edges = [*(run.first_row for run in spool.runs), spool.rows]
        self._step = max(1, STEP_BYTES // (8 * about.shape[1]))

    def read(self, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        row = start
        while row < stop:
            index = bisect_right(self._edges, row) - 1
            run, last = self._runs[index], min(stop, self._edges[index + 1])
            offset = run.offset + (row - run.first_row) * out.shape[1] * run.dtype.itemsize
            if run.dtype == out.dtype:
                self._scratch.read_into(out[row - start : last - start], offset)
            else:
                last = min(last, row + self._step)
                stage = np.empty((last - row, out.shape[1]), run.dtype)
                self._scratch.read_into(stage, offset)
                out[row - start : last - start] = stage
            row = last
        return out

    def scratch_bytes(self, rows: int) -> int:
        return 16 * min(rows, self._step) * self.shape[1]

    def close(self) -> None:
        if self._owns_scratch:
            self._scratch.close()
