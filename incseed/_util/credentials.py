"""Keeping the secrets among storage options out of messages and pickles."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

from .urls import HIDDEN, redacted

_HARMLESS = ("anon", "endpoint", "endpoint_url", "profile", "project", "region_name")
_NESTED = "client_kwargs"
_SHORTEST_SECRET = 4  # to hide less would garble a message
_in_this_process: dict[str, Any] = {}


def harmless(options: Any) -> dict[str, Any] | None:
    """Those of the options that only say where a store is."""
    if not isinstance(options, Mapping):
        return None
    kept = {name: options[name] for name in _HARMLESS if name in options}
    kept = {name: value for name, value in kept.items() if redacted(str(value)) == str(value)}
    return kept | ({_NESTED: harmless(options[_NESTED]) or {}} if _NESTED in options else {})


def _secrets(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield from (value, *value.split()[1:])  # as in "Bearer ..."
    elif isinstance(value, Mapping):
        yield from _secrets([each for name, each in value.items() if name not in _HARMLESS])
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _secrets(each)


def scrubbed(text: str, *holders: Any) -> str:
    """Another library's message, without URLs' credentials or any text that is in `holders`."""
    text = redacted(text)
    for secret in sorted(_secrets(holders), key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, HIDDEN)
    return text


class _Unshown(dict[str, Any]):
    def __repr__(self) -> str:
        return repr(dict.fromkeys(self, HIDDEN))


def unshown(options: Any) -> Any:
    """The same options, for an object that prints its parameters."""
    return _Unshown(options) if type(options) is dict else options


class Confidential:
    """Unpickles as `value` in this process and its forks, and as `elsewhere` in any other."""

    def __init__(self, value: Any, elsewhere: Any) -> None:
        self._value = value
        self._elsewhere = elsewhere

    def __reduce__(self) -> tuple[Any, ...]:
        known = (token for token, value in [*_in_this_process.items()] if value is self._value)
        token = next(known, None) or os.urandom(16).hex()
        _in_this_process[token] = self._value
        return recall, (token, self._elsewhere)


def recall(token: str, elsewhere: Any) -> Any:
    """Stored pickles name this function, so it stays where it is."""
    return _in_this_process.get(token, elsewhere)
