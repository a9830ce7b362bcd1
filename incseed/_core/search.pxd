from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from .simd cimport TableView, kernels


cdef enum:
    MOST_PARTS = 64


# An index has what it takes to rule out most items, and holds no item itself. The *items* are what
# a search looks among: usually centers, but in seeding also rows.
cdef class Index:
    cdef readonly int64_t count
    cdef public double work  # Searches have spent about this many multiply-adds on it.
    # A *part* is a run of items that is searched as a whole. Parts merge as more items arrive. The
    # items from stops[n_parts - 1] on are in no part, and may be searched in whole groups.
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


# A search serves one thread, a batch of rows at a time. The index does not change while it lives.
cdef class Search:
    cdef Index index
    cdef TableView rows, items  # Both are sparse, or both are dense and one is float64.
    cdef int64_t n_rows, capacity
    cdef object held  # This keeps alive what the pointers point into.
    cdef double work
    # These have an entry for each position in the batch. The caller sets the first two.
    cdef int64_t *slots
    cdef double *limits  # A farther item is of no interest. `exact_distance` lowers this.
    cdef int32_t *labels  # This is the first item at the limit, or -1 if none is within it.
    cdef double *floors  # `guess` sets this. No item that it left unmeasured is nearer.
    cdef bint bounding  # If set, `guess` may lower a limit to an upper bound, with the label 0.
    cdef int32_t *chosen  # This is room for the caller's list of positions.
    # While listing, the limits stay, and each pair within limit plus the item's *reach* is kept.
    # A reach is a squared distance that belongs to the item.
    cdef bint listing
    cdef const double *reaches
    cdef Pair *listed
    cdef int64_t n_pairs, pair_room
    cdef bint failed
    # While ranking, each row keeps its `rank` nearest items in a heap, whose top is its limit.
    cdef int64_t rank
    cdef Ranked *heaps  # They are in the order of the slots.
    cdef Ranked *spare_heap

    cdef char *allocate(self, Index index, points, items, int64_t capacity, size_t more) except NULL
    cdef void load(self, int64_t count) noexcept nogil
    # These two take a part, or a range of items that are in no part. `guess` measures at most one
    # likely item for each row. `scan` measures all within the limits, and needs `guess`'s order.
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
    """Let the entry replace the heap's farthest one, which is on top, if it is nearer."""
    cdef int64_t at = 0, child = 1
    if not is_before(entry, heap[0]):
        return False
    while child < size:
        if child + 1 < size:
            child += is_before(heap[child], heap[child + 1])
        if not is_before(entry, heap[child]):
            break
        heap[at] = heap[child]
        at = child
        child = 2 * child + 1
    heap[at] = entry
    return True


cdef inline bint exact_distance(Search search, int32_t at, int32_t item) noexcept nogil:
    """Measure one pair and record it. Return whether that may have lowered the limit."""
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
        search.limits[at] = distance
        search.labels[at] = item
    return True
