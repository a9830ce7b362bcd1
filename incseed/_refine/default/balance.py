"""Evening out the clusters' weights: a large one is cut in two, with the center of a small one."""

from __future__ import annotations

import math

import numpy as np

from ..._util.messages import option, warn
from ..._util.rows import Rows
from .clusters import Clusters
from .relocation import split
from .tuning import Tuning

_UNBALANCED = 1.15
_EQUAL_ROWS = 1e-3  # of the usual mean squared distance: so tight a cluster cannot be parted


def rebalance(now: Clusters, earlier: Rows, tuning: Tuning, key: int) -> Clusters:
    """Pair the lightest clusters with the heaviest, for as long as they are uneven."""
    k = len(now.sizes)
    spreads = now.costs / np.where(now.sizes > 0, now.sizes, np.inf)
    partable = spreads > _EQUAL_ROWS * np.sort(spreads)[k // 2]
    lightest = np.argsort(now.sizes, kind="stable")[: k // 2]
    heaviest = np.argsort(-now.sizes * partable, kind="stable")[: k // 2]
    uneven = (now.sizes * partable)[heaviest] > tuning.uneven * now.sizes[lightest]
    uneven &= ~np.isin(heaviest, lightest)
    places = np.arange(k)
    places[lightest[uneven]] = k + np.arange(np.count_nonzero(uneven))
    halved = split(now, earlier, heaviest[uneven], tuning.nudge, key)
    return halved.each(lambda array: array[places])._replace(parents=np.arange(k))


def warn_if_unbalanced(counts: np.ndarray, n_sampled: int) -> None:
    """Warn if the imbalance factor is high, beyond what the noise of a sample adds to it."""
    shares = counts / math.fsum(counts)
    factor = len(shares) * math.fsum(shares * shares)
    if factor - len(shares) / n_sampled > _UNBALANCED:
        warn(
            option("balanced", True)
            + f" reached an imbalance factor of only {factor:.2f}, where 1 is even: the "
            f"largest cluster has {len(shares) * shares.max():.1f} times the mean weight. Equal "
            "rows and heavy rows cannot be parted, and heavy tails resist it; remove duplicates, "
            "transform skewed columns, or raise " + option("max_iter")
        )
