"""The exact search for dense rows. docs/exact-search.md derives every margin in this file.

A tile holds one row in each vector lane. The rows of a tile walk the k-d trees of a DenseIndex
together, and are scored against the items of a leaf as one matrix product. A *hit* is a pair of a
row and an item that its score does not rule out. Only hits get an exact distance.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt, sqrtf
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from .dense_index cimport GUESS_LEAVES, DenseIndex
from .search cimport Ranked, Search, clear_heap, distance_between, exact_distance, offer
from .simd cimport (
    DISTANCE_FLOOR, GROUP, MAX_LANES, Frame, Hit, KdNode, Outline, Tile, Walk, kernels,
    prefetch, scratch_floats,
)


cdef extern from *:
    int lowest_bit "__builtin_ctzll"(unsigned long long) nogil
    const double LONG_LIMIT "0x1p95"  # A limit above this, in the frame, rules nothing out.

cdef enum:
    BATCH_BYTES = 1 << 21  # Large batches of sketches let similar rows share a tile.
    FLAT_GUESS = 64  # Without a tree, a row takes its first guess among this many items.
    NARROWEST_SINGLE = 32  # A single row's sketch of this many words fills the lanes itself.
    BURST = 192  # The limits are lowered again after this many hits.
    HIT_ROOM = 8192
    MOST_FOLLOWED = 256  # In a longer ranking, only exact distances lower the limits.
    BOUNDED = 64  # This is added to a hit's lane once its outline has bounded it.
    OVERSHOOT = 4 * GROUP * MAX_LANES  # `gather` may list this many more hits than it is asked for.


cdef inline void insert(float *falling, int64_t size, float value) noexcept nogil:
    """Keep the lowest values in falling order, and ignore NaN. A branch would be mispredicted."""
    cdef int64_t j
    cdef float next
    value = value if value < INFINITY else INFINITY
    for j in range(size - 1):
        next = falling[j + 1] if falling[j + 1] > value else value
        falling[j] = falling[j] if falling[j] < next else next
    falling[size - 1] = falling[size - 1] if falling[size - 1] < value else value


@cython.final
cdef class DenseSearch(Search):
    cdef DenseIndex dense
    cdef const Frame *frame
    cdef Tile tile
    cdef Hit *hits
    cdef int32_t *listed_hits
    cdef float *scratch
    cdef double scale  # This takes a squared distance into the frame.
    cdef double shrink  # This lowers a row's squared norm by its rounding error.
    cdef double box_margin  # A squared norm times this covers the rounding of a box's coordinates.
    cdef bint tight  # Sketches are the rows themselves, so a score is nearly the distance.
    # These have an entry for each lane, during a scan.
    cdef double bounds[MAX_LANES]  # Some item is within this squared distance, in the frame.
    cdef float *moved  # These are the rows in the frame, for the lanes in `has_moved`.
    cdef double row_errors[MAX_LANES]  # Rounding has moved the row at most this far.
    cdef uint64_t has_moved
    cdef float *lowest  # A ranking keeps its `rank` lowest scores, and as many upper bounds.
    # These have an entry for each position in the batch.
    cdef float *sketches
    cdef float *norms
    cdef int32_t *leaves  # This is the first place of the leaf that the row falls in.
    cdef int32_t *tried  # This is the item that `guess` measured last.
    cdef int32_t *spare
    cdef int32_t *tallies

    def __cinit__(self, DenseIndex index not None, points, items, int64_t most_rows):
        cdef const Frame *frame = index.panel.frame
        cdef int64_t lanes = kernels().lanes, width = frame.width
        cdef int64_t tiles = max(BATCH_BYTES // (4 * width + 64) // lanes, 1)
        cdef int64_t capacity = max(min(tiles * lanes, most_rows), 1)
        self.tight = not (frame.n_axes or frame.n_words)
        cdef int64_t n_words = (width + 16) * lanes
        cdef int64_t n_scratch = 0 if self.tight else GROUP * scratch_floats(frame)
        n_scratch += lanes * index.outline_bytes
        self.tile.words = <float *>self.allocate(
            index, points, items, capacity,
            4 * (n_words + n_scratch + (width + 5) * capacity + 32)
            + (HIT_ROOM + OVERSHOOT) * (sizeof(Hit) + 4) + 8 * lanes * MOST_FOLLOWED,
        )
        if self.rows.columns != NULL or self.rows.rows.d != frame.d:
            raise ValueError(f"rows must be dense, with {frame.d} columns")
        self.dense = index
        self.frame = frame
        self.moved = self.tile.words + n_words
        self.scratch = self.moved + lanes * index.outline_bytes
        self.sketches = self.moved + n_scratch
        memset(self.scratch, 0, 4 * (self.sketches - self.scratch))
        self.norms = self.sketches + width * capacity + 16
        self.leaves = <int32_t *>self.norms + capacity
        self.tried = self.leaves + capacity
        self.spare = self.tried + capacity
        self.tallies = self.spare + capacity
        self.hits = <Hit *>(self.tallies + capacity + 16)
        self.listed_hits = <int32_t *>(self.hits + HIT_ROOM + OVERSHOOT)
        self.lowest = <float *>(self.listed_hits + HIT_ROOM + OVERSHOOT)
        self.scale = 1 / index.sketcher.unscale
        self.shrink = 1 - <double>frame.error
        self.box_margin = 300 * index.sketcher.drift ** 2

    cdef void load(self, int64_t count) noexcept nogil:
        kernels().sketch(
            &self.rows.rows, self.slots, count, self.frame, False, self.scratch, self.sketches,
            self.norms,
        )
        memset(self.tried, 0xFF, 4 * count)

    cdef inline void pack(self, const int32_t *batch, int size) noexcept nogil:
        cdef int64_t width = self.frame.width
        cdef bint single = size == 1 and width >= NARROWEST_SINGLE
        self.tile.single = self.sketches + batch[0] * width if single else NULL
        if not single or self.dense.n_parts:  # Boxes are always tested by lane.
            kernels().pack(self.sketches, width, batch, size, self.tile.words)

    cdef inline double lower_bound(self, int32_t at, float score) noexcept nogil:
        """Turn a score into a lower bound on the squared distance, in the data's units."""
        cdef double least = score + self.norms[at] * self.shrink - self.frame.underflow
        return least * self.dense.sketcher.unscale if least > 0 and self.norms[at] < INFINITY else 0

    cdef inline void set_lane_limit(self, int lane, int32_t at, double bound) noexcept nogil:
        """Let a lane rule out all that is beyond `bound`, a squared distance in the frame.

        This sets the highest score, and the farthest box, that an item within it can have.
        """
        self.bounds[lane] = bound
        cdef double limit = bound + self.frame.underflow
        cdef double score = limit - self.norms[at] * self.shrink
        if limit < LONG_LIMIT and self.norms[at] < INFINITY:
            self.tile.limits[lane] = <float>(score + fabs(score) * 2.0 ** -22)
            self.tile.radii[lane] = <float>(1.1 * limit + self.box_margin * self.norms[at])
        else:
            self.tile.limits[lane] = self.tile.radii[lane] = INFINITY

    cdef inline int64_t root_of(self, int64_t start, int64_t *end) noexcept nogil:
        """Return the first node of the part at `start`, and set `end`: to 0 without a tree."""
        cdef int part = 0
        while part < self.dense.n_parts and self.dense.stops[part] <= start:
            part += 1
        if part == self.dense.n_parts:
            end[0] = 0
            return 0
        end[0] = self.dense.ends[part]
        return self.dense.ends[part - 1] if part else 0

    cdef void sort_by_leaf(self, int64_t root, int32_t *batch, int64_t count) noexcept nogil:
        """Sort the batch by its rows' leaves, so that the rows of a tile are near each other."""
        cdef const KdNode *nodes = self.dense.nodes
        cdef const KdNode *node
        cdef const float *sketches = self.sketches
        cdef int32_t *places = self.spare
        cdef int64_t i, first = 0, start = nodes[root].start, size = nodes[root].stop - start
        cdef int64_t width = self.frame.width, leaf = self.dense.sketcher.leaf
        cdef int _level, depth = 1, shift = 3
        while leaf << depth - 1 < size:
            depth += 1
        # The rows descend level by level, so that the loads of many rows overlap.
        while first < count:
            for i in range(first, min(first + 64, count)):
                places[i] = <int32_t>root
            for _level in range(depth):
                for i in range(first, min(first + 64, count)):
                    node = nodes + places[i]
                    places[i] = node.children[sketches[batch[i] * width + node.axis] >= node.split]
            first += 64
        while size >> shift > count:
            shift += 1
        memset(self.tallies, 0, 4 * ((size >> shift) + 2))
        for i in range(count):
            places[i] = self.leaves[batch[i]] = nodes[places[i]].start
            self.tallies[(places[i] - start >> shift) + 1] += 1
        for i in range(size >> shift):
            self.tallies[i + 1] += self.tallies[i]
        for i in range(count):
            first = self.leaves[batch[i]] - start >> shift
            places[self.tallies[first]] = batch[i]
            self.tallies[first] += 1
        memcpy(batch, places, 4 * count)

    cdef void guess(
        self, int64_t start, int64_t stop, int32_t *batch, int64_t count
    ) noexcept nogil:
        cdef int64_t end, first = 0, root = self.root_of(start, &end)
        cdef int size
        if end:
            self.sort_by_leaf(root, batch, count)
            if self.rank:
                self.limit_by_leaves(start, stop, batch, count)
        # After the first part the limits are good, so a guess pays only if it saves the scan.
        if self.listing or self.rank or (start and (end or not self.tight)):
            Search.guess(self, start, stop, batch, count)
            return
        while first < count:
            size = min(kernels().lanes, count - first)
            self.guess_tile(start, stop, end > 0, batch + first, size)
            first += size

    cdef void limit_by_leaves(
        self, int64_t start, int64_t stop, const int32_t *batch, int64_t count
    ) noexcept nogil:
        """Give a ranking's walk a first limit, from the items around each row's leaf."""
        cdef int64_t i, place, first, item, size = min(2 * self.rank, stop - start)
        cdef Ranked *heap = self.spare_heap
        cdef double distance
        cdef int32_t at
        for i in range(count):
            at = batch[i]
            first = self.leaves[at] + (self.dense.sketcher.leaf - size) // 2
            first = min(max(first, start), stop - size)
            clear_heap(heap, self.rank)
            for place in range(first, first + size):
                item = self.dense.items[place]
                distance = distance_between(&self.rows, self.slots[at], &self.items, item)
                offer(heap, self.rank, Ranked(distance, item))
            self.limits[at] = min(self.limits[at], heap.distance)

    cdef void guess_tile(
        self, int64_t start, int64_t stop, bint in_tree, const int32_t *batch, int size
    ) noexcept nogil:
        """Measure each row's best-scoring item near its leaf, and set the row's floor."""
        cdef Tile *tile = &self.tile
        cdef uint64_t one = 1, lanes = (one << size) - 1
        cdef int64_t subtree, span = GUESS_LEAVES * self.dense.sketcher.leaf
        cdef int64_t last = stop if self.tight else min(start + FLAT_GUESS, stop)
        # Second scores within this margin of the best are tracked. It affects only the speed.
        cdef float margin = 10 * self.frame.error if self.tight else 1
        cdef double floor
        cdef int64_t row_bytes = self.frame.d << 2 + self.rows.rows.is_double
        cdef int32_t at, item
        cdef int lane, other
        self.pack(batch, size)
        for lane in range(MAX_LANES):
            tile.best[lane] = tile.second[lane] = INFINITY
            tile.where[lane] = <int32_t>start
        for lane in range(size):
            tile.norms[lane] = self.norms[batch[lane]]
        if not in_tree:
            kernels().two_lowest(tile, lanes, &self.dense.panel, start, last, margin)
            self.work += size * (last - start) * <double>(self.frame.width + 2)
        lane = 0
        while in_tree and lane < size:
            subtree = start + <int32_t>(self.leaves[batch[lane]] - start) // <int32_t>span * span
            other = lane + 1
            while other < size and subtree <= self.leaves[batch[other]] < subtree + span:
                other += 1
            lanes = (one << other) - (one << lane)
            kernels().two_lowest(
                tile, lanes, &self.dense.panel, subtree, min(subtree + span, stop), 0
            )
            lane = other
        lanes = (one << size) - 1
        if self.bounding and self.tight:
            lanes = self.bracket(batch, size, in_tree)
        while lanes:
            lane = lowest_bit(lanes)
            lanes = lanes & lanes - 1
            at = batch[lane]
            item = self.dense.items[tile.where[lane]]
            if lane + 4 < size:
                self.fetch(self.dense.items[tile.where[lane + 4]])
                prefetch(self.rows.rows.data + self.slots[batch[lane + 4]] * row_bytes)
            floor = self.lower_bound(at, tile.best[lane])
            if floor <= self.limits[at] and item >= 0:
                exact_distance(self, at, item)
                self.tried[at] = item
                floor = self.lower_bound(at, tile.second[lane])
            self.floors[at] = 0 if in_tree or last < stop else floor

    cdef uint64_t bracket(self, const int32_t *batch, int size, bint in_tree) noexcept nogil:
        """Lower the limits to upper bounds from the scores alone, without an exact distance.

        Return the lanes in which the two bounds on the distance are too far apart for that.
        """
        cdef double error = self.frame.error, underflow = self.frame.underflow
        cdef double unscale = self.dense.sketcher.unscale, shrink = self.shrink
        cdef double grow = 1 + 5 * error, best, norm, floor, ceiling, kept = not in_tree
        cdef double *limits = self.limits
        cdef double *floors = self.floors
        cdef int32_t *labels = self.labels
        cdef uint64_t loose = 0
        cdef int32_t at
        cdef int lane
        for lane in range(size):
            at = batch[lane]
            best = self.tile.best[lane]
            norm = self.tile.norms[lane]
            floor = (best + norm * shrink - underflow) * unscale
            ceiling = (best + norm * grow + underflow) * grow * unscale + DISTANCE_FLOOR
            if ceiling < 1.05 * floor and best < LONG_LIMIT:
                labels[at] = <int32_t>(ceiling < limits[at]) - 1
                floors[at] = floor * kept
                limits[at] = min(limits[at], ceiling)
            else:
                loose |= <uint64_t>1 << lane
        return loose

    cdef inline void fetch(self, int64_t item) noexcept nogil:
        cdef int64_t line, size = self.frame.d << 2 + self.items.rows.is_double
        for line in range(min(size + 63 >> 6, 16)):
            prefetch(self.items.rows.data + max(item, 0) * size + 64 * line)

    cdef void scan(self, int64_t start, int64_t stop, int32_t *batch, int64_t count) noexcept nogil:
        cdef Walk walk = Walk(self.dense.nodes, start, stop, 0, 0, 0, 0)
        cdef int64_t first = 0
        cdef int size, lanes = kernels().lanes
        walk.node = self.root_of(start, &walk.end)
        if walk.end:
            walk.stop = start
        else:
            self.work += count * (stop - start) * <double>(self.frame.width + 2)
        while first < count:
            size = min(lanes, count - first)
            walk.lanes = walk.near = (<uint64_t>1 << size) - 1
            self.scan_tile(walk, batch + first, size)
            first += size

    cdef void scan_tile(self, Walk walk, const int32_t *batch, int size) noexcept nogil:
        """Walk the trees with one tile, and measure the hits that remain at the end.

        During the walk, only each lane's best hits are examined. That lowers the lane's limit,
        which then rules out most of the hits that are waiting.
        """
        cdef Tile *tile = &self.tile
        cdef Hit *hits = self.hits
        cdef int64_t i, found, waiting = 0
        cdef int lane
        cdef bint ended = False
        self.pack(batch, size)
        self.has_moved = 0
        for i in range(2 * size * min(self.rank, MOST_FOLLOWED)):
            self.lowest[i] = INFINITY
        for lane in range(size):
            self.set_lane_limit(lane, batch[lane], self.limits[batch[lane]] * self.scale)
            tile.best[lane] = INFINITY
            tile.where[lane] = -1
        while not ended:
            found = kernels().gather(tile, &self.dense.panel, &walk, hits + waiting, BURST)
            found += waiting
            ended = walk.start >= walk.stop and walk.node >= walk.end
            if self.rank:
                self.bound_by_outline(self.list_lowest(waiting, found), batch)
            else:
                self.bound_by_outline(self.list_best(waiting, found, batch), batch)
            waiting = found
            if ended or waiting + BURST > HIT_ROOM:
                waiting = self.keep_promising(waiting)
                if ended or 2 * waiting > HIT_ROOM:
                    self.measure_hits(waiting, batch)
                    waiting = 0

    # These two turn the places of the hits start:stop into items, and list the best of those hits.

    cdef inline int64_t list_best(
        self, int64_t start, int64_t stop, const int32_t *batch
    ) noexcept nogil:
        cdef Tile *tile = &self.tile
        cdef Hit *hits = self.hits
        cdef int32_t tops[MAX_LANES + 1]
        cdef int64_t i, n_tops = 0
        cdef int lane
        for i in range(start, stop):
            lane = hits[i].lane
            hits[i].place = self.dense.items[hits[i].place]
            if hits[i].place == self.tried[batch[lane]]:
                hits[i].place = -1
                tile.best[lane] = min(tile.best[lane], hits[i].score)
            elif hits[i].score < tile.best[lane] and hits[i].place >= 0 and not self.listing:
                tops[n_tops] = lane
                n_tops += tile.where[lane] < 0
                tile.best[lane] = hits[i].score
                tile.where[lane] = <int32_t>i
        for i in range(n_tops):
            lane = tops[i]
            self.listed_hits[i] = tile.where[lane]
            tile.where[lane] = -1
        return n_tops

    cdef int64_t list_lowest(self, int64_t start, int64_t stop) noexcept nogil:
        cdef Hit *hits = self.hits
        cdef float *lowest = self.lowest
        cdef int64_t i, count = 0, rank = self.rank
        for i in range(start, stop):
            hits[i].place = self.dense.items[hits[i].place]
        if rank > MOST_FOLLOWED:
            return 0
        for i in range(start, stop):
            insert(lowest + 2 * hits[i].lane * rank, rank, hits[i].score)
        for i in range(start, stop):
            self.listed_hits[count] = <int32_t>i
            count += (hits[i].place >= 0) & (hits[i].score <= lowest[2 * hits[i].lane * rank])
        return count

    cdef void measure_hits(self, int64_t count, const int32_t *batch) noexcept nogil:
        """Take the exact distance of each waiting hit that its outline does not rule out."""
        cdef int64_t i
        cdef int64_t fresh = 0
        if self.dense.outline_bytes:
            for i in range(count):
                self.listed_hits[fresh] = <int32_t>i
                fresh += self.hits[i].lane < BOUNDED
            self.bound_by_outline(fresh, batch)
            count = self.keep_promising(count)
        for i in range(count):
            if i + 2 < count:
                self.fetch(self.hits[i + 2].place)
            self.measure_hit(self.hits + i, batch)

    cdef inline void fetch_outline(self, int64_t item) noexcept nogil:
        cdef int64_t line, size = self.dense.outline_bytes
        for line in range(min(size + 63 >> 6, 16)):
            prefetch(self.dense.outlines + max(item, 0) * size + 64 * line)

    cdef void bound_by_outline(self, int64_t count, const int32_t *batch) noexcept nogil:
        """Bound the listed hits' distances from both sides. Without outlines, measure them.

        Each stage is a loop without branches, so that the processor overlaps its long chains.
        """
        cdef int64_t i, size = self.dense.outline_bytes, stride = size - sizeof(Outline)
        cdef const int32_t *listed = self.listed_hits
        cdef const char *outlines = self.dense.outlines
        cdef uint64_t lanes = 0, left
        cdef double middle, margin, least, most, score, error = self.frame.error
        cdef double uppers[MAX_LANES]
        cdef Hit *hit
        cdef float *ceilings
        cdef int lane
        if not size:
            for i in range(count):
                self.measure_hit(self.hits + listed[i], batch)
            return
        for i in range(count):
            lanes |= <uint64_t>1 << self.hits[listed[i]].lane
        left = lanes
        while left:
            lane = lowest_bit(left)
            left = left & left - 1
            uppers[lane] = INFINITY
            if not self.has_moved >> lane & 1:
                kernels().move(
                    &self.rows.rows, self.slots[batch[lane]], self.frame, self.moved + lane * stride
                )
                self.row_errors[lane] = sqrt(self.norms[batch[lane]]) * 2.0 ** -22 + 2.0 ** -50
        self.has_moved |= lanes
        for i in range(count):
            hit = self.hits + listed[i]
            self.fetch_outline(self.hits[listed[min(i + 4, count - 1)]].place)
            hit.score = kernels().outline_distance(
                self.moved + hit.lane * stride, <const Outline *>(outlines + hit.place * size),
                self.frame.d,
            )
        for i in range(count):
            hit = self.hits + listed[i]
            lane = hit.lane
            middle = sqrtf(hit.score)
            margin = (<const Outline *>(outlines + hit.place * size)).error + self.row_errors[lane]
            margin += middle * error
            # For a row that is out of range these are NaN or infinite, and rule nothing out.
            least = middle - margin
            most = middle + margin
            score = least * fabs(least) - self.norms[batch[lane]] * self.shrink
            if self.reaches != NULL:
                score -= self.reaches[hit.place] * self.scale
            hit.score = <float>(score - fabs(score) * 2.0 ** -22)
            hit.lane = lane + BOUNDED
            if not self.rank:
                uppers[lane] = most * most if most * most < uppers[lane] else uppers[lane]
            elif self.rank <= MOST_FOLLOWED:
                ceilings = self.lowest + (2 * lane + 1) * self.rank
                insert(ceilings, self.rank, <float>(most * most * (1 + 2.0 ** -22)))
                uppers[lane] = ceilings[0]
        while lanes and not self.listing:
            lane = lowest_bit(lanes)
            lanes = lanes & lanes - 1
            if uppers[lane] < self.bounds[lane]:
                self.set_lane_limit(lane, batch[lane], uppers[lane])

    cdef inline void measure_hit(self, Hit *hit, const int32_t *batch) noexcept nogil:
        cdef int lane = hit.lane & BOUNDED - 1
        cdef double bound
        if hit.place >= 0 and not hit.score > self.tile.limits[lane]:
            if exact_distance(self, batch[lane], hit.place):
                bound = self.limits[batch[lane]] * self.scale
                self.set_lane_limit(lane, batch[lane], min(bound, self.bounds[lane]))
        hit.place = -1

    cdef int64_t keep_promising(self, int64_t count) noexcept nogil:
        """Drop the hits that are done or are ruled out by now, and return how many are left."""
        cdef int64_t i, kept = 0
        cdef Hit hit
        for i in range(count):
            hit = self.hits[kept] = self.hits[i]
            kept += (hit.place >= 0) & (not hit.score > self.tile.limits[hit.lane & BOUNDED - 1])
        return kept
