"""The race of docs/architecture.md: rows step down their staircases as centers rule events out.

`runners[slot]` belongs to the row `points[slot]`. Events up to `now` have been decided, and those
from `horizon` on are of no interest.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from .centers cimport CenterSet
from .search cimport Search
from .simd cimport (
    ENTERING, GROUP, NEAR, STRANDS, Anchor, RowsView, Runner, TableView, address, kernels,
    prefetch, view_rows, view_table,
)

import numpy as np


RUNNER = np.dtype([
    ("row", "<i8"), ("counter", "<u8"), ("time", "<f8"), ("height", "<f8"), ("weight", "<f8"),
    ("checked", "<i8"),
])

cdef enum:
    AHEAD = 16  # runners; far enough to hide a miss of the cache
    FIRST_STAGE = 32  # most events fall to one of the first few centers


ctypedef struct Track:
    Runner *runners
    double now
    double horizon
    double end  # only events up to this time are tested


cdef inline void rule_out(Track *track, int64_t slot, double distance) noexcept nogil:
    kernels().descend(track.runners, &slot, &distance, 1, track.now, track.horizon)


@cython.final
cdef class Screen:
    """One thread's means of testing events against centers."""

    cdef Search search
    cdef Track track
    # By position in the search's batch: its runner. Then lists of positions, and of runners.
    cdef int64_t[::1] entries
    cdef int32_t[::1] active
    cdef int64_t[::1] lowered
    cdef double[::1] bounds

    def __cinit__(self, Search search not None, double now, double end, double horizon):
        self.search = search
        self.track = Track(NULL, now, horizon, end)
        search.bounding = True
        self.entries, self.lowered = np.empty((2, search.capacity), np.int64)
        self.active = np.empty(search.capacity, np.int32)
        self.bounds = np.empty(search.capacity)

    cdef void run(self, const int64_t *slots, int64_t count) noexcept nogil:
        """Step these runners down until each is not due, or no center rules its event out."""
        cdef const Runner *runner
        cdef int64_t i, size = 0
        for i in range(count):
            runner = self.track.runners + slots[min(i + AHEAD, count - 1)]
            prefetch(runner)
            prefetch(&runner.checked)
            runner = self.track.runners + slots[i]
            self.entries[size] = self.search.slots[size] = slots[i]
            size += (runner.time <= self.track.end) & (runner.checked < self.search.index.count)
            if size == self.search.capacity or (size and i == count - 1):
                self.run_batch(size)
                size = 0

    cdef int64_t sift(self, Runner *runners, int64_t count, int64_t first_row) noexcept nogil:
        """Screen a block's new runners, move those still due to the front, and count them."""
        cdef int64_t i, size, first = 0, kept = 0
        self.track.runners = runners
        while first < count:
            size = min(self.search.capacity, count - first)
            for i in range(size):
                self.entries[i] = first + i
                self.search.slots[i] = runners[first + i].row - first_row
            self.run_batch(size)
            for i in range(first, first + size):
                if runners[i].time <= self.track.end:
                    runners[kept] = runners[i]
                    kept += 1
            first += size
        return kept

    cdef void run_batch(self, int64_t count) noexcept nogil:
        cdef int64_t i, kept, length, start = 0, stop, total = self.search.index.count
        cdef int64_t parted = self.search.index.n_parted()
        self.search.load(count)
        for i in range(count):
            self.active[i] = <int32_t>i
        while count and start < total:
            stop = self.search.index.part_stop(start)
            # Rows leave after each stage, but those that stay must be packed into tiles again.
            # Stages that grow as the root of the centers met balance the two costs.
            length = max(FIRST_STAGE, min(2 * start, 4 * GROUP * <int64_t>sqrt(start)))
            if start >= parted and start + length + length // 2 < stop:
                stop = start + length
            self.run_stage(count, start, stop)
            kept = 0
            for i in range(count):
                self.active[kept] = self.active[i]
                kept += self.track.runners[self.entries[self.active[i]]].time <= self.track.end
            count = kept
            start = stop

    cdef void run_stage(self, int64_t count, int64_t start, int64_t stop) noexcept nogil:
        cdef int32_t *batch = self.search.chosen
        cdef Runner *runner
        cdef int64_t i, behind = 0, unsure = 0
        cdef int32_t at
        cdef bint sure
        for i in range(count):
            at = batch[behind] = self.active[i]
            runner = self.track.runners + self.entries[at]
            self.search.limits[at] = runner.height
            self.search.labels[at] = -1
            behind += runner.checked < stop
        self.search.guess(start, stop, batch, behind)
        self.descend(batch, behind)
        for i in range(behind):
            at = batch[unsure] = batch[i]
            runner = self.track.runners + self.entries[at]
            self.search.limits[at] = runner.height
            self.search.labels[at] = -1
            sure = self.search.floors[at] > runner.height
            runner.checked = stop if sure else runner.checked
            unsure += (not sure) & (runner.time <= self.track.end)
        self.search.scan(start, stop, batch, unsure)
        self.descend(batch, unsure)
        for i in range(unsure):
            self.track.runners[self.entries[batch[i]]].checked = stop

    cdef void descend(self, const int32_t *batch, int64_t count) noexcept nogil:
        """Step the batch's runners below the distances that the search found, and past `now`."""
        cdef int64_t i, size = 0
        for i in range(count):
            self.lowered[size] = self.entries[batch[i]]
            self.bounds[size] = self.search.limits[batch[i]]
            size += (self.search.labels[batch[i]] >= 0) | (
                self.track.runners[self.lowered[size]].time <= self.track.now
            )
        kernels().descend(
            self.track.runners, &self.lowered[0], &self.bounds[0], size, self.track.now,
            self.track.horizon,
        )


def sieve(
    points, const double[::1] weights, int64_t first_row, CenterSet centers not None, uint64_t key,
    double now, double horizon, restarted, bint screened, double largest,
):
    """Return the runners of a block that have an event before `horizon`, and the number tried.

    If `screened`, events that a center rules out do not count.
    `restarted` holds, in order of rows, runners that take the place of their rows' own. A value
    that is NaN or larger in size than `largest` raises FloatingPointError.
    """
    cdef TableView table
    cdef int64_t n_rows = view_table(points, centers.d, &table), room = min(n_rows, ENTERING)
    if not centers.count or (weights is not None and weights.shape[0] != n_rows):
        raise ValueError("runners need a center, and one weight per row")
    if centers.sparse != (table.columns != NULL):
        raise ValueError("the rows must be in the form of the centers")
    found = np.empty(n_rows, RUNNER)
    batch = np.empty(room, RUNNER)
    stored = centers.stored
    exact = centers.dense(0, 1, np.float64)
    cdef float[::1] rounded = np.empty(centers.d, np.float32)
    cdef Anchor anchor
    view_table(stored, centers.d, &anchor.table)
    anchor.exact = <const double *>address(exact)
    anchor.rounded = &rounded[0]
    anchor.norm = 0
    cdef float[:, ::1] others
    cdef uint8_t exempt[ENTERING >> 3]
    anchor.others = NULL
    anchor.exempt = NULL
    if screened and centers.d < STRANDS and centers.count > NEAR and not centers.sparse:
        with np.errstate(over="ignore"):
            others = (stored[1:NEAR + 1] - exact).T.astype(np.float32, order="C")
        anchor.others = &others[0, 0]
    cdef Runner *out = runner_data(found, n_rows)
    cdef Runner *runners = runner_data(batch, room)
    cdef const Runner *restart = runner_data(restarted, len(restarted))
    cdef const Runner *last_restart = restart + <int64_t>len(restarted)
    cdef const double *weight = NULL
    cdef int64_t slots[ENTERING + 16]
    cdef double bounds[ENTERING + 16]
    cdef int64_t i, size, count, first = 0, n_found = 0, d = centers.d
    cdef RowsView values = RowsView(<const char *>anchor.exact, d, True)
    cdef bint descending = not screened or restart != last_restart  # else the screen steps them
    # Runners are screened while they are in the cache; with trees, in bulk, which sorts better.
    cdef int64_t enough = n_rows if centers.indexer.has_trees else 2 * ENTERING
    cdef int64_t settled = 0, tried = 0
    cdef Screen screen = None
    cdef bint vouched, modest = kernels().all_within(&values, 1, largest / 2)
    with nogil:
        for i in range(d):
            rounded[i] = <float>anchor.exact[i]
            anchor.norm += anchor.exact[i] * anchor.exact[i]
        while first < n_rows:
            size = min(room, n_rows - first)
            if weights is not None:
                weight = &weights[first]
            anchor.exempt = mark_rows(restart, last_restart, first_row + first, size, exempt)
            count = kernels().enter(
                &table, size, first_row + first, weight, &anchor, key, horizon, bounds, runners,
                slots,
            )
            if 4 * count > 3 * size:  # the near centers rule out too few rows to repay the look
                anchor.others = NULL
            # The ceilings vouch for the values, unless they or the first center are huge.
            values = RowsView(<const char *>bounds, 1, True)
            vouched = modest and kernels().all_within(&values, size, largest)
            if not (vouched or rows_within(&table, size, largest)):
                with gil:
                    raise FloatingPointError
            for i in range(count):
                bounds[i] = runners[slots[i]].height
                while restart != last_restart and restart.row <= runners[slots[i]].row:
                    if restart.row == runners[slots[i]].row:
                        runners[slots[i]] = restart[0]
                    restart += 1
            if descending:
                kernels().descend(runners, slots, bounds, count, now, horizon)
            for i in range(count):
                out[n_found] = runners[slots[i]]
                n_found += out[n_found].time < horizon
            first += size
            if table.columns == NULL:
                table.rows.data += size * d * (8 if table.rows.is_double else 4)
            else:
                table.starts += size
                table.stops += size
            if screened and n_found > settled and (n_found - settled >= enough or first == n_rows):
                if screen is None:
                    with gil:
                        entered = found[:n_found]
                        screen = screen_for(entered, points, first_row, centers, now, horizon)
                tried += n_found - settled
                settled += screen.sift(out + settled, n_found - settled, first_row)
                n_found = settled
    if screen is not None:
        screen.search.index.work += screen.search.work
    return found[:n_found], tried


cdef const uint8_t *mark_rows(
    const Runner *runners, const Runner *end, int64_t first_row, int64_t count, uint8_t *bits
) noexcept nogil:
    """Set the bits of those of the rows that have a runner; return NULL if there are no runners."""
    if runners == end:
        return NULL
    memset(bits, 0, ENTERING >> 3)
    while runners != end and runners.row < first_row + count:
        if runners.row >= first_row:
            bits[(runners.row - first_row) // 8] |= 1 << (runners.row - first_row) % 8
        runners += 1
    return bits


cdef Screen screen_for(runners, points, first_row, centers, double now, double horizon):
    search = centers.search(points, runners["row"] - first_row, runners["height"].take)
    return Screen(search, now, np.nextafter(horizon, 0), horizon)


cdef bint rows_within(const TableView *table, int64_t count, double largest) noexcept nogil:
    """Whether no value of the first `count` rows is NaN or larger in size than `largest`."""
    cdef RowsView values = table.rows
    if table.columns != NULL:
        values.data += table.starts[0] * (8 if values.is_double else 4)
        values.d = 1
        count = table.stops[count - 1] - table.starts[0]
    return kernels().all_within(&values, count, largest)


def screen(
    runners, double[::1] due, points, slots, CenterSet centers not None, double now, double end,
    double horizon,
):
    """Return those of `slots` with an event up to `end` that no center rules out.

    `slots` is overwritten, and `due` gets the new times. Threads may screen different slots.
    """
    cdef int64_t[::1] entries = slots
    cdef int64_t i, kept = 0, count = entries.shape[0]
    if not count:
        return slots
    search = centers.search(points, slots, lambda at: runners["height"][slots[at]])
    cdef Screen screen = Screen(search, now, end, horizon)
    screen.track.runners = runner_data(runners, screen.search.n_rows)
    with nogil:
        screen.run(&entries[0], count)
        for i in range(count):
            entries[kept] = entries[i]
            due[entries[i]] = screen.track.runners[entries[i]].time
            kept += due[entries[i]] <= end
    screen.search.index.work += screen.search.work
    return slots[:kept]


cdef inline bint earlier(const Runner *a, const Runner *b) noexcept nogil:
    return a.time < b.time or (a.time == b.time and a.row < b.row)


cdef void sift_down(const Runner *runners, int64_t *heap, int64_t size, int64_t at) noexcept nogil:
    cdef int64_t child = 2 * at + 1
    while child < size:
        if child + 1 < size and earlier(runners + heap[child + 1], runners + heap[child]):
            child += 1
        if not earlier(runners + heap[child], runners + heap[at]):
            return
        heap[at], heap[child] = heap[child], heap[at]
        at = child
        child = 2 * child + 1


cdef void make_heap(const Runner *runners, int64_t *heap, int64_t size) noexcept nogil:
    cdef int64_t at
    for at in range(size // 2 - 1, -1, -1):
        sift_down(runners, heap, size, at)


def open_winners(runners, pairs, int64_t most, double now, double end, double horizon):
    """Decide the events of screened `runners` in order of time, up to `end` or `most` winners.

    `pairs` has, for each runner in turn, every one that is within its height. Return the winners'
    positions, and the winners as they were when they won. The caller makes centers of them.
    """
    cdef int64_t size = len(runners), opened = 0, slot, i = 0
    cdef Track track = Track(runner_data(runners, size), now, horizon, end)
    cdef const int64_t[:] owners = pairs["slot"], others = pairs["item"]
    cdef const double[:] distances = pairs["distance"]
    cdef int64_t[:, ::1] lists = np.zeros((4, size + 1), np.int64)
    cdef int64_t[::1] heap = lists[0], starts = lists[1], is_open = lists[2], positions = lists[3]
    winners = np.empty(min(most, size), RUNNER)
    cdef Runner *won = runner_data(winners, min(most, size))
    cdef double distance
    with nogil:
        for slot in range(size + 1):
            while i < owners.shape[0] and owners[i] < slot:
                i += 1
            heap[slot] = slot
            starts[slot] = i
        make_heap(track.runners, &heap[0], size)
        while size and opened < most and track.runners[heap[0]].time <= end:
            slot = heap[0]
            distance = INFINITY
            for i in range(starts[slot], starts[slot + 1]):
                if is_open[others[i]]:
                    distance = min(distance, distances[i])
            if distance <= track.runners[slot].height:
                rule_out(&track, slot, distance)
            else:
                won[opened] = track.runners[slot]
                positions[opened] = slot
                is_open[slot] = True
                opened += 1
                track.runners[slot].time = INFINITY
            sift_down(track.runners, &heap[0], size, 0)
    return np.asarray(positions[:opened]), winners[:opened]


def draw_winners(runners, const double[::1] distances, int64_t most, double now, double end):
    """Like `open_winners`, but no winner is opened: it starts a new staircase from its D².

    `distances` holds D² of the screened `runners`. Return each draw's position in them, and its
    runner as it was when it won.
    """
    cdef int64_t size = distances.shape[0], drawn = 0, slot
    cdef Track track = Track(runner_data(runners, size), now, INFINITY, end)
    cdef int64_t[::1] heap = np.arange(size, dtype=np.int64)
    cdef int64_t[::1] positions = np.empty(most, np.int64)
    winners = np.empty(most, RUNNER)
    cdef Runner *won = runner_data(winners, most)
    with nogil:
        if size:
            make_heap(track.runners, &heap[0], size)
        while size and drawn < most and track.runners[heap[0]].time <= end:
            slot = positions[drawn] = heap[0]
            won[drawn] = track.runners[slot]
            drawn += 1
            track.runners[slot].height = distances[slot]
            rule_out(&track, slot, distances[slot])
            sift_down(track.runners, &heap[0], size, 0)
    return np.asarray(positions[:drawn]), winners[:drawn]


def copy_rows(points, const int64_t[::1] positions, pool, const int64_t[::1] slots):
    """`pool[slots] = points[positions]`, without the copy in between."""
    cdef RowsView source, target
    if not isinstance(pool, np.ndarray):
        pool[np.asarray(slots)] = points[np.asarray(positions)]
        return
    view_rows(points, -1, &source)
    view_rows(pool, source.d, &target)
    if source.is_double != target.is_double or positions.shape[0] != slots.shape[0]:
        raise ValueError("the rows do not fit the pool")
    cdef int64_t i, width = source.d * (8 if source.is_double else 4)
    with nogil:
        for i in range(slots.shape[0]):
            prefetch(source.data + positions[min(i + 4, slots.shape[0] - 1)] * width)
            memcpy(
                <char *>target.data + slots[i] * width, source.data + positions[i] * width, width
            )


cdef Runner *runner_data(runners, int64_t count) except? NULL:
    if runners.itemsize != sizeof(Runner) or len(runners) != count:
        raise ValueError(f"expected {count} runners")
    return <Runner *>address(runners)
