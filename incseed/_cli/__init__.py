"""The `incseed` command: whatever goes wrong becomes one line and an exit status."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from .parser import build_parser
from .wording import in_flags, say


class _Terminated(KeyboardInterrupt):
    """SIGTERM unwinds as Ctrl-C does, so the checkpoint is saved on the way out."""


def _terminate(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second one must not cut the saving short
    raise _Terminated


def _drop_output() -> None:
    """Or Python would try to write it again on exit, and report that too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, _terminate) if on_main_thread else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda warning, *where: say(
                f"warning: {in_flags(warning, arguments)}"
            )
            arguments.run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        _drop_output()
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt as stop:
        resumable = getattr(arguments, "checkpoint", None)
        say("stopped; run the same command again to go on" if resumable else "stopped")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except (ValueError, OSError, ImportError) as error:
        say(f"error: {in_flags(error, arguments)}")
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return 1
    except MemoryError:
        say("error: out of memory; lower --memory-limit or -k")
        return 1
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
    return 0
