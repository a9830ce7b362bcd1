/* Fast kernels: a tile of rows against a panel of centers, as a matrix product of their sketches. */

#define TILE_VECTORS 3
#define LANES (TILE_VECTORS * WIDTH)
#define VECTOR_LANES(lanes, v) ((lanes) >> (v) * WIDTH & ((1u << WIDTH) - 1))

#define EACH_VECTOR UNROLLED for (int v = 0; v < vectors; v++)
#define EACH_CENTER UNROLLED for (int c = 0; c < CENTERS_AT_ONCE; c++)

/* Call an INLINE function(vectors, first lane, ...) on the vectors that have one of the lanes. */
#define ON_LANES(lanes, function, ...)                                            \
    for (int v_ = 0; v_ < TILE_VECTORS; v_++) {                                   \
        if (!VECTOR_LANES(lanes, v_)) continue;                                   \
        if (!VECTOR_LANES(lanes, v_ + 1)) function(1, v_ * WIDTH, __VA_ARGS__);   \
        else if (!VECTOR_LANES(lanes, v_ + 2)) function(2, v_++ * WIDTH, __VA_ARGS__); \
        else function(3, 0, __VA_ARGS__), v_ = TILE_VECTORS;                      \
    }

/* IN sketches[chosen[0:count]]. OUT words[width][LANES], a sketch in each lane. It reads and writes
 * whole vectors, so both arrays need room for a width that is rounded up to 16. */
KERNEL void pack(const float *sketches, int64_t width, const int32_t *chosen, int count, float *words) {
    for (int first = 0; first < count; first += WIDTH) {
        const float *rows[WIDTH]; /* spare lanes repeat the last row */
        for (int i = 0; i < WIDTH; i++)
            rows[i] = sketches + width * chosen[first + i < count ? first + i : count - 1];
        for (int64_t j = 0; j < width; j += WIDTH) {
            Floats square[WIDTH];
            UNROLLED for (int i = 0; i < WIDTH; i++) square[i] = AT(const Floats, rows[i] + j);
            transpose(square);
            UNROLLED for (int i = 0; i < WIDTH; i++)
                AT(Floats, words + (j + i) * LANES + first) = square[i];
        }
    }
}

typedef Floats Scores[CENTERS_AT_ONCE][TILE_VECTORS];
typedef Ints Dots[CENTERS_AT_ONCE][TILE_VECTORS];

/* The processor does not foresee these short, interleaved reads of a panel beyond its cache. */
INLINE void fetch_ahead(const float *centers, int64_t stride, int64_t j) {
    __builtin_prefetch((const void *)((uintptr_t)centers + 1024 + 4 * CENTERS_AT_ONCE * (stride + j)));
}

INLINE void add_products(int vectors, const float *column, const float *centers, int64_t stride,
                         int64_t count, Scores scores) {
    for (int64_t j = 0; j < count; j++, column += LANES) {
        Floats values[TILE_VECTORS];
        fetch_ahead(centers, stride, j);
        EACH_VECTOR values[v] = AT(const Floats, column + v * WIDTH);
        EACH_CENTER {
            Floats coordinate = ALL(Floats, centers[c * stride + j]);
            EACH_VECTOR scores[c][v] = MULTIPLY_ADD(values[v], coordinate, scores[c][v]);
        }
    }
}

INLINE void chunk_products(int vectors, const float *words, const float *centers,
                           const Frame *frame, int64_t chunk, Dots dots) {
    const int64_t width = frame->width, unit = frame->n_terms + frame->n_words;
    int64_t j = frame->n_terms + chunk * CHUNK, stop = j + CHUNK < unit ? j + CHUNK : unit;
    Sums sums[CENTERS_AT_ONCE][TILE_VECTORS];
    EACH_CENTER EACH_VECTOR sums[c][v] = AT(const Sums, words + (unit + 1 + chunk) * LANES + v * WIDTH);
    do {
        Ints values[TILE_VECTORS];
        fetch_ahead(centers, width, j);
        EACH_VECTOR values[v] = AT(const Ints, words + j * LANES + v * WIDTH);
        EACH_CENTER {
            Ints bytes = ALL(Ints, AT(const Word, centers + c * width + j));
            EACH_VECTOR sums[c][v] = DOT(sums[c][v], bytes, values[v]);
        }
    } while (++j < stop);
    EACH_CENTER EACH_VECTOR dots[c][v] = SETTLE(sums[c][v]);
}

INLINE void score(int vectors, const float *words, const Panel *panel, const Frame *frame,
                  int64_t first, Scores scores) {
    const float *centers = panel->sketches + first * frame->width;
    if (frame->n_words) {
        const int64_t unit = frame->n_terms + frame->n_words;
        volatile Dots earlier; /* or the compiler gives these the registers */
        Dots dots;
        for (int64_t chunk = 0;; chunk++) {
            chunk_products(vectors, words, centers, frame, chunk, dots);
            if (chunk) EACH_CENTER EACH_VECTOR dots[c][v] += earlier[c][v];
            if ((chunk + 1) * CHUNK >= frame->n_words) break;
            EACH_CENTER EACH_VECTOR earlier[c][v] = dots[c][v];
        }
        EACH_CENTER EACH_VECTOR scores[c][v] = MULTIPLY_ADD(
            __builtin_convertvector(dots[c][v], Floats) * AT(const Floats, words + unit * LANES + v * WIDTH),
            ALL(Floats, centers[c * frame->width + unit]), ALL(Floats, panel->bases[first + c]));
    } else {
        EACH_CENTER EACH_VECTOR scores[c][v] = ALL(Floats, panel->bases[first + c]);
    }
    if (frame->n_terms < 1) __builtin_unreachable();
    add_products(vectors, words, centers, frame->width, frame->n_terms, scores);
}

/* The bits of the first `count` lanes, which may be more than there are. */
INLINE Ints first_lanes(int64_t count) {
    static const int32_t ramp[32] = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1};
    return AT(const Ints, ramp + 16 - (count < WIDTH ? count : WIDTH));
}

#define EACH_LANE UNROLLED for (int c = 0; c < WIDTH; c++)

/* The scores of one row for the WIDTH places from `first` on, which may reach past the padding. The
 * lanes run along the sketches, and a transposition then adds each center's. */
INLINE Floats single_scores(const float *row, const Panel *panel, const Frame *frame, int64_t first) {
    const int64_t width = frame->width, unit = frame->n_terms + frame->n_words;
    const float *centers = panel->sketches + first * width;
    Floats sums[WIDTH], scores = AT(const Floats, panel->bases + first);
    if (frame->n_words) {
        Ints dots = {0};
        for (int64_t start = frame->n_terms, chunk = 0; start < unit; start += CHUNK, chunk++) {
            const int64_t stop = start + CHUNK < unit ? start + CHUNK : unit;
            Sums parts[WIDTH] = {{0}}, total = (Sums)ALL(Ints, AT(const Word, row + unit + 1 + chunk));
            for (int64_t j = start; j < stop; j += WIDTH) {
                const Ints values = AT(const Ints, row + j) & first_lanes(stop - j);
                EACH_LANE parts[c] = DOT(parts[c], AT(const Ints, centers + c * width + j), values);
            }
            EACH_LANE sums[c] = (Floats)parts[c];
            transpose(sums);
            EACH_LANE total += (Sums)sums[c];
            dots += SETTLE(total);
        }
        Floats units;
        EACH_LANE units[c] = centers[c * width + unit];
        scores = MULTIPLY_ADD(__builtin_convertvector(dots, Floats) * row[unit], units, scores);
    }
    EACH_LANE sums[c] = (Floats){0};
    for (int64_t j = 0; j < frame->n_terms; j += WIDTH) {
        const Ints kept = first_lanes(frame->n_terms - j);
        const Floats values = (Floats)(AT(const Ints, row + j) & kept);
        EACH_LANE sums[c] = MULTIPLY_ADD(values, (Floats)(AT(const Ints, centers + c * width + j) & kept), sums[c]);
    }
    transpose(sums);
    return scores + FOLD(sums, WIDTH);
}

INLINE void two_lowest_of(int vectors, int lane, Tile *tile, const Panel *panel, const Frame *frame,
                          int64_t start, int64_t stop, float margin) {
    const float *words = tile->words + lane;
    for (int64_t first = start; first < stop; first += CENTERS_AT_ONCE) {
        Scores scores;
        score(vectors, words, panel, frame, first, scores);
        EACH_VECTOR {
            const int at = lane + v * WIDTH;
            Floats low = AT(Floats, tile->best + at), next = AT(Floats, tile->second + at);
            Floats least = scores[0][v];
            EACH_CENTER if (c) least = MIN(scores[c][v], least);
            if (!NOT_ABOVE_BITS(least, next)) continue;
            Ints index = AT(Ints, tile->where + at);
            EACH_CENTER {
                Floats value = scores[c][v];
                index = CHOOSE(Ints, Ints, value < low, ALL(Ints, (int32_t)(first + c)), index);
                next = MIN(MAX(value, low), next);
                low = MIN(value, low);
            }
            Floats size = MAX(low + 2 * AT(const Floats, tile->norms + at), ALL(Floats, 0x1p-80f));
            AT(Floats, tile->best + at) = low;
            AT(Floats, tile->second + at) = MIN(low + margin * size, next);
            AT(Ints, tile->where + at) = index;
        }
    }
}

/* IN the tile's words, the panel's places start:stop. IN and OUT, for each of `lanes`, the tile's
 * `best` score, `where` it is, and `second`, a lower bound on all other scores. Keeping that within
 * a relative `margin` of the best halves the updates. */
KERNEL void two_lowest(Tile *tile, uint64_t lanes, const Panel *panel, int64_t start, int64_t stop,
                       float margin) {
    /* Of copies, the compiler sees that stores leave them alone. */
    const Panel own = *panel;
    const Frame frame = *panel->frame;
    if (!tile->single) {
        ON_LANES(lanes, two_lowest_of, tile, &own, &frame, start, stop, margin)
        return;
    }
    for (int64_t first = start; first < stop; first += WIDTH) {
        const Floats scores = single_scores(tile->single, &own, &frame, first);
        unsigned bits = NOT_ABOVE_BITS(scores, ALL(Floats, tile->second[0]));
        for (; bits && first + __builtin_ctz(bits) < stop; bits &= bits - 1) {
            const float value = scores[__builtin_ctz(bits)];
            if (value < tile->best[0])
                tile->second[0] = tile->best[0], tile->best[0] = value, tile->where[0] = first + __builtin_ctz(bits);
            else if (value < tile->second[0]) tile->second[0] = value;
        }
    }
}

INLINE void gather_of(int vectors, int lane, const Tile *tile, const Panel *panel, const Frame *frame,
                      int64_t start, int64_t stop, uint64_t lanes, Hit **next) {
    for (int64_t first = start; first < stop; first += CENTERS_AT_ONCE) {
        Scores scores;
        score(vectors, tile->words + lane, panel, frame, first, scores);
        EACH_VECTOR {
            const int at = lane + v * WIDTH;
            Floats least = scores[0][v], limits = AT(const Floats, tile->limits + at);
            EACH_CENTER if (c) least = MIN(scores[c][v], least);
            unsigned bits = NOT_ABOVE_BITS(least, limits) & (unsigned)(lanes >> at);
            if (__builtin_expect(!bits, 1)) continue;
            float stored[CENTERS_AT_ONCE * WIDTH];
            EACH_CENTER AT(Floats, stored + c * WIDTH) = scores[c][v];
            Hit *hit = *next;
            UNROLLED for (int part = 0; part < CENTERS_AT_ONCE; part += 4) {
                uint64_t found = 0;
                UNROLLED for (int c = 0; c < 4; c++)
                    found |= (uint64_t)(NOT_ABOVE_BITS(scores[part + c][v], limits) & bits) << c * WIDTH;
                for (; found; found &= found - 1) {
                    unsigned i = part * WIDTH + __builtin_ctzll(found);
                    *hit++ = (Hit){(int32_t)(first + i / WIDTH), at + i % WIDTH, stored[i]};
                }
            }
            *next = hit;
        }
    }
}

INLINE void gather_single(const Tile *tile, const Panel *panel, const Frame *frame, int64_t start,
                        int64_t stop, Hit **next) {
    for (int64_t first = start; first < stop; first += WIDTH) {
        const Floats scores = single_scores(tile->single, panel, frame, first);
        unsigned bits = NOT_ABOVE_BITS(scores, ALL(Floats, tile->limits[0]));
        for (; bits && first + __builtin_ctz(bits) < stop; bits &= bits - 1)
            *(*next)++ = (Hit){(int32_t)first + __builtin_ctz(bits), 0, scores[__builtin_ctz(bits)]};
    }
}

INLINE uint64_t lanes_near(const Tile *tile, const KdNode *node, int n_box, uint64_t lanes) {
    uint64_t near = 0;
    for (int at = 0; lanes >> at; at += WIDTH) {
        Floats sum = {0};
        for (int j = 0; j < n_box; j++) {
            Floats value = AT(const Floats, tile->words + j * LANES + at);
            Floats gap = value - MIN(MAX(value, ALL(Floats, node->low[j])), ALL(Floats, node->high[j]));
            sum = MULTIPLY_ADD(gap, gap, sum);
        }
        near |= (uint64_t)NOT_ABOVE_BITS(sum, AT(const Floats, tile->radii + at) + node->reach) << at;
    }
    return near & lanes;
}

/* IN the tile and the panel. IN and OUT the walk. OUT hits: the scores not above their lanes' limits,
 * until the walk ends or there are `enough`. Returns how many, up to 4 GROUP MAX_LANES more than that. */
KERNEL int64_t gather(const Tile *tile, const Panel *panel, Walk *walk, Hit *hits, int64_t enough) {
    const Panel own = *panel;
    const Frame frame = *panel->frame;
    Walk at = *walk;
    Hit *next = hits;
    while (next - hits < enough) {
        if (at.start < at.stop) {
            int64_t stop = at.start + 4 * GROUP < at.stop ? at.start + 4 * GROUP : at.stop;
            if (tile->single) gather_single(tile, &own, &frame, at.start, stop, &next);
            else ON_LANES(at.near, gather_of, tile, &own, &frame, at.start, stop, at.near, &next)
            at.start = stop;
        } else if (at.node < at.end) {
            const KdNode *node = at.nodes + at.node;
            at.near = lanes_near(tile, node, frame.n_box, at.lanes);
            if (at.near && node->after == at.node + 1) at.start = node->start, at.stop = node->stop;
            at.node = at.near ? at.node + 1 : node->after;
        } else {
            break;
        }
    }
    *walk = at;
    return next - hits;
}
