from libc.stdint cimport int64_t


cdef extern from "positioned.h":
    int64_t read_some(int descriptor, void *into, int64_t size, int64_t offset) noexcept nogil
    int64_t write_some(int descriptor, void *data, int64_t size, int64_t offset) noexcept nogil
    int raise_os_error(int64_t result) except -1
