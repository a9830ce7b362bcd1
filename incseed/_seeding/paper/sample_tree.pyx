"""Rows drawn in proportion to weights that change."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from ..._core.simd cimport address
from .grid cimport prefetch, random_word, uniform

import numpy as np

MOST_ROWS = 2 ** 32 - 2

cdef enum:
    BETWEEN_SIGNALS = 1 << 16
    AHEAD = 8  # nodes; far enough to hide a miss of the cache


@cython.final
cdef class SumTree:
    """One weight per row, all zero at first. A draw or a change takes O(log n).

    The caller sees to it that weights are finite and not negative. Calls keep the GIL.
    """

    def __cinit__(self, int64_t n, scratch, uint64_t key):
        if not 1 <= n <= MOST_ROWS:
            raise ValueError(f"a SampleTree holds from 1 to {MOST_ROWS:,} rows, not {n:,}")
        sizes = [n]
        while len(sizes) == 1 or n > 1:
            n = (n + FAN - 1) // FAN
            sizes.append(n)
        sums = [scratch.zeros((size + FAN - 1) // FAN * FAN, np.float64) for size in sizes]
        flags = [scratch.zeros(size, np.uint8) for size in sizes[1:]]
        lists = [scratch.zeros(size, np.uint32) for size in sizes[1:]]
        for layer in range(len(sizes)):
            self.sums[layer] = <double *>address(sums[layer])
            if layer:
                self.is_stale[layer] = <uint8_t *>address(flags[layer - 1])
                self.stale[layer] = <uint32_t *>address(lists[layer - 1])
        self.arrays = sums + flags + lists
        self.n = sizes[0]
        self.height = len(sizes) - 1
        self.key = key

    def __len__(self):
        return self.n

    @property
    def weights(self):
        """A view, to be read only."""
        return self.arrays[0][:self.n]

    @property
    def total(self):
        self.repair()
        return self.sum()

    def layers(self):
        """The sums, from the weights up to the total."""
        self.repair()
        return self.arrays[:self.height + 1]

    def peek(self):
        """The row that the next draw will give, or -1 if all weights are zero."""
        self.repair()
        return self.draw(random_word(self.key, self.n_draws)) if self.sum() else -1

    def pop(self):
        """Draw that row, and set its weight to zero."""
        cdef int64_t row = self.peek()
        if row >= 0:
            self.n_draws += 1
            self.put(row, 0)
        return row

    def sample(self, int64_t size):
        rows = np.empty(size, np.int64)
        cdef int64_t[::1] out = rows
        cdef int64_t i
        for i in range(size):
            if i % BETWEEN_SIGNALS == 0:
                PyErr_CheckSignals()
                self.repair()
                if not self.sum():
                    raise ValueError("there is no row of positive weight to draw")
            out[i] = self.draw(random_word(self.key, self.n_draws))
            self.n_draws += 1
        return rows

    cpdef assign(self, int64_t row, double weight):
        if not 0 <= row < self.n:
            raise IndexError(f"there is no row {row}")
        self.put(row, weight)

    def assign_all(self, const int64_t[:] rows, const double[:] weights):
        cdef int64_t i
        for i in range(min(rows.shape[0], weights.shape[0])):
            self.assign(rows[i], weights[i])

    def fill(self, int64_t start, const double[::1] weights):
        """Set the weights of consecutive rows."""
        cdef int64_t i
        if not 0 <= start <= self.n - weights.shape[0]:
            raise IndexError("the weights do not fit the tree")
        for i in range(weights.shape[0]):
            self.put(start + i, weights[i])
            if i % BETWEEN_SIGNALS == 0:
                PyErr_CheckSignals()
        self.repair()

    cdef void put(self, int64_t row, double weight) noexcept nogil:
        self.sums[0][row] = weight
        self.flag(1, row // FAN)

    cdef void flag(self, int layer, int64_t node) noexcept nogil:
        if not self.is_stale[layer][node]:
            self.is_stale[layer][node] = True
            self.stale[layer][self.n_stale[layer]] = <uint32_t>node
            self.n_stale[layer] += 1

    cdef int repair(self) except -1:
        """Recompute each stale sum once, however many weights below it have changed."""
        cdef int64_t node, later, done = 0
        cdef int layer = 1, child
        cdef double total
        while layer <= self.height:
            if not self.n_stale[layer]:
                layer += 1
                continue
            self.n_stale[layer] -= 1
            node = self.stale[layer][self.n_stale[layer]]
            if self.n_stale[layer] >= AHEAD:
                later = self.stale[layer][self.n_stale[layer] - AHEAD]
                prefetch(self.sums[layer - 1] + later * FAN)
                prefetch(self.sums[layer - 1] + later * FAN + FAN // 2)
                prefetch(self.sums[layer - 1] + later * FAN + FAN - 1)
            total = 0
            for child in range(FAN):
                total += self.sums[layer - 1][node * FAN + child]
            self.sums[layer][node] = total
            self.is_stale[layer][node] = False
            if layer < self.height:
                self.flag(layer + 1, node // FAN)
            done += 1
            if done % BETWEEN_SIGNALS == 0:
                PyErr_CheckSignals()
                layer = 1  # a handler may have changed weights
        return 0

    cdef double sum(self) noexcept nogil:
        return self.sums[self.height][0]

    cdef int64_t draw(self, uint64_t word) noexcept nogil:
        cdef int64_t node = 0
        cdef int layer, child, chosen
        cdef double target, running
        cdef const double *children
        for layer in range(self.height, 0, -1):
            # A new number for each layer, so that no precision is lost on the way down.
            target = uniform(random_word(word, layer)) * self.sums[layer][node]
            children = self.sums[layer - 1] + node * FAN
            running = 0
            chosen = 0
            for child in range(FAN - 1):
                running += children[child]
                chosen += running <= target
            while chosen and not children[chosen]:  # a subnormal target can round up to the sum
                chosen -= 1
            node = node * FAN + chosen
        return node
