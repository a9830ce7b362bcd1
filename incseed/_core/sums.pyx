"""Each cluster's sums over its rows, with the same bits in whatever order the rows come.

Threads may add to different clusters at the same time, unless the rows are sparse.
"""

cimport cython
from libc.math cimport fabs, rint
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from .simd cimport RUN, TableView, kernels, mix_bits, prefetch, row_value, view_table

import numpy as np

from .._util.rows import SparseRows


cdef enum:
    WORDS = 4  # of a sum
    WEIGHT = 0
    COST = 1
    USUAL_UNITS = 1 << 10  # A row of the usual weight counts as this many units.
    MOST_UNITS = 1 << 24
    CODE_PLACES = 1 << 16  # the parts of the frame's unit that a sum of codes tells apart

cdef double ROUNDING = 2.0 ** -50


cdef class ClusterTotals:
    """Each cluster's count of rows, weight and cost. Subclasses also sum the rows themselves."""

    cdef readonly int64_t k
    cdef int64_t[::1] rows
    cdef uint64_t[:, :, ::1] totals  # by cluster, word, and WEIGHT or COST

    def __cinit__(self, int64_t k, *more):
        self.k = k
        self.rows = np.zeros(k, np.int64)
        self.totals = np.zeros((k, WORDS, 2), np.uint64)

    def __sizeof__(self):
        """Dask places merges, and watches its memory, by this."""
        return sum([array.nbytes for array in self.state()])

    cdef tuple arguments(self):
        return (self.k,)

    cdef tuple shape(self):
        return self.arguments()

    cdef tuple state(self):
        return np.asarray(self.rows), np.asarray(self.totals)

    def __reduce__(self):
        return type(self), self.arguments(), self.state()

    def __setstate__(self, tuple state):
        """Add the state of sums like these."""
        cdef const int64_t[::1] rows = state[0]
        cdef const uint64_t[:, :, ::1] totals = state[1]
        cdef int64_t i
        for i in range(self.k):
            self.rows[i] += rows[i]
            kernels().merge_sums(&self.totals[i, 0, 0], &totals[i, 0, 0], 2, 2)

    def merge(self, ClusterTotals other not None):
        if type(other) is not type(self) or other.shape() != self.shape():
            raise ValueError("these are the sums of other clusters")
        self.__setstate__(other.state())

    def add(
        self, points, const int64_t[::1] slots, const int64_t[::1] labels,
        const double[::1] distances, const double[::1] weights,
    ):
        """Add the rows `slots`. The other arrays go by slot; no weights means 1."""
        cdef int64_t i, slot, label, n = len(points)
        cdef double weight = 1
        if not n == len(labels) == len(distances) == (n if weights is None else len(weights)):
            raise ValueError("there must be one label, distance and weight per row")
        with nogil:
            for i in range(slots.shape[0]):
                if not (0 <= slots[i] < n and 0 <= labels[slots[i]] < self.k):
                    with gil:
                        raise IndexError("there is no such row or cluster")
            for i in range(slots.shape[0]):
                slot = slots[i]
                label = labels[slots[i]]
                if weights is not None:
                    weight = weights[slot]
                self.rows[label] += weight > 0
                kernels().add_term(&self.totals[label, 0, WEIGHT], 2, weight)
                kernels().add_term(&self.totals[label, 0, COST], 2, weight * distances[slot])

    def totals_by_cluster(self):
        """Each cluster's rows of positive weight, their weight, and their cost."""
        cdef double[:, ::1] out = np.empty((self.k, 2))
        cdef int64_t i
        for i in range(self.k):
            kernels().read_sums(&self.totals[i, 0, 0], 2, 2, &out[i, 0])
        return np.array(self.rows), np.array(out[:, WEIGHT]), np.array(out[:, COST])


@cython.final
cdef class ClusterSums(ClusterTotals):
    """The totals, and sums of weight × row, to at least 54 bits of the largest term."""

    cdef readonly int64_t d
    cdef readonly bint sparse
    # Dense: by cluster, word and column. Sparse: by slot of a hash table, word, and 0.
    cdef uint64_t[:, :, ::1] cells
    cdef int64_t[::1] keys  # by slot: cluster * d + column + 1, or 0 if it is free
    cdef int64_t n_keys

    def __cinit__(self, int64_t k, int64_t d, bint sparse):
        self.d = d
        self.sparse = sparse
        self.cells = np.zeros((1 if sparse else k, WORDS, 1 if sparse else d), np.uint64)
        self.keys = np.zeros(1, np.int64)

    cdef tuple arguments(self):
        return self.k, self.d, self.sparse

    cdef tuple state(self):
        keys = np.asarray(self.keys)
        cells = np.asarray(self.cells)
        own = (cells[keys > 0], keys[keys > 0]) if self.sparse else (cells, keys)
        return ClusterTotals.state(self) + own

    def __setstate__(self, tuple state):
        ClusterTotals.__setstate__(self, state)
        cdef const uint64_t[:, :, ::1] cells = state[2]
        cdef const int64_t[::1] keys = state[3]
        cdef int64_t i
        if self.sparse:
            self.make_room(keys.shape[0])
        with nogil:
            for i in range(cells.shape[0]):
                if self.sparse:
                    kernels().merge_sums(self.cell(keys[i]), &cells[i, 0, 0], 1, 1)
                else:
                    kernels().merge_sums(&self.cells[i, 0, 0], &cells[i, 0, 0], self.d, self.d)

    cdef make_room(self, int64_t more):
        """Keep the hash table at most three quarters full."""
        cdef int64_t i, size = self.keys.shape[0]
        if 4 * (self.n_keys + more) < 3 * size:
            return
        while 4 * (self.n_keys + more) >= 3 * size:
            size *= 2
        cdef int64_t[::1] keys = self.keys
        cdef uint64_t[:, :, ::1] cells = self.cells
        new_keys = np.zeros(size, np.int64)
        new_cells = np.zeros((size, WORDS, 1), np.uint64)
        self.keys = new_keys
        self.cells = new_cells
        self.n_keys = 0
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
        cdef TableView table
        cdef int64_t i, at, slot, label
        cdef double weight = 1
        cdef double run_weights[RUN]
        cdef int run = 0
        view_table(points, self.d, &table)
        if self.sparse != (table.columns != NULL):
            raise ValueError("the rows are not in the form of the sums")
        ClusterTotals.add(self, points, slots, labels, distances, weights)
        if self.sparse:
            self.make_room(len(points.values))
        with nogil:
            for i in range(slots.shape[0]):
                slot = slots[i]
                label = labels[slots[i]]
                if weights is not None:
                    weight = weights[slot]
                if not self.sparse:
                    run_weights[run] = weight
                    run += 1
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

    def means(self):
        """The means in float64, dense or sparse as the rows are; zeros where there is no weight."""
        weights = self.totals_by_cluster()[1]
        weights[weights == 0] = 1
        if self.sparse:
            return self.sparse_means(weights)
        cdef const double[::1] divisors = weights
        cdef double[:, ::1] means = np.empty((self.k, self.d))
        cdef int64_t i, j
        with nogil:
            for i in range(self.k):
                kernels().read_sums(&self.cells[i, 0, 0], self.d, self.d, &means[i, 0])
                for j in range(self.d):
                    means[i, j] /= divisors[i]
        return np.asarray(means)

    cdef sparse_means(self, weights):
        keys = np.asarray(self.keys)
        used = np.flatnonzero(keys)
        used = used[np.argsort(keys[used])]
        cdef const int64_t[::1] slots = used
        cdef double[::1] sums = np.empty(len(used))
        cdef int64_t i
        for i in range(slots.shape[0]):
            kernels().read_sums(&self.cells[slots[i], 0, 0], 1, 1, &sums[i])
        owners, columns = np.divmod(keys[used] - 1, self.d)
        starts = owners.searchsorted(np.arange(self.k + 1)).astype(np.int64)
        return SparseRows(starts, columns.astype(np.int32), sums / weights[owners], self.d)


@cython.final
cdef class CodeSums(ClusterTotals):
    """The totals, and sums of encoded rows, which are rough and take a quarter of the memory.

    A weight is rounded to whole units. They tell weights apart from 1 / 1,024 of `usual_weight` to
    16,384 times that.
    """

    cdef object coder
    cdef double usual_weight
    cdef int64_t[:, ::1] sums
    cdef int64_t[::1] units

    def __cinit__(self, int64_t k, coder, double usual_weight):
        self.coder = coder
        self.usual_weight = usual_weight
        self.sums = np.zeros((k, 4 * coder.words), np.int64)
        self.units = np.zeros(k, np.int64)

    cdef tuple arguments(self):
        return self.k, self.coder, self.usual_weight

    cdef tuple shape(self):
        return self.k, self.coder.words

    cdef tuple state(self):
        return ClusterTotals.state(self) + (np.asarray(self.sums), np.asarray(self.units))

    def __setstate__(self, tuple state):
        ClusterTotals.__setstate__(self, state)
        for own, other in zip(self.state()[2:], state[2:], strict=True):
            own += other

    def add(
        self, points, const int64_t[::1] slots, const int64_t[::1] labels,
        const double[::1] distances, const double[::1] weights,
    ):
        cdef const uint8_t[:, ::1] encoded = points
        cdef int64_t i, line, label, words = self.sums.shape[1] // 4
        cdef double units = USUAL_UNITS
        if encoded.shape[1] < self.coder.code_bytes or encoded.shape[1] % 4:
            raise ValueError("these rows were encoded by another coder")
        ClusterTotals.add(self, points, slots, labels, distances, weights)
        with nogil:
            for i in range(slots.shape[0]):
                for line in range(words // 16 + 1):
                    prefetch(&encoded[slots[min(i + 4, slots.shape[0] - 1)], 0] + 64 * line)
                if weights is not None:
                    units = weights[slots[i]] / self.usual_weight * USUAL_UNITS
                    units = max(rint(min(units, MOST_UNITS)), 1)
                label = labels[slots[i]]
                self.units[label] += <int64_t>units
                kernels().add_code(
                    &encoded[slots[i], 0], words, units * CODE_PLACES,
                    <uint64_t *>&self.sums[label, 0],
                )

    def means(self):
        """The means, in the coordinates of the rows before they were coded."""
        cdef const double[::1] origin = self.coder.origin
        cdef double[:, ::1] means = np.empty((self.k, origin.shape[0]))
        cdef double unit, scale = self.coder.scale
        cdef int64_t i, j
        with nogil:
            for i in range(self.k):
                unit = 1 / (max(self.units[i], 1) * scale * CODE_PLACES)
                for j in range(origin.shape[0]):
                    means[i, j] = origin[j] + self.sums[i, j] * unit
        return np.asarray(means)


cdef inline double part_way(double start, double goal, double share) noexcept nogil:
    """A coordinate that only rounding parts from its goal stays, so a constant column is exact."""
    cdef double gap = goal - start
    if not (share and fabs(gap) > fabs(goal) * ROUNDING):
        return start
    return goal if share == 1 else start + share * gap


def moved(centers, goals, const double[::1] shares):
    """Each center, moved by its share of the way to its goal. Dense `goals` are overwritten.

    Both are float64, and of one form. Sparse ones get the values that dense ones would.
    """
    cdef TableView starts, ends
    cdef int64_t i, j, count = view_table(centers, -1, &starts), d = starts.rows.d
    if not count == view_table(goals, d, &ends) == shares.shape[0]:
        raise ValueError("there must be one goal and one share per center")
    if not (starts.rows.is_double and ends.rows.is_double) or type(centers) is not type(goals):
        raise ValueError("centers and goals must be float64, and of one form")
    if starts.columns != NULL:
        return moved_sparse(&starts, &ends, shares, len(centers.values) + len(goals.values))
    cdef const double[:, ::1] given = centers
    cdef double[:, ::1] out = goals
    with nogil:
        for i in range(count):
            for j in range(d):
                out[i, j] = part_way(given[i, j], out[i, j], shares[i])
    return goals


cdef moved_sparse(
    const TableView *centers, const TableView *goals, const double[::1] shares, int64_t room
):
    cdef int64_t[::1] starts = np.zeros(shares.shape[0] + 1, np.int64)
    cdef int32_t[::1] columns = np.empty(room + 1, np.int32)
    cdef double[::1] values = np.empty(room + 1)
    cdef int64_t i, p, q, used = 0
    cdef int32_t ours, theirs, end = <int32_t>centers.rows.d
    with nogil:
        for i in range(shares.shape[0]):
            p = centers.starts[i]
            q = goals.starts[i]
            while p < centers.stops[i] or q < goals.stops[i]:
                ours = centers.columns[p] if p < centers.stops[i] else end
                theirs = goals.columns[q] if q < goals.stops[i] else end
                columns[used] = min(ours, theirs)
                values[used] = part_way(
                    row_value(&centers.rows, 0, p) if ours <= theirs else 0,
                    row_value(&goals.rows, 0, q) if theirs <= ours else 0,
                    shares[i],
                )
                p += ours <= theirs
                q += theirs <= ours
                used += values[used] != 0
            starts[i + 1] = used
    return SparseRows(
        np.asarray(starts), np.array(columns[:used]), np.array(values[:used]), centers.rows.d
    )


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
