from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from .simd cimport TableView, kernels


cdef enum:
    MOST_PARTS = 64


# What a search knows of some items, to rule most of them out. It holds no item itself.
cdef class Index:
    cdef readonly int64_t count
    cdef public double work  # the multiply-adds that searches have spent on it, roughly
    # Parts are runs of items that are searched as a whole, and are merged as more arrive. The
    # items from stops[n_parts - 1] on are in none, and may be searched in ranges of whole groups.
    cdef int64_t stops[MOST_PARTS]
    cdef int n_parts

    cdef int64_t n_parted(self) noexcept nogil
    cdef int64_t part_stop(self, int64_t start) noexcept nogil
    cdef int64_t begin_part(self, int64_t stop) noexcept


ctypedef struct Pair:
    int64_t slot
    int64_t item
    double distance


ctypedef struct Ranked:
    double distance
    int64_t item


# One thread's search for a batch of rows at a time. The index does not change while it lives.
cdef class Search:
    cdef Index index
    cdef TableView rows, items  # both sparse, or both dense and one of them float64
    cdef int64_t n_rows, capacity
    cdef object held  # what the pointers point into
    cdef double work
    # By position in the batch. The caller sets the first two, and `meet` lowers the limit.
    cdef int64_t *slots
    cdef double *limits  # a farther item is of no interest
    cdef int32_t *labels  # the item at the limit, the first of equals; -1 if none was met
    cdef double *floors  # set by `guess`: no item that it did not meet is nearer
    cdef bint bounding  # whether `guess` may lower a limit to an upper bound, with the label 0
    cdef int32_t *chosen  # room for the caller's list of positions
    # While listing, limits stay, and pairs nearer than limit plus the item's reach are kept.
    cdef bint listing
    cdef const double *reaches
    cdef Pair *listed
    cdef int64_t n_pairs, pair_room
    cdef bint failed
    # While ranking, each row keeps its `rank` nearest items in a heap, whose top is its limit.
    cdef int64_t rank
    cdef Ranked *heaps  # by slot
    cdef Ranked *spare_heap

    cdef char *allocate(self, Index index, points, items, int64_t capacity, size_t more) except NULL
    cdef void load(self, int64_t count) noexcept nogil
    # These take a part, or a range of the items in none. `scan` needs the order that `guess` gave
    # to the positions, and meets every item within a limit; `guess` meets a likely one at most.
    cdef void guess(self, int64_t start, int64_t stop, int32_t *batch, int64_t count) noexcept nogil
    cdef void scan(self, int64_t start, int64_t stop, int32_t *batch, int64_t count) noexcept nogil
    cdef void add_pair(self, Pair pair) noexcept nogil
    cdef void finish_batch(self, int64_t count) noexcept nogil


cdef inline double distance_between(
    const TableView *rows, int64_t slot, const TableView *items, int64_t item
) noexcept nogil:
    cdef int64_t d = rows.rows.d
    if rows.columns != NULL:
        return kernels().sparse_distance(rows, slot, items, item)
    if items.rows.is_double:
        return kernels().distance(&rows.rows, slot, <const double *>items.rows.data + item * d)
    return kernels().distance(&items.rows, item, <const double *>rows.rows.data + slot * d)


cdef inline void clear_heap(Ranked *heap, int64_t size) noexcept nogil:
    cdef int64_t i
    for i in range(size):
        heap[i] = Ranked(INFINITY, -1)


cdef inline bint is_before(Ranked first, Ranked second) noexcept nogil:
    return (first.distance < second.distance) | (
        (first.distance == second.distance) & (first.item < second.item)
    )


cdef inline bint offer(Ranked *heap, int64_t size, Ranked entry) noexcept nogil:
    """Let the entry replace the last of a heap, which is on top, if it comes before that."""
    cdef int64_t at = 0, child = 1
    if not is_before(entry, heap[0]):
        return False
    while child < size:
        if child + 1 < size:
            child += is_before(heap[child], heap[child + 1])
        if not is_before(entry, heap[child]):
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = entry
    return True


cdef inline bint meet(Search search, int32_t at, int32_t item) noexcept nogil:
    """Take the canonical distance, and say whether that has lowered the limit."""
    cdef double reach = 0 if search.reaches == NULL else search.reaches[item]
    if search.listing and search.limits[at] + reach <= 0:
        return False
    cdef double distance = distance_between(&search.rows, search.slots[at], &search.items, item)
    if search.listing:
        if distance < search.limits[at] + reach:
            search.add_pair(Pair(search.slots[at], item, distance))
        return False
    if distance > search.limits[at]:
        return False
    cdef Ranked *heap
    if search.rank:
        heap = search.heaps + search.slots[at] * search.rank
        offer(heap, search.rank, Ranked(distance, item))
        search.limits[at] = min(search.limits[at], heap.distance)
    elif distance < search.limits[at] or <unsigned int>item < <unsigned int>search.labels[at]:
        search.limits[at], search.labels[at] = distance, item
    return True
