from libc.stdint cimport int32_t, int64_t

from .search cimport MOST_PARTS, Index
from .simd cimport KdNode, Panel
from .sketches cimport Sketcher


cdef enum:
    HOME_LEAVES = 4  # so many leaves, aligned, are a subtree: there a row takes its first guess


cdef class DenseIndex(Index):
    cdef readonly Sketcher sketcher
    # By place. A part is in the order of its k-d tree; all other items are at their own numbers.
    # Only the last group is padded, and only the last part may end inside a group.
    cdef Panel panel
    cdef int32_t *items  # -1 in the padding
    cdef object sketch_store, base_store, norm_store, item_store, node_store
    # By item, where a sketch leaves enough out that they pay; else outline_bytes is 0.
    cdef char *outlines
    cdef int64_t outline_bytes
    cdef object outline_store
    cdef int64_t renewed  # the count when all bases last followed the reaches
    cdef KdNode *nodes
    cdef int64_t ends[MOST_PARTS]  # of each part's nodes

    cdef reserve(self, int64_t count)
    cdef set_bases(self, int64_t start, const double[::1] reaches)
    cdef plant(self, int64_t stop, const double[::1] reaches)
