"""The base of the exact searches, which measure the distance to only a few items.

An index only rules items out, with the margins of docs/exact-search.md.
Every distance that is reported, and so every decision, is the canonical float64 one.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy, memset

from .simd cimport address, view_table

import numpy as np

cdef object PAIR = np.dtype([("slot", np.int64), ("item", np.int64), ("distance", np.float64)])
cdef object RANKED = np.dtype([("distance", np.float64), ("item", np.int64)])


cdef enum:
    MERGE_RATIO = 4  # A part is more than this many times as long as the next one.


cdef class Index:
    cdef int64_t n_parted(self) noexcept nogil:
        return self.stops[self.n_parts - 1] if self.n_parts else 0

    cdef int64_t part_stop(self, int64_t start) noexcept nogil:
        cdef int part
        for part in range(self.n_parts):
            if self.stops[part] > start:
                return self.stops[part]
        return self.count

    cdef int64_t begin_part(self, int64_t stop) noexcept:
        """Add a part that ends at `stop` and absorbs short parts before it. Return its start."""
        cdef int64_t earlier, start = self.n_parted()
        while self.n_parts:
            earlier = self.stops[self.n_parts - 2] if self.n_parts > 1 else 0
            if start - earlier > MERGE_RATIO * (stop - start):
                break
            start = earlier
            self.n_parts -= 1
        self.stops[self.n_parts] = stop
        self.n_parts += 1
        return start


cdef class Search:
    def __dealloc__(self):
        free(self.slots)
        free(self.listed)

    cdef char *allocate(
        self, Index index, points, items, int64_t capacity, size_t more
    ) except NULL:
        """Allocate the arrays of a batch, and return `more` aligned bytes for a subclass."""
        self.index = index
        self.held = (points, items)
        self.n_rows = view_table(points, -1, &self.rows)
        if view_table(items, self.rows.rows.d, &self.items) < index.count:
            raise ValueError("the index is of more items")
        if (self.rows.columns == NULL) != (self.items.columns == NULL) or not (
            self.rows.columns != NULL or self.rows.rows.is_double or self.items.rows.is_double
        ):
            raise ValueError("rows and items must both be sparse, or one of them float64")
        self.capacity = capacity
        self.slots = <int64_t *>malloc(32 * capacity + 64 + more)
        if self.slots == NULL:
            raise MemoryError
        self.limits = <double *>(self.slots + capacity)
        self.floors = self.limits + capacity
        self.labels = <int32_t *>(self.floors + capacity)
        self.chosen = self.labels + capacity
        return <char *>((<size_t>(self.chosen + capacity) + 63) // 64 * 64)

    cdef void load(self, int64_t count) noexcept nogil:
        pass

    cdef void guess(
        self, int64_t start, int64_t stop, int32_t *batch, int64_t count
    ) noexcept nogil:
        cdef int64_t i
        for i in range(count):
            self.floors[batch[i]] = 0

    cdef void scan(self, int64_t start, int64_t stop, int32_t *batch, int64_t count) noexcept nogil:
        """Measure every item of the range. Subclasses filter them first."""
        cdef int64_t i, item
        for i in range(count):
            for item in range(start, stop):
                exact_distance(self, batch[i], <int32_t>item)

    cdef void add_pair(self, Pair pair) noexcept nogil:
        cdef void *larger
        if self.n_pairs == self.pair_room:
            larger = realloc(self.listed, (2 * self.pair_room + 1024) * sizeof(Pair))
            if larger == NULL:
                self.failed = True
                return
            self.listed = <Pair *>larger
            self.pair_room = 2 * self.pair_room + 1024
        self.listed[self.n_pairs] = pair
        self.n_pairs += 1

    cdef void finish_batch(self, int64_t count) noexcept nogil:
        """Search all items, for a batch whose slots and limits are set."""
        cdef int64_t i, unsure, stop, start = 0
        cdef int32_t at
        self.load(count)
        for i in range(count):
            self.labels[i] = -1
        while start < self.index.count:
            stop = self.index.part_stop(start)
            for i in range(count):
                self.chosen[i] = <int32_t>i
            self.guess(start, stop, self.chosen, count)
            unsure = 0
            for i in range(count):
                at = self.chosen[unsure] = self.chosen[i]
                unsure += self.floors[at] <= self.limits[at]
            self.scan(start, stop, self.chosen, unsure)
            start = stop

    def nearest(self, const int64_t[::1] slots, const double[::1] limits):
        """Return each row's nearest item and its squared distance. Ties go to the first item.

        `slots` selects rows. A row with no item within its limit gets -1 and the limit.
        """
        cdef int64_t i, size, first = 0, count = checked_count(self, slots)
        if limits is not None and limits.shape[0] != count:
            raise ValueError("there must be one limit per row")
        labels = np.empty(count, np.int64)
        distances = np.empty(count)
        cdef int64_t *label_data = <int64_t *>address(labels)
        cdef double *distance_data = <double *>address(distances)
        with nogil:
            while first < count:
                size = batch_size(self, count - first)
                for i in range(size):
                    self.slots[i] = first + i if slots is None else slots[first + i]
                    self.limits[i] = INFINITY if limits is None else limits[first + i]
                self.finish_batch(size)
                for i in range(size):
                    label_data[first + i] = self.labels[i]
                    distance_data[first + i] = self.limits[i]
                first += size
        self.index.work += self.work
        return labels, distances

    def ranked(self, int64_t rank):
        """Return each row's `rank` nearest items in order, and their squared distances."""
        cdef int64_t i, size, first = 0, count = self.n_rows
        if not 1 <= rank <= self.index.count:
            raise ValueError("the rank must be from 1 to the number of items")
        found = np.empty((count, rank), RANKED)
        spare = np.empty(rank, RANKED)
        self.heaps = <Ranked *>address(found)
        self.spare_heap = <Ranked *>address(spare)
        self.rank = rank
        with nogil:
            while first < count:
                size = batch_size(self, count - first)
                clear_heap(self.heaps + first * rank, size * rank)
                for i in range(size):
                    self.slots[i] = first + i
                    self.limits[i] = INFINITY
                self.finish_batch(size)
                for i in range(first, first + size):
                    sort_heap(self.heaps + i * rank, rank)
                first += size
        self.rank = 0
        self.index.work += self.work
        return found["item"], found["distance"]

    def pairs(self, const double[::1] limits, const double[::1] reaches):
        """List each (row, item, squared distance) below the row's limit, or the item's reach.

        They are sorted by row and then by item. No reach may be longer than when its
        item entered the index.
        """
        cdef int64_t i, size, first = 0, count = self.n_rows
        if (limits is None) == (reaches is None) or not self.index.count:
            raise ValueError("there must be items, and either limits or reaches")
        if limits.shape[0] != count if reaches is None else reaches.shape[0] < self.index.count:
            raise ValueError("there must be one limit per row, or one reach per item")
        self.listing = True
        if reaches is not None:
            self.reaches = &reaches[0]
        with nogil:
            while first < count:
                size = batch_size(self, count - first)
                for i in range(size):
                    self.slots[i] = first + i
                    self.limits[i] = 0 if limits is None else limits[first + i]
                self.finish_batch(size)
                first += size
        if self.failed:
            raise MemoryError
        self.index.work += self.work
        pairs = np.empty(self.n_pairs, PAIR)
        cdef Pair *out = <Pair *>address(pairs)
        cdef int64_t[::1] starts = np.empty(max(count, self.index.count) + 1, np.int64)
        with nogil:
            sort_pairs(self.listed, out, self.n_pairs, True, &starts[0], self.index.count)
            sort_pairs(out, self.listed, self.n_pairs, False, &starts[0], count)
            if self.n_pairs:
                memcpy(out, self.listed, self.n_pairs * sizeof(Pair))
        return pairs


cdef class PlainSearch(Search):
    """Measures every item. It serves searches so small that an index would not pay."""

    def __cinit__(self, points, items, int64_t most_rows):
        cdef Index nothing = Index()
        nothing.count = len(items)
        self.allocate(nothing, points, items, max(most_rows, 1), 0)


cdef inline void sort_heap(Ranked *heap, int64_t size) noexcept nogil:
    cdef Ranked last
    while size > 1:
        size -= 1
        last = heap[0]
        offer(heap, size, heap[size])
        heap[size] = last


cdef inline void sort_pairs(
    const Pair *pairs, Pair *out, int64_t count, bint by_item, int64_t *starts, int64_t n_keys
) noexcept nogil:
    """Sort pairs by counting, which is stable."""
    cdef int64_t i, key
    memset(starts, 0, 8 * (n_keys + 1))
    for i in range(count):
        starts[(pairs[i].item if by_item else pairs[i].slot) + 1] += 1
    for key in range(n_keys):
        starts[key + 1] += starts[key]
    for i in range(count):
        key = pairs[i].item if by_item else pairs[i].slot
        out[starts[key]] = pairs[i]
        starts[key] += 1


cdef int64_t checked_count(Search search, const int64_t[::1] slots) except -1:
    cdef int64_t i
    if slots is None:
        return search.n_rows
    for i in range(slots.shape[0]):
        if not 0 <= slots[i] < search.n_rows:
            raise IndexError(f"there is no row {slots[i]}")
    return slots.shape[0]


cdef inline int64_t batch_size(Search search, int64_t left) noexcept nogil:
    """The last two batches share their rows: those of a small one lie far apart in a tree."""
    if left <= search.capacity:
        return left
    return search.capacity if left >= 2 * search.capacity else (left + 1) // 2
