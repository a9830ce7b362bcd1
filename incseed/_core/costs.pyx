"""Costs of prefixes of the centers, summed without rounding.

A sum is a row of LIMBS integers: a fixed-point number that spans all of float64. Such rows add and
subtract exactly, so neither the order of the terms nor cancellation can change a result.
"""

from libc.math cimport ldexp
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np


cdef enum:
    # A significand fits in three limbs at any shift, and 2**37 terms fit in a limb.
    BITS = 26
    MASK = (1 << 26) - 1
    WIDTH = 82

LIMBS = WIDTH


cdef inline void add(int64_t *limbs, double value, int64_t sign) noexcept nogil:
    cdef uint64_t bits, one = 1
    memcpy(&bits, &value, 8)
    cdef uint64_t exponent = (bits >> 52) & 2047, significand = bits & ((one << 52) - 1)
    if exponent:
        significand |= one << 52
        exponent -= 1
    cdef uint64_t shift = exponent % BITS, upper = significand >> (BITS - shift)
    limbs += exponent // BITS
    limbs[0] += sign * <int64_t>((significand << shift) & MASK)
    limbs[1] += sign * <int64_t>(upper & MASK)
    limbs[2] += sign * <int64_t>(upper >> BITS)


def total_cost(const double[::1] weights, const double[::1] distances):
    """The sum of weight × distance, as limbs."""
    if weights.shape[0] != distances.shape[0]:
        raise ValueError("there must be one weight per distance")
    cdef int64_t[::1] limbs = np.zeros(WIDTH, np.int64)
    cdef int64_t i
    with nogil:
        for i in range(weights.shape[0]):
            add(&limbs[0], weights[i] * distances[i], 1)
    return np.asarray(limbs)


def exact_sum(const double[::1] values):
    """The sum of values that are not negative: the same in any order, and faster than `fsum`."""
    cdef int64_t[:, ::1] limbs = np.zeros((1, WIDTH), np.int64)
    cdef int64_t i
    with nogil:
        for i in range(values.shape[0]):
            add(&limbs[0, 0], values[i], 1)
    return float(to_floats(limbs)[0])


def add_cost_changes(
    pairs, const double[::1] weights, double[::1] distances, int64_t[:, ::1] changes
):
    """Lower `distances` by some centers in turn, and note what each adds to the cost, as limbs.

    `pairs` has each center that is nearer to a row than that, those of a row in order of centers.
    """
    cdef const int64_t[:] slots = pairs["slot"], items = pairs["item"]
    cdef const double[:] lower = pairs["distance"]
    cdef int64_t i, slot, n = distances.shape[0], count = changes.shape[0]
    if weights.shape[0] != n or changes.shape[1] != WIDTH:
        raise ValueError("there must be one weight and one distance per row, and whole sums")
    with nogil:
        for i in range(slots.shape[0]):
            slot = slots[i]
            if 0 <= slot < n and 0 <= items[i] < count and lower[i] < distances[slot]:
                add(&changes[items[i], 0], weights[slot] * distances[slot], -1)
                add(&changes[items[i], 0], weights[slot] * lower[i], 1)
                distances[slot] = lower[i]


def to_floats(const int64_t[:, ::1] sums):
    """Round sums that are not negative. A larger sum never gives a smaller float."""
    if sums.shape[1] != WIDTH:
        raise ValueError(f"a sum must have {WIDTH} limbs")
    result = np.zeros(sums.shape[0])
    cdef double[::1] values = result
    cdef int64_t i, j, carry
    for i in range(sums.shape[0]):
        carry = 0
        for j in range(WIDTH):
            carry += sums[i, j]
            if carry:
                values[i] += ldexp(<double>(carry & MASK), j * BITS - 1074)
                carry >>= BITS
    return result
