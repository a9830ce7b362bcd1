from libc.stdint cimport int64_t


cdef class CenterSet:
    cdef readonly int64_t count, d
    cdef readonly bint sparse
    # Both have room for more than count centers; entries below count never change.
    cdef object point_store, row_store
    cdef const double *exact  # This points to the data of `point_store`, if that is dense.
    cdef readonly object indexer
    cdef object ranking_indexer  # A filter for one nearest center is too loose for several.
