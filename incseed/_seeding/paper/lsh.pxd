from libc.stdint cimport int32_t, int64_t, uint64_t

from ..._core.centers cimport CenterSet
from ..._core.simd cimport RowsView
from .grid cimport DEEPEST


cdef enum:
    BUCKET = 16  # centers kept in a bucket after its first

# A cell of one table at one scale. Centers are only appended, so what a query examines only grows.
ctypedef struct Bucket:
    uint64_t name  # a hash of the table and the cell; 0 in an empty slot
    int32_t first
    int32_t rest  # the list of later centers, or -1

ctypedef struct Hit:
    int64_t center
    double distance  # squared


cdef class HashIndex:
    cdef readonly double c
    cdef readonly int n_tables
    cdef readonly CenterSet centers
    cdef int64_t n_indexed  # the centers before this one are in the tables
    cdef int top  # the widest buckets have a side of 2**top
    cdef uint64_t key
    cdef double reach[DEEPEST]  # by scale: the squared distance within which a center is a hit
    cdef const double *directions  # n_tables x d x HASHES
    # Open addressing, at most half full. A center is in its bucket at every scale, as far as there
    # is room, down to the one where it is the first; so below an empty bucket all are empty.
    cdef Bucket *buckets
    cdef int64_t n_slots, n_buckets
    cdef int32_t *lists  # BUCKET centers each, padded with -1
    cdef int64_t n_lists, list_room
    cdef object direction_store, bucket_store, list_store
    cdef readonly object box, seed

    cpdef int index_until(self, int64_t count) except -1
    cdef int make_room(self) except -1
    cdef void index(self, int table, int64_t center) noexcept nogil
    cdef Bucket *find(self, uint64_t name) noexcept nogil
    cdef Hit search(self, const RowsView *rows, int64_t slot, double enough) noexcept nogil
