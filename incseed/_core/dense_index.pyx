"""`DenseIndex` holds the sketches of dense items, in k-d trees over their leading coordinates."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from .simd cimport BOX, GROUP, Frame, Outline, RowsView, address, kernels, scratch_floats, view_rows

import numpy as np


# An item that is too far to be sketched scores as FAR, which is less than its squared distance to
# any row that can be sketched. A reach above LONG_REACH rules nothing out. Both are in the frame.
cdef extern from *:
    const double FAR "0x1p98"
    const double LONG_REACH "0x1p95"

cdef enum:
    SHORTEST_PART = 128
    NARROWEST_OUTLINE = 17  # Rows of fewer columns get no outlines.

ctypedef struct Entry:
    float key
    int32_t place

ctypedef struct Builder:
    const float *sketches
    const float *reaches  # They are ordered by place, and ready to add to a radius.
    Entry *entries  # They are ordered by their new places.
    KdNode *nodes
    int64_t n_nodes, width, leaf
    int n_box


@cython.final
cdef class DenseIndex(Index):
    def __cinit__(self, Sketcher sketcher not None):
        self.sketcher = sketcher
        self.panel.frame = &sketcher.frame
        cdef const Frame *frame = self.panel.frame
        if frame.n_words or (frame.n_axes and frame.d >= NARROWEST_OUTLINE):
            self.outline_bytes = sizeof(Outline) + (frame.d + 15) // 16 * 16

    def extend(self, items, const double[::1] reaches):
        """Add the items from `count` on."""
        cdef RowsView rows
        cdef const Frame *frame = self.panel.frame
        cdef int64_t i, start = self.count, count = view_rows(items, frame.d, &rows)
        if count <= start:
            return
        self.reserve(count)
        cdef int64_t[::1] slots = np.arange(start, count, dtype=np.int64)
        cdef float[::1] scratch = np.zeros(GROUP * scratch_floats(frame), np.float32)
        cdef float[::1] norms = self.norm_store
        with nogil:
            kernels().sketch(
                &rows, &slots[0], count - start, frame, True, &scratch[0],
                <float *>self.panel.sketches + start * frame.width, &norms[start],
            )
            for i in range(start, count):
                self.items[i] = <int32_t>i
                if self.outline_bytes:
                    kernels().move(&rows, i, frame, &scratch[0])
                    kernels().outline(
                        &scratch[0], frame, <Outline *>(self.outlines + i * self.outline_bytes)
                    )
        self.count = count
        # Reaches shrink as centers are picked, so all bases are set again from time to time.
        renewed = reaches is not None and count >= self.renewed * 33 // 32
        self.renewed = count if renewed else self.renewed
        self.set_bases(0 if renewed else start, reaches)
        if not self.sketcher.leaf:
            return
        if not start:  # These may be all the items that will come.
            self.build_tree(count, reaches)
        elif self.n_parted() % GROUP:
            self.drop(0, reaches)
        elif count - self.n_parted() >= SHORTEST_PART:
            self.build_tree(count - count % GROUP, reaches)

    def drop(self, int64_t first, const double[::1] reaches):
        """Forget the items before `first`. The others are numbered from 0, as `reaches` is."""
        cdef int64_t i, kept = max(self.count - first, 0)
        places = np.empty(kept, np.int64)
        cdef int64_t[::1] place_of = places
        for i in range(self.count):
            if self.items[i] >= first:
                place_of[self.items[i] - first] = i
        self.count = kept
        self.renewed = kept
        self.n_parts = 0
        if kept:
            self.sketch_store[:kept] = self.sketch_store.take(places, 0)
            self.norm_store[:kept] = self.norm_store[places]
            self.outline_store[:kept] = self.outline_store[first:first + kept]
            self.item_store[:kept] = np.arange(kept)
            self.set_bases(0, reaches)
            if self.sketcher.leaf and kept >= GROUP:
                self.build_tree(kept - kept % GROUP, reaches)

    cdef reserve(self, int64_t count):
        if self.count and count + GROUP + 16 <= len(self.item_store):
            return
        cdef int64_t used = self.count, room = (2 * count if used else count) + GROUP + 16
        sketches = np.empty((room, self.panel.frame.width), np.float32)
        bases = np.empty(room, np.float32)
        norms = np.empty(room, np.float32)
        items = np.empty(room, np.int32)
        outlines = np.empty((room, self.outline_bytes), np.int8)
        leaves = room // self.sketcher.leaf + MOST_PARTS if self.sketcher.leaf else 0
        nodes = np.empty(2 * leaves * sizeof(KdNode), np.uint8)
        if used:
            sketches[:used] = self.sketch_store[:used]
            bases[:used] = self.base_store[:used]
            norms[:used] = self.norm_store[:used]
            items[:used] = self.item_store[:used]
            nodes[:len(self.node_store)] = self.node_store
            outlines[:used] = self.outline_store[:used]
        self.sketch_store = sketches
        self.base_store = bases
        self.norm_store = norms
        self.item_store = items
        self.node_store = nodes
        self.outline_store = outlines
        self.outlines = <char *>address(outlines)
        self.panel.sketches = <const float *>address(sketches)
        self.panel.bases = <const float *>address(bases)
        self.items = <int32_t *>address(items)
        self.nodes = <KdNode *>address(nodes)

    cdef set_bases(self, int64_t start, const double[::1] reaches):
        """Set what the scores of the places from `start` on begin with, and pad the last group."""
        cdef const float[::1] norms = self.norm_store
        cdef float *bases = <float *>self.panel.bases
        cdef double reach, base, error = self.panel.frame.error
        cdef int64_t i, padded = (self.count + GROUP - 1) // GROUP * GROUP
        if reaches is not None and reaches.shape[0] < self.count:
            raise ValueError("there must be one reach per item")
        for i in range(start, self.count):
            reach = 0 if reaches is None else reaches[self.items[i]] / self.sketcher.unscale
            base = (norms[i] * (1 - error) if norms[i] < INFINITY else FAR) - reach * (1 + error)
            bases[i] = <float>(base - fabs(base) * 2.0 ** -23) if reach < LONG_REACH else -INFINITY
        for i in range(self.count, padded):
            bases[i] = INFINITY
            self.items[i] = -1
        self.sketch_store[self.count:padded] = 0

    cdef build_tree(self, int64_t stop, const double[::1] reaches):
        """Make a part that ends at the place `stop`, and build its k-d tree."""
        cdef int64_t i, start = self.begin_part(stop), size = stop - start
        cdef int64_t width = self.panel.frame.width
        cdef int64_t[::1] entries = np.empty(size, np.int64)
        cdef float[::1] widened = np.zeros(size, np.float32)
        cdef Builder builder = Builder(
            self.panel.sketches, &widened[0] - start, <Entry *>&entries[0] - start, self.nodes,
            self.ends[self.n_parts - 2] if self.n_parts > 1 else 0, width, self.sketcher.leaf,
            self.panel.frame.n_box,
        )
        cdef float[::1] spare = np.empty(size * width, np.float32)
        cdef float *norms = <float *>address(self.norm_store)
        cdef double reach
        with nogil:
            for i in range(start, stop):
                builder.entries[i].place = <int32_t>i
                if reaches is not None:
                    reach = reaches[self.items[i]] / self.sketcher.unscale
                    widened[i - start] = <float>(1.1 * reach) if reach < LONG_REACH else INFINITY
            grow(&builder, start, stop)
            reorder(&builder, start, stop, <float *>self.panel.sketches, width, &spare[0])
            reorder(&builder, start, stop, <float *>self.panel.bases, 1, &spare[0])
            reorder(&builder, start, stop, norms, 1, &spare[0])
            reorder(&builder, start, stop, <float *>self.items, 1, &spare[0])
        self.ends[self.n_parts - 1] = builder.n_nodes


cdef inline void reorder(
    const Builder *builder, int64_t start, int64_t stop, float *array, int64_t width, float *spare
) noexcept nogil:
    cdef int64_t i
    for i in range(start, stop):
        memcpy(spare + (i - start) * width, array + builder.entries[i].place * width, 4 * width)
    memcpy(array + start * width, spare, 4 * width * (stop - start))


cdef int32_t grow(Builder *builder, int64_t start, int64_t stop) noexcept nogil:
    """Sort the entries start:stop into a subtree, and return its node."""
    cdef int32_t number = <int32_t>builder.n_nodes
    cdef KdNode *node = builder.nodes + number
    cdef const KdNode *child
    cdef const float *sketch
    cdef int64_t i, middle, unit = GUESS_LEAVES * builder.leaf
    cdef int j, side
    builder.n_nodes += 1
    node.start = start
    node.stop = stop
    node.axis = 0
    node.split = 0
    node.reach = 0
    node.children[0] = node.children[1] = number
    for j in range(BOX):
        node.low[j] = INFINITY
        node.high[j] = -INFINITY
    if stop - start <= builder.leaf:
        for i in range(start, stop):
            sketch = builder.sketches + builder.entries[i].place * builder.width
            node.reach = max(node.reach, builder.reaches[builder.entries[i].place])
            for j in range(builder.n_box):
                node.low[j] = min(node.low[j], sketch[j] * <float>-0.5)
                node.high[j] = max(node.high[j], sketch[j] * <float>-0.5)
    else:
        unit = unit if stop - start > unit else builder.leaf
        middle = start + (stop - start + unit - 1) // unit // 2 * unit
        node.axis = widest_axis(builder, start, stop)
        sketch = builder.sketches + node.axis
        for i in range(start, stop):
            builder.entries[i].key = sketch[builder.entries[i].place * builder.width] * <float>-0.5
        select(builder.entries, start, stop - 1, middle)
        node.split = builder.entries[middle].key
        node.children[0] = grow(builder, start, middle)
        node.children[1] = grow(builder, middle, stop)
        for side in range(2):
            child = builder.nodes + node.children[side]
            node.reach = max(node.reach, child.reach)
            for j in range(builder.n_box):
                node.low[j] = min(node.low[j], child.low[j])
                node.high[j] = max(node.high[j], child.high[j])
    node.after = <int32_t>builder.n_nodes
    return number


cdef int widest_axis(const Builder *builder, int64_t start, int64_t stop) noexcept nogil:
    """Choose the axis to split by the gaps within pairs, so that one outlier counts little."""
    cdef float spreads[BOX]
    cdef const float *first
    cdef const float *second
    cdef int64_t i = start, half = (stop - start) // 2
    cdef int j, widest = 0
    for j in range(BOX):
        spreads[j] = 0
    while i < start + half:
        first = builder.sketches + builder.entries[i].place * builder.width
        second = builder.sketches + builder.entries[i + half].place * builder.width
        for j in range(builder.n_box):
            spreads[j] += <float>fabs(first[j] - second[j])
        i += 1 + half // 32
    for j in range(builder.n_box):
        if spreads[j] > spreads[widest]:
            widest = j
    return widest


cdef void select(Entry *entries, int64_t low, int64_t high, int64_t at) noexcept nogil:
    """Partition the entries around the one that belongs at `at` (quickselect)."""
    cdef int64_t i, j
    cdef unsigned int luck = <unsigned int>at
    cdef float pivot
    while low < high:
        luck = luck * 1664525u + 1013904223u
        pivot = entries[low + (luck * <size_t>(high - low + 1) >> 32)].key
        i = low
        j = high
        while i <= j:
            while entries[i].key < pivot:
                i += 1
            while entries[j].key > pivot:
                j -= 1
            if i <= j:
                entries[i], entries[j] = entries[j], entries[i]
                i += 1
                j -= 1
        if at >= i:
            low = i
        elif at <= j:
            high = j
        else:
            return
