"""Distances in several randomly shifted quadtrees, and FastKMeans++ on them."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, ldexp, sqrt

from ..._core.simd cimport DISTANCE_FLOOR, address
from .grid cimport prefetch, random_word, side_exponent

from collections import namedtuple

import numpy as np

from ..._util.random import stream_key


cdef enum:
    BETWEEN_SIGNALS = 1 << 18
    AHEAD = 24  # places; far enough to hide a miss of the cache
    STRIDE = 1 << 10  # places summed up by one entry of `least`

cdef double SLACK = 1 + 2.0 ** -20  # covers the rounding of a true distance

TREE_LIMIT = MOST_TREES

# What never changes in a tree; multi_tree.pxd describes the arrays.
TreeOrder = namedtuple("TreeOrder", "order place shared")


cdef empty_levels(int64_t n_places, scratch):
    return scratch.zeros((n_places // STRIDE + 1) * STRIDE, np.uint16)


def empty_tree(n, n_places, scratch):
    order = scratch.zeros(n_places, np.uint32)
    place = scratch.zeros(n, np.uint32)
    return TreeOrder(order, place, empty_levels(n_places, scratch))


def checked_tree(order, const uint16_t[::1] between, scratch):
    """The tree with its rows in `order`, and these levels between neighbors. Both are checked."""
    cdef const uint32_t[::1] rows = order
    cdef int64_t p, n = rows.shape[0]
    if between.shape[0] != n - 1:
        raise ValueError("a tree must have one level between each two rows")
    given = TreeOrder(order, scratch.zeros(n, np.uint32), empty_levels(n, scratch))
    cdef uint32_t[::1] place = given.place
    cdef uint16_t[::1] shared = given.shared
    for p in range(n):
        # Place 0 is the one that an unseen row seems to have, so its row is told by name.
        if rows[p] >= n or place[rows[p]] or (p and (rows[p] == rows[0] or between[p - 1] > LEAF)):
            raise ValueError("a tree repeats a row, or has a row or a level out of range")
        place[rows[p]] = <uint32_t>p
        shared[p] = between[p - 1] if p else 0
        if p % BETWEEN_SIGNALS == 0:
            PyErr_CheckSignals()
    return given


@cython.final
cdef class Forest:
    """Rows in randomly shifted quadtrees, some of them open. Use it from one thread at a time.

    It starts with the distinct uint32 rows `opened`. `weights` and `ceilings` are float64, by row.
    """

    def __cinit__(
        self, list tree_orders, box, seed, scratch, opened=None, weights=None, ceilings=None
    ):
        cdef int64_t row
        cdef int level, number, top = box.top
        cdef double d = box.d
        if not 1 <= len(tree_orders) <= MOST_TREES:
            raise ValueError(f"there must be from 1 to {MOST_TREES} trees")
        self.n = len(tree_orders[0].place)
        self.n_places = len(tree_orders[0].order)
        self.tree_orders = tree_orders
        self.n_trees = len(tree_orders)
        self.marks = [scratch.zeros(self.n, np.uint16) for _ in tree_orders]
        self.least_stores = [tree.shared.reshape(-1, STRIDE).min(axis=1) for tree in tree_orders]
        for number, tree in enumerate(tree_orders):
            if len(tree.place) != self.n or len(tree.order) != self.n_places:
                raise ValueError("the trees differ in size")
            self.trees[number] = Tree(
                <uint32_t *>address(tree.order), <uint32_t *>address(tree.place),
                <uint16_t *>address(tree.shared), <uint16_t *>address(self.least_stores[number]),
                <uint16_t *>address(self.marks[number]), 0,
            )
        for level in range(LEAF):
            self.diagonals[level] = max(
                ldexp(d * SLACK, 2 * side_exponent(top, level)), DISTANCE_FLOOR
            )
        self.level_store = scratch.zeros(self.n, np.uint16)
        self.masses = SumTree(self.n, scratch, stream_key(seed, "tree samples"))
        self.log_store = scratch.zeros(self.n, np.uint32)
        self.weight_store = weights
        self.ceiling_store = ceilings
        self.levels = <uint16_t *>address(self.level_store)
        self.log = <uint32_t *>address(self.log_store)
        self.weights = NULL if weights is None else <double *>address(weights)
        self.ceilings = NULL if ceilings is None else <double *>address(ceilings)
        self.key = stream_key(seed, "tree centers")
        if opened is not None and len(opened):
            self.mark_all(opened)
        for row in range(self.n):
            self.weigh(row)
            if row % BETWEEN_SIGNALS == 0:
                PyErr_CheckSignals()

    def __len__(self):
        return self.n

    @property
    def opened(self):
        """A view of the open rows, in order, as uint32."""
        return self.log_store[:self.n_opened]

    @property
    def nbytes(self):
        arrays = [self.level_store, self.weight_store, self.ceiling_store, self.log_store]
        arrays += [array for tree in self.tree_orders for array in tree]
        arrays += self.marks + self.least_stores + self.masses.arrays
        return sum([array.nbytes for array in arrays if array is not None])

    def any_left(self):
        """Whether a row can be drawn. Afterwards, `masses` is up to date."""
        self.settle()
        return self.masses.sum() > 0

    def open(self, int64_t row):
        if not 0 <= row < self.n:
            raise IndexError(f"there is no row {row}; rows go from 0 to {self.n - 1}")
        self.open_row(row)

    def open_all(self, rows):
        for row in rows:
            self.open(row)
            PyErr_CheckSignals()

    def open_until(self, int64_t count):
        while self.n_opened < count and self.open_next() >= 0:
            PyErr_CheckSignals()

    def pair_distances(self, const int64_t[::1] first, const int64_t[::1] second):
        """The caller has checked the rows."""
        result = np.empty(first.shape[0])
        cdef double[::1] out = result
        cdef int64_t i
        for i in range(out.shape[0]):
            out[i] = sqrt(self.diagonals[self.shared_level(first[i], second[i])])
            PyErr_CheckSignals()
        return result

    def distances(self, rows):
        """To the nearest open row, of `rows` or, for None, of all."""
        self.settle()
        if not self.n_opened:
            return np.full(self.n if rows is None else rows.shape, INFINITY)[()]
        table = np.sqrt(np.asarray(<double[:LEAF + 1]>&self.diagonals[0]))
        return table[self.level_store if rows is None else self.level_store[rows]]

    def lower_ceilings(self, int64_t start, const double[::1] ceilings):
        cdef int64_t i
        if self.ceilings == NULL or not 0 <= start <= self.n - ceilings.shape[0]:
            raise IndexError("the tree has no such ceilings")
        for i in range(ceilings.shape[0]):
            if ceilings[i] < self.ceilings[start + i]:
                self.ceilings[start + i] = ceilings[i]
                self.weigh(start + i)

    cdef int mark_all(self, const uint32_t[::1] opened) except -1:
        """Open rows in a new forest, in two sweeps of each tree however many they are."""
        cdef int64_t i, row, place
        cdef int number, level
        cdef Tree *tree
        for i in range(opened.shape[0]):
            row = opened[i]
            if row >= self.n or self.levels[row] == LEAF:
                raise ValueError("the open rows repeat or are out of range")
            self.levels[row] = LEAF
            self.log[i] = <uint32_t>row
            for number in range(self.n_trees):
                self.trees[number].marked[self.trees[number].place[row]] = LEAF
        self.n_opened = opened.shape[0]
        for number in range(self.n_trees):
            tree = &self.trees[number]
            level = 0
            for place in range(self.n_places):
                level = max(min(level, tree.shared[place]), tree.marked[place])
                tree.marked[place] = level
            for place in range(self.n_places - 1, -1, -1):
                level = max(min(level, tree.shared[place + 1]), tree.marked[place])
                tree.marked[place] = level
                row = tree.order[place]
                self.levels[row] = max(self.levels[row], level)
                if place % BETWEEN_SIGNALS == 0:
                    PyErr_CheckSignals()
        return 0

    cdef double bound(self, int64_t row) noexcept nogil:
        cdef double diagonal = self.diagonals[self.levels[row]]
        return diagonal if self.ceilings == NULL else min(diagonal, self.ceilings[row])

    cdef void weigh(self, int64_t row) noexcept nogil:
        cdef double mass = self.bound(row)
        if self.weights != NULL and mass:
            mass = max(mass * self.weights[row], DBL_MIN) if self.weights[row] else 0
        self.masses.put(row, mass)

    cpdef int64_t open_next(self) except -2:
        """Draw a row and open it; -1 if none is left.

        The draw depends on the open rows alone, so opening them anew resumes the sequence.
        """
        self.settle()
        if not self.masses.sum():
            return -1
        cdef int64_t row = self.masses.draw(random_word(self.key, self.n_opened))
        self.open_row(row)
        return row

    cdef int open_row(self, int64_t row) except -1:
        cdef int number
        self.finish_opening()
        if self.levels[row] == LEAF or self.trees[0].order[self.trees[0].place[row]] != row:
            return 0
        for number in range(self.n_trees):
            self.trees[number].parent = self.trees[number].marked[self.trees[number].place[row]]
        self.log[self.n_opened] = <uint32_t>row
        self.n_opened += 1
        self.unsettled = True
        self.levels[row] = LEAF
        self.weigh(row)
        return self.finish_opening()

    cdef int finish_opening(self) except -1:
        cdef int number
        cdef int64_t row
        if self.unsettled:
            row = self.log[self.n_opened - 1]
            with nogil:
                for number in range(self.n_trees):
                    self.spread(&self.trees[number], self.trees[number].place[row], 1)
                    self.spread(&self.trees[number], self.trees[number].place[row], -1)
            self.unsettled = False
        return 0

    cdef int settle(self) except -1:
        self.finish_opening()
        return self.masses.repair()

    cdef int spread(self, Tree *tree, int64_t origin, int direction) except -1 nogil:
        """Mark one side of the largest cell that had no open row. Doing it twice does no harm."""
        cdef const uint16_t *between = tree.shared + (direction > 0)
        cdef int64_t row, ahead, place = origin
        cdef int level = LEAF
        tree.marked[origin] = LEAF
        while True:
            level = min(level, between[place])
            if level <= tree.parent:
                return 0
            place += direction
            ahead = place + AHEAD * direction
            if 0 <= ahead < self.n_places:
                prefetch(self.levels + tree.order[ahead])
                ahead -= AHEAD // 2 * direction
                row = tree.order[ahead]
                if self.levels[row] < level:
                    prefetch(self.masses.sums[0] + row)
                    if self.ceilings != NULL:
                        prefetch(self.ceilings + row)
                    if self.weights != NULL:
                        prefetch(self.weights + row)
            tree.marked[place] = level
            row = tree.order[place]
            if self.levels[row] < level:
                self.levels[row] = level
                if self.ceilings == NULL or self.diagonals[level] < self.ceilings[row]:
                    self.weigh(row)
            if (place - origin) % BETWEEN_SIGNALS == 0:
                with gil:
                    PyErr_CheckSignals()

    cdef int shared_level(self, int64_t a, int64_t b) noexcept nogil:
        cdef int number, level, deepest = 0
        cdef int64_t place, stop
        cdef const Tree *tree
        for number in range(self.n_trees):
            tree = &self.trees[number]
            level = LEAF
            place = <int64_t>min(tree.place[a], tree.place[b]) + 1
            stop = <int64_t>max(tree.place[a], tree.place[b]) + 1
            while place < stop and level > deepest:
                if place & (STRIDE - 1) == 0 and place + STRIDE <= stop:
                    level = min(level, tree.least[place // STRIDE])
                    place += STRIDE
                else:
                    level = min(level, tree.shared[place])
                    place += 1
            deepest = max(deepest, level)
        return deepest
