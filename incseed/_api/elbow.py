"""What `Seeder.elbow` returns, and how it is put into words."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._data.options import check_count
from .._util.rows import SparseRows
from .._analysis.elbow.choice import CLOSE, FINAL_STEPS, Candidate, Choice, is_real
from .._analysis.elbow.ladder import Ladder
from .._analysis.elbow.partition import Cloud
from .._analysis.elbow.plot import Picture, plot_elbow

_FAINT_CLARITY, _PLAIN_CLARITY = 1.15, 2.5


class Origin(NamedTuple):
    """What an Elbow keeps of its seeder, which may be closed by now."""

    ladder: Ladder
    best_centers: np.ndarray  # in the ladder's space
    wide: tuple[Cloud, SparseRows] | None  # if that is a sketch: the whole of it, and its rows
    units: np.ndarray  # of the sample's columns
    dtype: np.dtype
    input_files: tuple[Path, ...]

    def for_user(self, centers: np.ndarray) -> np.ndarray:
        if self.wide is None:
            return np.asarray(centers * self.units, self.dtype)
        cloud, rows = self.wide
        labels, owners = cloud.nearest(centers)[0], rows.row_of_each_value()
        shares = cloud.weights / np.bincount(labels, cloud.weights)[labels]
        values = rows.values * shares[owners] * self.units[0, rows.columns]
        means = np.zeros((len(centers), rows.d), self.dtype)
        np.add.at(means, (labels[owners], rows.columns), values)
        return means


@dataclass(frozen=True, eq=False, repr=False)
class Elbow:
    """A choice of k. `print` shows it with a table of the candidates.

    Attributes
    ----------
    best
        The k to use.
    k
        The same, or None if the data is no more clustered than data without structure, or if the
        elbow lies past `max_k`.
    candidates
        Up to five named tuples (k, score, clarity, thinning), starting with `best`.
    centers
        The clusters' means in a sample, shaped (k, d); (0, d) if `k` is None.
    curve
        `curve[i]` estimates the cost of a good clustering into i + 1 clusters.
    clarity
        How many times as steeply the cost falls before k as after it, on logarithmic axes:
        infinite if the cost falls to zero, 0 if `k` is None.
    explanation
        Why, and how sure it is.
    """

    k: int | None
    centers: np.ndarray
    curve: np.ndarray
    clarity: float
    explanation: str
    best: int
    candidates: tuple[Candidate, ...]
    _origin: Origin

    def centers_at(self, k: int) -> np.ndarray:
        """The centers of a good clustering into k clusters, for any k on the curve."""
        k = check_count("k", k, 1)
        if k > len(self.curve):
            raise ValueError(
                f"k = {k} is past the curve, which ends at {len(self.curve)}; "
                "a larger max_k extends it, as far as the sample allows"
            )
        if k == self.best:
            return self._origin.for_user(self._origin.best_centers)
        return self._origin.for_user(self._origin.ladder.partition(k, FINAL_STEPS).centers)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as values for `json.dumps`. JSON has no infinity: that becomes None."""
        return {
            "k": self.k,
            "best": self.best,
            "clarity": _finite(self.clarity),
            "explanation": self.explanation,
            "candidates": [
                {name: _finite(value) for name, value in found._asdict().items()}
                for found in self.candidates
            ],
            "curve": self.curve.tolist(),
            "centers": self.centers.tolist(),
        }

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the curve beside the clustered sample, and return the curve's matplotlib Axes.

        With `ax`, draw only the curve, there. With `path`, save the figure in the format that its
        suffix names.
        """
        origin, marked = self._origin, [found.k for found in self.candidates]
        label = f"k = {self.k}" if self.k else f"best guess: {self.best}"
        sample = origin.ladder.cloud, origin.best_centers
        picture = Picture(self.explanation, self.curve, marked, label, *sample)
        return plot_elbow(picture, path, origin.input_files, ax)

    def __repr__(self) -> str:
        return f"<Elbow k={self.k}, clarity={self.clarity:.1f}, best={self.best}>"

    def __str__(self) -> str:
        lines = [self.explanation, "", "     k        cost   score  clarity  thinning"]
        for k, score, clarity, thinning in self.candidates:
            mark = "  <- elbow" if k == self.k else "  <- best" if k == self.best else ""
            cost = self.curve[k - 1]
            lines.append(f"{k:>6}{cost:>12.4g}{score:>8.2f}{clarity:>9.2f}{thinning:>10.1f}{mark}")
        return "\n".join(lines)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def explain(choice: Choice, shown: list[Candidate], last: int) -> str:
    """`shown` are the candidates on the curve, which ends at `last`."""
    (k, score, clarity, _), others = shown[0], shown[1:]
    if choice.centers is None:
        if choice.reach == 1:
            return "No elbow: there are too few distinct rows to tell clusters from chance."
        return (
            f"No elbow up to k = {last}: the data thins out no more than one Gaussian or an even "
            f"spread does, though it may hold clusters that overlap. The best guess is k = {k}."
        )
    if len(choice.centers) == 1:
        return "No elbow: all sampled rows are equal."
    if len(choice.centers) > last:
        return f"No elbow up to max_k = {last}, but there is one at k = {len(choice.centers)}."
    if clarity == math.inf:
        return f"The cost falls to zero at k = {k}: the sample has only {k} distinct rows."
    close = (found for found in others if is_real(found) and found.score > CLOSE * score)
    rivals = ", ".join(str(found.k) for found in close)
    verdict = "a clear" if clarity >= _PLAIN_CLARITY else "an uncertain" if rivals else "a likely"
    reason = f"the cost falls {clarity:,.1f} times as steeply before it as after it, and the data "
    reason += "thins out between the clusters"
    if choice.islands:
        verdict = "a likely"
        reason = "gaps part small clusters from the rest, though the curve does not show them"
    elif clarity < _FAINT_CLARITY:
        verdict = "an uncertain"
        reason = "the data is uneven, but the curve hardly bends"
    elif not is_real(shown[0]):
        verdict, reason = "an uncertain", "the curve bends there, but these clusters touch"
    if choice.outliers:
        reason += f" (leaving out {choice.outliers} far outlier{'s' * (choice.outliers > 1)})"
    return f"k = {k} is {verdict} choice: {reason}." + f" Also plausible: {rivals}." * bool(rivals)


def scale_hint(cloud: Cloud) -> str:
    """A sentence to append, if a few columns decide all distances."""
    mean = cloud.partition(np.zeros(len(cloud.points), np.int64)).centers
    offsets = cloud.points - mean
    variances = np.einsum("ij,ij,i->j", offsets, offsets, cloud.weights)
    held = np.cumsum(np.sort(variances[variances > 0])[::-1])
    if len(held) < 2:
        return ""
    few = int(np.searchsorted(held, 0.95 * held[-1])) + 1
    if few > min(max(len(held) // 3, 1), max(len(held) // 10, 3)):
        return ""
    return (
        f" Of the variance, {int(100 * held[few - 1] / held[-1])}% is in {few} of the {mean.size} "
        "columns: if their units differ, use standardize=True (--standardize)."
    )
