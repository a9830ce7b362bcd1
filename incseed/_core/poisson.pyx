"""Draws rows by a hash of their numbers, so that the way a pass is cut changes nothing."""

from libc.stdint cimport int64_t, uint64_t

from .simd cimport GOLDEN_STEP, mix_bits

import numpy as np


def poisson_sample(
    uint64_t key, int64_t first_row, int64_t count, const double[::1] weights, double rate,
    int n_buckets,
):
    """Take each row with the chance min(rate × weight, 1), and deal those into buckets at random.

    Return their positions and their buckets. No weights means 1.
    """
    if weights is not None and weights.shape[0] != count:
        raise ValueError("there must be one weight per row")
    cdef int64_t[::1] positions = np.empty(count, np.int64), buckets = np.empty(count, np.int64)
    cdef int64_t i, taken = 0
    cdef uint64_t word
    cdef double chance = rate * 2.0 ** 52
    with nogil:
        for i in range(count):
            word = mix_bits(key + (first_row + i) * GOLDEN_STEP)
            if weights is not None:
                chance = rate * weights[i] * 2.0 ** 52 if weights[i] else 0
            positions[taken] = i
            buckets[taken] = (word & 4095) * n_buckets >> 12
            taken += <int64_t>(word >> 12) < chance
    return np.asarray(positions[:taken]), np.asarray(buckets[:taken])
