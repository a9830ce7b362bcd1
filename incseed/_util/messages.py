"""Text that comes from a file, made safe to show."""


def printable(text: object) -> str:
    """`text` on one line, with control and other invisible characters spelled as in Python."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in str(text)
    )

"""Warnings that point at the user's own line."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings

from .messages import printable

_OURS = (os.path.dirname(__file__) + os.sep, contextlib.__file__)


def warn(message: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), UserWarning, stacklevel=level)
