"""What users are told: text that is safe to show, and names options as their front spells them."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

_OUR_FILES = (os.path.dirname(os.path.dirname(__file__)) + os.sep, contextlib.__file__)


class Option(NamedTuple):
    """An argument of the public classes, where a message names it."""

    name: str
    values: tuple[Any, ...]  # the one that the message gives it, if any
    python: str  # as a programmer is told it


class Message(str):
    """Text that names options. As a string it has Python's spelling; the command has its own.

    Build one with `+` from strings and `option`s, as an f-string would lose the options.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Message:
        flat = tuple(each for part in parts for each in getattr(part, "parts", (part,)))
        message = super().__new__(cls, _spelled(flat, lambda option: option.python))
        message.parts = flat
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def spelled(self, spell: Callable[[Option], str]) -> str:
        return _spelled(self.parts, spell)

    def names(self, name: str) -> bool:
        return any(isinstance(part, Option) and part.name == name for part in self.parts)


def _spelled(parts: tuple[str | Option, ...], spell: Callable[[Option], str]) -> str:
    return "".join(spell(part) if isinstance(part, Option) else part for part in parts)


def joined(separator: str, texts: Iterable[str]) -> Message:
    """`separator.join(texts)`, with their options."""
    return Message(*[part for text in texts for part in (separator, text)][1:])


def option(name: str, *value: Any, python: str = "") -> Message:
    """An option in a message. Python spells it `name`, `name=value`, or for `...` `name=`."""
    if value and value[0] is ...:
        return Message(Option(name, (), python or f"{name}="))
    return Message(Option(name, value, python or (f"{name}={value[0]!r}" if value else name)))


def message_of(problem: BaseException | str) -> Message:
    """The text of an error or a warning, with the options that it names."""
    arguments = getattr(problem, "args", (problem,))
    if arguments and isinstance(arguments[-1], Message):
        number = f"[Errno {arguments[0]}] " if len(arguments) > 1 else ""
        return number + arguments[-1]
    return Message(str(problem))


def printable(text: object) -> str:
    """`text` on one line, with control and other invisible characters spelled as in Python."""
    if isinstance(text, Message):
        return Message(
            *(part if isinstance(part, Option) else printable(part) for part in text.parts)
        )
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in str(text)
    )


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a one-line message."""
    texts = [printable(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return joined(", ", texts[:most]) + more


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the user's own line."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OUR_FILES):
        frame = frame.f_back
        level += 1
    warnings.warn(printable(message), category, stacklevel=level)
