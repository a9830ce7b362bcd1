"""The `incseed` command: whatever goes wrong becomes one line and an exit status."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from .._util import system
from .parser import build_parser
from .wording import in_flags, say

_BROKEN_PIPE_STATUS = 141  # A shell reports this for a program that SIGPIPE has ended.


class _Terminated(KeyboardInterrupt):
    """SIGTERM and Ctrl-Break unwind as Ctrl-C does, so the checkpoint is saved on the way out."""


def _terminate(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second one must not cut the saving short
    raise _Terminated(number)


@contextlib.contextmanager
def _stopping_on_signals() -> Iterator[None]:
    numbers = system.STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, _terminate) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)


def _drop_output() -> None:
    """Or Python would try to write it again on exit, and report that too."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    # Into a pipe or a file, Windows writes an 8-bit code page, which lacks most letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    with _stopping_on_signals():
        return _run(arguments)


def _run(arguments: Namespace) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda warning, *where: say(
                f"warning: {in_flags(warning, arguments)}"
            )
            arguments.run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt as stop:
        resumable = getattr(arguments, "checkpoint", None)
        say("stopped; run the same command again to go on" if resumable else "stopped")
        return 128 + int(stop.args[0] if isinstance(stop, _Terminated) else signal.SIGINT)
    except (ValueError, OSError, ImportError) as error:
        if system.is_broken_pipe(error):  # as after `| head`
            _drop_output()
            return _BROKEN_PIPE_STATUS
        say(f"error: {in_flags(error, arguments)}")
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return 1
    except MemoryError:
        say("error: out of memory; lower --memory-limit or -k")
        return 1
    return 0
