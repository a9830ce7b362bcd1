"""One process's connections to the stores of a run."""

from __future__ import annotations

import copy
import importlib
import os
import threading
from collections.abc import Callable
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote

from ..._util.errors import FileError
from ..._util.messages import printable
from ..._util.urls import Url
from .cache import Cache
from .drivers.base import Driver
from .failures import attempted, explained

T = TypeVar("T")

_DRIVERS = {"s3": "s3:S3Driver", "s3a": "s3:S3Driver", "hf": "hub:HubDriver"}
_DRIVERS |= dict.fromkeys(("http", "https"), "web:WebDriver")
_PACKAGES = {"gs": "gcsfs", "gcs": "gcsfs", "hf": "huggingface_hub"}
_PACKAGES |= dict.fromkeys(("az", "abfs", "abfss", "adl"), "adlfs")
_EXTRA = "'incseed[remote]'"


class Link:
    def __init__(self, options: dict[str, Any], given: dict[str, Any], memory: int) -> None:
        """`given` has the user's own file systems, by `store_of`."""
        self.process = os.getpid()
        self.cache = Cache(memory)
        self._options = options
        self._given = given
        self._drivers = dict[tuple[str, str], Driver]()
        self._lock = threading.Lock()

    def call(self, url: Url, request: Callable[[Driver], T]) -> T:
        driver = self.driver(url)
        workers = self.cache.workers
        secrets = self._options, getattr(driver.fs, "storage_options", None)
        return workers.call(
            lambda: attempted(lambda: request(driver), url, secrets, workers.closed)
        )

    def driver(self, url: Url) -> Driver:
        key = store_of(url), url.login
        with self._lock:
            if key not in self._drivers:
                self._drivers[key] = self._new_driver(url)
            return self._drivers[key]

    def _new_driver(self, url: Url) -> Driver:
        try:
            module, _, name = _DRIVERS.get(url.scheme, "base:Driver").partition(":")
            kind = getattr(importlib.import_module(f"{__package__}.drivers.{module}"), name)
            return kind(self._file_system(url))
        except ImportError as error:
            needed = f"{_EXTRA} {_PACKAGES[url.scheme]}" if url.scheme in _PACKAGES else _EXTRA
            known = url.scheme in _DRIVERS or url.scheme in _PACKAGES or error.name == "fsspec"
            remedy = f"run: pip install {needed}" if known else str(error)
            failure: OSError = FileError(f"{printable(url)} needs a driver; {remedy}")
        except Exception as error:
            failure = explained(error, url, self._options)
        raise failure

    def _file_system(self, url: Url) -> Any:
        import fsspec

        if (given := self._given.get(store_of(url))) is not None:
            inherited = getattr(given, "_pid", self.process) != self.process
            return copy.copy(given) if inherited else given  # a copy has this process's loop
        options = dict(self._options)
        if url.on_web:
            from .drivers.web import SESSION

            options["client_kwargs"] = SESSION | options.get("client_kwargs", {})
        elif url.scheme in ("s3", "s3a"):
            key, _, secret = map(unquote, url.login.removesuffix("@").partition(":"))
            options |= {"key": key, "secret": secret} if secret else {}
            options |= {"version_aware": True} if url.query.startswith("versionId=") else {}
        else:
            return fsspec.core.url_to_fs(url.text, **options)[0]
        return fsspec.filesystem(url.scheme, **options)


class Linked(Protocol):
    """Has a link in whichever process it finds itself."""

    @property
    def link(self) -> Link: ...


def store_of(url: Url) -> str:
    return "://".join(url.parts[:2])
