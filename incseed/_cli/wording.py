"""Remarks to the user, in which options are flags."""

from __future__ import annotations

import sys
from argparse import Namespace

from .._util import system
from .._util.messages import Option, message_of, printable
from .._util.urls import redacted

# The flags that are not just the name of their option.
_FLAGS = {
    "client": "--scheduler",
    "n_local_trials": "--trials",
    "n_threads": "--threads",
    "random_state": "--seed",
    "sample_weight": "--weights",
    "source": "FILE",
}
_NEGATABLE = ("transpose",)


def say(message: str) -> None:
    """One line on standard error; standard output is for results."""
    print("incseed:", printable(redacted(" ".join(message.splitlines()))), file=sys.stderr)


def in_flags(problem: BaseException | str, arguments: Namespace) -> str:
    """The text of an error, a warning or a message, for the command that has these arguments."""

    def spell(option: Option) -> str:
        name, values, _ = option
        if name == "init" and getattr(arguments, "init", None):
            return str(arguments.init)
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        if not values or values[0] is True:
            return flag
        if values[0] is False and name in _NEGATABLE:
            return f"--no-{flag[2:]}"
        if values[0] is False or values[0] is None:
            return f"no {flag}"
        items = values[0] if isinstance(values[0], list | tuple) else values
        text = system.quote(",".join(map(str, items)))
        return f"{flag}={text}" if text.startswith("-") else f"{flag} {text}"

    return message_of(problem).spelled(spell)
