/* Included by an isa_*.c that adds only DOT to another's operations. */
#include "vectors.h"

#include "tile_kernels.h"

#include "sketch_kernels.h"

#include "code_kernels.h"

static const Kernels *with_dot(const Kernels *base) {
    static Kernels table;
    if (!base) return 0;
    table = *base;
    table.name = NAME;
    table.word_cost = 1;
    table.sketch = sketch;
    table.two_lowest = two_lowest;
    table.gather = gather;
    table.pack_list = pack_list;
    table.search_lists = search_lists;
    table.rank_centroids = rank_centroids;
    return &table;
}
