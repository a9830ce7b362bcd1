"""Remarks to the user."""

import sys

from .._util.messages import printable


def say(message: str) -> None:
    """One line on standard error; standard output is for results."""
    print("incseed:", printable(" ".join(message.splitlines())), file=sys.stderr)
