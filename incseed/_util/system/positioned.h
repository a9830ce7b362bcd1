/* Reads and writes at an offset. Any number of threads may use one descriptor at once.
 *
 * read_some and write_some return the number of bytes, which is 0 at the end of the file, or a
 * negative number for raise_os_error. They need no GIL.
 */
#ifndef INCSEED_POSITIONED_H
#define INCSEED_POSITIONED_H

#include <Python.h>
#include <stdint.h>

/* Ctrl-C waits for one call at most, and macOS refuses a call of 2 GiB. */
#define MOST_BYTES_AT_ONCE ((int64_t)1 << 26)
#define AT_ONCE(size) ((size) < MOST_BYTES_AT_ONCE ? (size) : MOST_BYTES_AT_ONCE)

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <io.h>
#include <windows.h>

/* Each call waits for an event of its own, as the handle's would wake it for another's bytes. */
static inline int64_t transfer(int descriptor, void *data, int64_t size, int64_t offset, int out) {
    if (descriptor < 0) return -(int64_t)ERROR_INVALID_HANDLE;
    HANDLE file = (HANDLE)_get_osfhandle(descriptor);
    OVERLAPPED place = {0};
    place.Offset = (DWORD)offset;
    place.OffsetHigh = (DWORD)(offset >> 32);
    place.hEvent = CreateEventW(NULL, TRUE, FALSE, NULL);
    if (!place.hEvent) return -(int64_t)GetLastError();

    DWORD count = 0;
    BOOL done = out ? WriteFile(file, data, (DWORD)AT_ONCE(size), NULL, &place)
                    : ReadFile(file, data, (DWORD)AT_ONCE(size), NULL, &place);
    if (done || GetLastError() == ERROR_IO_PENDING)
        done = GetOverlappedResult(file, &place, &count, TRUE);
    DWORD error = done ? 0 : GetLastError();
    CloseHandle(place.hEvent);
    return done || error == ERROR_HANDLE_EOF ? (int64_t)count : -(int64_t)error;
}

static inline int64_t read_some(int descriptor, void *into, int64_t size, int64_t offset) {
    return transfer(descriptor, into, size, offset, 0);
}

static inline int64_t write_some(int descriptor, void *data, int64_t size, int64_t offset) {
    return transfer(descriptor, data, size, offset, 1);
}

static inline int raise_os_error(int64_t result) {
    PyErr_SetFromWindowsErr((int)-result);
    return -1;
}

#else
#include <errno.h>
#include <unistd.h>

static inline int64_t read_some(int descriptor, void *into, int64_t size, int64_t offset) {
    ssize_t count;
    do count = pread(descriptor, into, AT_ONCE(size), offset);
    while (count < 0 && errno == EINTR);
    return count < 0 ? -errno : count;
}

static inline int64_t write_some(int descriptor, void *data, int64_t size, int64_t offset) {
    ssize_t count;
    do count = pwrite(descriptor, data, AT_ONCE(size), offset);
    while (count < 0 && errno == EINTR);
    return count < 0 ? -errno : count;
}

static inline int raise_os_error(int64_t result) {
    errno = (int)-result;
    PyErr_SetFromErrno(PyExc_OSError);
    return -1;
}
#endif

#endif
