from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t

from .grid cimport LEAF, MOST_TREES
from .sample_tree cimport SumTree


# A quadtree without nodes: every cell is a range of places. Rows of weight zero have no place.
ctypedef struct Tree:
    const uint32_t *order  # the row at each place
    const uint32_t *place  # the inverse of order
    # The deepest level at which the rows at places p - 1 and p share a cell, and 0 past both ends.
    # Any two rows share the least of the levels between them.
    const uint16_t *shared
    const uint16_t *least  # of each stride of shared
    uint16_t *marked  # by place: the deepest level at which its cell holds an open row
    int parent  # what marked was for the last row opened, before it was


cdef class Forest:
    cdef readonly int n_trees
    cdef int64_t n, n_places
    cdef Tree trees[MOST_TREES]
    cdef double diagonals[LEAF + 1]  # squared, by level; they never grow, and only LEAF's is 0
    cdef uint16_t *levels  # by row: the greatest of its marks
    cdef double *weights  # by row; NULL if all are 1
    cdef double *ceilings  # by row: a squared distance known from elsewhere; may be NULL
    cdef readonly SumTree masses  # weight × bound(row), positive if both are
    cdef uint32_t *log  # the rows opened, in order; no two are equal
    cdef readonly int64_t n_opened
    # Ctrl-C came while the last row was being opened. What is said above of marks, levels and
    # masses holds again after settle.
    cdef bint unsettled
    cdef uint64_t key
    cdef readonly list tree_orders, marks  # by tree; forests may share the orders
    cdef list least_stores
    cdef object level_store, weight_store, ceiling_store, log_store

    cdef int mark_all(self, const uint32_t[::1] opened) except -1
    cdef double bound(self, int64_t row) noexcept nogil
    cdef void weigh(self, int64_t row) noexcept nogil
    cdef int open_row(self, int64_t row) except -1
    cdef int finish_opening(self) except -1
    cdef int settle(self) except -1
    cdef int spread(self, Tree *tree, int64_t origin, int direction) except -1 nogil
    cdef int shared_level(self, int64_t a, int64_t b) noexcept nogil
    cpdef int64_t open_next(self) except -2
