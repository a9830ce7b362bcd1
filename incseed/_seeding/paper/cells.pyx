"""Sorting rows into the order of their quadtree cells, some levels per pass.

Rows that no level so far has parted form a group, which is a range of the order. A pass writes a
record for each row of a group; sorting the records splits the groups. A record is, in words:

    the group's first place << 16 | the first level of the stretch
    the row's cell at each level of the stretch, as d bits or, past 64 columns, a hash of them
    the row

The stretch starts where the row first leaves the path of a row of zeros, which skips the many
levels between a far outlier and the rest. It ends with its tier at the latest.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memset

from ..._core.simd cimport PLANES, RowsView, address, kernels, view_rows
from .grid cimport (
    DEEPEST, LEAF, MOST_TREES, TIER, TIERS, leading_zeros, prefetch, random_word, unit_of_tier,
)

import numpy as np


cdef enum:
    SETTLED = 0xFFFF  # in place of a row's depth
    UNDECIDED = 0xFFFE  # in place of the level shared by the first two rows of a group
    CACHED_TIERS = 4
    SMALL = 12  # ranges up to this size are sorted by insertion
    STEP = 1 << 20  # records handled between two looks at Ctrl-C
    BATCH = 128  # records compared with the pivot before any is moved
    AHEAD = 16

cdef enum Phase:
    SORTING, PLACING, REGROUPING

ctypedef struct Range:
    int64_t start
    int64_t stop
    int word  # its records agree in the words before this one

# One thread's means of writing the records of one tree.
ctypedef struct Writer:
    void *sorter
    uint64_t *record  # the next
    uint64_t *shifts[CACHED_TIERS]
    int shift_tiers[CACHED_TIERS]


def bounds(points, inside):
    """The least and the greatest value of each column, over the rows that `inside` marks."""
    cdef RowsView rows
    cdef int64_t i, count = view_rows(points, -1, &rows)
    cdef const uint8_t *marks = NULL if inside is None else <uint8_t *>address(inside)
    low = np.full(rows.d, np.inf)
    high = np.full(rows.d, -np.inf)
    cdef double *least = <double *>address(low)
    cdef double *most = <double *>address(high)
    with nogil:
        for i in range(count):
            if marks == NULL or marks[i]:
                kernels().enclose(&rows, i, least, most)
    return low, high


def levels_per_word(int64_t d):
    return min(max(64 // d, 1), TIER)


@cython.final
cdef class Sorter:
    """Works on the arrays of one tree, which multi_tree.pxd describes."""

    cdef uint32_t[::1] order
    cdef uint32_t[::1] place  # until a row is settled, the first place of its group
    cdef uint16_t[::1] shared
    cdef uint16_t[::1] depth  # by row: the level that its group is known to share, or SETTLED
    cdef uint64_t[::1] fingerprints, tags
    cdef uint64_t key
    cdef int64_t d
    cdef int per_word, level_bits
    cdef uint64_t spread[256]  # a byte's bits, level_bits apart
    cdef readonly int64_t n_pending

    # The current round.
    cdef object record_store
    cdef uint64_t *records
    cdef int64_t n_records, capacity
    cdef int words  # in a stretch
    cdef Phase phase
    cdef int64_t cursor
    cdef Range ranges[72]  # still to sort; each is at least as large as all above it together
    cdef int n_ranges
    # Of the top range, while it is being partitioned.
    cdef bint partitioning
    cdef uint64_t pivot
    cdef int64_t boundary, n_equal
    # While placing.
    cdef int64_t last_place, run_place

    def __cinit__(
        self, order, place, shared, depth, fingerprints, int64_t d, uint64_t key
    ):
        cdef int64_t j, bit
        self.order = order
        self.place = place
        self.shared = shared
        self.depth = depth
        self.fingerprints = fingerprints
        self.d = d
        self.key = key
        self.n_pending = len(order)
        self.per_word = levels_per_word(d)
        self.level_bits = min(d, 64)
        self.tags = np.empty(d, np.uint64)
        for j in range(d):
            self.tags[j] = <uint64_t>1 << j if d <= 64 else random_word(key, TIERS * d + j)
        for j in range(256):
            for bit in range(min(self.per_word, 8)):
                self.spread[j] |= <uint64_t>(j >> bit & 1) << (bit * self.level_bits)

    def begin(self, scratch, int words):
        size = self.n_pending * (words + 2)
        if self.record_store is None or len(self.record_store) < size:
            self.record_store = None  # first give its memory back
            self.record_store = scratch.zeros(size, np.uint64)
        self.records = <uint64_t *>address(self.record_store)
        self.capacity = self.n_pending
        self.n_records = 0
        self.words = words

    def finish(self):
        """Sort the records and split the groups, in short steps."""
        cdef bint more = True
        self.ranges[0] = Range(0, self.n_records, 0)
        self.n_ranges = 1
        self.phase = SORTING
        self.n_pending = 0
        while more:
            with nogil:
                more = self.step()
            yield
        self.capacity = 0

    cdef bint step(self) noexcept nogil:
        if self.phase == SORTING:
            self.sort_some()
            if not self.n_ranges:
                self.phase = PLACING
                self.cursor = 0
            return True
        cdef int64_t stop = min(self.cursor + STEP, self.n_records)
        if self.phase == PLACING:
            self.place_rows(self.cursor, stop)
        else:
            self.regroup(self.cursor, stop)
        self.cursor = stop
        if stop == self.n_records and self.phase == PLACING:
            self.phase = REGROUPING
            self.cursor = 0
            return True
        return stop < self.n_records

    cdef int stretch_end(self, int first) noexcept nogil:
        return min(first + self.words * self.per_word - 1, (first + TIER - 1) // TIER * TIER)

    cdef void write_stretch(self, const uint64_t *cells, int first, uint64_t *out) noexcept nogil:
        cdef int skipped = (first - 1) % TIER, left = self.stretch_end(first) - first + 1
        cdef int word, count, low, down
        cdef uint64_t bits, packed
        cdef uint64_t found[PLANES]
        cdef int64_t j, d = self.d
        if self.per_word == 1:
            for word in range(self.words):
                if word % PLANES == 0 and word < left:
                    kernels().planes(cells, &self.tags[0], d, 63 - skipped - word, found)
                out[word] = found[word % PLANES] << (64 - self.level_bits) if word < left else 0
            return
        for word in range(self.words):
            count = min(left, self.per_word)
            packed = 0
            low = 0
            while low < count:
                bits = 0
                down = 64 - count + low
                for j in range(d):
                    bits = 2 * bits + self.spread[(cells[j] << skipped >> down) & 255]
                packed |= bits << (low * d + 64 - count * d)
                low += 8
            out[word] = packed
            skipped += count
            left -= count

    cdef void sort_some(self) noexcept nogil:
        """Quicksort, a word at a time. It works in place and in sweeps, as suits a mapped file."""
        cdef int64_t stop, work = 0
        cdef Range now, small, large
        while self.n_ranges and work < 4 * STEP:
            now = self.ranges[self.n_ranges - 1]
            if now.word > self.words or now.stop - now.start <= SMALL:
                if now.word <= self.words:
                    self.insertion_sort(now)
                self.n_ranges -= 1
                work += 4 * SMALL
                continue
            if not self.partitioning:
                self.pivot = self.choose_pivot(now)
                self.partitioning = True
                self.cursor = self.boundary = now.start
                self.n_equal = 0
            stop = min(self.cursor + STEP, now.stop)
            work += stop - self.cursor
            # Constant widths let the compiler unroll the swap for the first round's records.
            if self.words == 1:
                self.partition(stop, now.word, 3)
            elif self.words == 3:
                self.partition(stop, now.word, 5)
            else:
                self.partition(stop, now.word, self.words + 2)
            if stop < now.stop:
                continue
            if self.n_equal == now.stop - now.start:
                self.ranges[self.n_ranges - 1].word += 1
                self.partitioning = False
            elif self.boundary == now.start:  # the pivot is the least: split off its equals
                self.pivot += 1
                self.cursor = now.start
                self.n_equal = 0
            else:
                small = Range(now.start, self.boundary, now.word)
                large = Range(self.boundary, now.stop, now.word)
                if small.stop - small.start > large.stop - large.start:
                    small, large = large, small
                self.ranges[self.n_ranges - 1] = large
                self.ranges[self.n_ranges] = small
                self.n_ranges += 1
                self.partitioning = False

    cdef uint64_t choose_pivot(self, Range now) noexcept nogil:
        cdef uint64_t keys[3]
        cdef uint64_t size = now.stop - now.start, offset
        cdef int i
        for i in range(3):
            offset = (random_word(now.start + i, now.stop) >> 32) * size >> 32
            keys[i] = self.records[(now.start + offset) * (self.words + 2) + now.word]
        return max(min(keys[0], keys[1]), min(max(keys[0], keys[1]), keys[2]))

    cdef inline void partition(self, int64_t stop, int word, int width) noexcept nogil:
        """Move records below the pivot before the boundary, with no branch to mispredict."""
        cdef uint64_t *records = self.records
        cdef int64_t below[BATCH]
        cdef uint64_t key, pivot = self.pivot
        cdef int64_t i, count, last, first = self.cursor, boundary = self.boundary, n_equal = 0
        while first < stop:
            count = 0
            last = min(first + BATCH, stop)
            for i in range(first, last):
                key = records[i * width + word]
                below[count] = i
                count += key < pivot
                n_equal += key == pivot
            for i in range(count):
                swap(records + below[i] * width, records + (boundary + i) * width, width)
            first = last
            boundary += count
        self.cursor = stop
        self.boundary = boundary
        self.n_equal += n_equal

    cdef void insertion_sort(self, Range now) noexcept nogil:
        cdef int word, width = self.words + 2
        cdef uint64_t *first = self.records + now.start * width
        cdef uint64_t *record
        cdef int64_t i
        for i in range(1, now.stop - now.start):
            record = first + i * width
            while record > first:
                word = now.word
                while word < self.words and record[word] == record[word - width]:
                    word += 1
                if record[word] >= record[word - width]:
                    break
                swap(record, record - width, width)
                record -= width

    cdef int shared_level(self, const uint64_t *before, const uint64_t *after) noexcept nogil:
        """The last level that two sorted records of a group share; LEAF for equal stretches."""
        cdef int word, first = before[0] & 0xFFFF
        if before[0] != after[0]:
            return first - 1
        for word in range(self.words):
            if before[word + 1] != after[word + 1]:
                return (
                    first - 1 + word * self.per_word
                    + leading_zeros(before[word + 1] ^ after[word + 1]) // self.level_bits
                )
        return LEAF

    cdef void place_rows(self, int64_t start, int64_t stop) noexcept nogil:
        """Settle every row, and note in its record where its run of equal stretches begins."""
        cdef int level, width = self.words + 2
        cdef uint64_t *record
        cdef uint32_t row
        cdef int64_t i
        for i in range(start, stop):
            record = self.records + i * width
            if i + AHEAD < stop:
                row = <uint32_t>record[(AHEAD + 1) * width - 1]
                prefetch(&self.place[row])
                prefetch(&self.depth[row])
                prefetch(&self.fingerprints[row])
            row = <uint32_t>record[width - 1]
            if i == 0 or record[0] >> 16 != record[-width] >> 16:
                self.last_place = self.run_place = record[0] >> 16
            else:
                self.last_place += 1
                level = self.shared_level(record - width, record)
                self.shared[self.last_place] = level
                if level != LEAF:
                    self.run_place = self.last_place
                elif (
                    self.fingerprints[row] != self.fingerprints[self.order[self.last_place - 1]]
                    and self.stretch_end(record[0] & 0xFFFF) < DEEPEST
                ):
                    self.shared[self.run_place + 1] = UNDECIDED
            self.order[self.last_place] = row
            self.place[row] = <uint32_t>self.last_place
            self.depth[row] = SETTLED
            record[width - 1] = <uint64_t>self.run_place << 32 | row

    cdef void regroup(self, int64_t start, int64_t stop) noexcept nogil:
        """Make a group of each run whose rows are not all equal."""
        cdef int width = self.words + 2
        cdef const uint64_t *record
        cdef int64_t i, run
        cdef uint32_t row
        for i in range(start, stop):
            record = self.records + i * width
            run = record[width - 1] >> 32
            row = <uint32_t>record[width - 1]
            if self.shared[run + 1] == UNDECIDED:
                self.place[row] = <uint32_t>run
                self.depth[row] = self.stretch_end(record[0] & 0xFFFF)
                self.n_pending += 1


cdef inline void swap(uint64_t *a, uint64_t *b, int width) noexcept nogil:
    cdef int word
    for word in range(width):
        a[word], b[word] = b[word], a[word]


def admit(list sorters, int64_t start, points, inside):
    """In the first pass: take the fingerprints of a block, and leave out rows not `inside`."""
    cdef Sorter sorter = sorters[0]
    cdef RowsView rows
    cdef int64_t i, count = view_rows(points, sorter.d, &rows)
    with nogil:
        for i in range(count):
            sorter.fingerprints[start + i] = kernels().fingerprint(&rows, i)
    if inside is not None:
        for sorter in sorters:
            np.asarray(sorter.depth)[start:start + count][~inside] = SETTLED


def write_records(list sorters, int top, int64_t start, points):
    """Record the pending rows of a block in every tree. Threads may call this at the same time."""
    cdef Sorter sorter = sorters[0]
    cdef RowsView rows
    cdef int64_t d = sorter.d, count = view_rows(points, d, &rows), i, pending
    cdef int number, cached, fixed_tier, n_trees = len(sorters)
    cdef Writer writers[MOST_TREES]
    # Vectors of d words, each on a cache line of its own: the row in fixed point, which the trees
    # share, the same shifted, and the shifts.
    cdef int64_t stride = (d + 7) // 8 * 8
    store = np.empty((2 + CACHED_TIERS * n_trees) * stride + 8, np.uint64)
    cdef uint64_t *fixed = <uint64_t *>((<uintptr_t>address(store) + 63) // 64 * 64)
    memset(fixed, 0, d * sizeof(uint64_t))
    cdef RowsView zeros = RowsView(<const char *>fixed, d, True)
    cdef uint64_t of_zeros = kernels().fingerprint(&zeros, 0)
    cdef const uint64_t *fingerprints = &sorter.fingerprints[0]
    for number, sorter in enumerate(sorters):
        pending = 0
        for i in range(start, start + count):
            pending += sorter.depth[i] != SETTLED
        writers[number].sorter = <void *>sorter
        writers[number].record = sorter.records + sorter.n_records * (sorter.words + 2)
        sorter.n_records += pending
        if sorter.n_records > sorter.capacity:
            raise OSError("the data changed while it was being read; try again")
        for cached in range(CACHED_TIERS):
            writers[number].shifts[cached] = fixed + (2 + number * CACHED_TIERS + cached) * stride
            writers[number].shift_tiers[cached] = -1
    with nogil:
        for i in range(count):
            fixed_tier = -1
            for number in range(n_trees):
                write_record(
                    <Sorter>writers[number].sorter, &writers[number], &rows, i, start + i,
                    fingerprints[start + i] == of_zeros, top, fixed, &fixed_tier, fixed + stride,
                )


cdef inline void write_record(
    Sorter sorter, Writer *writer, const RowsView *rows, int64_t slot, int64_t row, bint all_zeros,
    int top, uint64_t *fixed, int *fixed_tier, uint64_t *cells,
) noexcept nogil:
    cdef int tier, cached, depth = sorter.depth[row], first = LEAF
    cdef int64_t j, d = rows.d
    cdef uint64_t differing
    if depth == SETTLED:
        return
    while depth < DEEPEST and not all_zeros:
        tier = depth // TIER
        cached = tier % CACHED_TIERS
        if fixed_tier[0] != tier:
            kernels().fix(rows, slot, unit_of_tier(top, tier), fixed)
            fixed_tier[0] = tier
        if writer.shift_tiers[cached] != tier:
            for j in range(d):
                writer.shifts[cached][j] = random_word(sorter.key, tier * d + j)
            writer.shift_tiers[cached] = tier
        differing = kernels().shift(fixed, writer.shifts[cached], d, cells)
        differing = differing >> (64 - TIER) << (64 - TIER) << (depth % TIER)
        if differing:
            first = depth + 1 + leading_zeros(differing)
            break
        depth = (tier + 1) * TIER
    if first == LEAF:  # the row never leaves the path of zeros
        memset(writer.record + 1, 0, sorter.words * sizeof(uint64_t))
    else:
        sorter.write_stretch(cells, first, writer.record + 1)
    writer.record[0] = <uint64_t>sorter.place[row] << 16 | first
    writer.record[sorter.words + 1] = row
    writer.record += sorter.words + 2
