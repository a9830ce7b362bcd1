"""Chooses a filter, by counting on a few rows how many items each one would fail to rule out.

The times here are guesses, in processor cycles. A wrong guess loses time, and changes no result.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._util.checks import ceil_div
from .simd import speeds
from .sketches import BOX_AXES, Sketcher, orthonormal, product

TRIAL_ROWS = 48
_TRIAL_ITEMS = 768
_AXES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_WIDEST = 1 << 14  # For wider rows, the margins for rounding leave nothing to gain.
_BYTE_ERROR = 0.02  # Rounding a vector to bytes moves it by about this share of its norm.
_LEAST_GAIN = 0.8


class Filter(NamedTuple):
    n_axes: int  # With 0, the columns are not projected.
    n_floats: int  # This many coordinates stay floats, and the others become bytes.
    leaf: int  # A leaf has this many items. It is 0 without trees.


def _center_and_scale(items: np.ndarray) -> tuple[np.ndarray, float]:
    """Choose a frame's origin and scale by medians, which outliers do not move."""
    some = items[:: 1 + len(items) // 16].astype(np.float64)
    middle = len(some) // 2
    origin = np.sort(some, axis=0)[middle].copy()
    spreads = np.sort(np.abs(some - origin).max(axis=1))
    exponent = math.frexp(spreads[middle] or spreads[-1] or np.abs(origin).max())[1]
    return origin, math.ldexp(1, -max(exponent, -330))  # The cap keeps DISTANCE_FLOOR negligible.


def plain_sketcher(items: np.ndarray) -> Sketcher:
    return Sketcher(*_center_and_scale(items), None, items.shape[1], 0)


def _most_axes(count: int, d: int) -> int:
    """Limit the axes, since projecting a row must take far less time than scoring the items."""
    if not BOX_AXES < d <= _WIDEST:
        return 0
    return min(d, max(size for size in _AXES if size <= max(count // 8, BOX_AXES)))


def fitting_cycles(count: int, d: int) -> float:
    """Estimate the cycles that `fit_sketcher` and a new index take."""
    if d > _WIDEST:
        return math.inf
    axes = _most_axes(count, d)
    trial = min(count, _TRIAL_ITEMS)
    multiply_adds = d * (5 * trial * axes + count * (axes / 2 + TRIAL_ROWS))
    return 1.5e6 + multiply_adds / speeds()[0] + d * (axes**2 + 12 * trial) + 500 * count


def fit_sketcher(
    items: np.ndarray, rows: np.ndarray, limits: np.ndarray, scanned: float = 1.0
) -> Sketcher:
    """Fit the best filter for rows like these. `limits` has one for each row, or for each item.

    Only the share `scanned` of the rows gets past its first guess.
    """
    count, d = items.shape
    origin, scale = _center_and_scale(items)
    step = ceil_div(count, _TRIAL_ITEMS)
    some, rows = (_in_frame(part, origin, scale) for part in (items[::step], rows))
    axes = _principal_axes(some, _most_axes(count, d))
    with np.errstate(over="ignore"):
        limits = (limits[:, ::step] * scale * scale).astype(np.float32)
    best = choose(_Trial(rows, some, axes, limits, count, scanned))
    chosen = orthonormal(axes[: best.n_axes], 2) if best.n_axes else None
    return Sketcher(origin, scale, chosen, best.n_floats, best.leaf)


def _in_frame(points: np.ndarray, origin: np.ndarray, scale: float) -> np.ndarray:
    """Move points into the frame, and clip them so that outliers do not decide the axes."""
    return np.clip((points - origin) * scale, -16, 16).astype(np.float32)


def _principal_axes(points: np.ndarray, count: int) -> np.ndarray:
    """Find rough principal axes, by a few steps of subspace iteration."""
    if not count:
        return np.empty((0, points.shape[1]))
    points = points - points.mean(axis=0)
    axes = points[np.arange(count) % len(points)]
    for _ in range(2 if points.shape[1] > 64 else 4):
        axes = orthonormal(product(product(axes, points), points.T), 1)
    return axes


class _Trial:
    """Compares some rows with some items, to count what each filter would leave."""

    def __init__(
        self,
        rows: np.ndarray,
        items: np.ndarray,
        axes: np.ndarray,
        limits: np.ndarray,
        count: int,
        scanned: float,
    ) -> None:
        self.scanned = scanned
        self.count = count
        self.d = items.shape[1]
        self.n_axes = len(axes)
        self._points = rows, items
        self._projected = [product(part, axes) if len(axes) else part for part in self._points]
        self._norms = [np.einsum("ij,ij->i", part, part) for part in self._points]
        self._kept = [np.cumsum(part * part, axis=1) for part in self._projected]
        self._limits = limits
        # A pair survives if its product may be above this.
        self._needed = (self._norms[0][:, None] + self._norms[1] - limits) / 2
        self._products: dict[int, np.ndarray] = {}

    def _product(self, n_axes: int) -> np.ndarray:
        if n_axes not in self._products:
            parts = [part[:, :n_axes] for part in self._projected] if n_axes else self._points
            self._products[n_axes] = product(*parts)
        return self._products[n_axes]

    def survivors(self, choice: Filter) -> float:
        """Estimate how many items a row would have to measure."""
        bound = self._product(choice.n_axes)
        in_bytes = self._norms
        if choice.n_axes:
            inside = [kept[:, choice.n_axes - 1] for kept in self._kept]
            bound = bound + _norm_products(*map(np.subtract, self._norms, inside))
            floats = [kept[:, choice.n_floats - 1] for kept in self._kept]
            in_bytes = list(map(np.subtract, inside, floats))
        if choice.n_floats < (choice.n_axes or self.d):
            bound = bound + 2 * _BYTE_ERROR * _norm_products(*in_bytes)
        return self.count * float(np.mean(bound >= self._needed))

    def share_in_boxes(self) -> float:
        """Estimate the share of the items in the leaves that a tile of rows would visit."""
        n_box = min(self.n_axes or self.d, BOX_AXES)
        boxed = [kept[:, n_box - 1] for kept in self._kept]
        gaps = boxed[0][:, None] + boxed[1] - 2 * self._product(min(self.n_axes, n_box))
        return min(1.5 * float(np.mean(gaps <= 3 * self._limits)) + 12 * n_box**2 / self.count, 1)


def _norm_products(rows: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Multiply each row's norm with each item's, given their squares."""
    return np.outer(np.sqrt(np.maximum(rows, 0)), np.sqrt(np.maximum(items, 0)))


def choose(trial: _Trial) -> Filter:
    count = trial.count
    d = trial.d
    per_cycle, word_cost = speeds()
    measuring = 110 + d * (0.25 if count * d < 1 << 19 else 0.4)
    share = trial.share_in_boxes() if trial.n_axes or d <= BOX_AXES else 1

    def terms(n_axes: int, n_floats: int) -> float:
        n_bytes = (n_axes or d) - n_floats
        return n_floats + 2 + bool(n_axes) + (5 + word_cost * n_bytes / 4 if n_bytes else 0)

    def scanning(choice: Filter) -> float:
        sketching = d * 16 * ceil_div(choice.n_axes, 16) / per_cycle
        if choice.n_floats < (choice.n_axes or d):
            sketching += 120 + (choice.n_axes or d) / 2
        scored = trial.scanned * (share if choice.leaf else 1) * count + 4 * (choice.leaf or 16)
        return sketching + (100 if choice.leaf else 0) + scored * terms(*choice[:2]) / per_cycle

    def with_trees(n_axes: int, n_floats: int) -> Filter:
        size = terms(n_axes, n_floats)
        return Filter(n_axes, n_floats, 8 if size <= 8 else 16 if size <= 24 else 32)

    choices = [with_trees(0, d)] if d <= BOX_AXES else [Filter(0, 0, 0)]
    for n_axes in sorted({min(size, trial.n_axes) for size in _AXES} - {0}):
        boxed = min(n_axes, BOX_AXES if share < 0.8 else BOX_AXES // 2)
        floats = min({n_axes, boxed}, key=lambda size: terms(n_axes, size))
        choices.append(with_trees(n_axes, floats))
    best = Filter(0, d, 0)
    least = _LEAST_GAIN * scanning(best)
    for choice in sorted(choices, key=scanning):
        if scanning(choice) >= least:
            break
        # Limits fall only as the search goes, so more are measured than the last limit leaves.
        cycles = scanning(choice) + 1.5 * trial.scanned * measuring * max(
            trial.survivors(choice) - 1, 0
        )
        if cycles < least:
            best = choice
            least = cycles
    return best
