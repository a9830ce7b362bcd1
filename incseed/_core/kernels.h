/* The vector kernels: one table of functions per instruction set, all built from the same text.
 *
 * Canonical kernels give the same bits on every instruction set, so they may decide. Fast kernels
 * work in float32, differ in rounding, and only filter.
 */
#ifndef INCSEED_KERNELS_H
#define INCSEED_KERNELS_H

#include <stdint.h>

#define MAX_LANES 48 /* rows in the widest tile */
#define GROUP 8      /* fast kernels take centers in aligned groups of this many */
#define BOX 8        /* most coordinates in a box */
#define CHUNK 64     /* words of bytes whose products are summed in 16 bits */
#define ENTERING 2048 /* rows that enter the race together */
#define NEAR 16      /* narrow rows are compared with this many centers before the race */
#define PLANES 3     /* levels of a quadtree hashed in one sweep over a row */
#define RUN 16       /* rows that are added to one cluster's sums together */
#define FEW 16       /* narrow rows are compared with this many centers without an index */
#define STRANDS 16   /* column j of a canonical distance is added to partial sum j % STRANDS */
#define MAX_WIDTH 16 /* floats in the widest vector */
#define RANKED 48    /* rows that rank the centroids together */
#define MOST_CELLS 4096
#define HASHES 8     /* projections in one table of a MonotoneLSH */

/* The squared distance of rows that differ is never less, so underflow makes no duplicates. */
#define DISTANCE_FLOOR 0x1p-800

/* Rows of d values, C-contiguous. */
typedef struct {
    const char *data;
    int64_t d;
    int is_double;
} RowsView;

/* Dense rows, or if `columns` is set sparse ones: row i has the values starts[i]:stops[i]. */
typedef struct {
    RowsView rows;
    const int64_t *starts, *stops;
    const int32_t *columns;
} TableView;

/* A row's place on its staircase of events. */
typedef struct {
    int64_t row;
    uint64_t counter; /* input of the next random draw */
    double time;      /* of the current event; infinite once the row can never win */
    double height;
    double weight;
    int64_t checked;  /* the centers before this one are all farther than height */
} Runner;

/* The first center, from which the staircases start. */
typedef struct {
    TableView table; /* it is the first row */
    const double *exact;
    const float *rounded;
    double norm; /* squared; for sparse rows only */
    /* If not NULL, for dense rows of under 16 values: NEAR centers less the first, by column. Events
     * that they rule out do not count. */
    const float *others;
    const uint8_t *exempt; /* if not NULL, a bit for each row: it enters in any case */
} Anchor;

/* How rows become sketches: moved to origin, scaled, perhaps projected on axes and rounded to bytes.
 * A sketch is `width` words of 32 bits:
 *
 *     n_floats coordinates, then up to n_terms the slack: sizes of what was cut off or rounded
 *     n_words of four coordinates each, as bytes
 *     if there are any: the bytes' unit, then for each CHUNK of words the start of its sum
 *
 * The product of two sketches is at least that of their rows, up to rounding. */
typedef struct {
    const double *origin;
    double scale;      /* a power of two */
    const float *axes; /* orthonormal, in tiles; NULL if n_axes is 0 */
    int64_t d, n_axes, n_floats, n_terms, n_words, width;
    int n_box;         /* the leading coordinates that a tree's boxes bound */
    float error;       /* of a fast distance, relative to the sum of the two squared norms */
    float underflow;
} Frame;

/* All coordinates of a center in a frame, as bytes: a closer look than its sketch gives, for an
 * eighth of the memory that the center itself takes. Zeros pad them to a multiple of 16. */
typedef struct {
    float unit;
    float error; /* the center is at most so far from its outline */
    int8_t bytes[];
} Outline;

/* Sketches of centers, times -2, in whole groups. */
typedef struct {
    const Frame *frame;
    const float *sketches;
    const float *bases; /* what each score starts from; infinite in the padding */
} Panel;

/* Up to `lanes` sketches of rows, one per vector lane. A score is a lower bound on the squared
 * distance, less the row's own squared norm. */
typedef struct {
    float *words; /* width x lanes, 64-byte aligned */
    const float *single; /* if not NULL, the sketch of the only row, which then fills whole vectors */
    float norms[MAX_LANES];
    float limits[MAX_LANES]; /* a center of a higher score is of no interest */
    float radii[MAX_LANES];  /* nor is a box at a greater squared distance */
    float best[MAX_LANES], second[MAX_LANES];
    int32_t where[MAX_LANES];
} Tile;

/* Of a k-d tree over the places start:stop of a panel. Nodes are stored parent first. */
typedef struct {
    int32_t children[2]; /* a leaf is its own child */
    int32_t axis;
    float split;
    int32_t start, stop;
    int32_t after; /* the first node that is not below this one */
    float reach;   /* added to the radii */
    float low[BOX], high[BOX];
} KdNode;

/* What `gather` has yet to look at: the places start:stop, then the nodes node:end. */
typedef struct {
    const KdNode *nodes;
    int64_t start, stop, node, end;
    uint64_t lanes, near; /* those in use, and those near the places start:stop */
} Walk;

typedef struct {
    int32_t place, lane;
    float score;
} Hit;

/* Sparse centers by column, times -2. A column that many of them have is stored in full. */
typedef struct {
    const int32_t *lists; /* by column: 0 if none has it, i + 1 for list i, -i - 1 for full column i */
    const int64_t *starts;
    const int32_t *centers;
    const double *values;
    const double *full;
    const double *bases;
    int64_t count; /* padded to whole groups */
} Postings;

/* A code is a row in 7 bits a value: moved to the origin, scaled, and rounded to multiples of a unit
 * of its own. It has `words` words of four bytes, each 64 + its multiple, then two floats: the
 * unit, and the squared norm of the rounded row. */
typedef struct {
    const double *origin;
    double scale;     /* a power of two */
    int64_t d, words; /* words is a multiple of 4 */
} CodeFrame;

typedef struct {
    const uint8_t *data;
    int64_t stride, words; /* the stride is in bytes, and a multiple of 4 */
} Codes;

/* Lists of coded centers. List c has the places edges[c]:edges[c + 1], in the strips from
 * first_strips[c] on. A strip has a center in each lane of `strip_words` vectors: signed bytes, the
 * start of each CHUNK's sum, -2 times the unit, and the squared norm, infinite in the padding. */
typedef struct {
    const int32_t *strips;
    const int64_t *edges, *first_strips;
    int64_t count;
} CodeLists;

static inline int64_t strip_words(int64_t words) { return words + (words + CHUNK - 1) / CHUNK + 2; }

typedef struct {
    const char *name;
    int lanes, width; /* of a tile, and of a vector of floats */
    float word_cost; /* of the product of four bytes, where that of a float is 1 */

    /* Canonical. */
    double (*distance)(const RowsView *rows, int64_t slot, const double *center);
    void (*nearest_of_few)(const RowsView *rows, int64_t count, const double *columns, int groups,
                           int64_t *labels, double *distances);
    double (*sparse_distance)(const TableView *a, int64_t i, const TableView *b, int64_t j);
    int64_t (*enter)(const TableView *table, int64_t count, int64_t first_row, const double *weights,
                     const Anchor *anchor, uint64_t key, double horizon, double *bounds,
                     Runner *runners, int64_t *slots);
    void (*descend)(Runner *runners, const int64_t *slots, const double *bounds, int64_t count,
                    double now, double horizon);
    int (*all_within)(const RowsView *rows, int64_t count, double limit);
    int (*normalize)(const RowsView *rows, int64_t slot, double *out);
    uint64_t (*digest)(const RowsView *rows, int64_t count, uint64_t first_row, int with_zeros);
    void (*enclose)(const RowsView *rows, int64_t slot, double *low, double *high);
    uint64_t (*fingerprint)(const RowsView *rows, int64_t slot);
    void (*fix)(const RowsView *rows, int64_t slot, int unit, uint64_t *fixed);
    uint64_t (*shift)(const uint64_t *fixed, const uint64_t *shifts, int64_t d, uint64_t *cells);
    void (*planes)(const uint64_t *cells, const uint64_t *tags, int64_t d, int bit, uint64_t *out);
    void (*project)(const RowsView *rows, int64_t slot, const double *directions, double *out);
    void (*add_term)(uint64_t *sum, int64_t stride, double term);
    void (*add_rows)(const RowsView *rows, const int64_t *slots, const double *weights, int count,
                     uint64_t *sums);
    void (*merge_sums)(uint64_t *sums, const uint64_t *others, int64_t count, int64_t stride);
    void (*read_sums)(const uint64_t *sums, int64_t count, int64_t stride, double *out);
    void (*encode)(const RowsView *rows, int64_t slot, const CodeFrame *frame, float *scratch, uint8_t *code);
    void (*pack_list)(const Codes *codes, const int32_t *members, int64_t count, int32_t *strips);
    void (*search_lists)(const Codes *codes, int64_t count, const CodeLists *lists, const int32_t *slots,
                         const int32_t *starts, float *best_so_far, int32_t *places, float *distances);
    void (*rank_centroids)(const Codes *codes, int64_t count, const CodeLists *centroids, int n_probes,
                        float *keys, char *probes, int64_t stride);
    void (*add_code)(const uint8_t *code, int64_t words, double weight, uint64_t *sums);

    /* Fast. */
    void (*orthonormalize)(double *axes, int64_t count, int64_t d, int rounds);
    void (*multiply)(const float *rows, int64_t count, int64_t d, const float *tiles,
                     int64_t n_columns, float *out, int64_t stride);
    void (*sketch)(const RowsView *rows, const int64_t *slots, int64_t count, const Frame *frame,
                   int as_centers, float *scratch, float *sketches, float *norms);
    void (*move)(const RowsView *rows, int64_t slot, const Frame *frame, float *moved);
    void (*outline)(const float *moved, const Frame *frame, Outline *outline);
    float (*outline_distance)(const float *moved, const Outline *outline, int64_t d);
    void (*pack)(const float *sketches, int64_t width, const int32_t *chosen, int count, float *words);
    void (*two_lowest)(Tile *tile, uint64_t lanes, const Panel *panel, int64_t start, int64_t stop,
                       float margin);
    int64_t (*gather)(const Tile *tile, const Panel *panel, Walk *walk, Hit *hits, int64_t enough);
    int64_t (*sparse_scores)(const TableView *table, int64_t slot, const Postings *postings,
                             double *scores);
    int64_t (*not_above)(const double *scores, int64_t count, double limit, int32_t *found);
} Kernels;

/* Each is NULL where the processor lacks the instructions. */
const Kernels *incseed_avx512_vnni(void);
const Kernels *incseed_avx512(void);
const Kernels *incseed_avx2_vnni(void);
const Kernels *incseed_avx2(void);
const Kernels *incseed_dotprod(void);
const Kernels *incseed_baseline(void);

/* Floats of scratch per row, for GROUP rows: zeros at first, then left to `sketch`. */
static inline int64_t scratch_floats(const Frame *frame) {
    return frame->d + frame->n_axes + 2 * MAX_LANES;
}

/* SplitMix64's output function (Steele, Lea and Flood, 2014), for scalars and vectors. */
#define MIX_BITS(z)                                \
    do {                                           \
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u; \
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBu; \
        z = z ^ (z >> 31);                         \
    } while (0)
#define GOLDEN_STEP 0x9E3779B97F4A7C15u

static inline uint64_t mix_bits(uint64_t z) {
    MIX_BITS(z);
    return z;
}

static inline double row_value(const RowsView *rows, int64_t slot, int64_t column) {
    int64_t at = slot * rows->d + column;
    return rows->is_double ? ((const double *)rows->data)[at] : ((const float *)rows->data)[at];
}

#endif
