"""What `Seeder.elbow` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._options import check_count

_TABLE_MARGIN = 3  # rows on each side of the elbow


class Candidate(NamedTuple):
    """A value of k, and the evidence for it."""

    k: int
    clarity: float


@dataclass(frozen=True, eq=False, repr=False)
class Elbow:
    """A choice of k. `print` shows it with a short table.

    Attributes
    ----------
    k
        The number of clusters, or None if there is no elbow.
    centers
        Their means in a sample, shaped (k, d); (0, d) if there is no elbow.
    curve
        `curve[i]` estimates the cost of a good clustering into i + 1 clusters.
    clarity
        How many times as steeply the cost falls before k as after it, on logarithmic axes: about 1
        if only gaps show the clusters, infinite if the cost falls to zero, 0 if there is no elbow.
    explanation
        One sentence that says why.
    """

    k: int | None
    centers: np.ndarray
    curve: np.ndarray
    clarity: float
    explanation: str
    best: int
    candidates: tuple[Candidate, ...]
    _centers_at: Callable[[int], np.ndarray]

    def centers_at(self, k: int) -> np.ndarray:
        """The centers of a good clustering into k clusters, for any k on the curve."""
        k = check_count("k", k, 1)
        if k > len(self.curve):
            raise ValueError(f"k must be on the curve, which ends at {len(self.curve)}, not {k}")
        return self.centers.copy() if k == self.k else self._centers_at(k)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as values for `json.dumps`. JSON has no infinity: that becomes None."""
        return {
            "k": self.k,
            "best": self.best,
            "clarity": self.clarity if math.isfinite(self.clarity) else None,
            "explanation": self.explanation,
            "curve": self.curve.tolist(),
            "centers": self.centers.tolist(),
        }

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the curve with the choice marked, and return the matplotlib Axes.

        With `path`, save the figure there, in the format that its suffix names.
        """
        from .plot import plot_elbow

        return plot_elbow(self.curve, self.k, self.explanation, path, ax)

    def __repr__(self) -> str:
        return f"<Elbow k={self.k}, clarity={self.clarity:.1f}>"

    def __str__(self) -> str:
        last = len(self.curve)
        shown = {1, last, *(2**power for power in range(last.bit_length()))}
        if self.k is not None:
            around = range(max(self.k - _TABLE_MARGIN, 1), min(self.k + _TABLE_MARGIN, last) + 1)
            shown = {1, *around, last}
        lines = [self.explanation, "", f"{'k':>6}{'cost':>12}{'vs k - 1':>11}"]
        for k in sorted(shown):
            cost, before = self.curve[k - 1], self.curve[k - 2] if k > 1 else 0
            change = f"{cost / before - 1:.1%}" if before else ""
            mark = "  <- elbow" if k == self.k else ""
            lines.append(f"{k:>6}{cost:>12.4g}{change:>11}{mark}".rstrip())
        return "\n".join(lines)
