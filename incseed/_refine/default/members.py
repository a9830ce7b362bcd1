"""Looks among all rows for one that belongs to a center in which a sample has found none."""

from __future__ import annotations

import numpy as np

from ..._analysis.searching import center_set
from ..._core.centers import CenterSet
from ..._data.passes import Job, Scanner
from ..._data.points import Block
from ..._util.rows import Rows
from ..._util.threads import products


class _NearestRows(Job):
    """For each center, the nearest row that prefers it to the others; the first of equals."""

    takes_sparse = True

    def __init__(self, centers: CenterSet) -> None:
        super().__init__()
        self._centers, self.row_products = centers, products(len(centers), centers.row_values)
        self.found: dict[int, tuple[float, int, Rows]] = {}  # distance, row number and row

    def visit(self, block: Block) -> None:
        labels, distances = self._centers.nearest(block.points)
        order = np.argsort(distances, kind="stable")
        if block.weights is not None:
            order = order[block.weights[order] > 0]
        own = self.part()
        for at in order[np.unique(labels[order], return_index=True)[1]].tolist():
            own.found[labels[at]] = distances[at], block.start + at, block.points[np.array([at])]
        with self.lock:
            self.merge(own)

    def part(self) -> _NearestRows:
        return _NearestRows(self._centers)

    def merge(self, part: _NearestRows) -> None:
        for label, entry in part.found.items():
            if label not in self.found or entry[:2] < self.found[label][:2]:
                self.found[label] = entry


def find_members(scanner: Scanner, centers: Rows, numbers: np.ndarray) -> np.ndarray:
    """For each of the centers `numbers`, its nearest row, or -1 if that belongs to another."""
    job, everyone = (
        _NearestRows(center_set(centers[numbers], scanner.points)),
        center_set(centers, scanner.points),
    )
    everyone.finder.expected = len(numbers)
    scanner.scan(job)
    rows = np.full(len(numbers), -1)
    for label, (_, row, point) in job.found.items():
        if everyone.nearest(point)[0][0] == numbers[label]:
            rows[label] = row
    return rows
