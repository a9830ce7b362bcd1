"""One round of greedy picks, from the pairs in which a candidate would serve a sampled row."""

from libc.stdint cimport int64_t

import numpy as np


def pick_centers(
    pairs, const int64_t[::1] rows, const double[::1] drawn_at,
    double[::1] distances, int64_t first_candidate, const double[:] heights,
    const double[::1] exposures, int64_t trials, int64_t most,
):
    """Return the picked candidates, and lower the sample's `distances` to them.

    `pairs` are in order of candidates, then of the sample, which is the order of the sums.
    Candidate i is the sample's entry `first_candidate + i`. It is still a D² draw while its
    event's height is below its D². Its own row counts exactly once: `exposures` is the weight
    times the sample's span of time.
    """
    cdef int64_t n = heights.shape[0], picked = 0, tried = 0, best = 0, candidate, own, i, sample
    cdef double saved, gain, best_gain = -1
    cdef int64_t[::1] picks = np.empty(most, np.int64)
    cdef const int64_t[:] candidates = pairs["slot"], samples = pairs["item"]
    cdef const double[:] lower = pairs["distance"]
    cdef int64_t[::1] starts = np.empty(n + 1, np.int64)
    with nogil:
        i = 0
        for candidate in range(n + 1):
            while i < candidates.shape[0] and candidates[i] < candidate:
                i += 1
            starts[candidate] = i

        for candidate in range(n):
            own = first_candidate + candidate
            if picked == most or heights[candidate] >= distances[own]:
                continue
            gain = exposures[candidate] * distances[own]
            for i in range(starts[candidate], starts[candidate + 1]):
                sample = samples[i]
                if rows[sample] != rows[own]:
                    saved = max(distances[sample] - lower[i], 0.0)
                    gain += saved / drawn_at[sample]
            if gain > best_gain:
                best = candidate
                best_gain = gain
            tried += 1
            if tried == trials:
                for i in range(starts[best], starts[best + 1]):
                    sample = samples[i]
                    distances[sample] = min(distances[sample], lower[i])
                picks[picked] = best
                picked += 1
                tried = 0
                best_gain = -1
    return np.asarray(picks[:picked])
