from libc.stdint cimport int32_t, int64_t

from .search cimport MOST_PARTS, Index
from .simd cimport KdNode, Panel
from .sketches cimport Sketcher


cdef enum:
    GUESS_LEAVES = 4  # A row takes its first guess in a subtree of this many leaves.


cdef class DenseIndex(Index):
    cdef readonly Sketcher sketcher
    # These are ordered by *place*. An item's place is its position in its part's k-d tree, or its
    # own number if it is in no part.
    # Only the last group is padded, and only the last part may end inside a group.
    cdef Panel panel
    cdef int32_t *items  # This is the item at each place, or -1 in the padding.
    cdef object sketch_store, base_store, norm_store, item_store, node_store
    # Outlines are ordered by item. `outline_bytes` is 0 if a sketch leaves too little out for them.
    cdef char *outlines
    cdef int64_t outline_bytes
    cdef object outline_store
    cdef int64_t renewed  # This was the count when all bases were last set from the reaches.
    cdef KdNode *nodes
    cdef int64_t ends[MOST_PARTS]  # Each part's nodes end here.

    cdef reserve(self, int64_t count)
    cdef set_bases(self, int64_t start, const double[::1] reaches)
    cdef build_tree(self, int64_t stop, const double[::1] reaches)
