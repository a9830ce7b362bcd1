"""These functions measure whether the data thins out between neighboring clusters.

A bend alone proves nothing: the curve of a uniform cube bends at 2**d. But one Gaussian and any
evenly filled convex body have a log-concave density, and keep it along a tube around any line. So
halfway between two centers they have at least the geometric mean of the rows around the two.
"""

from __future__ import annotations

import math

import numpy as np

from ..._util.random import uniforms
from ..searching import center_set
from .partition import Cloud, Partition

# Rows are counted with Gaussian kernels. These are their deviations, where two centers are 1 apart.
_BORDER = 0.075  # This one counts the rows that lie on a border.
_COMPARED = 0.15  # This one counts the rows around each center, and those halfway between.
_MOST_PAIRS = 12
_MOST_ROWS = 5000
_THIN = 0.9  # A border is thin if its middle has at most this share of the rows at its ends,
_GAP = 0.3  # and it is a gap at this share.
_ISLAND = 0.05  # An island has under this share of its cluster. A larger part bends the curve.
_CHANCE = 1.0  # k-means gains this many deviations just by putting borders in empty places.
_FEW_ROWS = 20  # This few rows leave holes by chance, which are worth one more deviation.
_BLOCK_VALUES = 1 << 16


def crowding(cloud: Cloud, partition: Partition) -> tuple[float, float]:
    """Return the share of all weight that lies on a border, and that of the most crowded pair."""
    cloud, partition = _enough(cloud, partition)
    middle = partition.centers.mean(axis=0)
    k = partition.k
    centers = partition.centers - middle
    shared = np.zeros((k, k))
    lengths = (centers**2).sum(axis=1)
    apart = _distances(centers)
    step = _BLOCK_VALUES // max(centers.shape) + 1
    for start in range(0, len(cloud.points), step):
        part = slice(start, start + step)
        excess = lengths - 2 * (cloud.points[part] - middle) @ centers.T
        own = partition.labels[part]
        rows = np.arange(len(excess))
        to_own = excess[rows, own]
        excess[rows, own] = np.inf
        other = excess.argmin(axis=1)
        along = (excess[rows, other] - to_own) / (2 * apart[own, other])
        np.add.at(shared, (own, other), cloud.weights[part] * _bell(along, _BORDER))
    masses = np.bincount(partition.labels, cloud.weights, k) + np.finfo(float).tiny
    return shared.sum() / masses.sum(), ((shared + shared.T) / (masses[:, None] + masses)).max()


def thinning(cloud: Cloud, fine: Partition, coarse: Partition) -> float:
    """Measure how significantly thin the borders are that only `fine` has, in deviations."""
    pairs = _neighbors(fine, _parents(fine, coarse))
    total = _CHANCE - _FEW_ROWS / int(cloud.copies.sum())
    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
    cloud, fine = _enough(cloud, fine)
    for pair in pairs:
        first, middle, last = _count_rows(cloud, fine, *pair)
        ends = math.sqrt(first * last)
        if ends:
            spread = math.sqrt(1 + (first + last) / (4 * ends))
            total += 2 * (math.sqrt(_THIN * ends) - math.sqrt(middle)) / spread - _CHANCE
    return total / math.sqrt(len(pairs) or 1)


def with_islands(cloud: Cloud, fine: Partition, coarse: Partition) -> Partition:
    """Add the clusters that lie behind a gap, but are too small to bend the curve."""
    parents = _parents(fine, coarse)
    pieces = parents.copy()
    for known, new in _neighbors(fine, parents):
        first, middle, last = _count_rows(cloud, fine, known, new)
        end = min(first, last)
        is_gap = middle < _GAP * end and math.sqrt(end) - math.sqrt(middle) > 3
        pieces[new] = coarse.k + new if is_gap else pieces[known]
    small = np.bincount(pieces, fine.masses)[pieces] < _ISLAND * coarse.masses[parents]
    return cloud.partition(np.where(small[fine.labels], pieces[fine.labels], coarse.labels))


def _enough(cloud: Cloud, partition: Partition) -> tuple[Cloud, Partition]:
    """Cut the sample and its partition down to as many rows as judging the borders needs."""
    n = len(cloud.points)
    some = uniforms(0, 0, n) * n < max(_MOST_ROWS, 100 * partition.k)
    return cloud.only(some), partition._replace(labels=partition.labels[some])


def _bell(offsets: np.ndarray, deviation: float) -> np.ndarray:
    return np.asarray(np.exp(-0.5 * np.minimum(np.abs(offsets) / deviation, 30) ** 2))


def _distances(centers: np.ndarray) -> np.ndarray:
    """Return the squared distance between every two centers, kept above zero."""
    centers = centers - centers.mean(axis=0)
    lengths = (centers**2).sum(axis=1)
    return np.maximum(lengths[:, None] + lengths - 2 * centers @ centers.T, 1e-15 * lengths.max())


def _parents(fine: Partition, coarse: Partition) -> np.ndarray:
    votes = np.bincount(fine.labels * coarse.k + coarse.labels, minlength=fine.k * coarse.k)
    return np.asarray(votes.reshape(fine.k, -1).argmax(axis=1))


def _neighbors(fine: Partition, parents: np.ndarray) -> list[tuple[int, int]]:
    """Return the edges of a minimum spanning tree over the clusters of each parent.

    Only neighbors count, since on a circle the line between two other clusters is empty too.
    """
    apart = np.where(parents[:, None] == parents, _distances(fine.centers), np.inf)
    left = np.ones(fine.k, bool)
    least = np.full(fine.k, np.inf)
    links = np.zeros(fine.k, int)
    pairs = []
    for _ in range(fine.k):
        new = int(least.argmin())
        if least[new] < np.inf:
            pairs.append((int(links[new]), new))
        else:
            new = int((fine.masses * left).argmax())
        left[new] = False
        least[new] = np.inf
        closer = left & (apart[new] < least)
        least[closer] = apart[new, closer]
        links[closer] = new
    return pairs


def _count_rows(cloud: Cloud, fine: Partition, a: int, b: int) -> list[float]:
    """Count the rows around one center, halfway, and around the other, as if equally weighted."""
    halfway = (fine.centers[a] + fine.centers[b]) / 2
    axis = fine.centers[b] - fine.centers[a]
    length = float(axis @ axis)
    if not (length and (fine.labels == a).any() and (fine.labels == b).any()):
        return [0.0] * 3
    # Lengths are in units of the axis, with the centers at -0.5 and 0.5. `across` is squared.
    squared = cloud.nearest(halfway[None])[1] / length
    own = (fine.labels == a) | (fine.labels == b)
    near = np.flatnonzero(squared <= squared[own].max() + 0.25)
    labels = fine.labels[near]
    weights = cloud.weights[near]
    offsets = cloud.points[near] - halfway
    along = offsets @ (axis / length)
    across = np.maximum(squared[near] - along**2, 0)
    radius = 0.0  # This is the squared radius of the tube.
    pulls = np.zeros(len(near))
    for side, sign in ((a, 1), (b, -1)):
        mine = np.flatnonzero(labels == side)
        most = len(mine) * 9 // 10
        radius = max(radius, np.partition(across[mine], most)[most])
        # A row pulls its own center toward itself, which in many dimensions fakes a valley.
        pulls[mine] = (
            sign * weights[mine] / np.maximum(fine.masses[side] - weights[mine], weights[mine])
        )
    tube = np.flatnonzero((across <= radius + 1e-9) & (np.abs(along) < 1.1))
    tube = tube[:: len(tube) // _MOST_ROWS + 1]
    # In many dimensions the tube is wide enough for other clusters. Looking down the axis, cut
    # their cells away: that treats the middle and the ends alike.
    beside = fine.centers - halfway
    beside -= np.outer(beside @ axis / length, axis)
    beside = beside[((beside**2).sum(axis=1) > length / 4)]
    if len(beside) and len(tube):
        seen = offsets[tube] - np.outer(along[tube], axis)
        tube = tube[center_set(np.vstack([0 * axis, beside])).nearest(seen)[0] == 0]
    along += pulls * across
    deviation = max(_COMPARED, cloud.grain / math.sqrt(2 * length))
    counted = _bell(along[tube] - np.array([[-0.5], [0], [0.5]]), deviation) * weights[tube]
    counted /= counted.max(initial=0) or 1
    row = (counted**2 / cloud.copies[near][tube]).sum() / (counted.sum() or 1)
    return [float(rows / (row or 1)) for rows in counted.sum(axis=1)]
