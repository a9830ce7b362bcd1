from libc.stdint cimport int64_t

from .simd cimport Frame


cdef class Sketcher:
    cdef Frame frame
    cdef readonly int64_t leaf  # A leaf of a tree has this many items. It is 0 without trees.
    cdef double unscale  # This takes a squared distance from the frame to the data's units.
    cdef double drift  # A sketch's coordinates are off by at most this times the row's norm.
    cdef object held  # This keeps alive what the frame points into.
