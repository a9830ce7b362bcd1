"""Clusters of a sample in memory: their means, and the order in which they would merge."""

from cython cimport floating
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .simd cimport RowsView, kernels, view_rows

import numpy as np


cdef inline void move_toward(
    double *mean, const floating *point, double share, int64_t d
) noexcept nogil:
    cdef int64_t j
    for j in range(d):
        mean[j] += share * (point[j] - mean[j])


def summarize(points, const double[::1] weights, const int64_t[::1] labels, int64_t k):
    """Each cluster's mean, weight, and weighted sum of squared distances to that mean."""
    cdef RowsView rows
    cdef int64_t n = view_rows(points, -1, &rows), d = rows.d, i
    if not n == weights.shape[0] == labels.shape[0]:
        raise ValueError("there must be one weight and one label per row")
    if not 0 <= np.min(labels) <= np.max(labels) < k:
        raise ValueError("labels must be from 0 to k - 1")
    cdef double[:, ::1] means = np.zeros((k, d))
    cdef double[::1] masses = np.zeros(k), scatters = np.zeros(k)
    cdef double *mean
    cdef double share
    with nogil:
        for i in range(n):
            # A running mean is exact for a cluster of one row, whatever its weight.
            masses[labels[i]] += weights[i]
            share = weights[i] / masses[labels[i]]
            mean = &means[labels[i], 0]
            scatters[labels[i]] += weights[i] * (1 - share) * kernels().distance(&rows, i, mean)
            if rows.is_double:
                move_toward(mean, <const double *>rows.data + i * d, share, d)
            else:
                move_toward(mean, <const float *>rows.data + i * d, share, d)
    return np.asarray(means), np.asarray(masses), np.asarray(scatters)


def ward_merges(centers, weights):
    """Merge clusters down to one, always at the least added cost (Ward's rule).

    Return the pairs, cheapest first, and their costs. A merged cluster goes on under the first
    number of its pair. Following nearest neighbors until two agree takes O(k²) distances.
    """
    store = np.array(centers, np.float64, order="C")
    cdef double[:, ::1] means = store
    cdef double[::1] masses = np.array(weights, np.float64)
    cdef RowsView rows
    cdef int64_t k = view_rows(store, -1, &rows), depth = 0, done = 0, top, best, other
    if masses.shape[0] != k or not np.min(masses) > 0:
        raise ValueError("there must be one positive weight per center")
    cdef int64_t[:, ::1] pairs = np.empty((k - 1, 2), np.int64)
    cdef int64_t[::1] chain = np.empty(k + 1, np.int64)
    cdef unsigned char[::1] free = np.ones(k, np.uint8)  # neither merged away nor in the chain
    cdef double[::1] costs = np.empty(k - 1), formed_at = np.zeros(k)
    cdef double least, cost, share
    with nogil:
        while done < k - 1:
            if not depth:
                chain[0] = 0
                free[0] = False
                depth = 1
            top = chain[depth - 1]
            best = -1
            least = INFINITY
            if depth > 1:
                best = chain[depth - 2]
                least = merge_cost(&rows, &masses[0], top, best)
            for other in range(k):
                if free[other]:
                    cost = merge_cost(&rows, &masses[0], top, other)
                    if cost < least or best < 0:
                        best = other
                        least = cost
            if free[best]:
                chain[depth] = best
                free[best] = False
                depth += 1
                continue
            top, best = min(top, best), max(top, best)
            share = masses[best] / (masses[top] + masses[best])
            move_toward(&means[top, 0], <const double *>&means[best, 0], share, rows.d)
            masses[top] += masses[best]
            # Rounding must not sort a merge before those that made its parts.
            formed_at[top] = max(least, formed_at[top], formed_at[best])
            pairs[done, 0] = top
            pairs[done, 1] = best
            costs[done] = formed_at[top]
            free[top] = True
            depth -= 2
            done += 1
    order = np.argsort(costs, kind="stable")
    return np.asarray(pairs)[order], np.asarray(costs)[order]


cdef inline double merge_cost(
    const RowsView *means, const double *masses, int64_t a, int64_t b
) noexcept nogil:
    cdef double distance = kernels().distance(means, a, <const double *>means.data + b * means.d)
    return distance * (masses[a] * masses[b] / (masses[a] + masses[b]))
