/* The staircases of the race. Row r takes its i-th uniform, i = 0, 1, ..., from word
 * r + i * DRAW_STRIDE of the stream: even draws for times, odd ones for heights.
 *
 * Hashes, logarithms and divisions are long chains of dependent instructions. Each has a short
 * loop of its own here, so that the processor can overlap the chains of several vectors. */

#define DRAW_STRIDE 0x1003779B97Fu /* over 10^12, so rows share no word */
#define DRAW_STEP (DRAW_STRIDE * GOLDEN_STEP)
#define RATE_FLOOR 1e-300 /* keeps the time of a row of positive weight finite */

INLINE Doubles uniform(Words counter) {
    MIX_BITS(counter);
    return (Doubles)((counter >> 12) | 0x3FF0000000000000u) - (1 - 0x1p-53); /* never 0 or 1 */
}

/* The C library's log differs between systems in the last bit; this one cannot. */
INLINE Doubles minus_log(Doubles u) {
    Words shifted = (Words)u - 0x3FE6A09E667F3BCDu; /* so that the mantissa is within √2 of 1 */
    Doubles mantissa = (Doubles)((Words)u - (shifted & 0xFFF0000000000000u));
    Words biased = (shifted + 0x4000000000000000u) >> 52;
    Doubles exponent = (Doubles)(biased | 0x4330000000000000u) - (0x1p52 + 1024);
    Doubles s = (mantissa - 1) / (mantissa + 1), z = s * s, z2 = z * z, z4 = z2 * z2;
    Doubles series = ((2.0 + z * (2.0 / 3)) + z2 * (2.0 / 5 + z * (2.0 / 7))) +
                     z4 * (((2.0 / 9 + z * (2.0 / 11)) + z2 * (2.0 / 13 + z * (2.0 / 15))) +
                           z4 * (2.0 / 17 + z * (2.0 / 19)));
    return -(exponent * 0.6931471805599453 + s * series);
}

INLINE Doubles rate_of(Doubles weight, Doubles height) {
    Doubles rate = weight * height;
    return CHOOSE(Doubles, Words, rate > RATE_FLOOR, rate, ALL(Doubles, RATE_FLOOR));
}

#define DESCENT_BATCH 96
#define SKIPPED_STEPS 5

/* Move each runner to its first event that is later than now and lower than its bound, an upper
 * bound on its D². One that reaches the horizon stops there.
 * IN and OUT runners[slots[0:count]]. IN bounds[count]. */
KERNEL void descend(Runner *runners, const int64_t *slots, const double *bounds, int64_t count,
                    double now, double horizon) {
    for (int64_t first = 0; first < count; first += DESCENT_BATCH) {
        double times[DESCENT_BATCH], heights[DESCENT_BATCH], weights[DESCENT_BATCH];
        double limits[DESCENT_BATCH];
        uint64_t counters[DESCENT_BATCH];
        int size = count - first < DESCENT_BATCH ? count - first : DESCENT_BATCH;
        int vectors = (size + HALF - 1) / HALF;
        int moving[DESCENT_BATCH / HALF], going[DESCENT_BATCH / HALF];
        for (int i = 0; i < vectors * HALF; i++) {
            int64_t at = first + (i < size ? i : size - 1);
            const Runner *runner = runners + slots[at];
            limits[i] = bounds[at];
            times[i] = limits[i] > 0 ? runner->time : INFINITY;
            heights[i] = runner->height;
            weights[i] = runner->weight;
            counters[i] = runner->counter;
        }
        for (int v = 0; v < vectors; v++) moving[v] = v * HALF;
        /* One step of every vector per round: the steps of one vector wait on each other. */
        while (vectors) {
            Doubles waits[DESCENT_BATCH / HALF], drops[DESCENT_BATCH / HALF];
            int kept = 0;
            for (int v = 0; v < vectors; v++) {
                waits[v] = uniform(AT(Words, counters + moving[v]));
                drops[v] = uniform(AT(Words, counters + moving[v]) + DRAW_STEP);
            }
            for (int v = 0; v < vectors; v++) waits[v] = minus_log(waits[v]);
            for (int v = 0; v < vectors; v++) {
                int i = moving[v];
                Doubles time = AT(Doubles, times + i), height = AT(Doubles, heights + i);
                Doubles limit = AT(Doubles, limits + i);
                Words go = (Words)(((height >= limit) | (time <= now)) & (time < horizon));
                time += (Doubles)(go & (Words)(waits[v] / rate_of(AT(Doubles, weights + i), height)));
                height = CHOOSE(Doubles, Words, go, height * drops[v], height);
                AT(Doubles, times + i) = time;
                AT(Doubles, heights + i) = height;
                AT(Words, counters + i) += go & (2 * DRAW_STEP);
                go = (Words)(((height >= limit) | (time <= now)) & (time < horizon));
                going[v] = TRUE_BITS(go) != 0;
            }
            for (int v = 0; v < vectors; v++) {
                moving[kept] = moving[v];
                kept += going[v];
            }
            vectors = kept;
        }
        for (int i = 0; i < size; i++) {
            Runner *runner = runners + slots[first + i];
            runner->time = times[i];
            runner->height = heights[i];
            runner->counter = counters[i];
        }
    }
}

/* The ceilings of float64 rows. */
INLINE void exact_ceilings(const char *data, int64_t count, int64_t d, const double *anchor, double *out) {
    if (!anchor) __builtin_unreachable();
    for (int64_t i = 0; i < count; i++) out[i] = sum_of_squares(data, 1, i * d, d, anchor);
}

/* The ceilings of rows with d < STRANDS, a row in each lane; and if there are other centers, upper
 * bounds on the squared distance to the nearest. */
INLINE void narrow_ceilings(const char *data, int is_double, int64_t count, int64_t d,
                            const Anchor *anchor, double *out, double *near) {
    for (int64_t first = 0; first < count; first += WIDTH) {
        double gaps[STRANDS][WIDTH];
        if (!is_double && d > 4 && (count - first - WIDTH + 1) * d >= STRANDS) {
            for (int64_t j = 0; j < d; j += WIDTH) {
                Floats square[WIDTH];
                UNROLLED for (int i = 0; i < WIDTH; i++) square[i] = AT(const Floats, (const float *)data + (first + i) * d + j);
                transpose(square);
                for (int i = 0; i < WIDTH && j + i < d; i++)
                    UNROLLED for (int part = 0; part < WIDTH; part += HALF)
                        AT(Doubles, gaps[j + i] + part) = load_doubles((char *)(square + i), 0, part) - anchor->exact[j + i];
            }
        } else if (first + WIDTH <= count) {
            _Pragma("GCC unroll 1") for (int i = 0; i < WIDTH; i++)
                for (int64_t j = 0; j < d; j++) gaps[j][i] = load_double(data, is_double, (first + i) * d + j) - anchor->exact[j];
        } else {
            for (int i = 0; i < WIDTH; i++)
                for (int64_t j = 0; j < d; j++)
                    gaps[j][i] = first + i < count ? load_double(data, is_double, (first + i) * d + j) - anchor->exact[j] : 0;
        }
        Doubles ceilings[2] = {{0}};
        for (int64_t j = 0; j < d; j++)
            UNROLLED for (int v = 0; v < 2; v++) ceilings[v] += AT(Doubles, gaps[j] + v * HALF) * AT(Doubles, gaps[j] + v * HALF);
        AT(Doubles, out + first) = ceilings[0], AT(Doubles, out + first + HALF) = ceilings[1];
        if (!anchor->others) continue;

        Floats rounded[STRANDS], least = ALL(Floats, INFINITY);
        for (int64_t j = 0; j < d; j++)
            rounded[j] = JOIN(__builtin_convertvector(AT(Doubles, gaps[j]), HalfFloats),
                              __builtin_convertvector(AT(Doubles, gaps[j] + HALF), HalfFloats));
        for (int center = 0; center < NEAR; center += 8) {
            Floats sums[8] = {{0}};
            for (int64_t j = 0; j < d; j++) {
                UNROLLED for (int c = 0; c < 8; c++) {
                    Floats gap = rounded[j] - anchor->others[j * NEAR + center + c];
                    sums[c] = MULTIPLY_ADD(gap, gap, sums[c]);
                }
            }
            UNROLLED for (int c = 0; c < 8; c++) least = MIN(sums[c], least);
        }
        /* Rounding moves both ends by a share of the ceiling's root; see `rough_ceilings`. */
        UNROLLED for (int v = 0; v < 2; v++)
            AT(Doubles, near + first + v * HALF) = load_doubles((char *)&least, 0, v * HALF) * 1.02 + ceilings[v] * 0x1p-36 + 0x1p-115;
    }
}

/* Upper bounds on the ceilings of float32 rows with d >= WIDTH; infinite on overflow. */
INLINE void rough_ceilings(const float *data, int64_t count, int64_t d, const double *anchor,
                           const float *rounded, double *out) {
    /* (a + b)² <= (1 + 1/64) a² + 65 b² covers the rounding of the anchor. */
    double slack = 66 * sum_of_squares((const char *)rounded, 0, 0, d, anchor) + d * 0x1p-120;
    double factor = 1.02 + d * 0x1p-21;
    Ints fresh = {0}; /* the columns of the last vector that no earlier one has */
    for (int i = WIDTH - d % WIDTH; i < WIDTH; i++) fresh[i] = -1;
    for (int64_t first = 0; first < count; first += WIDTH) {
        Floats sums[WIDTH];
        for (int i = 0; i < WIDTH; i++) {
            const float *row = data + (first + i < count ? first + i : first) * d;
            Floats sum = {0};
            for (int64_t j = 0; j + WIDTH <= d; j += WIDTH) {
                __builtin_prefetch((const void *)((uintptr_t)(row + j) + 2048));
                Floats gap = AT(const Floats, row + j) - AT(const Floats, rounded + j);
                sum = MULTIPLY_ADD(gap, gap, sum);
            }
            if (d % WIDTH) {
                Floats gap = AT(const Floats, row + d - WIDTH) - AT(const Floats, rounded + d - WIDTH);
                gap = (Floats)((Ints)gap & fresh);
                sum = MULTIPLY_ADD(gap, gap, sum);
            }
            sums[i] = sum;
        }
        /* Fold the rows' vectors into one that has a row's total in each lane. */
        UNROLLED for (int half = HALF; half; half /= 2) {
            UNROLLED for (int i = 0; i < half; i++)
                sums[i] = SHUFFLE(sums[i], sums[i + half], ZIP_LOW) +
                          SHUFFLE(sums[i], sums[i + half], ZIP_HIGH);
        }
        UNROLLED for (int part = 0; part < WIDTH; part += HALF)
            AT(Doubles, out + first + part) = load_doubles((char *)sums, 0, part) * factor + slack;
    }
}

/* Upper bounds on the ceilings of sparse rows; not finite if a value is not. */
INLINE void sparse_ceilings(const char *data, int is_double, const TableView *table, int64_t count,
                            const Anchor *anchor, double *out) {
    double error = (table->rows.d + 8) * 0x1p-50;
    for (int64_t i = 0; i < count; i++) {
        double norms = anchor->norm, product = 0;
        for (int64_t at = table->starts[i]; at < table->stops[i]; at++) {
            double value = load_double(data, is_double, at);
            norms += value * value;
            product += value * anchor->exact[table->columns[at]];
        }
        out[i] = norms * (1 + error) - 2 * product + DISTANCE_FLOOR;
    }
}

/* No event counts before the wait at a step that is still above a center, and heights need no
 * times. Replace each bound in `near` by the height of such a step, and give its counter. */
INLINE void skip_steps(const double *ceilings, int64_t count, Words position, double *near,
                       uint64_t *counters) {
    for (int64_t first = 0; first < count; first += HALF, position += HALF * GOLDEN_STEP) {
        Doubles height = AT(const Doubles, ceilings + first), lower = height;
        Words counter = position;
        UNROLLED for (int step = 0; step < SKIPPED_STEPS; step++) {
            lower *= uniform(position + (2 * step + 1) * DRAW_STEP);
            Words above = (Words)(lower >= AT(Doubles, near + first));
            height = CHOOSE(Doubles, Words, above, lower, height);
            counter += above & (2 * DRAW_STEP);
        }
        AT(Doubles, near + first) = height, AT(Words, counters + first) = counter;
    }
}

/* Of up to ENTERING rows, put each that may have an event before the horizon on top of its
 * staircase. IN table[0:count]; weights[count], or NULL.
 * OUT slots, of those rows; runners[slot] for each; bounds[count], upper bounds on all ceilings.
 * Returns how many slots. Both they and the bounds need room for count + 16 values. */
KERNEL int64_t enter(const TableView *table, int64_t count, int64_t first_row, const double *weights,
                     const Anchor *first_center, uint64_t key, double horizon, double *bounds,
                     Runner *runners, int64_t *slots) {
    const RowsView *rows = &table->rows;
    const double *anchor = first_center->exact;
    int64_t d = rows->d, entered = 0;
    double near[ENTERING + 16];
    uint64_t counters[ENTERING + 16];
    int rough = table->columns || (d >= STRANDS && !rows->is_double);
    if (table->columns) BY_TYPE(rows, sparse_ceilings, table, count, first_center, bounds);
    else if (rough) rough_ceilings((const float *)rows->data, count, d, anchor, first_center->rounded, bounds);
    else if (d >= STRANDS) exact_ceilings(rows->data, count, d, anchor, bounds);
    /* A constant width lets the compiler run across rows. */
    else if (d == 2) BY_TYPE(rows, narrow_ceilings, count, 2, first_center, bounds, near);
    else if (d == 3) BY_TYPE(rows, narrow_ceilings, count, 3, first_center, bounds, near);
    else if (d == 4) BY_TYPE(rows, narrow_ceilings, count, 4, first_center, bounds, near);
    else BY_TYPE(rows, narrow_ceilings, count, d, first_center, bounds, near);
    AT(Doubles, bounds + count) = (Doubles){0};

    Words position = key + (lane_numbers() + (uint64_t)first_row) * GOLDEN_STEP;
    const int skipping = first_center->others != NULL;
    if (skipping) skip_steps(bounds, count, position, near, counters);
    for (int64_t first = 0; first < count; first += HALF, position += HALF * GOLDEN_STEP) {
        Doubles weight = ALL(Doubles, 1.0);
        if (weights && first + HALF <= count) weight = AT(const Doubles, weights + first);
        else if (weights)
            for (int i = 0; first + i < count; i++) weight[i] = weights[first + i];
        Doubles height = AT(Doubles, (skipping ? near : bounds) + first);
        Words counter = skipping ? AT(Words, counters + first) : position;
        /* -log(u) >= 1 - u, so most rows need no logarithm. */
        Doubles rate = rate_of(weight, height + DISTANCE_FLOOR);
        Words early = (Words)((1 - uniform(counter) <= rate * (horizon * 1.000001)) & (weight > 0));
        unsigned lanes = TRUE_BITS(early);
        if (first_center->exempt) lanes |= first_center->exempt[first / 8] >> first % 8 & ((1u << HALF) - 1);
        if (count - first < HALF) lanes &= (1u << (count - first)) - 1;
        STORE_LANES(slots + entered, lane_numbers() + (uint64_t)first, lanes);
        entered += __builtin_popcount(lanes);
    }
    for (int64_t i = 0; i < entered; i++) {
        int64_t slot = slots[i], row = first_row + slot;
        double ceiling = bounds[slot];
        if (table->columns) ceiling = sparse_distance(table, slot, &first_center->table, 0);
        else if (rough || ceiling < DISTANCE_FLOOR) ceiling = distance(rows, slot, anchor);
        runners[slot] = (Runner){row, key + (uint64_t)row * GOLDEN_STEP,
                                 ceiling > 0 ? 0 : INFINITY, ceiling,
                                 weights ? weights[slot] : 1, 0};
    }
    return entered;
}
