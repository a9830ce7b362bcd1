"""Weighted sums of each column and of its squares, which do not depend on the order of rows.

Every term is cut into digits at fixed binary places, and digits add up exactly. A sum keeps the
N_DIGITS places from the highest that any of its terms reaches, so at least 56 bits of the largest.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

import numpy as np

cdef enum:
    BITS = 28  # per digit, so that those of 2**36 rows add up in an int64
    DIGITS = 3

DIGIT_BITS, N_DIGITS = BITS, DIGITS
_LOWEST_PLACE = -1022 // BITS + 1
_MOST_ROWS = 1 << (53 - BITS)  # a call adds its digits in doubles

cdef double ROUNDER = 1.5 * 2.0 ** 52  # adding and subtracting it rounds to an integer

cdef struct Sum:
    double largest
    double factor  # brings the highest place to 1
    double digits[DIGITS]


def top_places(largest):
    """The place of the first digit of terms up to this size; all higher digits round to zero."""
    places = np.frexp(largest)[1].astype(np.int64) // BITS
    return np.where(largest > 0, np.maximum(places, _LOWEST_PLACE), _LOWEST_PLACE)


cdef inline void take(Sum *total, double term, bint adding) noexcept nogil:
    cdef double digit
    cdef int place
    if not adding:
        total.largest = max(total.largest, fabs(term))
        return
    term *= total.factor
    for place in range(DIGITS):
        digit = (term + ROUNDER) - ROUNDER
        total.digits[place] += digit
        term = (term - digit) * (1 << BITS)


cdef inline void take_value(Sum *pair, double offset, double weight, bint adding) noexcept nogil:
    take(pair, weight * offset, adding)
    take(pair + 1, weight * offset * offset, adding)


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
    table = np.zeros((d, 2, 2 + DIGITS))
    cdef double[:, :, ::1] fields = table
    cdef Sum *sums = <Sum *>&fields[0, 0, 0]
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
                        take_value(sums + 2 * j, values[starts[i] + j] - origin[j], weight, adding)
                    continue
                for at in range(starts[i], starts[i + 1] + 1):
                    j = columns[at] if at < starts[i + 1] else d
                    while moved[following] < j:
                        take_value(
                            sums + 2 * moved[following], -origin[moved[following]], weight, adding
                        )
                        following += 1
                    if j < d:
                        following += moved[following] == j
                        take_value(sums + 2 * j, values[at] - origin[j], weight, adding)
        table[..., 1] = np.ldexp(1.0, -BITS * top_places(table[..., 0]))
    return table[..., 0], table[..., 2:].astype(np.int64)
