"""Column labels out of pandas' pickled attributes, without unpickling.

The opcodes are only listed, and plain values built from them. Nothing that a pickle names is
imported or called: a call is kept as an inert record.
"""

from __future__ import annotations

import pickletools
import re
from typing import Any

import numpy as np

_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_LITERAL = re.compile(r"(SHORT_)?(BIN)?(INT|LONG|FLOAT|STRING|UNICODE|BYTES)[1248]?|BYTEARRAY8")
_TUPLES = {"EMPTY_TUPLE": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}
_MAX_VALUES = 2**21  # shared references let a short pickle spell a vast tree


class _Call:
    def __init__(self, function: Any, arguments: Any) -> None:
        self.function = str(function) if isinstance(function, str) else ""
        self.arguments = arguments
        self.state: Any = None


def parse(data: bytes) -> Any:
    """The value, with lists as tuples and other objects as text; ValueError if it is malformed."""
    try:
        return _Simplifier().plain(_build(data))
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError("malformed pickle") from error


def _build(data: bytes) -> Any:
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}

    def pop_from(start: int) -> list[Any]:
        items = stack[start:]
        stack[start:] = []
        return items

    for opcode, argument, _ in pickletools.genops(data):
        name = opcode.name
        if _LITERAL.fullmatch(name) or name == "GLOBAL":
            stack.append(argument)
        elif name in _CONSTANTS:
            stack.append(_CONSTANTS[name])
        elif name == "MARK":
            marks.append(len(stack))
        elif name in ("LIST", "TUPLE", "DICT"):
            stack.append(pop_from(marks.pop()))
        elif name in ("EMPTY_LIST", "EMPTY_DICT"):
            stack.append([])
        elif name in _TUPLES:
            stack.append(pop_from(len(stack) - _TUPLES[name]))
        elif name in ("APPEND", "SETITEM", "APPENDS", "SETITEMS"):
            count = {"APPEND": 1, "SETITEM": 2}.get(name)
            items = pop_from(len(stack) - count if count else marks.pop())
            stack[-1].extend(items)
        elif name.endswith("PUT") or name == "MEMOIZE":
            memo[len(memo) if argument is None else argument] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[argument])
        elif name == "STACK_GLOBAL":
            stack.append(" ".join(pop_from(len(stack) - 2))[:200])
        elif name in ("REDUCE", "NEWOBJ"):
            stack.append(_Call(*pop_from(len(stack) - 2)))
        elif name == "BUILD":
            state = stack.pop()
            stack[-1].state = state
        elif name not in ("PROTO", "FRAME", "STOP"):
            raise ValueError(f"unexpected opcode {name}")
    return stack.pop()


class _Simplifier:
    def __init__(self) -> None:
        self._remaining = _MAX_VALUES

    def plain(self, value: Any) -> Any:
        self._remaining -= 1 + (len(value) // 64 if isinstance(value, str | bytes) else 0)
        if self._remaining < 0:
            raise ValueError("too many values")
        if isinstance(value, list):
            return tuple(self.plain(item) for item in value)
        if not isinstance(value, _Call):
            return bytes(value) if isinstance(value, bytearray) else value
        function = value.function.rpartition(" ")[2]
        arguments = self.plain(value.arguments)
        if function == "_reconstruct":  # an array of objects, whose items end its state
            return self.plain(value.state[-1])
        if function == "encode":  # how protocol 0 spells bytes
            return arguments[0].encode("latin-1")
        if function == "dtype":
            return value.state[1] + arguments[0]
        if function == "scalar" and re.fullmatch(r"[<>|][biufU]\d+", arguments[0]):
            dtype, stored = arguments
            stored = stored.encode("latin-1") if isinstance(stored, str) else stored
            return np.frombuffer(stored, dtype).item()
        if function == "_unpickle_timestamp":
            return arguments[0]  # as fixed format stores it
        return f"{function}{arguments}"
