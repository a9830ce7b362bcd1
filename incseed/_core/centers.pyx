"""`CenterSet` is a growing set of centers, in which rows can be searched for exactly."""

cimport cython

from .search cimport distance_between
from .simd cimport GROUP, TableView, address, view_table

import numpy as np

from .._util.rows import SparseSlots, as_dense, as_sparse
from .._util.threads import products
from .indexer import Indexer


@cython.final
cdef class CenterSet:
    """Holds centers in float64, in order of arrival, each with its row number.

    It takes points in either form, and converts those that are not in its own.
    """

    def __cinit__(self, int64_t d, bint sparse=False):
        self.d = d
        self.sparse = sparse
        self.indexer = Indexer()
        self.ranking_indexer = Indexer()
        self.point_store = SparseSlots(0, d, np.float64) if sparse else np.empty((0, d))
        self.row_store = np.empty(0, np.int64)

    def __len__(self):
        return self.count

    def __reduce__(self):
        return CenterSet, (self.d, self.sparse), (self.stored, self.rows, self.indexer.expected)

    def __setstate__(self, state):
        points, rows, self.indexer.expected = state
        self.append(points, rows)

    @property
    def stored(self):
        """The centers in the set's own form."""
        return self.point_store.first(self.count) if self.sparse else self.points

    @property
    def points(self):
        """The centers as an array: a view, unless they are sparse."""
        return read_only(as_dense(self.point_store[:self.count]))

    @property
    def rows(self):
        return read_only(self.row_store[:self.count])

    @property
    def row_values(self):
        """The values that a center stores, on average."""
        if not self.sparse:
            return self.d
        return int((self.point_store.stops - self.point_store.starts).sum()) // max(self.count, 1)

    @property
    def row_products(self):
        """The multiply-adds that it takes at most to search for one row."""
        return products(self.count, self.row_values)

    def dense(self, start, stop, dtype):
        """Return a copy of some centers, as an array."""
        return as_dense(self.point_store[start:min(stop, self.count)].astype(dtype))

    def part(self, start, stop):
        """Return some centers as a set of their own."""
        cdef CenterSet part = CenterSet(self.d, self.sparse)
        part.append(self.point_store[start:min(stop, self.count)], self.rows[start:stop])
        return part

    def append(self, points, rows=-1):
        """Add centers. If the call is interrupted, none is added."""
        cdef int64_t count = self.count + len(points)
        if count == self.count:
            return
        if count >= 2 ** 31 - 4 * GROUP:
            raise ValueError("at most 2**31 centers are supported")
        if count > len(self.row_store):
            room = max((4 if count * self.d < 2 ** 22 else 2) * count if self.count else count, 16)
            point_store = (
                SparseSlots(room, self.d, np.float64) if self.sparse else np.empty((room, self.d))
            )
            row_store = np.empty(room, np.int64)
            point_store[:self.count] = self.point_store[:self.count]
            row_store[:self.count] = self.row_store[:self.count]
            if not self.sparse:
                self.exact = <const double *>address(point_store)
            self.point_store = point_store
            self.row_store = row_store
        self.point_store[self.count:count] = self.in_own_form(points)
        self.row_store[self.count:count] = rows
        self.count = count

    def in_own_form(self, points):
        return as_sparse(points) if self.sparse else as_dense(points)

    def search(self, points, slots=None, heights=None):
        """Begin a search for `points`, which must be dense or sparse as the set is."""
        if not self.count:
            raise ValueError("there are no centers yet")
        items = self.stored if self.sparse else self.point_store[:self.count]
        return self.indexer.search(items, points, slots, None, heights)

    def nearest(self, points, slots=None, limits=None):
        """Return each row's nearest center and its squared distance. Ties go to the first.

        `slots` selects rows. A row with no center within its limit gets -1 and the limit.
        """
        return self.search(self.in_own_form(points), slots).nearest(slots, limits)

    def ranked(self, points, int64_t rank):
        """Return each row's `rank` nearest centers in order, and their squared distances."""
        indexer = self.ranking_indexer
        points = self.in_own_form(points)
        indexer.expected = self.indexer.expected
        return indexer.search(self.stored, points, None, rank=rank).ranked(rank)

    def distances(self, points, const int64_t[::1] labels):
        """Return each row's squared distance to the center that its label names."""
        cdef TableView rows, items
        points = self.in_own_form(points)
        centers = self.stored
        cdef int64_t i, k = self.count, count = view_table(points, self.d, &rows)
        view_table(centers, self.d, &items)
        if count != len(labels) or (count and not 0 <= np.min(labels) <= np.max(labels) < k):
            raise ValueError("each row must have the label of a center")
        cdef double[::1] found = np.empty(count)
        with nogil:
            for i in range(count):
                found[i] = distance_between(&rows, i, &items, labels[i])
        return np.asarray(found)

    def pairs_below(self, points, limits):
        """List each (row, center, squared distance) below the row's limit, as `Search.pairs`."""
        return self.search(self.in_own_form(points)).pairs(limits, None)


cdef read_only(view):
    view.flags.writeable = False
    return view
