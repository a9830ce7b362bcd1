"""Records that each start with a number. In Python, threads would mostly wait for the GIL."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from ..._util.system.positioned cimport raise_os_error, read_some


def read_records(
    int descriptor, int64_t offset, int32_t[::1] heads, uint8_t[:, ::1] bodies, uint8_t[::1] stage
):
    """Split the records at `offset` by way of `stage`; return False if the file ends too soon."""
    cdef int64_t size = bodies.shape[1], stride = 4 + size, count = bodies.shape[0]
    cdef int64_t i, wanted, got = 1, done = 0, held = 0
    if heads.shape[0] != count or stage.shape[0] < stride or not size:
        raise ValueError("there must be a head for each body, and room for a record")
    with nogil:
        while done < count and got > 0:
            wanted = min(stage.shape[0] // stride, count - done) * stride
            got = read_some(descriptor, &stage[held], wanted - held, offset + done * stride + held)
            held += max(got, 0)
            if held == wanted:
                for i in range(wanted // stride):
                    memcpy(&heads[done + i], &stage[i * stride], 4)
                    memcpy(&bodies[done + i, 0], &stage[i * stride + 4], size)
                done += wanted // stride
                held = 0
    if got < 0:
        raise_os_error(got)
    return done == count
