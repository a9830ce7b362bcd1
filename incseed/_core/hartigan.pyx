"""Hartigan's rule on rows in memory: a row changes its cluster whenever that lowers the cost.

A row of weight w adds w m D² / (m + w) to the cost of a cluster of weight m, at the squared
distance D² from its mean. Since its own mean leans toward it, a row may leave its nearest center;
so this goes on from where Lloyd's steps would end. All arithmetic has one order.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from .simd cimport RowsView, kernels, view_rows

import numpy as np

from .clusters import ward_merges

cdef double LEAST_REST = 2.0 ** -30  # of a cluster's weight; without so much, its mean is noise
cdef double LEAST_GAIN = 2.0 ** -40  # relative; or rounding could move a row to and fro
cdef double LEAST_MASS = 1e-150  # of a cluster that is empty


@cython.final
cdef class Hartigan:
    """Making it is one Lloyd step from `centers`. Weights must be positive."""

    cdef RowsView rows
    cdef int64_t n, k, d
    cdef const double[:, ::1] points
    cdef const double[::1] weights
    cdef double[:, ::1] means
    cdef double[::1] masses, travels  # the length of each mean's path so far
    cdef int64_t[::1] labels, sizes
    # By row and cluster: the distance when it was last measured, plus that mean's travel then.
    cdef double[:, ::1] marks
    cdef double[::1] ceilings  # by row: the same for its own cluster, less the travel
    cdef readonly double cost

    def __cinit__(self, const double[:, ::1] points, const double[::1] weights, centers):
        self.points = points
        self.weights = weights
        self.means = np.array(centers, np.float64, order="C")
        self.k = self.means.shape[0]
        self.d = self.means.shape[1]
        self.n = view_rows(points, self.d, &self.rows)
        if weights.shape[0] != self.n or not self.k:
            raise ValueError("there must be a center, and one weight per row")
        self.masses = np.zeros(self.k)
        self.travels = np.zeros(self.k)
        self.labels = np.empty(self.n, np.int64)
        self.sizes = np.zeros(self.k, np.int64)
        self.marks = np.empty((self.n, self.k))
        self.ceilings = np.empty(self.n)
        cdef double[:, ::1] starts = np.array(self.means)
        cdef int64_t i, c, nearest
        cdef double least, distance
        with nogil:
            for i in range(self.n):
                least = INFINITY
                nearest = 0
                for c in range(self.k):
                    distance = kernels().distance(&self.rows, i, &starts[c, 0])
                    self.marks[i, c] = sqrt(distance)
                    if distance < least:
                        least = distance
                        nearest = c
                self.cost += weights[i] * least
                self.labels[i] = nearest
                self.ceilings[i] = self.marks[i, nearest]
                self.add(i, nearest, weights[i])
            for c in range(self.k):
                distance = squared_gap(&starts[c, 0], &self.means[c, 0], self.d)
                self.travels[c] = sqrt(distance)
                self.cost -= self.masses[c] * distance

    cdef inline double add(self, int64_t i, int64_t c, double weight) noexcept nogil:
        """Add a row to a cluster, or take it out. Return how far toward it the mean goes."""
        cdef double *mean = &self.means[c, 0]
        cdef const double *point = &self.points[i, 0]
        cdef int64_t j
        self.masses[c] += weight
        self.sizes[c] += 1 if weight > 0 else -1
        cdef double share = weight / self.masses[c]
        for j in range(self.d):
            mean[j] = point[j] if share == 1 else mean[j] + share * (point[j] - mean[j])
        return share

    cdef inline double measure(self, int64_t i, int64_t c) noexcept nogil:
        cdef double distance = kernels().distance(&self.rows, i, &self.means[c, 0])
        self.marks[i, c] = sqrt(distance) + self.travels[c]
        return distance

    cdef inline double visit(self, int64_t i) noexcept nogil:
        """Move the row to where it adds least, and return the gain."""
        cdef int64_t c, own = self.labels[i], best = own
        cdef const double *marks = &self.marks[i, 0]
        cdef const double *travels = &self.travels[0]
        cdef const double *masses = &self.masses[0]
        cdef double floor, distance, to_best = 0, to_own = -1, weight = self.weights[i]
        if self.sizes[own] == 1 or masses[own] - weight < LEAST_REST * masses[own]:
            return 0
        cdef double factor = masses[own] / (masses[own] - weight) * (1 - LEAST_GAIN)
        cdef double least = (self.ceilings[i] + travels[own]) ** 2 * factor
        for c in range(self.k):
            floor = max(marks[c] - travels[c], 0.0)
            if floor * floor * masses[c] >= least * (masses[c] + weight) or c == own:
                continue
            if to_own < 0:
                to_own = self.measure(i, own)
                self.ceilings[i] = sqrt(to_own) - travels[own]
                least = to_own * factor
                if floor * floor * masses[c] >= least * (masses[c] + weight):
                    continue
            distance = self.measure(i, c)
            if distance * (masses[c] / (masses[c] + weight)) < least:
                least = distance * (masses[c] / (masses[c] + weight))
                best = c
                to_best = distance
        if best == own:
            return 0
        self.labels[i] = best
        self.ceilings[i] = sqrt(to_best) - travels[best]
        self.travels[own] -= self.add(i, own, -weight) * sqrt(to_own)
        self.travels[best] += self.add(i, best, weight) * sqrt(to_best)
        return weight * (to_own * factor - least)

    def sweep(self):
        """Visit every row in turn, and return by how much that has lowered `cost`."""
        cdef double gain = 0
        cdef int64_t i
        with nogil:
            for i in range(self.n):
                gain += self.visit(i)
        self.cost -= gain
        return gain

    def halved(self, int64_t count, const double[::1] luck, double nudge):
        """Return the means, with the `count` costliest split toward a row that is drawn by cost.

        `luck` has a uniform number for each row.
        """
        if luck.shape[0] != self.n or not 0 <= count <= self.k:
            raise ValueError("there must be luck for each row, and enough clusters")
        cdef double[::1] claims = np.zeros(self.k), highest = np.zeros(self.k)
        cdef int64_t[::1] drawn = np.zeros(self.k, np.int64)
        cdef double[:, ::1] means = np.empty((self.k + count, self.d))
        cdef int64_t i, j, c
        cdef double cost, offset
        for i in range(self.n):
            c = self.labels[i]
            cost = self.weights[i] * kernels().distance(&self.rows, i, &self.means[c, 0])
            claims[c] -= cost
            if cost / luck[i] >= highest[c]:
                highest[c] = cost / luck[i]
                drawn[c] = i
        means[:self.k] = self.means
        for i, c in enumerate(np.asarray(claims).argsort(kind="stable")[:count].tolist()):
            for j in range(self.d):
                offset = nudge * (self.points[drawn[c], j] - means[c, j])
                means[self.k + i, j], means[c, j] = means[c, j] + offset, means[c, j] - offset
        return np.asarray(means)

    def merged(self, int64_t k):
        """The means after the cheapest merges. Those left of the first k keep their numbers."""
        if not 0 < k <= self.k:
            raise ValueError("k must be from 1 to the number of clusters")
        cdef double[:, ::1] means = self.means.copy()
        cdef double[::1] masses = self.masses.copy()
        cdef int64_t i, j, kept, gone, spare = k
        for i in range(self.k):
            masses[i] = max(masses[i], LEAST_MASS)
        cdef const int64_t[:, ::1] pairs = ward_merges(means, masses)[0]
        for i in range(self.k - k):
            kept = pairs[i, 0]
            gone = pairs[i, 1]
            masses[kept] += masses[gone]
            for j in range(self.d):
                means[kept, j] += (means[gone, j] - means[kept, j]) * (masses[gone] / masses[kept])
            masses[gone] = 0
        for i in range(k):
            while not masses[i]:
                means[i] = means[spare]
                masses[i] = masses[spare]
                spare += 1
        return np.asarray(means[:k])

    def clusters(self):
        """Each row's label, and each cluster's mean with the rounding of all its moves."""
        return np.array(self.labels), np.array(self.means)


cdef inline double squared_gap(const double *first, const double *second, int64_t d) noexcept nogil:
    cdef RowsView one = RowsView(<const char *>first, d, True)
    return kernels().distance(&one, 0, second)
