"""A sketcher turns rows into sketches, whose products bound those of the rows from above.

The linear algebra for its axes is our own, since the threads of a BLAS would spin beside ours, and
some hang after a fork.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from .simd cimport BOX, CHUNK, GROUP, address, kernels

import numpy as np

BOX_AXES = BOX


@cython.final
cdef class Sketcher:
    """Projects on `axes`, if any, keeps `n_floats` coordinates, and rounds the others to bytes."""

    def __cinit__(self, origin, double scale, axes, int64_t n_floats, int64_t leaf):
        cdef Frame *frame = &self.frame
        cdef int64_t d = len(origin), n_axes = 0 if axes is None else len(axes)
        cdef int64_t words = ((n_axes or d) - n_floats + 3) // 4
        if not 0 <= n_floats <= (n_axes or d) or leaf % GROUP or (leaf and not n_floats):
            raise ValueError("there is no such frame")
        if words > CHUNK:  # The last vector of bytes must not spill over the sums' starts.
            words += -words & 3
        origin = np.ascontiguousarray(origin, np.float64)
        tiles = None if axes is None else as_tiles(axes)
        self.held = (origin, tiles)
        self.leaf = leaf
        self.unscale = 1 / (scale * scale)
        frame.origin = <const double *>address(origin)
        frame.scale = scale
        if axes is not None:
            frame.axes = <const float *>address(tiles)
        frame.d = d
        frame.n_axes = n_axes
        frame.n_floats = n_floats
        frame.n_words = words
        frame.n_terms = n_floats + (n_axes > 0) + 2 * (words > 0)
        frame.width = frame.n_terms + (words + 1 + (words + CHUNK - 1) // CHUNK if words else 0)
        frame.n_box = min(n_floats, BOX)

        # docs/exact-search.md counts these roundings.
        self.drift = (2 + sqrt(n_axes) * (d + 4)) * 2.0 ** -24
        roundings = 2.5 * d + 20 + (8 * (frame.n_terms + 10) if words else 0)
        frame.error = min(roundings * 2.0 ** -24 + 2.5 * self.drift, 0.1)
        frame.underflow = d * 2.0 ** -120 if frame.error < 0.09 else INFINITY
        if frame.underflow == INFINITY and frame.width != d:
            raise ValueError("rows so wide can only be sketched as they are")

    @property
    def d(self):
        return self.frame.d


cdef as_tiles(rows):
    """Lay rows out as the columns of tiles, padded with zeros."""
    cdef int64_t lanes = kernels().lanes, count = len(rows), d = rows.shape[1]
    cdef int64_t size = (count + lanes - 1) // lanes * lanes * d
    memory = np.zeros(size + 16, np.float32)
    tiles = memory[(-<size_t>address(memory) & 63) // 4:][:size].reshape(-1, d, lanes)
    for first in range(0, count, lanes):
        part = rows[first:first + lanes]
        tiles[first // lanes, :, :len(part)] = part.T
    return tiles


def product(left, right):
    """Compute `left @ right.T` in float32."""
    cdef int64_t count = len(left), d = left.shape[1], n_columns = len(right)
    if right.shape[1] != d:
        raise ValueError("the two have different widths")
    rows = np.zeros(((count + GROUP - 1) // GROUP * GROUP, d), np.float32)
    tiles = as_tiles(right)
    rows[:count] = left
    cdef int64_t stride = len(tiles) * kernels().lanes
    result = np.empty((len(rows), stride), np.float32)
    cdef const float *row_data = <const float *>address(rows)
    cdef const float *tile_data = <const float *>address(tiles)
    cdef float *out = <float *>address(result)
    with nogil:
        kernels().multiply(row_data, count, d, tile_data, n_columns, out, stride)
    return result[:count, :n_columns]


def orthonormal(vectors, int rounds):
    """Apply Gram-Schmidt. A vector that the earlier ones nearly span becomes zero."""
    result = np.array(vectors, np.float64, order="C")
    cdef double[:, ::1] axes = result
    with nogil:
        kernels().orthonormalize(&axes[0, 0], axes.shape[0], axes.shape[1], rounds)
    return result
