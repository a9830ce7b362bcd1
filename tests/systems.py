"""What tests need from the operating system, and the reasons to skip those that it cannot run."""

import contextlib
import errno
import os
import shlex
import signal
import sys
import tempfile
from pathlib import Path

import pytest
from support import start_python

from incseed._util import system

WINDOWS = sys.platform == "win32"
SCRATCH_VARIABLE = "TEMP" if WINDOWS else "TMPDIR"
CTRL_BREAK_OR_SIGTERM = signal.SIGBREAK if WINDOWS else signal.SIGTERM


def windows_lacks(what):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows has no {what}")


def only_windows_has(what):
    return pytest.mark.skipif(not WINDOWS, reason=f"only Windows has {what}")


needs_fork = windows_lacks("fork")
replaces_an_open_file = windows_lacks("way to replace a file that is open")
needs_size_limits = windows_lacks("limit on the size of a process's files")


def symlink(link, target):
    with contextlib.suppress(OSError):
        os.symlink(target, link)
    if not os.path.islink(link):
        pytest.skip("symbolic links need a privilege on Windows, and Wine makes none")


def count_descriptors():
    count = 0
    for descriptor in range(2048):
        with contextlib.suppress(OSError):
            os.fstat(descriptor)
            count += 1
    return count


def peak_mebibytes():
    if WINDOWS:
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # There, ru_maxrss starts at the parent's.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def fill_the_disk(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(system, "write_at", full)
    monkeypatch.setattr(system, "reserve", full)


def shell_words(line):
    """Split a command line as this system does."""
    if not WINDOWS:
        return shlex.split(line)
    import ctypes

    split = ctypes.WinDLL("shell32").CommandLineToArgvW
    split.restype = ctypes.POINTER(ctypes.c_wchar_p)
    count = ctypes.c_int()
    return split(f"program {line}", ctypes.byref(count))[1 : count.value]


# Windows delivers Ctrl-C on a new thread of the process, and only to a process with a console.
_AWAITING_A_SIGNAL = """
import os, signal, sys, threading, time
from incseed._cli import main

def deliver(order):
    while not os.listdir(order):
        time.sleep(0.01)
    signal.raise_signal(int(os.listdir(order)[0]))

threading.Thread(target=deliver, args=[sys.argv[1]], daemon=True).start()
sys.exit(main(sys.argv[2:]))
"""


@contextlib.contextmanager
def stoppable_command(line):
    """Start the command. Yield its process, and a function that sends it a signal."""
    with tempfile.TemporaryDirectory() as order:
        start = ("-c", _AWAITING_A_SIGNAL, order) if WINDOWS else ("-m", "incseed")
        with start_python(*start, *line.split()) as child:

            def send(number):
                Path(order, str(int(number))).touch() if WINDOWS else child.send_signal(number)

            try:
                yield child, send
            finally:
                child.kill()
