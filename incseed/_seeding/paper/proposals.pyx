"""Drawing and testing the candidates of rejection sampling."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t, uint32_t, uint64_t

from ..._core.simd cimport RowsView, kernels, view_rows
from .grid cimport random_word, uniform
from .lsh cimport HashIndex
from .multi_tree cimport Forest

import numpy as np


cdef enum:
    BATCH = 4096  # draws between two looks at Ctrl-C


def distances_to(const double[::1] center, points):
    """The squared distance of each row."""
    cdef RowsView rows
    cdef int64_t i, count = view_rows(points, center.shape[0], &rows)
    distances = np.empty(count)
    cdef double[::1] out = distances
    with nogil:
        for i in range(count):
            out[i] = kernels().distance(&rows, i, &center[0])
    return distances


@cython.final
cdef class Proposals:
    """Rows drawn by weight × bound, each with a height that is uniform below its bound.

    One is accepted if, when its turn comes, both its bound and its squared distance in the index
    are above its height. Those only fall, so a proposal that has had its turn never passes again.
    """

    cdef Forest tree
    cdef uint32_t[::1] rows
    cdef double[::1] heights
    cdef object points
    cdef RowsView view

    def __cinit__(self, Forest tree not None, feed, uint64_t key, int64_t size):
        cdef int64_t i, j
        cdef double height
        if not tree.any_left():
            raise ValueError("no row is left to propose")
        self.tree = tree
        self.rows = rows = feed.scratch.zeros(size, np.uint32)
        self.heights = feed.scratch.zeros(size, np.float64)
        with nogil:
            for i in range(size):
                self.rows[i] = <uint32_t>tree.masses.draw(random_word(key, 2 * i))
                if i % BATCH == BATCH - 1 or i == size - 1:
                    # In a loop of their own, the misses of the cache overlap.
                    for j in range(i - i % BATCH, i + 1):
                        height = uniform(random_word(key, 2 * j + 1))
                        self.heights[j] = height * tree.bound(self.rows[j])
                    with gil:
                        PyErr_CheckSignals()
        self.points = feed.fetch(rows)
        view_rows(self.points, -1, &self.view)

    def test(self, HashIndex index not None, int64_t start, int64_t stop, int64_t most):
        """Make centers of up to `most` of the proposals start:stop; return where to go on.

        The tree and the index must be up to date with the centers, and are so afterwards.
        """
        cdef int64_t i = start
        if not (0 <= start <= stop <= self.rows.shape[0] and index.n_indexed):
            raise IndexError("there are no such proposals")
        while most > 0:
            with nogil:
                while i < stop and not self.passes(index, i):
                    i += 1
            if i == stop:
                break
            index.centers.append(self.points[i:i + 1], self.rows[i])
            index.index_until(index.centers.count)
            self.tree.open_row(self.rows[i])
            i += 1
            most -= 1
        return i

    cdef bint passes(self, HashIndex index, int64_t i) noexcept nogil:
        cdef double height = self.heights[i]
        return (
            self.tree.bound(self.rows[i]) > height
            and index.search(&self.view, i, height).distance > height
        )
