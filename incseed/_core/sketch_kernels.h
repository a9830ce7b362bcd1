/* Fast kernels that turn rows into sketches; `Frame` in kernels.h describes those. */

INLINE double dot_doubles(const double *a, const double *b, int64_t d) {
    Doubles sums[2] = {{0}};
    double lanes[HALF], rest = 0;
    int64_t j = 0;
    for (; j + WIDTH <= d; j += WIDTH) {
        UNROLLED for (int v = 0; v < 2; v++)
            sums[v] += AT(const Doubles, a + j + v * HALF) * AT(const Doubles, b + j + v * HALF);
    }
    for (; j < d; j++) rest += a[j] * b[j];
    AT(Doubles, lanes) = sums[0] + sums[1];
    return FOLD(lanes, HALF) + rest;
}

/* Gram-Schmidt. IN and OUT axes[count][d].
 * An axis that the earlier ones all but span becomes zero; after two rounds, the others are
 * orthonormal to the precision of float64. */
KERNEL void orthonormalize(double *axes, int64_t count, int64_t d, int rounds) {
    for (int64_t i = 0; i < count; i++) {
        double *restrict axis = axes + i * d;
        double before = dot_doubles(axis, axis, d);
        for (int64_t step = 0; step < rounds * i; step++) {
            const double *restrict other = axes + step % i * d;
            double share = dot_doubles(axis, other, d);
            for (int64_t j = 0; j < d; j++) axis[j] -= share * other[j];
        }
        double after = dot_doubles(axis, axis, d);
        int sound = after > 1e-16 * before && after > 1e-200 && after < 1e200;
        double factor = sound ? 1 / sqrt(after) : 0;
        for (int64_t j = 0; j < d; j++) axis[j] = sound ? axis[j] * factor : 0;
    }
}

INLINE void multiply_of(int vectors, const float *rows, int64_t count, int64_t d, int64_t row_stride,
                        const float *tile, float *out, int64_t stride) {
    for (int64_t first = 0; first < count; first += CENTERS_AT_ONCE) {
        Scores products;
        EACH_CENTER EACH_VECTOR products[c][v] = (Floats){0};
        add_products(vectors, tile, rows + first * row_stride, row_stride, d, products);
        EACH_CENTER EACH_VECTOR AT(Floats, out + (first + c) * stride + v * WIDTH) = products[c][v];
    }
}

KERNEL void multiply_strided(const float *rows, int64_t count, int64_t d, int64_t row_stride,
                             const float *tiles, int64_t n_columns, float *out, int64_t stride) {
    for (int64_t first = 0; first < n_columns; first += LANES) {
        const float *tile = tiles + first * d;
        if (n_columns - first <= WIDTH) multiply_of(1, rows, count, d, row_stride, tile, out + first, stride);
        else if (n_columns - first <= 2 * WIDTH) multiply_of(2, rows, count, d, row_stride, tile, out + first, stride);
        else multiply_of(3, rows, count, d, row_stride, tile, out + first, stride);
    }
}

/* A matrix product. IN rows[count][d], padded to whole groups; n_columns columns of d values, in
 * tiles of LANES. OUT out[count][stride]. */
KERNEL void multiply(const float *rows, int64_t count, int64_t d, const float *tiles,
                     int64_t n_columns, float *out, int64_t stride) {
    multiply_strided(rows, count, d, d, tiles, n_columns, out, stride);
}

#define LARGEST_ROW 0x1p80f /* squared norms; with these, no product overflows */
#define LARGEST_CENTER 0x1p100f

/* Put a row into the frame, and return its squared norm there. */
INLINE float move_of(const char *data, int is_double, int64_t at, int64_t d, const Frame *frame,
                     float *restrict out) {
    const double *origin = frame->origin, scale = frame->scale;
    float norm = 0;
    int64_t j = 0;
    if (d >= HALF) {
        HalfFloats sums = {0}, others = {0};
        for (; j + HALF <= d; j += HALF) {
            Doubles moved = load_doubles(data, is_double, at + j) - AT(const Doubles, origin + j);
            HalfFloats values = __builtin_convertvector(moved * scale, HalfFloats), sum = sums + values * values;
            AT(HalfFloats, out + j) = values;
            sums = others, others = sum;
        }
        if (j < d) { /* a last vector that overlaps, in which only the new columns count */
            static const float ramp[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
            Doubles moved = load_doubles(data, is_double, at + d - HALF) - AT(const Doubles, origin + d - HALF);
            HalfFloats values = __builtin_convertvector(moved * scale, HalfFloats);
            AT(HalfFloats, out + d - HALF) = values;
            sums += values * values * AT(const HalfFloats, ramp + 8 - HALF + d - j);
            j = d;
        }
        float lanes[HALF];
        AT(HalfFloats, lanes) = sums + others;
        norm = FOLD(lanes, HALF);
    }
    for (; j < d && j < HALF; j++) {
        out[j] = (float)((load_double(data, is_double, at + j) - origin[j]) * scale);
        norm += out[j] * out[j];
    }
    return norm;
}

INLINE float sum_of_lanes(Floats values) {
    float lanes[WIDTH];
    AT(Floats, lanes) = values;
    return FOLD(lanes, WIDTH);
}

/* IN rows[slot]. OUT moved[d], in the frame, with zeros up to a multiple of 16. */
KERNEL void move(const RowsView *rows, int64_t slot, const Frame *frame, float *moved) {
    BY_TYPE(rows, move_of, slot * rows->d, rows->d, frame, moved);
    for (int64_t j = rows->d; j % 16; j++) moved[j] = 0;
}

INLINE Floats nearest_whole(Floats values) { return (values + 0x1.8p23f) - 0x1.8p23f; }

/* IN moved, a center as `move` gives it. OUT its outline. */
KERNEL void outline(const float *moved, const Frame *frame, Outline *out) {
    const int64_t count = (frame->d + 15) / 16 * 16;
    Floats tops = {0}, errors = {0};
    float top = 0x1p-110f;
    for (int64_t j = 0; j < count; j += WIDTH)
        tops = MAX(tops, AT(const Floats, moved + j) * AT(const Floats, moved + j));
    UNROLLED for (int i = 0; i < WIDTH; i++) top = tops[i] > top ? tops[i] : top;
    if (!(top <= LARGEST_CENTER)) {
        memset(out, 0, sizeof *out + count);
        out->error = INFINITY;
        return;
    }
    const float unit = sqrtf(top) / 127, inverse = 1 / unit;
    for (int64_t j = 0; j < count; j += WIDTH) {
        Floats whole = nearest_whole(AT(const Floats, moved + j) * inverse);
        Floats error = AT(const Floats, moved + j) - whole * unit;
        errors = MULTIPLY_ADD(error, error, errors);
        AT(Bytes, out->bytes + j) = __builtin_convertvector(__builtin_convertvector(whole, Ints), Bytes);
    }
    /* A coordinate was rounded as it was moved, and is again in each product with the unit. */
    out->unit = unit;
    out->error = sqrtf(sum_of_lanes(errors) * (1 + frame->error) + frame->underflow) +
                 sqrtf(top * count) * 0x1p-21f;
}

/* The squared distance from a row, as `move` gives it, to an outline. */
KERNEL float outline_distance(const float *moved, const Outline *outline, int64_t d) {
    const Floats unit = ALL(Floats, -outline->unit);
    Floats sums = {0}, others = {0};
    for (int64_t j = 0; j < d; j += WIDTH) {
        Floats whole = __builtin_convertvector(WIDEN_BYTES(outline->bytes + j), Floats);
        Floats gap = MULTIPLY_ADD(whole, unit, AT(const Floats, moved + j)), sum = MULTIPLY_ADD(gap, gap, sums);
        sums = others, others = sum;
    }
    return sum_of_lanes(sums + others);
}

/* Add up the lanes that go to the lower half of a word, and those that go to the upper. */
#define BY_HALVES(Type, Vector, values, lower, upper)                  \
    do {                                                               \
        Type lanes_[WIDTH];                                            \
        AT(Vector, lanes_) = values;                                   \
        UNROLLED for (int half_ = HALF; half_ >= 4; half_ /= 2) {      \
            UNROLLED for (int i_ = 0; i_ < half_; i_++) lanes_[i_] += lanes_[i_ + half_]; \
        }                                                              \
        lower = lanes_[0] + lanes_[1], upper = lanes_[2] + lanes_[3];  \
    } while (0)

/* Round values, which zeros follow, to the bytes of a sketch, and fill in its last two terms:
 * x · c <= x' · c' + |x - x'| |c'| + |x| |c - c'|. A center's bytes are raised by 64. */
INLINE void round_to_bytes(const float *values, const Frame *frame, int as_center, float *out) {
    const int64_t count = 4 * frame->n_words;
    Floats tops = {0}, errors = {0};
    float norm = 0, half_norm = 0, top = 0;
    for (int64_t first = 0; first < count; first += 4 * CHUNK) {
        Floats squares = {0};
        float lower, upper;
        for (int64_t j = first; j < count && j < first + 4 * CHUNK; j += WIDTH) {
            Floats square = AT(const Floats, values + j) * AT(const Floats, values + j);
            tops = MAX(tops, square);
            squares += square;
        }
        BY_HALVES(float, Floats, squares, lower, upper);
        norm += lower + upper;
        half_norm = lower > half_norm ? lower : half_norm;
        half_norm = upper > half_norm ? upper : half_norm;
    }
    UNROLLED for (int i = 0; i < WIDTH; i++) top = tops[i] > top ? tops[i] : top;
    top *= as_center ? 1.0f / (63 * 63) : 1.0f / (127 * 127);
    half_norm *= 1 / (LARGEST_HALF_NORM * LARGEST_HALF_NORM);
    const float unit = sqrtf((top > half_norm ? top : half_norm) + 0x1p-110f), inverse = 1 / unit;

    int8_t *bytes = (int8_t *)(out + frame->n_terms);
    Word *starts = (Word *)out + frame->n_terms + frame->n_words + 1;
    for (int64_t first = 0; first < count; first += 4 * CHUNK) {
        Ints sums = {0};
        int32_t lower, upper;
        for (int64_t j = first; j < count && j < first + 4 * CHUNK; j += WIDTH) {
            Floats value = AT(const Floats, values + j), whole = nearest_whole(value * inverse);
            Floats error = value - whole * unit;
            Ints codes = __builtin_convertvector(whole, Ints);
            errors = MULTIPLY_ADD(error, error, errors);
            sums += codes;
            AT(Bytes, bytes + j) = __builtin_convertvector(codes + 64 * as_center, Bytes);
        }
        BY_HALVES(int32_t, Ints, sums * -64, lower, upper);
        starts[first / (4 * CHUNK)] = LARGEST_HALF_NORM == INFINITY
                                          ? lower + upper
                                          : (int32_t)((uint32_t)upper << 16 | (uint16_t)lower);
    }
    norm = sqrtf(norm * (1 + frame->error) + frame->underflow);
    float error = sqrtf(sum_of_lanes(errors) * (1 + frame->error) + frame->underflow);
    out[frame->n_terms - 2] = as_center ? norm + error : error;
    out[frame->n_terms - 1] = as_center ? error : norm;
    out[frame->n_terms + frame->n_words] = unit;
}

INLINE void move_rows(const char *data, int is_double, int64_t d, const int64_t *slots, int64_t count,
                      int64_t listed, const Frame *frame, float largest, float *restrict out,
                      int64_t stride, float *restrict norms) {
    for (int64_t i = 0; i < count; i++, out += stride) {
        const char *ahead = data + (slots[i + 8 < listed ? i + 8 : i] * d << (2 + is_double));
        for (int64_t j = 0; j < 4 * d && j < 512; j += 64) __builtin_prefetch(ahead + j);
        norms[i] = move_of(data, is_double, slots[i] * d, d, frame, out);
        if (__builtin_expect(!(norms[i] <= largest), 0)) {
            memset(out, 0, d * sizeof(float));
            norms[i] = INFINITY;
        }
    }
}

/* IN rows[slots[0:count]]. OUT sketches[count][width], with 16 spare words behind; squared norms[count].
 * A row that is out of range gets an infinite norm, and the sketch of zeros. */
KERNEL void sketch(const RowsView *rows, const int64_t *slots, int64_t count, const Frame *given,
                   int as_centers, float *scratch, float *sketches, float *norms) {
    const Frame frame = *given;
    const int64_t d = frame.d, stride = scratch_floats(&frame), projected = d + MAX_LANES;
    const float largest = as_centers ? LARGEST_CENTER : LARGEST_ROW;
    if (!frame.n_axes && !frame.n_words) {
#define MOVE_ALL(d) BY_TYPE(rows, move_rows, d, slots, count, count, &frame, largest, sketches, d, norms)
        if (d == 2) MOVE_ALL(2);
        else if (d == 3) MOVE_ALL(3);
        else MOVE_ALL(d);
        for (int64_t j = 0; as_centers && j < count * d; j++) sketches[j] *= -2;
        return;
    }
    for (int64_t first = 0; first < count; first += GROUP) {
        const int size = count - first < GROUP ? count - first : GROUP;
        BY_TYPE(rows, move_rows, d, slots + first, size, count - first, &frame, largest, scratch, stride, norms + first);
        if (frame.n_axes)
            multiply_strided(scratch, GROUP, d, stride, frame.axes, frame.n_axes, scratch + projected, stride);
        for (int i = 0; i < size; i++) {
            const float *values = scratch + i * stride + (frame.n_axes ? projected : 0);
            float *out = sketches + (first + i) * frame.width;
            for (int64_t j = 0; j < frame.n_floats; j += WIDTH) AT(Floats, out + j) = AT(const Floats, values + j);
            if (frame.n_axes) {
                Floats kept = {0};
                for (int64_t j = 0; j < frame.n_axes; j += WIDTH)
                    kept = MULTIPLY_ADD(AT(const Floats, values + j), AT(const Floats, values + j), kept);
                float norm = norms[first + i] < INFINITY ? norms[first + i] : 0;
                float rest = norm * (1 + frame.error) - sum_of_lanes(kept);
                out[frame.n_floats] = sqrtf((rest > 0 ? rest : 0) + frame.underflow);
            }
            if (frame.n_words) round_to_bytes(values + frame.n_floats, &frame, as_centers, out);
        }
        for (int i = 0; i < size && as_centers; i++) {
            float *out = sketches + (first + i) * frame.width;
            for (int64_t j = 0; j < frame.n_terms; j++) out[j] *= -2;
            if (frame.n_words) out[frame.n_terms + frame.n_words] *= -2;
        }
    }
}
