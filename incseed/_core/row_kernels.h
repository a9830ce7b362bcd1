/* Canonical kernels on whole rows. Sums have one order, whatever the vector width. */

/* Sum of (row - center)², or of row² if center is NULL. */
INLINE double sum_of_squares(const char *data, int is_double, int64_t at, int64_t d,
                             const double *center) {
    double sum = 0;
    int64_t j = 0;
    if (d >= STRANDS) {
        Doubles strands[STRANDS / HALF] = {{0}};
        for (; j + STRANDS <= d; j += STRANDS) {
            UNROLLED for (int v = 0; v < STRANDS / HALF; v++) {
                Doubles gap = load_doubles(data, is_double, at + j + v * HALF);
                if (center) gap -= AT(const Doubles, center + j + v * HALF);
                strands[v] += gap * gap;
            }
        }
        double lanes[HALF];
        AT(Doubles, lanes) = FOLD(strands, STRANDS / HALF);
        sum = FOLD(lanes, HALF);
    }
    for (; j < d; j++) {
        double gap = load_double(data, is_double, at + j) - (center ? center[j] : 0);
        sum += gap * gap;
    }
    return sum;
}

INLINE double distance_of(const char *data, int is_double, int64_t at, int64_t d,
                          const double *center) {
    if (!center) __builtin_unreachable();
    double sum = sum_of_squares(data, is_double, at, d, center);
    if (sum >= DISTANCE_FLOOR) return sum;
    for (int64_t j = 0; j < d; j++)
        if (load_double(data, is_double, at + j) != center[j]) return DISTANCE_FLOOR;
    return 0;
}

/* The canonical squared distance between rows[slot] and center[d]. */
KERNEL double distance(const RowsView *rows, int64_t slot, const double *center) {
    return BY_TYPE(rows, distance_of, slot * rows->d, rows->d, center);
}

INLINE void nearest_of_few_of(const char *data, int is_double, int64_t d, int64_t count,
                              const double *columns, int groups, int64_t *labels, double *distances) {
    for (int64_t first = 0; first < count; first += HALF) {
        const int64_t rest = count - first;
        Doubles values[STRANDS], best = ALL(Doubles, (double)INFINITY);
        for (int64_t j = 0; j < d; j++) {
            Doubles column = {0};
            UNROLLED for (int i = 0; i < HALF; i++)
                column[i] = load_double(data, is_double, (first + (i < rest ? i : 0)) * d + j);
            values[j] = column;
        }
        for (int group = 0; group < 4 * groups; group += 4) {
            Doubles sums[4];
            UNROLLED for (int c = 0; c < 4; c++) sums[c] = ALL(Doubles, 0x1p-1000); /* never subnormal */
            for (int64_t j = 0; j < d; j++) {
                UNROLLED for (int c = 0; c < 4; c++) {
                    Doubles gap = values[j] - columns[j * FEW + group + c];
                    sums[c] += gap * gap;
                }
            }
            UNROLLED for (int c = 0; c < 4; c++)
                sums[c] = (Doubles)(((Words)sums[c] & -(uint64_t)FEW) | (uint64_t)(group + c));
            best = MIN_DOUBLES(best, MIN_DOUBLES(MIN_DOUBLES(sums[0], sums[1]), MIN_DOUBLES(sums[2], sums[3])));
        }
        Words nearest = (Words)best & (FEW - 1);
        best = (Doubles)((Words)best ^ nearest) - 0x1p-1000;
        if (rest >= HALF) AT(Words, labels + first) = nearest, AT(Doubles, distances + first) = best;
        else for (int i = 0; i < rest; i++) labels[first + i] = (int64_t)nearest[i], distances[first + i] = best[i];
    }
}

/* For rows of under STRANDS values, the nearest of 4 * groups centers, by all but the last four bits
 * of the distances. IN columns[d][FEW]. OUT labels[count], and squared distances[count]. */
KERNEL void nearest_of_few(const RowsView *rows, int64_t count, const double *columns, int groups,
                           int64_t *labels, double *distances) {
    if (rows->d == 2) BY_TYPE(rows, nearest_of_few_of, 2, count, columns, groups, labels, distances);
    else if (rows->d == 3) BY_TYPE(rows, nearest_of_few_of, 3, count, columns, groups, labels, distances);
    else BY_TYPE(rows, nearest_of_few_of, rows->d, count, columns, groups, labels, distances);
}

/* Whether every value is finite and no larger in size than limit. Floats order as their bits. */
KERNEL int all_within(const RowsView *rows, int64_t count, double limit) {
    int64_t size = count * rows->d, j = 0;
    Words over = {0};
    if (rows->is_double) {
        Words top = (Words)ALL(Doubles, limit);
        for (; j + HALF <= size; j += HALF)
            over |= top - (AT(const Words, rows->data + 8 * j) & (uint64_t)INT64_MAX);
        over &= (uint64_t)1 << 63;
    } else {
        Ints top = (Ints)ALL(Floats, (float)fmin(limit, __FLT_MAX__)), signs = {0};
        for (; j + WIDTH <= size; j += WIDTH)
            signs |= top - (AT(const Ints, rows->data + 4 * j) & INT32_MAX);
        over = (Words)(signs & INT32_MIN);
    }
    for (int i = 0; i < HALF; i++)
        if (over[i]) return 0;
    for (; j < size; j++)
        if (!(fabs(row_value(rows, 0, j)) <= limit)) return 0;
    return 1;
}

INLINE int normalize_of(const char *data, int is_double, int64_t at, int64_t d, double *out) {
    Doubles tops = {0};
    double top = 0;
    int64_t j = 0;
    for (; j + HALF <= d; j += HALF) {
        Doubles size = (Doubles)((Words)load_doubles(data, is_double, at + j) & (uint64_t)INT64_MAX);
        tops = CHOOSE(Doubles, Words, size > tops, size, tops);
    }
    UNROLLED for (int i = 0; i < HALF; i++) top = tops[i] > top ? tops[i] : top;
    for (; j < d; j++) {
        double size = fabs(load_double(data, is_double, at + j));
        top = size > top ? size : top;
    }
    if (top == 0) {
        memset(out, 0, d * sizeof(double));
        return 0;
    }
    /* Dividing first gives rows that are multiples of each other the very same bits. */
    for (j = 0; j < d; j++) out[j] = load_double(data, is_double, at + j) / top;
    double factor = 1 / sqrt(sum_of_squares((const char *)out, 1, 0, d, 0));
    for (j = 0; j < d; j++) out[j] *= factor;
    return 1;
}

/* IN rows[slot]. OUT out[d], at unit length. Returns 0 for a row of zeros, which stays so. */
KERNEL int normalize(const RowsView *rows, int64_t slot, double *out) {
    return BY_TYPE(rows, normalize_of, slot * rows->d, rows->d, out);
}

INLINE Words digest_terms(Doubles values, Words position, uint64_t zeros) {
    Words bits = (Words)(values + 0.0) ^ position; /* adding zero turns -0.0 into 0.0 */
    bits ^= bits >> 32;
    bits *= 0xBF58476D1CE4E5B9u;
    return (bits ^ (bits >> 29)) & ((Words)(values != 0.0) | zeros);
}

INLINE uint64_t digest_of(const char *data, int is_double, int64_t size, uint64_t first,
                          uint64_t zeros) {
    Words position = (lane_numbers() + first + 1) * GOLDEN_STEP, sums = {0};
    int64_t j = 0;
    for (; j + HALF <= size; j += HALF, position += HALF * GOLDEN_STEP)
        sums += digest_terms(load_doubles(data, is_double, j), position, zeros);
    Doubles rest = {0};
    for (int i = 0; j + i < size; i++) rest[i] = load_double(data, is_double, j + i);
    sums += digest_terms(rest, position, zeros) & (Words)(lane_numbers() < (uint64_t)(size - j));
    uint64_t sum = 0;
    for (int i = 0; i < HALF; i++) sum += sums[i];
    return sum;
}

/* The digest of rows[0:count], which start at `first_row` of a table. It is a sum of one hash per
 * (position, value), so blocks may be cut and added in any way. Zeros add theirs only if
 * `with_zeros`. */
KERNEL uint64_t digest(const RowsView *rows, int64_t count, uint64_t first_row, int with_zeros) {
    uint64_t zeros = with_zeros ? ~(uint64_t)0 : 0;
    return BY_TYPE(rows, digest_of, count * rows->d, first_row * rows->d, zeros);
}
