/* Canonical: sums of floats that do not depend on the order of their terms.
 *
 * The exponents of float64 are cut into fixed bins of BIN_BITS. A term is split into its parts in
 * those bins, whatever else has been added, and a sum keeps whole numbers for the three highest bins
 * that any of its terms has reached: at least 54 bits of the largest term, for up to 2^35 terms.
 *
 * A sum is four words, `stride` apart: the top bin's shifter, then the three numbers. Adding the
 * shifter to a term rounds that to the bin's unit. All zeros is the empty sum. */

#define BIN_BITS 28
#define BIN_STEP ((uint64_t)BIN_BITS << 52)
#define LOWEST_SHIFTER ((uint64_t)(3 * BIN_BITS) << 52 | (uint64_t)1 << 51)
/* A term fits if it is at most a quarter of the next bin's unit: its part there is then zero. */
#define HEADROOM (0x1p-54 * (1 << BIN_BITS) / 1.5)

INLINE double as_double(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE void raise_bin(uint64_t *sum, int64_t stride) {
    sum[0] += BIN_STEP;
    sum[3 * stride] = sum[2 * stride];
    sum[2 * stride] = sum[stride];
    sum[stride] = 0;
}

INLINE void make_room(uint64_t *sum, int64_t stride, double term) {
    if (fabs(term) <= as_double(sum[0]) * HEADROOM) return;
    /* No bin below this one has room, so it is a safe place to start from. */
    uint64_t bins = (bits_of(fabs(term)) >> 52) / BIN_BITS;
    if (!sum[0]) sum[0] = LOWEST_SHIFTER + (bins > 3 ? bins - 3 : 0) * BIN_STEP;
    while (fabs(term) > as_double(sum[0]) * HEADROOM) raise_bin(sum, stride);
}

/* IN term. IN and OUT one sum. */
KERNEL void add_term(uint64_t *sum, int64_t stride, double term) {
    if (term == 0) return;
    make_room(sum, stride, term);
    for (int limb = 0; limb < 3; limb++) {
        uint64_t shifter = sum[0] - limb * BIN_STEP;
        double rounded = term + as_double(shifter);
        sum[(limb + 1) * stride] += bits_of(rounded) - shifter;
        term -= rounded - as_double(shifter);
    }
}

/* `make_room` for HALF sums side by side. */
INLINE void make_rooms(uint64_t *sums, int64_t stride, Doubles sizes) {
    Words shifters = AT(Words, sums), bins = ((Words)sizes >> 52) * (65536 / BIN_BITS + 1) >> 16;
    Words start = LOWEST_SHIFTER + ((Words)(bins > 3) & (bins - 3)) * BIN_STEP;
    shifters |= (Words)((shifters == 0) & (sizes > 0)) & start;
    Words high = AT(Words, sums + stride), middle = AT(Words, sums + 2 * stride);
    Words low = AT(Words, sums + 3 * stride);
    for (Words up; up = (Words)(sizes > (Doubles)shifters * HEADROOM), TRUE_BITS(up);) {
        shifters += up & BIN_STEP;
        low = CHOOSE(Words, Words, up, middle, low);
        middle = CHOOSE(Words, Words, up, high, middle);
        high &= ~up;
    }
    AT(Words, sums) = shifters, AT(Words, sums + stride) = high;
    AT(Words, sums + 2 * stride) = middle, AT(Words, sums + 3 * stride) = low;
}

INLINE void add_rows_of(const char *data, int is_double, int64_t d, const int64_t *slots,
                        const double *weights, int count, uint64_t *sums) {
    int64_t j = 0;
    for (; j + HALF <= d; j += HALF) {
        Doubles terms[RUN], sizes = {0};
        for (int i = 0; i < count; i++) {
            terms[i] = load_doubles(data, is_double, slots[i] * d + j) * weights[i];
            Doubles size = (Doubles)((Words)terms[i] & (uint64_t)INT64_MAX);
            sizes = CHOOSE(Doubles, Words, size > sizes, size, sizes);
        }
        if (TRUE_BITS((Words)(sizes > AT(Doubles, sums + j) * HEADROOM))) make_rooms(sums + j, d, sizes);
        /* Only terms of zero meet an empty sum, and any shifter leaves that at zero. */
        Words top = AT(Words, sums + j), added[3] = {{0}};
        top |= (Words)(top == 0) & LOWEST_SHIFTER;
        for (int i = 0; i < count; i++) {
            Doubles term = terms[i];
            UNROLLED for (int limb = 0; limb < 3; limb++) {
                Doubles shifter = (Doubles)(top - limb * BIN_STEP), rounded = term + shifter;
                added[limb] += (Words)rounded - (Words)shifter;
                term -= rounded - shifter;
            }
        }
        UNROLLED for (int limb = 0; limb < 3; limb++) AT(Words, sums + (limb + 1) * d + j) += added[limb];
    }
    for (; j < d; j++)
        for (int i = 0; i < count; i++) add_term(sums + j, d, load_double(data, is_double, slots[i] * d + j) * weights[i]);
}

/* IN up to RUN rows[slots[0:count]], weights[count]. IN and OUT sums[4][d], which gain their products. */
KERNEL void add_rows(const RowsView *rows, const int64_t *slots, const double *weights, int count,
                     uint64_t *sums) {
    BY_TYPE(rows, add_rows_of, rows->d, slots, weights, count, sums);
}

/* IN others. IN and OUT `count` sums side by side, which gain those. */
KERNEL void merge_sums(uint64_t *sums, const uint64_t *others, int64_t count, int64_t stride) {
    for (int64_t j = 0; j < count; j++) {
        uint64_t other[4] = {others[j], others[stride + j], others[2 * stride + j], others[3 * stride + j]};
        if (!other[0]) continue;
        if (!sums[j]) sums[j] = other[0];
        while (sums[j] < other[0]) raise_bin(sums + j, stride);
        while (other[0] < sums[j]) raise_bin(other, 1);
        for (int limb = 1; limb <= 3; limb++) sums[limb * stride + j] += other[limb];
    }
}

/* IN `count` sums side by side. OUT out[count], rounded to float64. */
KERNEL void read_sums(const uint64_t *sums, int64_t count, int64_t stride, double *restrict out) {
    for (int64_t j = 0; j < count; j++) {
        double low = (double)(int64_t)sums[2 * stride + j] + (double)(int64_t)sums[3 * stride + j] / (1 << BIN_BITS);
        double power = as_double(sums[j] & ~((uint64_t)1 << 51));
        out[j] = ((double)(int64_t)sums[stride + j] + low / (1 << BIN_BITS)) * 0x1p-52 * power;
    }
}
