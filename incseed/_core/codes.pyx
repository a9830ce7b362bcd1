"""Encodes rows in 7 bits a value, and searches an inverted file of encoded centers.

kernels.h describes a code. An encoded row is its code followed by its probes, which are the numbers
of its nearest coarse centroids as uint16. Every result has the same bits on every machine.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t
from libc.string cimport memset

from .simd cimport (
    MAX_WIDTH, MOST_CELLS, RANKED, CodeFrame, CodeLists, Codes, RowsView, address, kernels,
    strip_words, view_rows,
)

import numpy as np

MAX_CELLS = MOST_CELLS - MAX_WIDTH


cdef enum:
    BATCH_BYTES = 1 << 19  # Codes are searched for in batches of this size, which stay in cache.
    ROWS_PER_LIST = 48  # A batch is larger if fewer rows than this would share a list.


@cython.final
cdef class Coder:
    """Codes rows as `(row - origin) * scale`."""

    cdef CodeFrame frame
    cdef readonly object origin
    cdef readonly double scale
    cdef readonly int64_t words, code_bytes

    def __cinit__(self, origin, double scale):
        self.origin = np.ascontiguousarray(origin, np.float64)
        self.scale = scale
        self.words = (len(origin) + 15) // 16 * 4
        self.code_bytes = 4 * self.words + 8
        self.frame = CodeFrame(<const double *>address(self.origin), scale, len(origin), self.words)

    def __reduce__(self):
        return Coder, (self.origin, self.scale)

    def row_bytes(self, int n_probes):
        return self.code_bytes + (n_probes + 1) // 2 * 4

    def encode(self, points, Lists centroids=None, int n_probes=0):
        """Encode dense rows, each with its `n_probes` nearest `centroids`, which are one list."""
        cdef RowsView rows
        cdef int64_t i, first = 0, size, count = view_rows(points, self.frame.d, &rows)
        cdef int64_t n_centroids = 0 if centroids is None else len(centroids.members)
        if not 0 <= n_probes <= n_centroids <= MAX_CELLS or (
            n_probes and (centroids.lists.count != 1 or centroids.coder.words != self.words)
        ):
            raise ValueError("the centroids do not fit the probes")
        cdef int64_t stride = self.row_bytes(n_probes)
        encoded = np.empty((count, stride), np.uint8)
        cdef uint8_t *out = <uint8_t *>address(encoded)
        cdef float[::1] moved = np.empty(4 * self.words, np.float32)
        cdef int64_t n_keys = (RANKED + MAX_WIDTH) * (n_centroids + MAX_WIDTH)
        cdef float[::1] keys = np.empty(n_keys, np.float32)
        cdef Codes codes = Codes(out, stride, self.words)
        with nogil:
            while first < count:
                size = min(RANKED, count - first)
                codes.data = out + first * stride
                for i in range(first, first + size):
                    memset(out + (i + 1) * stride - 4, 0, 4)
                    kernels().encode(&rows, i, &self.frame, &moved[0], out + i * stride)
                if n_probes:
                    kernels().rank_centroids(
                        &codes, size, &centroids.lists, n_probes, &keys[0],
                        <char *>out + first * stride + self.code_bytes, stride,
                    )
                first += size
        return encoded

    def probes(self, encoded):
        """Return a view of the rows' probes. An odd number of them is followed by a zero."""
        return encoded.view(np.uint16)[:, self.code_bytes // 2:]


cdef Codes view_codes(Coder coder, const uint8_t[:, ::1] encoded, int n_probes) except *:
    if encoded.shape[1] < coder.row_bytes(n_probes) or encoded.shape[1] % 4:
        raise ValueError("these rows were encoded by another coder")
    return Codes(<const uint8_t *>address(encoded), encoded.shape[1], coder.words)


@cython.final
cdef class Lists:
    """List c has the coded centers `encoded[members[edges[c]:edges[c + 1]]]`."""

    cdef CodeLists lists
    cdef readonly Coder coder
    cdef const int32_t[::1] members
    cdef object held  # This keeps alive what `lists` points into.

    def __cinit__(self, Coder coder not None, encoded, members, edges):
        cdef Codes codes = view_codes(coder, encoded, 0)
        members = np.array(members, np.int32)
        edges = np.array(edges, np.int64)
        lengths = np.diff(edges)
        if edges[0] or lengths.min() < 0 or lengths.sum() != len(members):
            raise ValueError("the edges do not fit the members")
        if not 0 <= members.min() <= members.max() < len(encoded):
            raise IndexError("there is no such center")
        cdef int64_t c, width = kernels().width, length = strip_words(coder.words) * width
        first_strips = np.concatenate([[0], np.cumsum((lengths + width - 1) // width)])
        memory = np.empty(first_strips.max() * length + 16, np.int32)
        cdef int32_t *strips = <int32_t *>((<size_t>address(memory) + 63) // 64 * 64)
        self.coder = coder
        self.members = members
        self.held = (memory, edges, first_strips)
        self.lists = CodeLists(
            strips, <int64_t *>address(edges), <int64_t *>address(first_strips), len(lengths)
        )
        with nogil:
            for c in range(self.lists.count):
                kernels().pack_list(
                    &codes, &self.members[0] + self.lists.edges[c],
                    self.lists.edges[c + 1] - self.lists.edges[c],
                    strips + self.lists.first_strips[c] * length,
                )

    def nearest(self, encoded, int n_probes):
        """Return each row's nearest center on the lists that it probes, and their codes' D².

        With no probes, all rows search list 0. A row whose lists are all empty gets -1.
        """
        cdef Codes codes = view_codes(self.coder, encoded, n_probes)
        cdef int64_t i, size, first = 0, count = len(encoded), n_lists = self.lists.count
        cdef int64_t shared = ROWS_PER_LIST * n_lists // (n_probes + 1)
        cdef int64_t room = max(min(max(BATCH_BYTES // codes.stride, shared), count), 1)
        labels = np.empty(count, np.int64)
        distances = np.empty(count)
        cdef int64_t *label_data = <int64_t *>address(labels)
        cdef double *distance_data = <double *>address(distances)
        cdef int32_t[::1] slots = np.empty(room * max(n_probes, 1), np.int32)
        cdef int32_t[::1] starts = np.empty(n_lists + 2, np.int32)
        cdef int32_t[::1] places = np.empty(room, np.int32)
        cdef float[::1] found = np.empty(room, np.float32)
        cdef float[::1] memory = np.empty(2 * MAX_WIDTH * (room + 1), np.float32)
        cdef float *best_so_far = <float *>((<size_t>&memory[0] + 63) // 64 * 64)
        cdef double unscale = 1 / (self.coder.scale * self.coder.scale)
        with nogil:
            while first < count:
                size = min(room, count - first)
                if not sort_by_probe(&codes, size, n_probes, n_lists, &slots[0], &starts[0]):
                    with gil:
                        raise IndexError("a row probes a list that does not exist")
                kernels().search_lists(
                    &codes, size, &self.lists, &slots[0], &starts[0], best_so_far, &places[0],
                    &found[0],
                )
                for i in range(size):
                    label_data[first + i] = self.members[places[i]] if places[i] >= 0 else -1
                    distance_data[first + i] = found[i] * unscale
                first += size
                codes.data += size * codes.stride
        return labels, distances


cdef bint sort_by_probe(
    const Codes *codes, int64_t count, int n_probes, int64_t n_lists, int32_t *slots,
    int32_t *starts,
) noexcept nogil:
    """Set the rows that probe list c as slots[starts[c]:starts[c + 1]]. Fail on a bad probe."""
    cdef const uint8_t *tails = codes.data + 4 * codes.words + 8
    cdef const uint16_t *probes
    cdef uint16_t only = 0
    cdef int64_t i, j, each = max(n_probes, 1)
    memset(starts, 0, 4 * (n_lists + 2))
    for i in range(count):
        probes = <const uint16_t *>(tails + i * codes.stride) if n_probes else &only
        for j in range(each):
            if probes[j] >= n_lists:
                return False
            starts[probes[j] + 2] += 1
    for i in range(n_lists):
        starts[i + 2] += starts[i + 1]
    for i in range(count):
        probes = <const uint16_t *>(tails + i * codes.stride) if n_probes else &only
        for j in range(each):
            slots[starts[probes[j] + 1]] = <int32_t>i
            starts[probes[j] + 1] += 1
    return True
