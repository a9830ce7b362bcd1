"""The first center: a row drawn by weight."""

from __future__ import annotations

import numpy as np

from .passes import Job, Scanner
from .points import Block
from .._util.random import random_bits, stream_key, uniforms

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
        block = points.read(row, row + 1)
        if block.skipped is None or not block.skipped[0]:
            return row, block.points
    job = _EarliestRow(key)
    scanner.scan(job)
    time, row = job.earliest
    if time == np.inf:
        raise ValueError(
            f"on_missing='skip' leaves no row of positive weight in {points.source.name}; "
            "leave out the columns that have missing values with columns= (--columns)"
        )
    return row, points.read(row, row + 1).points


def _earliest(key: int, start: int, weights: np.ndarray) -> tuple[float, int]:
    """The least of the rows' exponential waiting times, in logarithms, and its row."""
    with np.errstate(divide="ignore"):
        times = np.log(-np.log(uniforms(key, start, start + len(weights)))) - np.log(weights)
    position = int(times.argmin())
    return float(times[position]), start + position


class _EarliestRow(Job):
    def __init__(self, key: int) -> None:
        super().__init__()
        self.key = key
        self.earliest = (np.inf, 0)

    def visit(self, block: Block) -> None:
        weights = np.ones(len(block.points)) if block.weights is None else block.weights
        earliest = _earliest(self.key, block.start, weights)
        with self.lock:
            self.earliest = min(self.earliest, earliest)

    def part(self) -> _EarliestRow:
        return _EarliestRow(self.key)

    def merge(self, part: _EarliestRow) -> None:
        self.earliest = min(self.earliest, part.earliest)
