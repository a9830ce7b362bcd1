from libc.stdint cimport int64_t

from .simd cimport Frame


cdef class Sketcher:
    cdef Frame frame
    cdef readonly int64_t leaf  # centers in a leaf of a tree; 0 for no trees
    cdef double unscale  # from the frame back to the data's units, for squares
    cdef double drift  # a sketch's leading coordinates are off by at most this times the norm
    cdef object held  # what the frame points into
