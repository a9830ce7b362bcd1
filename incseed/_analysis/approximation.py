"""A trial on the rows to be labelled decides how far `assign(exact=False)` may approximate.

Two rules bound the added cost on any data. A row whose cost comes out high is searched again,
exactly, so no single row can add much. What the other rows add is then measured on a random sample.
"""

from __future__ import annotations

import bisect
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.centers import CenterSet
from .._core.costs import exact_sum
from .._data.fetching import fetch_in_own_form
from .._data.passes import Scanner
from .._tuning import Tuning
from .._util.random import stream_key, uniforms
from .._util.rows import Rows
from .inverted_file import InvertedFile
from .searching import nearest_on_threads


class Approximation(NamedTuple):
    inverted: InvertedFile
    far_cost: float  # A row whose weight × D² comes out higher is searched again.
    usual_weight: float  # A lower weight counts as this, so that light rows get good labels too.

    def nearest(
        self, centers: CenterSet, rows: Rows, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a near center for each row, and the true squared distance to that center."""
        labels = self.inverted.nearest(self.inverted.quantizer.encode(rows))[0]
        distances = centers.distances(rows, labels)
        far = np.flatnonzero(self.are_far(distances, weights))
        if len(far):
            labels[far], distances[far] = centers.nearest(rows, far)
        return labels, distances

    def are_far(self, distances: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        counted = self.usual_weight if weights is None else np.maximum(weights, self.usual_weight)
        return np.asarray(counted * distances > self.far_cost)


def try_approximation(
    scanner: Scanner, centers: CenterSet, index: InvertedFile, tuning: Tuning
) -> Approximation | None:
    """Find the fewest probes that keep to `label_loss`. Return None if it would take too many."""
    n = scanner.points.shape[0]
    size = tuning.label_trial_rows
    # One row comes from each stretch of the data, which suits sorted files too.
    places = np.arange(size) + uniforms(stream_key(0, "trial of labels"), 0, size)
    rows, weights = fetch_in_own_form(scanner, np.minimum(places * (n / size), n - 1).astype(int))
    if not weights.any():
        return None
    threads = scanner.n_threads
    least = weights * nearest_on_threads(centers.nearest, rows, len(centers), threads)[1]
    positive = np.sort(weights[weights > 0])
    counted = least[weights > 0]
    # An outlier that happens to be in the sample must not raise the limit for all rows.
    cap = np.sort(counted)[int(tuning.far_row_quantile * (len(counted) - 1))]
    usual_cost = exact_sum(np.minimum(counted, cap)) / len(counted)
    trial = Approximation(index, tuning.far_row_cost * usual_cost, positive[len(positive) // 2])
    allowed = tuning.label_loss * exact_sum(np.minimum(least, trial.far_cost))
    encoded = index.quantizer.encode(rows, threads)

    def is_enough(n_probes: int) -> bool:
        search = partial(index.nearest, n_probes=n_probes)
        labels = nearest_on_threads(search, encoded, len(centers), threads)[0]
        distances = centers.distances(rows, labels)
        added = np.where(trial.are_far(distances, weights), 0, weights * distances - least)
        shares = np.maximum(added, 0) / allowed
        error = math.sqrt(exact_sum(shares * shares))
        return exact_sum(shares) + tuning.label_significance * error <= 1

    # With over half of the cells, the exact search is about as fast.
    n_cells = len(index.quantizer.centroids)
    counts = [count for count in index.quantizer.probe_counts(tuning) if 2 * count <= n_cells]
    first = bisect.bisect_left(counts, True, key=is_enough) if allowed else len(counts)
    return trial._replace(inverted=index.probing(counts[first])) if first < len(counts) else None
