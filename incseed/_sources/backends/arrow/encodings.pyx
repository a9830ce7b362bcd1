"""The steps of decoding that NumPy cannot take: Thrift structs, runs of integers, columns to rows.

Every length comes from a file, and is checked before it is used.
"""

from cython cimport floating
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from *:
    void __builtin_prefetch(const void* address, int for_writing) nogil

cdef enum:
    DEEPEST = 16
    ROWS_AHEAD = 16

cdef enum:  # the types of Thrift's compact protocol that Parquet uses
    STOP = 0
    TRUE = 1
    FALSE = 2
    BYTE = 3
    INT16 = 4
    INT64 = 6
    DOUBLE = 7
    BINARY = 8
    LIST = 9
    STRUCT = 12


cdef struct Cursor:
    const uint8_t* at
    const uint8_t* end


cdef struct ValueRun:
    Py_ssize_t count
    const uint8_t* packed  # `count` values, lowest bit first; NULL if all are `value`
    uint32_t value


cdef Cursor cursor_over(const uint8_t[::1] data) noexcept:
    if data.shape[0] == 0:
        return Cursor(NULL, NULL)
    return Cursor(&data[0], &data[0] + data.shape[0])


cdef inline bint next_varint(Cursor* cursor, uint64_t* value) noexcept nogil:
    cdef int shift = 0
    cdef uint8_t byte
    value[0] = 0
    while cursor.at < cursor.end and shift < 64:
        byte = cursor.at[0]
        cursor.at += 1
        value[0] |= <uint64_t>(byte & 127) << shift
        if byte < 128:
            return True
        shift += 7
    return False


cdef class Thrift:
    """Structs as dicts by field number. Text and floats are None."""

    cdef const uint8_t[::1] data
    cdef Cursor cursor
    cdef int kept_depth

    cdef Py_ssize_t position(self) noexcept:
        return self.data.shape[0] - (self.cursor.end - self.cursor.at)

    cdef const uint8_t* take(self, uint64_t size) except NULL:
        if self.cursor.at == NULL or size > <uint64_t>(self.cursor.end - self.cursor.at):
            raise ValueError("its metadata is cut short")
        self.cursor.at += size
        return self.cursor.at - size

    cdef uint64_t count(self) except? 0:
        cdef uint64_t value
        if not next_varint(&self.cursor, &value):
            raise ValueError("its metadata is cut short")
        return value

    cdef object value(self, int kind, int depth):
        cdef uint64_t number
        cdef uint8_t head
        if depth > DEEPEST:
            raise ValueError("its metadata is nested too deeply")
        if INT16 <= kind <= INT64:
            number = self.count()
            return <int64_t>(number >> 1) ^ -<int64_t>(number & 1)
        if TRUE <= kind <= BYTE:
            return self.take(1)[0]
        if kind == DOUBLE or kind == BINARY:
            self.take(8 if kind == DOUBLE else self.count())
            return None
        if kind == LIST:
            head = self.take(1)[0]
            number = head >> 4 if head >> 4 < 15 else self.count()
            return [self.value(head & 15, depth + 1) for _ in range(number)]
        if kind != STRUCT:
            raise ValueError("its metadata is invalid")
        start = self.position()
        fields = {}
        field = 0
        while True:
            head = self.take(1)[0]
            if head & 15 == STOP:
                return fields if depth <= self.kept_depth else start
            field = field + (head >> 4) if head >> 4 else self.value(INT16, depth)
            if head & 15 == TRUE or head & 15 == FALSE:
                fields[field] = head & 15 == TRUE
            else:
                fields[field] = self.value(head & 15, depth + 1)


def read_struct(const uint8_t[::1] data, int kept_depth=DEEPEST):
    """A struct and its size. Structs within more lists and structs than that are their offsets."""
    cdef Thrift thrift = Thrift()
    thrift.data = data
    thrift.cursor = cursor_over(data)
    thrift.kept_depth = kept_depth
    return thrift.value(STRUCT, 0), thrift.position()


cdef inline bint next_run(Cursor* cursor, int bits, ValueRun* run) noexcept nogil:
    cdef uint64_t header
    cdef Py_ssize_t size, i
    if not next_varint(cursor, &header) or header >> 32:
        return False
    run.count = header >> 1
    run.packed = NULL
    run.value = 0
    if header & 1:
        size = min(run.count * bits, cursor.end - cursor.at)  # the last run may lack its padding
        if bits:
            run.count = 8 * run.count if size == run.count * bits else 8 * size // bits
            run.packed = cursor.at
        else:
            run.count *= 8
    else:
        size = (bits + 7) // 8
        if size > cursor.end - cursor.at:
            return False
        for i in range(size):
            run.value |= <uint32_t>cursor.at[i] << (8 * i)
    cursor.at += size
    return True


cdef inline uint32_t packed_at(
    const uint8_t* packed, const uint8_t* end, Py_ssize_t index, int bits
) noexcept nogil:
    cdef size_t bit = index * bits
    cdef const uint8_t* at = packed + (bit >> 3)
    cdef uint64_t word = 0  # little-endian, as is every machine that the kernels are built for
    if end - at >= 8:
        memcpy(&word, at, 8)
    else:
        memcpy(&word, at, end - at)
    return (word >> (bit & 7)) & ((<uint64_t>1 << bits) - 1)


def read_levels(const uint8_t[::1] data, int bits, Py_ssize_t count, int usual=-1):
    """`count` integers of up to 8 bits; None if they are one run of the `usual` one."""
    cdef Cursor cursor = cursor_over(data), ahead = cursor
    cdef ValueRun run
    cdef Py_ssize_t done = 0, taken, i
    if not 0 <= bits <= 8:
        raise ValueError("a page has levels of more than 8 bits")
    if next_run(&ahead, bits, &run) and not run.packed:
        if run.count >= count and <int>run.value == usual:
            return None
    levels = np.empty(count, np.uint8)
    cdef uint8_t[::1] out = levels
    with nogil:
        while done < count and next_run(&cursor, bits, &run):
            taken = min(run.count, count - done)
            if run.packed:
                for i in range(taken):
                    out[done + i] = packed_at(run.packed, cursor.end, i, bits)
            else:
                memset(&out[done], run.value, taken)
            done += taken
    if done < count:
        raise ValueError("a page has too few levels")
    return levels


cdef inline bint gather(
    const uint8_t* packed,
    const uint8_t* end,
    int bits,
    Py_ssize_t first,
    Py_ssize_t count,
    const floating* dictionary,
    size_t size,
    floating* out,
) noexcept nogil:
    """False if an index is not in the dictionary."""
    cdef uint64_t word, mask = (<uint64_t>1 << bits) - 1
    cdef size_t index, bit = first * bits
    cdef Py_ssize_t i
    if bits == 8:
        for i in range(count):
            index = packed[first + i]
            if index >= size:
                return False
            out[i] = dictionary[index]
        return True
    cdef bint roomy = (first + count) * bits // 8 + 8 <= end - packed
    for i in range(count):
        if roomy:
            memcpy(&word, packed + (bit >> 3), 8)
            index = (word >> (bit & 7)) & mask
            bit += bits
        else:
            index = packed_at(packed, end, first + i, bits)
        if index >= size:
            return False
        out[i] = dictionary[index]
    return True


def look_up(
    const uint8_t[::1] data, const floating[::1] dictionary, Py_ssize_t skip, floating[::1] out
):
    """Fill `out` with the entries that a page's indices name, leaving out the first `skip`."""
    if data.shape[0] == 0 or data[0] > 32 or skip < 0 or not dictionary.shape[0]:
        raise ValueError("a page has invalid indices")
    cdef Cursor cursor = cursor_over(data[1:])
    cdef ValueRun run
    cdef Py_ssize_t done = 0, taken, i
    cdef size_t size = dictionary.shape[0]
    cdef int bits = data[0]
    cdef floating value
    with nogil:
        while done < out.shape[0] and next_run(&cursor, bits, &run):
            if skip >= run.count:
                skip -= run.count
                continue
            taken = min(run.count - skip, out.shape[0] - done)
            if run.packed:
                if not gather(
                    run.packed, cursor.end, bits, skip, taken, &dictionary[0], size, &out[done]
                ):
                    break
            elif run.value < size:
                value = dictionary[run.value]
                for i in range(done, done + taken):
                    out[i] = value
            else:
                break
            done += taken
            skip = 0
    if done < out.shape[0]:
        raise ValueError("a page has too few indices, or one that its dictionary lacks")


def place_columns(const floating[:, ::1] columns, const Py_ssize_t[::1] put, floating[:, ::1] out):
    """`out[:, put] = columns[: len(put), : len(out)].T`, which NumPy takes far longer over."""
    cdef Py_ssize_t row, j, count = put.shape[0], stride = columns.shape[1]
    cdef const floating* source
    cdef floating* target
    if count > columns.shape[0] or out.shape[0] > stride:
        raise IndexError("there are too few columns, or they are too short")
    for j in range(count):
        if not 0 <= put[j] < out.shape[1]:
            raise IndexError(put[j])
    with nogil:
        for row in range(out.shape[0] if count else 0):
            source = &columns[0, row]
            target = &out[row, 0]
            if row + ROWS_AHEAD < out.shape[0]:
                __builtin_prefetch(&out[row + ROWS_AHEAD, put[0]], 1)
            for j in range(count):
                target[put[j]] = source[j * stride]
