"""Columns and rows of a CSV file that hold numbers, but probably no data."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...columns import Column, offer

_FEWEST_ROWS = 3  # fewer rows count, or add up, by chance


class Suspects:
    """Is shown all rows, a block at a time."""

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self._path, self._columns = path, columns
        self._rows = 0
        self._counting = self._firsts = np.empty(0, np.intp)
        self._sums = self._last = np.zeros(len(columns))

    def see(self, block: np.ndarray) -> None:
        if not len(block):
            return
        if not self._rows:
            self._counting = np.flatnonzero((block[0] == 0) | (block[0] == 1))
            self._firsts = block[0, self._counting]
        counts = np.arange(self._rows, self._rows + len(block))[:, None] + self._firsts
        still = (block[:, self._counting] == counts).all(axis=0)
        self._counting, self._firsts = self._counting[still], self._firsts[still]
        with np.errstate(all="ignore"):
            self._sums = self._sums + np.nansum(block, axis=0)
        self._rows, self._last = self._rows + len(block), block[-1].copy()

    def counters(self) -> list[Column]:
        """The columns that only number the rows, from 0 or from 1."""
        if len(self._columns) == 1:
            return []
        # An index keeps its gaps when rows are dropped, but pandas and R leave it unnamed.
        found = [0] if self._columns[0].name == "Unnamed: 0" else []
        if self._rows >= _FEWEST_ROWS:
            found += self._counting.tolist()
        return [self._columns[position] for position in dict.fromkeys(found)]

    def counter_notes(self) -> tuple[str, ...]:
        counters = self.counters()
        names = [column.name for column in self._columns]
        others = [column.position for column in self._columns if column not in counters]
        return tuple(
            f"column {column.name!r} of {self._path} seems only to number the rows, but is used "
            f"as a coordinate; choose the others with " + offer(names, others)
            for column in counters[:3]
            if others
        )

    def total_notes(self) -> tuple[str, ...]:
        known = np.isfinite(self._last) & np.isfinite(self._sums)
        last, half = self._last[known], self._sums[known] / 2
        if self._rows > _FEWEST_ROWS and last.any() and np.allclose(last, half, 1e-6, 0):
            return (
                f"the last row of {self._path} is the sum of the others, but is used as a point; "
                "if it is a row of totals, remove it",
            )
        return ()
