# Nested, randomly shifted grids of any depth, and the random words they are made from.
#
# Level 0 is a box of side 2**top that holds all rows. The levels from 1 on come in tiers. A tier
# has its own shift, which is added to 64-bit fixed-point coordinates; the upper bits then say,
# level by level, in which half of its cell a coordinate lies. A tier starts with the side at which
# the one before it ends, so a cell meets two of its cells per column at most, and one bit tells
# them apart.

from libc.stdint cimport int64_t, uint64_t

from ..._core.simd cimport GOLDEN_STEP, mix_bits


cdef extern from *:
    int leading_zeros "__builtin_clzll"(unsigned long long) nogil
    void prefetch "__builtin_prefetch"(const void *) nogil

cdef enum:
    MOST_TREES = 32
    TIER = 32  # levels
    TIERS = 48  # enough to get from the largest value allowed to the smallest float64
    DEEPEST = TIER * TIERS
    LEAF = DEEPEST + 1  # the level that equal rows share


cdef inline int unit_of_tier(int top, int tier) noexcept nogil:
    """The exponent of the lowest fixed-point bit."""
    return top - (TIER - 1) * tier - 63


cdef inline int side_exponent(int top, int level) noexcept nogil:
    return top - (level - 1) + (level - 1) // TIER if level else top


cdef inline uint64_t random_word(uint64_t key, uint64_t index) noexcept nogil:
    return mix_bits(key + index * GOLDEN_STEP)


cdef inline double uniform(uint64_t word) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<int64_t>(word >> 12) + 0.5) / 4503599627370496.0
