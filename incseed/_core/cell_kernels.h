/* Canonical kernels that place a row in a grid. Plain loops, which the compiler vectorises. */

INLINE uint64_t bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE void enclose_of(const char *data, int is_double, int64_t at, int64_t d,
                       double *restrict low, double *restrict high) {
    for (int64_t j = 0; j < d; j++) {
        double value = load_double(data, is_double, at + j);
        low[j] = value < low[j] ? value : low[j];
        high[j] = value > high[j] ? value : high[j];
    }
}

/* Widen a box to hold a row. IN rows[slot]. IN and OUT low[d], high[d]. */
KERNEL void enclose(const RowsView *rows, int64_t slot, double *low, double *high) {
    BY_TYPE(rows, enclose_of, slot * rows->d, rows->d, low, high);
}

INLINE uint64_t fingerprint_of(const char *data, int is_double, int64_t at, int64_t d) {
    uint64_t sum = 0, column = 0;
    for (int64_t j = 0; j < d; j++) {
        column += GOLDEN_STEP;
        uint64_t z = bits_of(load_double(data, is_double, at + j) + 0.0) + column; /* no -0.0 */
        MIX_BITS(z);
        sum += z;
    }
    return sum;
}

/* A hash of rows[slot]. Unlike `digest`, it mixes fully: it must tell near neighbors apart. */
KERNEL uint64_t fingerprint(const RowsView *rows, int64_t slot) {
    return BY_TYPE(rows, fingerprint_of, slot * rows->d, rows->d);
}

INLINE void fix_of(const char *data, int is_double, int64_t at, int64_t d, int64_t unit,
                   uint64_t *restrict fixed) {
    for (int64_t j = 0; j < d; j++) {
        uint64_t bits = bits_of(load_double(data, is_double, at + j));
        int64_t exponent = bits >> 52 & 0x7FF;
        uint64_t normal = exponent != 0, sign = -(bits >> 63);
        uint64_t size = (bits & 0xFFFFFFFFFFFFFu) | normal << 52;
        int64_t mantissa = (int64_t)((size ^ sign) - sign);
        int64_t up = exponent - (int64_t)normal - 1074 - unit;
        int64_t left = up > 0 ? up : 0, right = left - up;
        uint64_t floored = (uint64_t)(mantissa >> (right < 63 ? right : 63));
        fixed[j] = (floored << (left & 63)) & -(uint64_t)(left < 64);
    }
}

/* IN rows[slot], finite. OUT fixed[d]: floor(value / 2**unit) modulo 2**64, exactly, for any unit. */
KERNEL void fix(const RowsView *rows, int64_t slot, int unit, uint64_t *fixed) {
    BY_TYPE(rows, fix_of, slot * rows->d, rows->d, unit, fixed);
}

/* IN fixed[d], shifts[d]. OUT cells[d], their sums.
 * Returns the bits in which some column differs from that of a row of zeros. */
KERNEL uint64_t shift(const uint64_t *restrict fixed, const uint64_t *restrict shifts, int64_t d,
                      uint64_t *restrict cells) {
    uint64_t differing = 0;
    for (int64_t j = 0; j < d; j++) {
        cells[j] = fixed[j] + shifts[j];
        differing |= cells[j] ^ shifts[j];
    }
    return differing;
}

/* IN cells[d], tags[d]. OUT out[PLANES]: for each bit from `bit` down, the exclusive or of the tags
 * of the columns that have it set. */
KERNEL void planes(const uint64_t *cells, const uint64_t *tags, int64_t d, int bit, uint64_t *out) {
    uint64_t first = 0, second = 0, third = 0, mask = (uint64_t)1 << bit;
    for (int64_t j = 0; j < d; j++) {
        uint64_t cell = cells[j], tag = tags[j];
        first ^= cell & mask ? tag : 0;
        second ^= cell & mask >> 1 ? tag : 0;
        third ^= cell & mask >> 2 ? tag : 0;
    }
    out[0] = first, out[1] = second, out[2] = third;
}

#define CHAINS 4 /* independent sums, to hide the latency of an addition */

INLINE void project_of(const char *data, int is_double, int64_t at, int64_t d,
                       const double *directions, double *out) {
    Doubles sums[CHAINS][HASHES / HALF] = {{{0}}};
    int64_t j = 0;
    for (; j + CHAINS <= d; j += CHAINS) {
        UNROLLED for (int c = 0; c < CHAINS; c++) {
            double value = load_double(data, is_double, at + j + c);
            UNROLLED for (int v = 0; v < HASHES / HALF; v++)
                sums[c][v] += value * AT(const Doubles, directions + (j + c) * HASHES + v * HALF);
        }
    }
    for (; j < d; j++) {
        double value = load_double(data, is_double, at + j);
        UNROLLED for (int v = 0; v < HASHES / HALF; v++)
            sums[0][v] += value * AT(const Doubles, directions + j * HASHES + v * HALF);
    }
    UNROLLED for (int v = 0; v < HASHES / HALF; v++)
        AT(Doubles, out + v * HALF) = (sums[0][v] + sums[1][v]) + (sums[2][v] + sums[3][v]);
}

/* IN rows[slot], directions[d][HASHES]. OUT out[HASHES], their product. */
KERNEL void project(const RowsView *rows, int64_t slot, const double *directions, double *out) {
    BY_TYPE(rows, project_of, slot * rows->d, rows->d, directions, out);
}
