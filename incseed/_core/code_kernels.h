/* Canonical kernels on codes, which kernels.h describes. Products of codes are whole numbers, and
 * the few float operations around them have one order, so every machine gets the same bits. */

#define CODE_ZERO 64
#define LARGEST_CODE 63
#define CODE_HALF_NORM 175.0f /* as LARGEST_HALF_NORM, but on every processor */
#define FARTHEST_VALUE 0x1p40 /* in the frame; a farther one is coded as this */
#define ROWS_AT_ONCE (CENTERS_AT_ONCE == 4 ? 6 : 8)
#define EACH_ROW UNROLLED for (int r = 0; r < ROWS_AT_ONCE; r++)

INLINE float code_unit(const uint8_t *code, int64_t words) { return ((const float *)code)[words]; }
INLINE float code_norm(const uint8_t *code, int64_t words) { return ((const float *)code)[words + 1]; }

INLINE void move_for_code(const char *data, int is_double, int64_t at, const CodeFrame *frame,
                          float *restrict out) {
    const double *origin = frame->origin, scale = frame->scale;
    int64_t j = 0;
    for (; j + HALF <= frame->d; j += HALF) {
        Doubles moved = load_doubles(data, is_double, at + j) - AT(const Doubles, origin + j);
        AT(HalfFloats, out + j) = __builtin_convertvector(moved * scale, HalfFloats);
    }
    for (; j < frame->d; j++) out[j] = (float)((load_double(data, is_double, at + j) - origin[j]) * scale);
    for (; j < 4 * frame->words; j++) out[j] = 0;
}

/* Clip the values, and return the least unit at which their codes stay within both limits. */
INLINE float unit_for(float *values, int64_t count) {
    Floats tops = {0};
    float top = 0, half_norm = 0;
    for (int64_t first = 0; first < count; first += 4 * CHUNK) {
        Floats strands[16 / WIDTH] = {{0}};
        float lower, upper;
        for (int64_t j = first; j < count && j < first + 4 * CHUNK; j += 16) {
            UNROLLED for (int v = 0; v < 16 / WIDTH; v++) {
                Floats value = AT(Floats, values + j + v * WIDTH);
                value = MAX(MIN(value, ALL(Floats, (float)FARTHEST_VALUE)), ALL(Floats, (float)-FARTHEST_VALUE));
                AT(Floats, values + j + v * WIDTH) = value;
                tops = MAX(tops, value * value);
                strands[v] += value * value;
            }
        }
        BY_HALVES(float, Floats, FOLD(strands, 16 / WIDTH), lower, upper);
        half_norm = lower > half_norm ? lower : half_norm;
        half_norm = upper > half_norm ? upper : half_norm;
    }
    UNROLLED for (int i = 0; i < WIDTH; i++) top = tops[i] > top ? tops[i] : top;
    top *= 1.0f / (LARGEST_CODE * LARGEST_CODE);
    half_norm *= 1 / (CODE_HALF_NORM * CODE_HALF_NORM);
    return sqrtf((top > half_norm ? top : half_norm) + 0x1p-60f);
}

#ifndef NARROW_TO_BYTES
#define NARROW_TO_BYTES(out, ints) (AT(Bytes, out) = __builtin_convertvector(ints, Bytes))
#endif

/* IN rows[slot]. OUT code. `scratch` takes 4 * words floats. */
KERNEL void encode(const RowsView *rows, int64_t slot, const CodeFrame *frame, float *scratch, uint8_t *code) {
    const int64_t count = 4 * frame->words;
    BY_TYPE(rows, move_for_code, slot * rows->d, frame, scratch);
    const float unit = unit_for(scratch, count), inverse = 1 / unit;
    Floats squares = {0}; /* whole numbers below 2^24, so their order does not matter */
    for (int64_t j = 0; j < count; j += WIDTH) {
        Floats whole = nearest_whole(AT(Floats, scratch + j) * inverse);
        squares += whole * whole;
        NARROW_TO_BYTES(code + j, __builtin_convertvector(whole, Ints) + CODE_ZERO);
    }
    ((float *)code)[frame->words] = unit;
    ((float *)code)[frame->words + 1] = sum_of_lanes(squares) * unit * unit;
}

/* IN codes[members[0:count]]. OUT the strips of one list. */
KERNEL void pack_list(const Codes *codes, const int32_t *members, int64_t count, int32_t *strip) {
    const int64_t words = codes->words, length = strip_words(words);
    for (int64_t first = 0; first < count; first += WIDTH, strip += length * WIDTH) {
        for (int lane = 0; lane < WIDTH; lane++) {
            const int spare = first + lane >= count;
            const uint8_t *code = codes->data + members[spare ? first : first + lane] * codes->stride;
            /* Take CODE_ZERO from each byte, with no borrow between them. */
            for (int64_t j = 0; j < words; j++)
                strip[j * WIDTH + lane] = (int32_t)((((const uint32_t *)code)[j] + 0x40404040u) ^ 0x80808080u);
            ((float *)strip)[(length - 2) * WIDTH + lane] = -2 * code_unit(code, words);
            ((float *)strip)[(length - 1) * WIDTH + lane] = spare ? INFINITY : code_norm(code, words);
        }
        for (int64_t start = 0; start < words; start += CHUNK) {
            Sums sums = {0};
            for (int64_t j = start; j < words && j < start + CHUNK; j++)
                sums = DOT(sums, ALL(Ints, 0x40404040), AT(Ints, strip + j * WIDTH));
            AT(Sums, strip + (words + start / CHUNK) * WIDTH) = -sums;
        }
    }
}

/* A score is a squared distance less the row's squared norm: |c|² - 2 x·c. */
INLINE void score_strips(int vectors, const uint8_t *const rows[ROWS_AT_ONCE], const int32_t *strips,
                         int64_t words, Floats scores[ROWS_AT_ONCE][2]) {
    const int64_t length = strip_words(words) * WIDTH;
    volatile Ints dots[ROWS_AT_ONCE][2]; /* or the compiler gives these the registers */
    for (int64_t j = 0, chunk = 0; j < words; chunk++) {
        const int64_t stop = j + CHUNK < words ? j + CHUNK : words;
        Sums sums[ROWS_AT_ONCE][2];
        EACH_ROW EACH_VECTOR sums[r][v] = AT(const Sums, strips + v * length + (words + chunk) * WIDTH);
        do {
            Ints centers[2];
            EACH_VECTOR centers[v] = AT(const Ints, strips + v * length + j * WIDTH);
            EACH_ROW {
                Ints bytes = ALL(Ints, ((const Word *)rows[r])[j]);
                EACH_VECTOR sums[r][v] = DOT(sums[r][v], bytes, centers[v]);
            }
        } while (++j < stop);
        EACH_ROW EACH_VECTOR IN_REGISTER(sums[r][v]);
        if (chunk) EACH_ROW EACH_VECTOR dots[r][v] += SETTLE(sums[r][v]);
        else EACH_ROW EACH_VECTOR dots[r][v] = SETTLE(sums[r][v]);
    }
    EACH_VECTOR {
        const int32_t *end = strips + (v + 1) * length;
        EACH_ROW scores[r][v] = __builtin_convertvector(dots[r][v], Floats) * code_unit(rows[r], words) *
                                    AT(const Floats, end - 2 * WIDTH) + AT(const Floats, end - WIDTH);
    }
}

INLINE Ints lane_places(int32_t first) {
    Ints places = {0};
    UNROLLED for (int i = 0; i < WIDTH; i++) places[i] = first + i;
    return places;
}

INLINE void search_strips(int vectors, const Codes *codes, const int32_t *slots, int64_t count,
                        const int32_t *strips, int32_t place, float *best_so_far) {
    for (int64_t first = 0; first < count; first += ROWS_AT_ONCE) {
        const uint8_t *rows[ROWS_AT_ONCE]; /* spare ones repeat the last */
        Floats scores[ROWS_AT_ONCE][2];
        EACH_ROW rows[r] = codes->data + slots[first + r < count ? first + r : count - 1] * codes->stride;
        score_strips(vectors, rows, strips, codes->words, scores);
        EACH_ROW {
            float *own_best = best_so_far + slots[first + r < count ? first + r : count - 1] * 2 * WIDTH;
            Floats best = AT(Floats, own_best);
            Ints places = AT(Ints, own_best + WIDTH);
            EACH_VECTOR {
                places = CHOOSE(Ints, Ints, scores[r][v] < best, lane_places(place + v * WIDTH), places);
                best = MIN(scores[r][v], best);
            }
            AT(Floats, own_best) = best, AT(Ints, own_best + WIDTH) = places;
        }
    }
}

/* Each row's nearest center on the lists that it probes, the first of equals.
 * IN codes[0:count]; list c is probed by the rows slots[starts[c]:starts[c + 1]].
 * OUT places[count], in `lists->edges`, or -1; squared distances[count], in the frame.
 * `best_so_far` takes 2 * MAX_WIDTH floats per row. */
KERNEL void search_lists(const Codes *codes, int64_t count, const CodeLists *lists, const int32_t *slots,
                         const int32_t *starts, float *best_so_far, int32_t *places, float *distances) {
    const Codes own = *codes;
    const int64_t length = strip_words(own.words) * WIDTH;
    for (int64_t i = 0; i < count; i++) {
        AT(Floats, best_so_far + 2 * i * WIDTH) = ALL(Floats, INFINITY);
        AT(Ints, best_so_far + (2 * i + 1) * WIDTH) = ALL(Ints, -1);
    }
    for (int64_t list = 0; list < lists->count; list++) {
        const int32_t *strips = lists->strips + lists->first_strips[list] * length, *probing = slots + starts[list];
        const int64_t size = starts[list + 1] - starts[list], stop = lists->edges[list + 1];
        for (int64_t place = lists->edges[list]; size && place < stop; place += 2 * WIDTH, strips += 2 * length) {
            if (stop - place > WIDTH) search_strips(2, &own, probing, size, strips, (int32_t)place, best_so_far);
            else search_strips(1, &own, probing, size, strips, (int32_t)place, best_so_far);
        }
    }
    for (int64_t i = 0; i < count; i++) {
        const float *scores = best_so_far + 2 * i * WIDTH;
        float best = scores[0];
        uint32_t place = UINT32_MAX;
        UNROLLED for (int lane = 1; lane < WIDTH; lane++) best = scores[lane] < best ? scores[lane] : best;
        UNROLLED for (int lane = 0; lane < WIDTH; lane++) {
            uint32_t found = (uint32_t)((const Word *)scores)[WIDTH + lane] | -(uint32_t)(scores[lane] != best);
            place = found < place ? found : place;
        }
        best += code_norm(own.data + i * own.stride, own.words);
        places[i] = (int32_t)place, distances[i] = best > 0 ? best : 0;
    }
}

/* A key is a positive float that sorts as the distance does, with the place in its lowest bits. */
INLINE void key_strips(int vectors, const Codes *codes, int64_t count, const int32_t *strips,
                       int32_t place, int64_t stride, float *keys) {
    for (int64_t first = 0; first < count; first += ROWS_AT_ONCE) {
        const uint8_t *rows[ROWS_AT_ONCE];
        Floats scores[ROWS_AT_ONCE][2];
        EACH_ROW rows[r] = codes->data + (first + r < count ? first + r : count - 1) * codes->stride;
        score_strips(vectors, rows, strips, codes->words, scores);
        EACH_ROW EACH_VECTOR {
            Floats distances = scores[r][v] + code_norm(rows[r], codes->words);
            distances = MIN(MAX(distances, ALL(Floats, 0x1p-100f)), ALL(Floats, 0x1p120f));
            AT(Ints, keys + (first + r) * stride + place + v * WIDTH) =
                ((Ints)distances & -MOST_CELLS) | lane_places(place + v * WIDTH);
        }
    }
}

/* Pass each key down through eight sorted ones, and leave in its place the one that drops out. */
INLINE void keep_eight_lowest(float *keys, int64_t count, Floats lowest[8]) {
    UNROLLED for (int i = 0; i < 8; i++) lowest[i] = ALL(Floats, 0x1p126f);
    for (int64_t j = 0; j < count; j++) {
        Floats key = AT(Floats, keys + j * WIDTH);
        UNROLLED for (int i = 0; i < 8; i++) {
            Floats lower = MIN(lowest[i], key);
            key = MAX(lowest[i], key), lowest[i] = lower;
        }
        AT(Floats, keys + j * WIDTH) = key;
    }
}

/* For up to RANKED rows, the `n_probes` nearest of the centroids on one list, nearest first.
 * IN codes[0:count]. OUT probes, `stride` bytes from row to row.
 * `keys` takes RANKED + MAX_WIDTH floats per pivot, their number rounded up to MAX_WIDTH. */
KERNEL void rank_centroids(const Codes *codes, int64_t count, const CodeLists *centroids, int n_probes,
                        float *keys, char *probes, int64_t stride) {
    const Codes own = *codes;
    const int64_t length = strip_words(own.words) * WIDTH, size = centroids->edges[1];
    const int64_t padded = (size + WIDTH - 1) / WIDTH * WIDTH;
    const int32_t *strips = centroids->strips;
    float *turned = keys + RANKED * padded;
    for (int32_t place = 0; place < size; place += 2 * WIDTH, strips += 2 * length) {
        if (size - place > WIDTH) key_strips(2, &own, count, strips, place, padded, keys);
        else key_strips(1, &own, count, strips, place, padded, keys);
    }
    for (int64_t first = 0; first < count; first += WIDTH) {
        for (int64_t j = 0; j < padded; j += WIDTH) {
            Floats square[WIDTH];
            UNROLLED for (int i = 0; i < WIDTH; i++)
                square[i] = AT(Floats, keys + (first + i < count ? first + i : first) * padded + j);
            transpose(square);
            UNROLLED for (int i = 0; i < WIDTH; i++) AT(Floats, turned + (j + i) * WIDTH) = square[i];
        }
        for (int done = 0; done < n_probes; done += 8) {
            Floats lowest[8];
            int32_t found[8][WIDTH];
            keep_eight_lowest(turned, size, lowest);
            UNROLLED for (int i = 0; i < 8; i++) AT(Ints, found[i]) = (Ints)lowest[i] & (MOST_CELLS - 1);
            for (int lane = 0; lane < WIDTH && first + lane < count; lane++)
                for (int i = 0; i < 8 && done + i < n_probes; i++)
                    ((uint16_t *)(probes + (first + lane) * stride))[done + i] = (uint16_t)found[i][lane];
        }
    }
}

/* Add each coordinate of a code, times `weight` and rounded, to the whole numbers sums[0:4 * words]. */
KERNEL void add_code(const uint8_t *code, int64_t words, double weight, uint64_t *sums) {
    const double shifter = 0x1.8p52, product = weight * code_unit(code, words);
    const double factor = product < 0x1p44 ? product : 0x1p44;
    for (int64_t j = 0; j < 4 * words; j += WIDTH) {
        Joined whole = {.whole = __builtin_convertvector(WIDEN_BYTES(code + j) - CODE_ZERO, Floats)};
        UNROLLED for (int v = 0; v < 2; v++) {
            Doubles terms = (Doubles)WIDEN((const float *)&whole.halves[v]) * factor + shifter;
            AT(Words, sums + j + v * HALF) += (Words)terms - (Words)ALL(Doubles, shifter);
        }
    }
}
