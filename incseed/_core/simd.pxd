from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t


# kernels.h documents these.
cdef extern from "kernels.h" nogil:
    enum:
        MAX_LANES
        GROUP
        BOX
        CHUNK
        ENTERING
        NEAR
        RUN
        FEW
        STRANDS
        MAX_WIDTH
        RANKED
        MOST_CELLS
        PLANES
        HASHES
    const double DISTANCE_FLOOR
    const uint64_t GOLDEN_STEP

    ctypedef struct RowsView:
        const char *data
        int64_t d
        bint is_double

    ctypedef struct TableView:
        RowsView rows
        const int64_t *starts
        const int64_t *stops
        const int32_t *columns

    ctypedef struct Runner:
        int64_t row
        uint64_t counter
        double time
        double height
        double weight
        int64_t checked

    ctypedef struct Anchor:
        TableView table
        const double *exact
        const float *rounded
        double norm
        const float *others
        const uint8_t *exempt

    ctypedef struct Frame:
        const double *origin
        double scale
        const float *axes
        int64_t d, n_axes, n_floats, n_terms, n_words, width
        int n_box
        float error, underflow

    ctypedef struct Outline:
        float unit, error

    ctypedef struct Panel:
        const Frame *frame
        const float *sketches
        const float *bases

    ctypedef struct Tile:
        float *words
        const float *single
        float norms[MAX_LANES]
        float limits[MAX_LANES]
        float radii[MAX_LANES]
        float best[MAX_LANES]
        float second[MAX_LANES]
        int32_t where[MAX_LANES]

    ctypedef struct KdNode:
        int32_t children[2]
        int32_t axis
        float split
        int32_t start, stop, after
        float reach
        float low[BOX]
        float high[BOX]

    ctypedef struct Walk:
        const KdNode *nodes
        int64_t start, stop, node, end
        uint64_t lanes, near

    ctypedef struct Hit:
        int32_t place, lane
        float score

    ctypedef struct Postings:
        const int32_t *lists
        const int64_t *starts
        const int32_t *centers
        const double *values
        const double *full
        const double *bases
        int64_t count

    ctypedef struct CodeFrame:
        const double *origin
        double scale
        int64_t d, words

    ctypedef struct Codes:
        const uint8_t *data
        int64_t stride, words

    ctypedef struct CodeLists:
        const int32_t *strips
        const int64_t *edges
        const int64_t *first_strips
        int64_t count

    ctypedef struct Kernels:
        const char *name
        int lanes, width
        float word_cost
        double distance(const RowsView *, int64_t, const double *) noexcept nogil
        void nearest_of_few(
            const RowsView *, int64_t, const double *, int, int64_t *, double *
        ) noexcept nogil
        double sparse_distance(
            const TableView *, int64_t, const TableView *, int64_t
        ) noexcept nogil
        int64_t enter(
            const TableView *, int64_t, int64_t, const double *, const Anchor *, uint64_t, double,
            double *, Runner *, int64_t *,
        ) noexcept nogil
        void descend(
            Runner *, const int64_t *, const double *, int64_t, double, double
        ) noexcept nogil
        bint all_within(const RowsView *, int64_t, double) noexcept nogil
        bint normalize(const RowsView *, int64_t, double *) noexcept nogil
        uint64_t digest(const RowsView *, int64_t, uint64_t, bint) noexcept nogil
        void enclose(const RowsView *, int64_t, double *, double *) noexcept nogil
        uint64_t fingerprint(const RowsView *, int64_t) noexcept nogil
        void fix(const RowsView *, int64_t, int, uint64_t *) noexcept nogil
        uint64_t shift(const uint64_t *, const uint64_t *, int64_t, uint64_t *) noexcept nogil
        void planes(const uint64_t *, const uint64_t *, int64_t, int, uint64_t *) noexcept nogil
        void project(const RowsView *, int64_t, const double *, double *) noexcept nogil
        void add_term(uint64_t *, int64_t, double) noexcept nogil
        void add_rows(
            const RowsView *, const int64_t *, const double *, int, uint64_t *
        ) noexcept nogil
        void merge_sums(uint64_t *, const uint64_t *, int64_t, int64_t) noexcept nogil
        void read_sums(const uint64_t *, int64_t, int64_t, double *) noexcept nogil
        void encode(const RowsView *, int64_t, const CodeFrame *, float *, uint8_t *) noexcept nogil
        void pack_list(const Codes *, const int32_t *, int64_t, int32_t *) noexcept nogil
        void search_lists(
            const Codes *, int64_t, const CodeLists *, const int32_t *, const int32_t *, float *,
            int32_t *, float *,
        ) noexcept nogil
        void rank_centroids(
            const Codes *, int64_t, const CodeLists *, int, float *, char *, int64_t
        ) noexcept nogil
        void add_code(const uint8_t *, int64_t, double, uint64_t *) noexcept nogil
        void orthonormalize(double *, int64_t, int64_t, int) noexcept nogil
        void multiply(
            const float *, int64_t, int64_t, const float *, int64_t, float *, int64_t
        ) noexcept nogil
        void sketch(
            const RowsView *, const int64_t *, int64_t, const Frame *, bint, float *, float *,
            float *,
        ) noexcept nogil
        void move(const RowsView *, int64_t, const Frame *, float *) noexcept nogil
        void outline(const float *, const Frame *, Outline *) noexcept nogil
        float outline_distance(const float *, const Outline *, int64_t) noexcept nogil
        void pack(const float *, int64_t, const int32_t *, int, float *) noexcept nogil
        void two_lowest(Tile *, uint64_t, const Panel *, int64_t, int64_t, float) noexcept nogil
        int64_t gather(const Tile *, const Panel *, Walk *, Hit *, int64_t) noexcept nogil
        int64_t sparse_scores(const TableView *, int64_t, const Postings *, double *) noexcept nogil
        int64_t not_above(const double *, int64_t, double, int32_t *) noexcept nogil

    int64_t scratch_floats(const Frame *)
    int64_t strip_words(int64_t words)
    uint64_t mix_bits(uint64_t)
    double row_value(const RowsView *, int64_t slot, int64_t column)


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void *) nogil


# The table for this processor.
cdef const Kernels *kernels() noexcept nogil

# Point rows at a C-contiguous 2-D array of float32 or float64, and return its length. The caller
# keeps the array alive. A width other than d is refused, unless d is negative.
cdef int64_t view_rows(object array, int64_t d, RowsView *rows) except -1

# The same for an array or for sparse rows, which have `starts`, `stops`, `columns` and `values`.
cdef int64_t view_table(object points, int64_t d, TableView *table) except -1

# The data of a C-contiguous array that the caller has made, and keeps alive.
cdef void *address(object array) except? NULL
