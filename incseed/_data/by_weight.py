"""Rows drawn by weight alone, such as the first center."""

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
    row = int(draw_rows(scanner, key, 1)[0])
    return row, points.row(row).array


def draw_rows(scanner: Scanner, key: int, count: int) -> np.ndarray:
    """So many row numbers, or all of positive weight, drawn without putting back. It is a pass."""
    times, rows = scanner.scan(_EarliestRows(key, count)).value
    if times[0] == np.inf:
        raise all_skipped(scanner.points.source)
    return rows[times < np.inf]


def _times(key: int, start: int, weights: np.ndarray) -> np.ndarray:
    """The rows' exponential waiting times, in logarithms."""
    with np.errstate(divide="ignore"):
        return np.log(-np.log(uniforms(key, start, start + len(weights)))) - np.log(weights)


def _earliest(key: int, start: int, weights: np.ndarray) -> tuple[float, int]:
    times = _times(key, start, weights)
    return float(times.min()), start + int(times.argmin())


_Earliest = tuple[np.ndarray, np.ndarray]  # times, which rise, and their rows


class _EarliestRows(Reduction[_Earliest]):
    activity = "sampling rows"
    takes_sparse = True
    start = np.empty(0), np.empty(0, np.int64)

    def __init__(self, key: int, count: int) -> None:
        self._key = key
        self._count = count

    def measure(self, block: Block) -> _Earliest:
        times = _times(self._key, block.start, block.all_weights())
        return times, block.start + np.arange(len(times))

    def combine(self, first: _Earliest, second: _Earliest) -> _Earliest:
        times, rows = (np.concatenate(pair) for pair in zip(first, second, strict=True))
        last = min(self._count, len(times)) - 1
        early = np.flatnonzero(times <= np.partition(times, last)[last]) if len(times) else rows
        order = early[np.lexsort((rows[early], times[early]))[: self._count]]
        return times[order], rows[order]
