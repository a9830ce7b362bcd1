"""Looks among all rows for one that belongs to a center in which a sample has found none."""

from __future__ import annotations

import numpy as np

from ..._analysis.searching import center_set
from ..._core.centers import CenterSet
from ..._data.passes import Reduction, Scanner
from ..._data.points import Block
from ..._util.rows import Rows
from ..._util.threads import products

_Members = dict[int, tuple[float, int, Rows]]  # by center: a distance, a row number and the row


class _NearestRows(Reduction[_Members]):
    """For each center, the nearest row that prefers it to the others; the first of equals."""

    activity = "moving centers"
    takes_sparse = True

    def __init__(self, centers: CenterSet) -> None:
        self._centers, self.row_products = centers, products(len(centers), centers.row_values)
        self.start = {}

    def measure(self, block: Block) -> _Members:
        labels, distances = self._centers.nearest(block.points)
        order = np.argsort(distances, kind="stable")
        if block.weights is not None:
            order = order[block.weights[order] > 0]
        return {
            labels[at]: (distances[at], block.start + at, block.points[np.array([at])])
            for at in order[np.unique(labels[order], return_index=True)[1]].tolist()
        }

    def combine(self, first: _Members, second: _Members) -> _Members:
        return first | {
            label: entry
            for label, entry in second.items()
            if label not in first or entry[:2] < first[label][:2]
        }


def find_members(scanner: Scanner, centers: Rows, numbers: np.ndarray) -> np.ndarray:
    """For each of the centers `numbers`, its nearest row, or -1 if that belongs to another."""
    found = scanner.scan(_NearestRows(center_set(centers[numbers], scanner.points))).value
    everyone = center_set(centers, scanner.points)
    everyone.finder.expected = len(numbers)
    rows = np.full(len(numbers), -1)
    for label, (_, row, point) in found.items():
        if everyone.nearest(point)[0][0] == numbers[label]:
            rows[label] = row
    return rows
