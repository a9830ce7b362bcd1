"""Each cluster's sums over its rows, with the same bits in whatever order the rows come."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from .simd cimport RUN, Table, kernels, mix_bits, row_value, view_table

import numpy as np


cdef enum:
    WORDS = 4  # of a sum
    WEIGHT = 0
    COST = 1

cdef double ROUNDING = 2.0 ** -50


@cython.final
cdef class ClusterSums:
    """Of weight × row, weight, weight × squared distance, and 1.

    Threads may add to different clusters at the same time, unless the rows are sparse.
    """

    cdef readonly int64_t k, d
    cdef readonly bint sparse
    cdef int64_t[::1] rows
    cdef uint64_t[:, :, ::1] totals  # by cluster, word, and WEIGHT or COST
    # Dense: by cluster, word and column. Sparse: by slot of a hash table, word, and 0.
    cdef uint64_t[:, :, ::1] cells
    cdef int64_t[::1] keys  # by slot: cluster * d + column + 1, or 0 if it is free
    cdef int64_t n_keys

    def __cinit__(self, int64_t k, int64_t d, bint sparse):
        self.k, self.d, self.sparse = k, d, sparse
        self.rows, self.totals = np.zeros(k, np.int64), np.zeros((k, WORDS, 2), np.uint64)
        self.cells = np.zeros((1 if sparse else k, WORDS, 1 if sparse else d), np.uint64)
        self.keys = np.zeros(1, np.int64)

    @property
    def nbytes(self):
        return self.cells.nbytes + self.totals.nbytes

    def __reduce__(self):
        keys, cells = np.asarray(self.keys), np.asarray(self.cells)
        if self.sparse:
            keys, cells = keys[keys > 0], cells[keys > 0]
        state = np.asarray(self.rows), np.asarray(self.totals), cells, keys
        return ClusterSums, (self.k, self.d, self.sparse), state

    def __setstate__(self, state):
        self.absorb(*state)

    def merge(self, ClusterSums other not None):
        if (other.k, other.d, other.sparse) != (self.k, self.d, self.sparse):
            raise ValueError("these are the sums of other clusters")
        self.absorb(other.rows, other.totals, other.cells, other.keys)

    def absorb(
        self, const int64_t[::1] rows, const uint64_t[:, :, ::1] totals,
        const uint64_t[:, :, ::1] cells, const int64_t[::1] keys,
    ):
        cdef int64_t i
        if self.sparse:
            self.make_room(np.count_nonzero(keys))
        with nogil:
            for i in range(self.k):
                self.rows[i] += rows[i]
                kernels().merge_sums(&self.totals[i, 0, 0], &totals[i, 0, 0], 2, 2)
            for i in range(cells.shape[0]):
                if not self.sparse:
                    kernels().merge_sums(&self.cells[i, 0, 0], &cells[i, 0, 0], self.d, self.d)
                elif keys[i]:
                    kernels().merge_sums(self.cell(keys[i]), &cells[i, 0, 0], 1, 1)

    cdef make_room(self, int64_t more):
        """Keep the hash table at most three quarters full."""
        cdef int64_t i, size = self.keys.shape[0]
        if 4 * (self.n_keys + more) < 3 * size:
            return
        while 4 * (self.n_keys + more) >= 3 * size:
            size *= 2
        cdef int64_t[::1] keys = self.keys
        cdef uint64_t[:, :, ::1] cells = self.cells
        new_keys, new_cells = np.zeros(size, np.int64), np.zeros((size, WORDS, 1), np.uint64)
        self.keys, self.cells, self.n_keys = new_keys, new_cells, 0
        for i in range(keys.shape[0]):
            if keys[i]:
                memcpy(self.cell(keys[i]), &cells[i, 0, 0], 8 * WORDS)

    cdef uint64_t *cell(self, int64_t key) noexcept nogil:
        cdef uint64_t last = self.keys.shape[0] - 1, slot = mix_bits(key) & last
        while self.keys[slot] and self.keys[slot] != key:
            slot = (slot + 1) & last
        self.n_keys += not self.keys[slot]
        self.keys[slot] = key
        return &self.cells[slot, 0, 0]

    def add(
        self, points, const int64_t[::1] slots, const int64_t[::1] labels,
        const double[::1] distances, const double[::1] weights,
    ):
        """Add the rows `slots`. The other arrays go by slot; no weights means 1."""
        cdef Table table
        cdef int64_t i, at, slot, label, n = view_table(points, self.d, &table)
        cdef double weight = 1
        cdef double run_weights[RUN]
        cdef int run = 0
        if self.sparse != (table.columns != NULL):
            raise ValueError("the rows are not in the form of the sums")
        if not n == len(labels) == len(distances) == (n if weights is None else len(weights)):
            raise ValueError("there must be one label, distance and weight per row")
        if self.sparse:
            self.make_room(len(points.values))
        with nogil:
            for i in range(slots.shape[0]):
                if not (0 <= slots[i] < n and 0 <= labels[slots[i]] < self.k):
                    with gil:
                        raise IndexError("there is no such row or cluster")
            for i in range(slots.shape[0]):
                slot, label = slots[i], labels[slots[i]]
                if weights is not None:
                    weight = weights[slot]
                self.rows[label] += weight > 0
                kernels().add_term(&self.totals[label, 0, WEIGHT], 2, weight)
                kernels().add_term(&self.totals[label, 0, COST], 2, weight * distances[slot])
                if not self.sparse:
                    run_weights[run], run = weight, run + 1
                    if run == RUN or i + 1 == slots.shape[0] or labels[slots[i + 1]] != label:
                        kernels().add_rows(
                            &table.rows, &slots[i + 1 - run], run_weights, run,
                            &self.cells[label, 0, 0],
                        )
                        run = 0
                    continue
                for at in range(table.starts[slot], table.stops[slot]):
                    kernels().add_term(
                        self.cell(label * self.d + table.columns[at] + 1), 1,
                        row_value(&table.rows, 0, at) * weight,
                    )

    def totals_by_cluster(self):
        """Each cluster's rows of positive weight, their weight, and their cost."""
        cdef double[:, ::1] out = np.empty((self.k, 2))
        cdef int64_t i
        for i in range(self.k):
            kernels().read_sums(&self.totals[i, 0, 0], 2, 2, &out[i, 0])
        return np.array(self.rows), np.array(out[:, WEIGHT]), np.array(out[:, COST])

    def move(self, double[:, ::1] centers, const double[::1] shares):
        """Move each center by its share of the way to its cluster's mean.

        A coordinate that only rounding parts from the mean stays, so a constant column is exact.
        """
        cdef int64_t i, j, d = self.d
        if not (centers.shape[0] == shares.shape[0] == self.k and centers.shape[1] == d):
            raise ValueError("there must be one center and one share per cluster")
        cdef double[:, ::1] sums = np.zeros((self.k if self.sparse else 1, d))
        cdef double *row = &sums[0, 0]
        cdef double weight, mean, gap
        with nogil:
            for i in range(self.keys.shape[0]):
                if self.keys[i]:
                    kernels().read_sums(&self.cells[i, 0, 0], 1, 1, row + self.keys[i] - 1)
            for i in range(self.k):
                kernels().read_sums(&self.totals[i, 0, WEIGHT], 1, 2, &weight)
                if not weight > 0:
                    continue
                if self.sparse:
                    row = &sums[i, 0]
                else:
                    kernels().read_sums(&self.cells[i, 0, 0], d, d, row)
                for j in range(d):
                    if row[j] == 0 and centers[i, j] == 0:
                        continue
                    mean = row[j] / weight
                    gap = mean - centers[i, j]
                    if fabs(gap) > fabs(mean) * ROUNDING:
                        centers[i, j] = mean if shares[i] == 1 else centers[i, j] + shares[i] * gap


def by_cluster(const int64_t[::1] labels, int64_t k):
    """The positions of the labels in order of clusters, and where each starts among them."""
    cdef int64_t[::1] starts = np.zeros(k + 2, np.int64), order = np.empty(len(labels), np.int64)
    cdef int64_t i
    if len(labels) and not 0 <= np.min(labels) <= np.max(labels) < k:
        raise ValueError("labels must be from 0 to k - 1")
    with nogil:
        for i in range(labels.shape[0]):
            starts[labels[i] + 2] += 1
        for i in range(k):
            starts[i + 2] += starts[i + 1]
        for i in range(labels.shape[0]):
            order[starts[labels[i] + 1]] = i
            starts[labels[i] + 1] += 1
    return np.asarray(order), np.asarray(starts[:k + 1])
