"""Reads and writes at an offset. Any number of threads may use one descriptor at once."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t


def read_at(int descriptor, into, int64_t offset):
    """Fill a contiguous buffer, and return the number of bytes: fewer if the file ends first."""
    return transfer_all(descriptor, into, offset, False)


def write_at(int descriptor, data, int64_t offset):
    """Write all of a contiguous buffer."""
    transfer_all(descriptor, data, offset, True)


cdef int64_t transfer_all(int descriptor, object buffer, int64_t offset, bint writes) except -1:
    cdef Py_buffer view
    cdef int64_t count, done = 0
    cdef char *place
    PyObject_GetBuffer(buffer, &view, PyBUF_SIMPLE if writes else PyBUF_WRITABLE)
    try:
        while done < view.len:
            PyErr_CheckSignals()
            place = <char *>view.buf + done
            with nogil:
                if writes:
                    count = write_some(descriptor, place, view.len - done, offset + done)
                else:
                    count = read_some(descriptor, place, view.len - done, offset + done)
            if count < 0:
                raise_os_error(count)
            if count == 0 and not writes:
                break
            done += count
    finally:
        PyBuffer_Release(&view)
    return done
