"""Poisson samples of the rows. Which rows one has depends on the data and the seed alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._core.costs import LIMBS, to_floats, total_cost
from ..._core.lots import draw_lots
from ..._data.passes import Scanner
from ..._data.points import Block
from ..._util.rows import Rows
from .sensitivity import Sensitivity

N_BUCKETS = 8  # a batch is some of them
EVERY_BUCKET = tuple(range(N_BUCKETS))
HEAVY = N_BUCKETS  # the bucket of the rows that no batch can do without
_HEAVY_DRAWS = 4  # a heavy row would be drawn so many times, if rows were put back
_MOST_ROUNDS = 24

# Yields the importances of some rows, and how many rows each stands for.
Importances = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]


class Drawn(NamedTuple):
    """Some sampled rows."""

    points: Rows
    weights: np.ndarray  # each divided by its row's chance
    buckets: np.ndarray  # uint8
    chances: np.ndarray | None = None  # only an audit needs these two
    rows: np.ndarray | None = None


class Lottery(NamedTuple):
    """A row's importance is its weight, times its sensitivity if there is one.

    It is drawn with the chance min(rate × importance, 1), and dealt into a bucket.
    """

    key: int
    size: int  # the rows that it draws, roughly
    rate: float
    takes_all: bool  # then the rate only tells which rows are heavy
    sensitivity: Sensitivity | None = None

    @classmethod
    def by_weight(cls, scanner: Scanner, key: int, size: int) -> Lottery:
        points, n = scanner.points, scanner.points.shape[0]
        if n > size and points.skip_missing and scanner.rows_skipped is None:
            scanner.check()
        usable = max(n - (scanner.rows_skipped or 0), 1) if n > size else n
        share, weights = min(size / usable, 1), points.weights
        if weights is None:
            return cls(key, min(size, usable), share, share == 1)

        def importances() -> Iterable[tuple[np.ndarray, np.ndarray]]:
            return ((part, np.ones(len(part))) for _, part in weights.blocks())

        rate = rate_for(importances, n * (share if share < 1 else 0.5))
        return cls(key, min(size, usable), rate, share == 1)

    def factors(self, block: Block) -> np.ndarray | None:
        """What the rows' weights are multiplied by."""
        return self.sensitivity and self.sensitivity.of(block.points)

    def draw(
        self, block: Block, factors: np.ndarray | None, buckets: tuple[int, ...] = EVERY_BUCKET
    ) -> Drawn:
        """The block's rows in these buckets, and its heavy ones."""
        n = len(block.points)
        weights = None if block.weights is None else np.ascontiguousarray(block.weights)
        importances = (
            weights if factors is None else factors if weights is None else weights * factors
        )
        lots = (weights, math.inf) if self.takes_all else (importances, self.rate)
        positions, dealt = draw_lots(self.key, block.start, n, *lots, N_BUCKETS)
        draws = self.rate * _at(importances, positions)
        dealt[draws >= _HEAVY_DRAWS] = HEAVY
        if len(buckets) < N_BUCKETS:
            wanted = np.isin(np.arange(HEAVY + 1), (*buckets, HEAVY))[dealt]
            positions, dealt, draws = positions[wanted], dealt[wanted], draws[wanted]
        chances = np.ones(len(draws)) if self.takes_all else np.minimum(draws, 1)
        points = block.points if len(positions) == n else rows_at(block.points, positions)
        weights = _at(weights, positions) / chances
        return Drawn(points, weights, dealt.astype(np.uint8), chances, block.start + positions)


def _at(values: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    return np.ones(len(positions)) if values is None else values[positions]


def rows_at(points: Rows, positions: np.ndarray) -> Rows:
    """`points[positions]`. For narrow rows, `take` is several times as fast as indexing."""
    return points.take(positions, 0) if isinstance(points, np.ndarray) else points[positions]


def rate_for(importances: Importances, size: float) -> float:
    """The rate that draws about `size` rows.

    A sure row is drawn only once, so what it has to spare goes to the others, in rounds.
    """
    rate = 0.0
    for _ in range(_MOST_ROUNDS):
        limbs = np.zeros((2, LIMBS), np.int64)
        for part, counts in importances():
            sure = part * rate >= 1
            limbs += np.array([total_cost(counts, terms) for terms in (1.0 * sure, part * ~sure)])
        drawn, rest = to_floats(limbs).tolist()
        if not rest or drawn + rate * rest > 0.95 * size:
            break
        rate = min((size - drawn) / rest, 1e200)
    return rate
