"""The exact search for sparse rows. Items are stored by column, so a row reads only its own."""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t

from .search cimport MOST_PARTS, Index, Ranked, Search, clear_heap, exact_distance, offer
from .simd cimport DISTANCE_FLOOR, GROUP, Postings, address, kernels, row_value

import numpy as np


cdef enum:
    BATCH = 2048
    FULL_SHARE = 8  # A column is stored in full if more than one item in this many has it.


@cython.final
cdef class SparseIndex(Index):
    """Every item is in a part. Scores are float64, and so need no frame."""

    cdef Postings postings[MOST_PARTS]
    cdef list held  # This keeps alive what the postings point into.
    cdef int64_t d
    cdef double error  # A score is off by at most this share of the two squared norms.

    def __cinit__(self, int64_t d):
        self.held = []
        self.d = d
        self.error = (d + 8) * 2.0 ** -50

    def extend(self, items, reaches):
        """Add the items from `count` on."""
        if len(items) <= self.count:
            return
        cdef int64_t start = self.begin_part(len(items)), size = len(items) - start
        cdef int64_t padded = (size + GROUP - 1) // GROUP * GROUP
        part = items[start:]
        owners = part.row_of_each_value()
        values = part.values.astype(np.float64)
        bases = np.full(padded, INFINITY)
        bases[:size] = np.bincount(owners, values * values, size) * (1 - self.error)
        if reaches is not None:
            bases[:size] -= reaches[start:len(items)] * (1 + self.error)

        columns, which, lengths = np.unique(part.columns, return_inverse=True, return_counts=True)
        is_full = lengths * FULL_SHARE > padded
        numbers = np.where(is_full, -np.cumsum(is_full), np.cumsum(~is_full))
        lists = np.zeros(self.d, np.int32)
        lists[columns] = numbers
        starts = np.concatenate([[0], np.cumsum(lengths[~is_full])]).astype(np.int64)
        full = np.zeros((is_full.sum(), padded))
        centers = np.empty(starts[len(starts) - 1], np.int32)
        listed = np.empty(starts.max())
        spread(numbers[which], owners, values, starts.copy(), centers, listed, full)

        self.held[self.n_parts - 1:] = [(lists, starts, centers, listed, full, bases)]
        self.postings[self.n_parts - 1] = Postings(
            <int32_t *>address(lists), <int64_t *>address(starts), <int32_t *>address(centers),
            <double *>address(listed), <double *>address(full), <double *>address(bases), padded,
        )
        self.count = len(items)

    def drop(self, first, reaches):
        """Forget all items, since adding the others again is as fast as renumbering them."""
        self.count = self.n_parts = 0


cdef spread(
    const int64_t[::1] numbers, const int64_t[::1] owners, const double[::1] values,
    int64_t[::1] cursors, int32_t[::1] centers, double[::1] listed, double[:, ::1] full,
):
    cdef int64_t i, number
    for i in range(numbers.shape[0]):
        number = numbers[i]
        if number < 0:
            full[-number - 1, owners[i]] = -2 * values[i]
        else:
            centers[cursors[number - 1]] = <int32_t>owners[i]
            listed[cursors[number - 1]] = -2 * values[i]
            cursors[number - 1] += 1


@cython.final
cdef class SparseSearch(Search):
    cdef SparseIndex sparse
    cdef double *offsets  # A row's squared distance is at least its offset plus the score.
    cdef double *scores
    cdef int32_t *found

    def __cinit__(self, SparseIndex index not None, points, items, int64_t most_rows):
        cdef int64_t capacity = max(min(BATCH, most_rows), 1), room = index.count + GROUP
        self.scores = <double *>self.allocate(
            index, points, items, capacity, 12 * room + 8 * capacity
        )
        if self.rows.columns == NULL or self.rows.rows.d != index.d:
            raise ValueError(f"rows must be sparse, with {index.d} columns")
        self.sparse = index
        self.offsets = self.scores + room
        self.found = <int32_t *>(self.offsets + capacity)

    cdef void load(self, int64_t count) noexcept nogil:
        cdef int64_t i, at
        cdef double norm
        for i in range(count):
            norm = 0
            for at in range(self.rows.starts[self.slots[i]], self.rows.stops[self.slots[i]]):
                norm += row_value(&self.rows.rows, 0, at) ** 2
            self.offsets[i] = norm * (1 - self.sparse.error) - DISTANCE_FLOOR

    cdef void scan(self, int64_t start, int64_t stop, int32_t *batch, int64_t count) noexcept nogil:
        cdef const Postings *postings = self.sparse.postings
        cdef int64_t i, j, lowest, size, part = 0
        cdef int32_t at, other
        while self.sparse.stops[part] <= start:
            part += 1
        postings += part
        for i in range(count):
            at = batch[i]
            lowest = kernels().sparse_scores(&self.rows, self.slots[at], postings, self.scores)
            if self.scores[lowest] + self.offsets[at] > self.limits[at]:
                continue
            if self.rank:
                self.measure_lowest(at, start, stop)
            else:
                exact_distance(self, at, <int32_t>(start + lowest))
            size = kernels().not_above(
                self.scores, postings.count,
                self.limits[at] * (1 + self.sparse.error) - self.offsets[at], self.found,
            )
            for j in range(size):
                other = self.found[j]
                if other != lowest and start + other < stop:
                    if self.scores[other] + self.offsets[at] <= self.limits[at]:
                        exact_distance(self, at, <int32_t>(start + other))

    cdef void measure_lowest(self, int32_t at, int64_t start, int64_t stop) noexcept nogil:
        """Measure the `rank` items of lowest score. Those scores become NaN, to mark them done."""
        cdef Ranked *heap = self.spare_heap
        cdef int64_t i
        clear_heap(heap, self.rank)
        for i in range(stop - start):
            offer(heap, self.rank, Ranked(self.scores[i], i))
        for i in range(self.rank):
            if heap[i].item >= 0:
                exact_distance(self, at, <int32_t>(start + heap[i].item))
                self.scores[heap[i].item] = NAN
