from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t


cdef enum:
    FAN = 16  # children of a node
    MOST_LAYERS = 10


cdef class SumTree:
    cdef int64_t n
    cdef int height
    # Layer 0 holds the weights and layer `height` their total; the others are padded with zeros
    # to a multiple of FAN. A node that is not stale, and has no stale node below it, is the sum of
    # its children from left to right: it depends on the weights, not on their history.
    cdef double *sums[MOST_LAYERS]
    # From layer 1 on: a flag per node, and the list of the flagged ones.
    cdef uint8_t *is_stale[MOST_LAYERS]
    cdef uint32_t *stale[MOST_LAYERS]
    cdef int64_t n_stale[MOST_LAYERS]
    cdef list arrays  # what the pointers point into; the weights come first
    cdef uint64_t key
    cdef public uint64_t n_draws  # the position in the stream of random words

    cpdef assign(self, int64_t row, double weight)
    cdef void put(self, int64_t row, double weight) noexcept nogil
    cdef void flag(self, int layer, int64_t node) noexcept nogil
    cdef int repair(self) except -1
    # These two need a repaired tree, and draw a positive total.
    cdef double sum(self) noexcept nogil
    cdef int64_t draw(self, uint64_t word) noexcept nogil
