"""Weighted sums of each column and of its squares, which do not depend on the order of rows.

Every term is cut into digits at fixed binary places, and digits add up exactly. A sum keeps the
N_DIGITS places from the highest that any of its terms reaches, so at least 56 bits of the largest.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

import numpy as np

DIGIT_BITS = 28  # so that the digits of 2**36 rows add up in an int64
N_DIGITS = 3
_LOWEST_PLACE = -1022 // DIGIT_BITS + 1
_MOST_ROWS = 1 << (53 - DIGIT_BITS)  # a call adds its digits in doubles


cdef extern from *:
    """
    /* A column's two sums side by side. The digits stay at their places until the end. */
    typedef double Pair __attribute__((vector_size(16), aligned(8)));
    typedef struct { Pair largest, factor, first, second, third; } Sums;

    static inline __attribute__((always_inline))
    void take_value(Sums *sums, double offset, double weight, int adding) {
        Pair term = {weight * offset, weight * offset * offset}, digit;
        if (!adding) {
            double size = __builtin_fabs(term[0]);
            sums->largest[0] = size > sums->largest[0] ? size : sums->largest[0];
            sums->largest[1] = term[1] > sums->largest[1] ? term[1] : sums->largest[1];
            return;
        }
        /* Adding and subtracting 1.5 * 2^(52 + p) rounds to a multiple of 2^p. */
        term *= sums->factor;
        sums->first += digit = (term + 0x1.8p52) - 0x1.8p52;
        term -= digit;
        sums->second += digit = (term + 0x1.8p24) - 0x1.8p24;
        term -= digit;
        sums->third += (term + 0x1.8p-4) - 0x1.8p-4;
    }
    """
    ctypedef struct Sums:
        pass
    void take_value(Sums *sums, double offset, double weight, bint adding) noexcept nogil


def top_places(largest):
    """The place of the first digit of terms up to this size; all higher digits round to zero."""
    places = np.frexp(largest)[1].astype(np.int64) // DIGIT_BITS
    return np.where(largest > 0, np.maximum(places, _LOWEST_PLACE), _LOWEST_PLACE)


def column_sums(
    const cython.floating[::1] values,
    const int64_t[::1] starts,
    const int32_t[::1] columns,
    const double[::1] weights,
    const double[::1] origin,
):
    """Of weight × (value - origin), and of that times (value - origin) again.

    Rows are laid out as in `SparseRows`; without `columns`, each has all its values. Return the
    largest term of each sum, shaped (d, 2), and the sums' digits, shaped (d, 2, N_DIGITS).
    """
    cdef int64_t n = weights.shape[0], d = origin.shape[0], i, j, at, following
    if starts.shape[0] != n + 1 or n > _MOST_ROWS:
        raise ValueError("the rows are too many, or do not fit their weights")
    table = np.zeros((d, 2 + N_DIGITS, 2))
    cdef double[:, :, ::1] fields = table
    cdef Sums *sums = <Sums *>&fields[0, 0, 0]
    # A zero that is not stored still has a term where the origin is not zero. `d` ends the list.
    cdef const int64_t[::1] moved = np.append(np.flatnonzero(origin), d).astype(np.int64)
    cdef bint adding, dense = columns is None
    cdef double weight
    for adding in (False, True):
        with nogil:
            for i in range(n):
                weight, following = weights[i], 0
                if dense:
                    for j in range(d):
                        take_value(sums + j, values[starts[i] + j] - origin[j], weight, adding)
                    continue
                for at in range(starts[i], starts[i + 1] + 1):
                    j = columns[at] if at < starts[i + 1] else d
                    while moved[following] < j:
                        take_value(
                            sums + moved[following], -origin[moved[following]], weight, adding
                        )
                        following += 1
                    if j < d:
                        following += moved[following] == j
                        take_value(sums + j, values[at] - origin[j], weight, adding)
        table[:, 1] = np.ldexp(1.0, -DIGIT_BITS * top_places(table[:, 0]))
    digits = np.ldexp(table[:, 2:].transpose(0, 2, 1), DIGIT_BITS * np.arange(N_DIGITS))
    return table[:, 0], digits.astype(np.int64)
