"""Choice of the instruction set, and the kernels that work on a block of rows alone."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_CheckBuffer, PyObject_GetBuffer,
)
from libc.math cimport fabs, sqrt
from libc.string cimport strcmp

import os

import numpy as np


cdef extern from "kernels.h":
    const Kernels *incseed_avx512_vnni()
    const Kernels *incseed_avx512()
    const Kernels *incseed_avx2_vnni()
    const Kernels *incseed_avx2()
    const Kernels *incseed_dotprod()
    const Kernels *incseed_baseline()

LEVELS = ("baseline", "dotprod", "avx2", "avx2-vnni", "avx512", "avx512-vnni")
SMALLEST_DISTANCE = DISTANCE_FLOOR
FEW_CENTERS = FEW
NARROW = STRANDS

cdef const Kernels *tables[6]
tables[:] = [
    incseed_baseline(), incseed_dotprod(), incseed_avx2(), incseed_avx2_vnni(), incseed_avx512(),
    incseed_avx512_vnni(),
]
cdef const Kernels *chosen = tables[0]


cdef const Kernels *kernels() noexcept nogil:
    return chosen


def available_levels():
    """The instruction sets that this processor has, lowest first."""
    return [LEVELS[i] for i in range(len(LEVELS)) if tables[i] != NULL]


def current_level():
    return chosen.name.decode()


def speeds():
    """Multiply-adds per cycle, roughly; and how many of them the product of four bytes costs."""
    return 0.58 * chosen.lanes, chosen.word_cost


cdef choose_level(str highest):
    global chosen
    if highest not in LEVELS:
        raise ValueError(f"INCSEED_SIMD is {highest!r}; unset it or use one of {', '.join(LEVELS)}")
    for i in range(LEVELS.index(highest) + 1):
        if tables[i] != NULL:
            chosen = tables[i]


choose_level(os.environ.get("INCSEED_SIMD", "").strip().lower() or LEVELS[len(LEVELS) - 1])


cdef int64_t view_rows(object array, int64_t d, RowsView *rows) except -1:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    # NumPy spells out the byte order of arrays that h5py has typed.
    cdef const char *code = view.format + (view.format[0] in b"=<")
    # On Windows and on Apple's processors, NumPy takes longdouble for the same dtype as float64.
    cdef bint is_double = view.itemsize == 8 and (strcmp(code, "d") == 0 or strcmp(code, "g") == 0)
    try:
        if view.ndim != 2 or not (is_double or strcmp(code, "f") == 0):
            raise ValueError("rows must be a 2-D array of float32 or float64")
        if d >= 0 and view.shape[1] != d:
            raise ValueError(f"rows have {view.shape[1]} columns, not {d}")
        rows.data = <const char *>view.buf
        rows.d = view.shape[1]
        rows.is_double = is_double
        return view.shape[0]
    finally:
        PyBuffer_Release(&view)


cdef int64_t view_table(object points, int64_t d, TableView *table) except -1:
    table.starts = table.stops = table.columns = NULL
    if PyObject_CheckBuffer(points):
        return view_rows(points, d, &table.rows)
    if d >= 0 and points.d != d:
        raise ValueError(f"rows have {points.d} columns, not {d}")
    if (points.starts.itemsize, points.columns.itemsize) != (8, 4):
        raise ValueError("sparse rows need int64 starts and int32 columns")
    view_rows(points.values[None], -1, &table.rows)
    table.rows.d = points.d
    table.starts = <const int64_t *>address(points.starts)
    table.stops = <const int64_t *>address(points.stops)
    table.columns = <const int32_t *>address(points.columns)
    return len(points)


cdef void *address(object array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void *data = view.buf
    PyBuffer_Release(&view)
    return data


def all_within(points, double limit):
    """Whether every value is finite and no larger in size than `limit`."""
    cdef RowsView rows
    cdef int64_t count = view_rows(points, -1, &rows)
    cdef bint within
    with nogil:
        within = chosen.all_within(&rows, count, limit)
    return within


def nearest_of_few(points, centers):
    """Each row's nearest center and its squared distance, to 48 bits, without an index.

    It takes up to FEW_CENTERS, of under NARROW columns.
    """
    cdef RowsView rows
    cdef int64_t count = view_rows(points, centers.shape[1], &rows)
    if rows.d >= STRANDS or not 0 < len(centers) <= FEW:
        raise ValueError(f"it takes up to {FEW} centers of under {STRANDS} columns")
    columns = np.ascontiguousarray(centers[np.arange(FEW) % len(centers)].T, np.float64)
    labels = np.empty(count, np.int64)
    distances = np.empty(count)
    cdef int groups = (len(centers) + 3) // 4
    cdef const double *given = <const double *>address(columns)
    cdef int64_t *label_data = <int64_t *>address(labels)
    cdef double *distance_data = <double *>address(distances)
    with nogil:
        chosen.nearest_of_few(&rows, count, given, groups, label_data, distance_data)
    return labels, distances


def normalize(points, double[:, ::1] out):
    """Scale rows to unit length, leave rows of zeros as they are, and return how many those are."""
    cdef RowsView rows
    cdef int64_t i, zeros = 0, count = view_rows(points, out.shape[1], &rows)
    if count != out.shape[0]:
        raise ValueError("out must have the shape of points")
    with nogil:
        for i in range(count):
            zeros += not chosen.normalize(&rows, i, &out[i, 0])
    return zeros


def normalize_sparse(points, double[::1] out):
    """`normalize` for the values of sparse rows, with the bits that their dense copies get."""
    cdef TableView table, scaled, nothing
    cdef int64_t i, at, zeros = 0, none = 0, count = view_table(points, -1, &table)
    cdef double top, factor
    if table.columns == NULL or len(points.values) != out.shape[0]:
        raise ValueError("out must have the length of the values")
    scaled = nothing = table
    scaled.rows = RowsView(<const char *>address(out), table.rows.d, True)
    nothing.starts = nothing.stops = &none
    with nogil:
        for i in range(count):
            top = 0
            for at in range(table.starts[i], table.stops[i]):
                top = max(top, fabs(row_value(&table.rows, 0, at)))
            for at in range(table.starts[i], table.stops[i]):
                out[at] = row_value(&table.rows, 0, at) / top if top else 0
            zeros += not top
            factor = 1 / sqrt(chosen.sparse_distance(&scaled, i, &nothing, 0)) if top else 0
            for at in range(table.starts[i], table.stops[i]):
                out[at] *= factor
    return zeros


def digest(points, uint64_t first_row, bint with_zeros=True):
    """A block's term in the digest of a table: the sum of all terms, modulo 2**64."""
    cdef RowsView rows
    cdef int64_t count = view_rows(points, -1, &rows)
    cdef uint64_t term
    with nogil:
        term = chosen.digest(&rows, count, first_row, with_zeros)
    return term
