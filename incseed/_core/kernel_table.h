/* Included once by each isa_*.c, after it has defined its vector operations. */
#include "vectors.h"

#include "cell_kernels.h"
#include "row_kernels.h"
#include "sparse_kernels.h"
#include "staircase_kernels.h"
#include "sum_kernels.h"
#include "tile_kernels.h"

#include "sketch_kernels.h"

#include "code_kernels.h"

static const Kernels table = {
    .name = NAME,
    .lanes = LANES,
    .width = WIDTH,
    .word_cost = WORD_COST,
    .distance = distance,
    .nearest_of_few = nearest_of_few,
    .sparse_distance = sparse_distance,
    .enter = enter,
    .descend = descend,
    .all_within = all_within,
    .normalize = normalize,
    .digest = digest,
    .enclose = enclose,
    .fingerprint = fingerprint,
    .fix = fix,
    .shift = shift,
    .planes = planes,
    .project = project,
    .add_term = add_term,
    .add_rows = add_rows,
    .merge_sums = merge_sums,
    .read_sums = read_sums,
    .encode = encode,
    .pack_list = pack_list,
    .search_lists = search_lists,
    .rank_centroids = rank_centroids,
    .add_code = add_code,
    .orthonormalize = orthonormalize,
    .multiply = multiply,
    .sketch = sketch,
    .move = move,
    .outline = outline,
    .outline_distance = outline_distance,
    .pack = pack,
    .two_lowest = two_lowest,
    .gather = gather,
    .sparse_scores = sparse_scores,
    .not_above = not_above,
};
