"""Trying a request again, and explaining it if it fails for good."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ..._util.credentials import scrubbed
from ..._util.errors import Explained, FileError, MissingObjectError, RefusalError
from ..._util.messages import option, printable
from ..._util.urls import Url

T = TypeVar("T")

TRIES = 5  # with the pauses of s3fs
_LONGEST_PAUSE = 15
_OPTIONS = option("storage_options", ...)
_this_thread = threading.local()


class PassingError(Exception):
    """A failure that may pass, and that no library has tried again already."""

    def __init__(self, cause: object, pause: float = 0) -> None:
        super().__init__(str(cause) or type(cause).__name__)
        self.pause = pause


class ChangedError(Exception):
    """The object is no longer the version that was asked for."""


class NoRoomError(Exception):
    """Scratch space is full. It is no OSError, which would be blamed on the network."""


def pause_after(tries: int) -> float:
    return 0.1 * 1.7**tries


def attempted(request: Callable[[], T], url: Url, options: Any, stop: threading.Event) -> T:
    for tries in range(TRIES):
        try:
            return request()
        except (Explained, NoRoomError, MemoryError):
            raise
        except Exception as error:
            failure = explained(error, url, options)
            if not isinstance(error, PassingError) or tries == TRIES - 1:
                break
            if stop.wait(min(max(pause_after(tries), error.pause), _LONGEST_PAUSE)):
                break
    raise failure  # out here, so that the library's own error, with its secrets, is not chained


def explained(error: Exception, url: Url, options: Any) -> OSError:
    name = printable(url)
    kind = type(error).__name__
    own = [url.login.rstrip("@").split(":"), url.query, url.query.split("&")]
    reason = printable(" ".join(scrubbed(str(error), options, own).split())[:300] or kind)
    if isinstance(error, ChangedError):
        return FileError(f"{name} has changed since it was opened; restore it, or start again")
    if isinstance(error, FileNotFoundError):
        return MissingObjectError(f"{name} does not exist; check the URL")
    if isinstance(error, PermissionError) or "Credential" in kind:
        remedy = "give credentials with " + _OPTIONS + " or in the store's environment variables"
        if url.query:
            remedy = "if its signature has expired, sign it again; or " + remedy
        elif not url.on_web:
            remedy += ", or for public data the option anon"
        return RefusalError(f"access to {name} is refused ({reason}); " + remedy)
    if isinstance(error, PassingError):
        return FileError(
            f"cannot read {name} after {TRIES} tries ({reason}); check the URL and the network"
        )
    return FileError(f"cannot read {name} ({reason}); check the URL, the network and " + _OPTIONS)


@contextmanager
def reporting_failures() -> Iterator[None]:
    """Libraries take a failed read for damage, or pass over it. Here it is raised all the same."""
    outer = getattr(_this_thread, "failures", None)
    failures = _this_thread.failures = [] if outer is None else outer
    try:
        yield
    except Exception:
        if not failures:
            raise
    finally:
        _this_thread.failures = outer
    if failures:
        raise failures[0] from None


@contextmanager
def noting_failures() -> Iterator[None]:
    """Goes around each wait for a store."""
    try:
        yield
    except BaseException as error:
        if (failures := getattr(_this_thread, "failures", None)) is not None:
            failures.append(error)
        raise
