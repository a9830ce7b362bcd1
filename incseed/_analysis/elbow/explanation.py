"""This module puts a choice of k into words."""

from __future__ import annotations

import math

import numpy as np

from ..._util.messages import option
from .choice import CLOSE, LEAST_THINNING, Candidate, Choice
from .partition import Cloud

_FAINT_CLARITY = 1.15
_PLAIN_CLARITY = 2.5
_WEAK_SCORE = 1.5
_PLAIN_SCORE = 3.0


def explain(choice: Choice, shown: list[Candidate], last: int) -> str:
    """Explain the choice. `shown` are the candidates on the curve, which ends at `last`."""
    k, score, clarity, thinning = shown[0]
    others = shown[1:]
    if choice.centers is None:
        if choice.largest_k == 1:
            return "No elbow: there are too few distinct rows to tell clusters from chance."
        reason = "the data thins out no more than one Gaussian or an even spread does"
        if any(found.thinning >= LEAST_THINNING for found in shown):
            reason = "the data thins out in places, but the curve does not bend there"
        return (
            f"No elbow up to k = {last}: {reason}. It may hold clusters that overlap. The best "
            f"guess is k = {k}."
        )
    if len(choice.centers) == 1:
        return "No elbow: all sampled rows are equal."
    if len(choice.centers) > last:
        return (
            "No elbow up to "
            + option("max_k", last, python=f"max_k = {last}")
            + f", but there is one at k = {len(choice.centers)}."
        )
    if clarity == math.inf:
        return f"The cost falls to zero at k = {k}: the sample has only {k} distinct rows."
    rivals = ", ".join(str(found.k) for found in others if found.score > CLOSE * score)
    if score >= _PLAIN_SCORE:
        verdict = "a clear" if clarity >= _PLAIN_CLARITY and not rivals else "a likely"
    else:
        verdict = "a likely" if score >= _WEAK_SCORE and not rivals else "an uncertain"
    reason = f"the cost falls {clarity:,.1f} times as steeply before it as after it, "
    if clarity < _FAINT_CLARITY:
        reason = "the curve hardly bends, "
    thins = thinning >= LEAST_THINNING
    reason += "and " if thins == (clarity >= _FAINT_CLARITY) else "but "
    reason += "the data thins out between the clusters" if thins else "these clusters touch"
    if choice.islands and clarity < _PLAIN_CLARITY:
        reason = "gaps part small clusters from the rest, though the curve hardly shows them"
    if choice.outliers:
        noun = "outliers" if choice.outliers > 1 else "outlier"
        reason += f" (leaving out {choice.outliers} far {noun})"
    return f"k = {k} is {verdict} choice: {reason}." + (
        f" Also plausible: {rivals}." if rivals else ""
    )


def scale_hint(cloud: Cloud) -> str:
    """Return a sentence to append if a few columns decide all distances, or else ""."""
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
        "columns: if their units differ, use " + option("standardize", True) + "."
    )
