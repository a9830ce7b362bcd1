/* Kernels on sparse rows. */

/* The canonical squared distance of a[i] and b[j], as of their dense copies: a term of zero changes
 * no partial sum. */
KERNEL double sparse_distance(const TableView *a, int64_t i, const TableView *b, int64_t j) {
    const int64_t stranded = a->rows.d - a->rows.d % STRANDS, a_stop = a->stops[i], b_stop = b->stops[j];
    int64_t p = a->starts[i], q = b->starts[j];
    double strands[STRANDS] = {0}, last[STRANDS] = {0};
    int differ = 0;
    while (p < a_stop || q < b_stop) {
        int32_t ours = p < a_stop ? a->columns[p] : INT32_MAX, column = ours;
        double gap;
        /* A center may have far more values than a row, so its runs have a loop of their own. */
        for (; q < b_stop && b->columns[q] < ours && b->columns[q] < stranded; q++) {
            gap = load_double(b->rows.data, b->rows.is_double, q);
            differ |= gap != 0;
            strands[b->columns[q] & (STRANDS - 1)] += gap * gap;
        }
        if (q < b_stop && b->columns[q] < ours) column = b->columns[q];
        if (column == INT32_MAX) break;
        gap = column == ours ? load_double(a->rows.data, a->rows.is_double, p++) : 0;
        if (q < b_stop && b->columns[q] == column) gap -= load_double(b->rows.data, b->rows.is_double, q++);
        differ |= gap != 0;
        (column < stranded ? strands : last)[column & (STRANDS - 1)] += gap * gap;
    }
    double sum = FOLD(strands, STRANDS);
    for (int64_t at = 0; at < a->rows.d - stranded; at++) sum += last[at];
    return sum >= DISTANCE_FLOOR || !differ ? sum : DISTANCE_FLOOR;
}

/* Fast. IN table[slot]. OUT scores[postings->count], one for each center. Returns the lowest's position. */
KERNEL int64_t sparse_scores(const TableView *table, int64_t slot, const Postings *postings,
                             double *restrict scores) {
    const int64_t count = postings->count;
    memcpy(scores, postings->bases, count * sizeof(double));
    for (int64_t at = table->starts[slot]; at < table->stops[slot]; at++) {
        const double value = load_double(table->rows.data, table->rows.is_double, at);
        const int64_t list = postings->lists[table->columns[at]];
        if (list > 0) {
            for (int64_t i = postings->starts[list - 1]; i < postings->starts[list]; i++)
                scores[postings->centers[i]] += value * postings->values[i];
        } else if (list < 0) {
            const double *column = postings->full + (-list - 1) * count;
            for (int64_t i = 0; i < count; i += HALF)
                AT(Doubles, scores + i) += value * AT(const Doubles, column + i);
        }
    }
    Doubles lows = AT(Doubles, scores);
    Words places = {0};
    for (int64_t i = HALF; i < count; i += HALF) {
        Words lower = (Words)(AT(Doubles, scores + i) < lows);
        lows = CHOOSE(Doubles, Words, lower, AT(Doubles, scores + i), lows);
        places = CHOOSE(Words, Words, lower, ALL(Words, (uint64_t)i), places);
    }
    int lane = 0;
    for (int i = 1; i < HALF; i++) lane = lows[i] < lows[lane] ? i : lane;
    return places[lane] + lane;
}

/* IN scores[count]. OUT found, the positions of those not above `limit`. Returns how many. */
KERNEL int64_t not_above(const double *scores, int64_t count, double limit, int32_t *found) {
    int64_t size = 0;
    for (int64_t i = 0; i < count; i += HALF) {
        Words low = (Words)(AT(const Doubles, scores + i) <= limit);
        for (unsigned bits = TRUE_BITS(low); bits; bits &= bits - 1)
            found[size++] = (int32_t)(i + __builtin_ctz(bits));
    }
    return size;
}
