"""Approximate nearest centers, with answers that only improve as centers are added."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, ldexp
from libc.string cimport memset

from ..._core.simd cimport GOLDEN_STEP, HASHES, address, kernels, mix_bits, view_rows
from .grid cimport TIER, prefetch, random_word, side_exponent, unit_of_tier

import math

import numpy as np

from ..._util.random import random_bits, stream_key


cdef enum:
    REMEMBERED = 256  # distances per query, as tables and scales meet the same centers

# A point's way down the scales of one table.
ctypedef struct Path:
    double projected[HASHES]
    uint64_t cells[HASHES]
    uint64_t key
    uint64_t name  # of its bucket at the last scale visited

ctypedef struct Query:
    const RowsView *rows
    int64_t slot
    const double *centers
    Hit best
    int32_t seen[REMEMBERED]
    double distances[REMEMBERED]


@cython.final
cdef class HashIndex:
    """Hash tables at the scales of a box, for a set of centers that the caller appends to.

    The tables follow from the arguments and the centers, so they are never stored.
    """

    def __cinit__(self, CenterSet centers not None, box, double c, seed):
        cdef int scale
        cdef double radius
        if box.d != centers.d:
            raise ValueError(f"the centers have {centers.d} columns, not {box.d}")
        n_tables = max(math.ceil(32 / (c * c)), 4)
        directions = np.empty((n_tables, box.d * HASHES))
        for table in range(n_tables):
            directions[table] = near_normals(stream_key(seed, f"lsh {table}"), box.d * HASHES)
        self.direction_store = directions
        self.directions = <const double *>address(directions)
        self.top = box.top + ((box.d - 1).bit_length() + 1) // 2 + 1  # twice the box's diagonal
        for scale in range(DEEPEST):
            # A bucket is 4 R wide. R halves from scale to scale, which uses up a factor 2 of c.
            radius = ldexp(c / 2, side_exponent(self.top, scale + 1) - 2)
            self.reach[scale] = radius * radius
        self.centers = centers
        self.box = box
        self.c = c
        self.seed = seed
        self.key = stream_key(seed, "lsh")
        self.n_tables = n_tables

    def search_all(self, points):
        """Centers and squared distances. Threads may call this at the same time."""
        cdef RowsView rows
        cdef int64_t i, count = view_rows(points, self.centers.d, &rows)
        cdef Hit hit
        if not self.n_indexed:
            raise ValueError("there are no centers yet")
        labels = np.empty(count, np.int64)
        distances = np.empty(count)
        cdef int64_t[::1] label_view = labels
        cdef double[::1] distance_view = distances
        with nogil:
            for i in range(count):
                hit = self.search(&rows, i, 0)
                label_view[i] = hit.center
                distance_view[i] = hit.distance
        return labels, distances

    cpdef int index_until(self, int64_t count) except -1:
        cdef int table
        while self.n_indexed < min(count, self.centers.count):
            self.make_room()
            for table in range(self.n_tables):
                self.index(table, self.n_indexed)
            self.n_indexed += 1
            PyErr_CheckSignals()
        return 0

    cdef int make_room(self) except -1:
        """Make room for a center, which starts one bucket and one list at most in each table."""
        cdef Bucket *old = self.buckets
        cdef int64_t slot, size, old_slots = self.n_slots
        if 2 * (self.n_buckets + self.n_tables) > old_slots:
            size = max(2 * old_slots, 256)
            store = np.zeros(size * sizeof(Bucket), np.uint8)
            self.buckets = <Bucket *>address(store)
            self.n_slots = size
            for slot in range(old_slots):
                if old[slot].name:
                    self.find(old[slot].name)[0] = old[slot]
            self.bucket_store = store
        if self.n_lists + self.n_tables > self.list_room:
            size = 2 * (self.n_lists + self.n_tables)
            if size >= 2 ** 31:
                raise ValueError("this MonotoneLSH is full; use a larger c, or fewer centers")
            store = np.full((size, BUCKET), -1, np.int32)
            if self.n_lists:
                store[:self.list_room] = self.list_store
            self.lists = <int32_t *>address(store)
            self.list_room = size
            self.list_store = store
        return 0

    cdef Bucket *find(self, uint64_t name) noexcept nogil:
        """The bucket of that name, or the empty slot where it belongs."""
        cdef uint64_t last = self.n_slots - 1, slot = name >> 1 & last
        while self.buckets[slot].name and self.buckets[slot].name != name:
            slot = (slot + 1) & last
        return self.buckets + slot

    cdef void index(self, int table, int64_t center) noexcept nogil:
        cdef int64_t d = self.centers.d
        cdef const double *exact = self.centers.exact
        cdef RowsView rows = RowsView(<const char *>exact, d, True)
        cdef Path path
        cdef Bucket *bucket
        cdef int32_t *rest
        cdef int scale, entry
        cdef bint may_start_list = True
        start_path(self, table, &rows, center, &path)
        for scale in range(DEEPEST):
            bucket = self.find(descend(&path, self.top, scale))
            if not bucket.name:
                bucket[0] = Bucket(path.name, <int32_t>center, -1)
                self.n_buckets += 1
                return
            if same_values(exact + center * d, exact + bucket.first * d, d):
                return
            if bucket.rest < 0:
                # A bucket with a child has a list, so a second one here is a clash of names.
                if not may_start_list:
                    continue
                bucket.rest = <int32_t>self.n_lists
                may_start_list = False
                self.n_lists += 1
            rest = self.lists + <int64_t>bucket.rest * BUCKET
            for entry in range(BUCKET):
                if rest[entry] < 0:
                    rest[entry] = <int32_t>center
                    break

    cdef Hit search(self, const RowsView *rows, int64_t slot, double enough) noexcept nogil:
        """The nearest center examined. It gives up looking once one is within `enough`."""
        cdef Query query
        cdef Path path
        cdef const Bucket *bucket
        cdef const int32_t *rest
        cdef int table, scale, entry
        cdef double distance
        query.rows = rows
        query.slot = slot
        query.centers = self.centers.exact
        query.best = Hit(0, INFINITY)
        memset(query.seen, 0xFF, sizeof(query.seen))
        examine(&query, 0)
        for table in range(self.n_tables):
            if query.best.distance <= enough:
                break
            start_path(self, table, rows, slot, &path)
            descend(&path, self.top, 0)
            for scale in range(DEEPEST):
                bucket = self.find(path.name)
                if not bucket.name:
                    break
                prefetch(
                    self.buckets + (descend(&path, self.top, scale + 1) >> 1 & (self.n_slots - 1))
                )
                distance = examine(&query, bucket.first)
                if bucket.rest < 0:
                    break
                rest = self.lists + <int64_t>bucket.rest * BUCKET
                for entry in range(BUCKET):
                    if distance <= max(self.reach[scale], enough) or rest[entry] < 0:
                        break
                    distance = examine(&query, rest[entry])
                if distance <= enough:
                    break
        return query.best


cdef inline void start_path(
    HashIndex index, int table, const RowsView *rows, int64_t slot, Path *path
) noexcept nogil:
    kernels().project(rows, slot, index.directions + table * rows.d * HASHES, path.projected)
    path.key = path.name = random_word(index.key, table)


cdef inline uint64_t descend(Path *path, int top, int scale) noexcept nogil:
    """Name the bucket at `scale`, which is the next one."""
    cdef RowsView projected
    cdef uint64_t halves = 0
    cdef int j, tier = scale // TIER
    if scale % TIER == 0:
        projected = RowsView(<const char *>path.projected, HASHES, True)
        kernels().fix(&projected, 0, unit_of_tier(top, tier), path.cells)
        for j in range(HASHES):
            path.cells[j] += random_word(path.key, tier * HASHES + j)
    for j in range(HASHES):
        halves = halves << 1 | path.cells[j] >> 63
        path.cells[j] <<= 1
    path.name = mix_bits(path.name + (halves + 1) * GOLDEN_STEP) | 1
    return path.name


cdef inline double examine(Query *query, int32_t center) noexcept nogil:
    cdef int memory = center & (REMEMBERED - 1)
    cdef double distance
    if query.seen[memory] != center:
        distance = kernels().distance(query.rows, query.slot, query.centers + center * query.rows.d)
        query.seen[memory] = center
        query.distances[memory] = distance
        if distance < query.best.distance:
            query.best = Hit(center, distance)
    return query.distances[memory]


cdef inline bint same_values(const double *a, const double *b, int64_t d) noexcept nogil:
    cdef int64_t j
    for j in range(d):
        if a[j] != b[j]:
            return False
    return True


cdef near_normals(key, count):
    """Sums of twelve uniform numbers: close to normal, and the same bits on every machine."""
    total = np.zeros(count)
    for term in range(12):
        total += random_bits(key, term * count, (term + 1) * count) >> np.uint64(32)
    return total * 2.0 ** -32 - 6
