"""One row drawn by weight, such as the first center."""

from __future__ import annotations

import numpy as np

from .._util.random import random_bits, stream_key, uniforms
from .passes import Reduction, Scanner
from .points import Block
from .values import all_skipped

_UNIFORM_TRIES = 16  # then most rows are skipped ones, and a pass finds one that is not


def draw_first(scanner: Scanner, seed: int) -> tuple[int, np.ndarray]:
    """Return the row number and the point, shaped (1, d). This seldom needs a pass."""
    points = scanner.points
    key = stream_key(seed, "first by weight")
    if points.weights is None or points.weights.all_equal:
        words = random_bits(stream_key(seed, "first"), 0, _UNIFORM_TRIES).tolist()
        tries = [word * points.shape[0] >> 64 for word in words]
    else:
        tries = [min(_earliest(key, *block) for block in points.weights.blocks())[1]]
    for row in tries:
        block = points.row(row)
        if block.skipped is None or not block.skipped[0]:
            return row, block.array
    time, row = scanner.scan(_EarliestRow(key)).value
    if time == np.inf:
        raise all_skipped(points.source)
    return row, points.row(row).array


def _earliest(key: int, start: int, weights: np.ndarray) -> tuple[float, int]:
    """The least of the rows' exponential waiting times, in logarithms, and its row."""
    with np.errstate(divide="ignore"):
        times = np.log(-np.log(uniforms(key, start, start + len(weights)))) - np.log(weights)
    position = int(times.argmin())
    return float(times[position]), start + position


class _EarliestRow(Reduction[tuple[float, int]]):
    start = np.inf, 0

    def __init__(self, key: int) -> None:
        self._key = key

    def measure(self, block: Block) -> tuple[float, int]:
        return _earliest(self._key, block.start, block.all_weights())

    def combine(self, first: tuple[float, int], second: tuple[float, int]) -> tuple[float, int]:
        return min(first, second)
