"""A run's way to remote data: its options, and what it has seen of the stores."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..._util.credentials import Confidential, harmless
from ..._util.messages import option
from ..._util.urls import Url

if TYPE_CHECKING:
    from .link import Link
    from .path import Catalog, RemotePath

_DEFAULT_MEMORY = 2**27
_inherited: list[Link] = []  # to finalize them would wait for the parent's threads


class Access:
    """Costs nothing until a URL is opened. Its pickle has the credentials, for Dask's workers."""

    def __init__(self, options: Any = None, memory: int = _DEFAULT_MEMORY) -> None:
        """`options` are the user's, or another `Access`, whose credentials are taken over."""
        self._file_systems: dict[str, Any] = {}
        self._unredacted: dict[str, Url] = {}
        if isinstance(options, Access):
            self._file_systems |= options._file_systems
            self._unredacted |= options._unredacted
            options = options._options
        if not isinstance(options, Mapping | None):
            raise ValueError(
                option("storage_options") + f" must be a dict, not a {type(options).__name__}"
            )
        self._options: dict[str, Any] = dict(options or {})
        self._memory = memory
        self._catalog: Catalog | None = None
        self._link: Link | None = None
        self._lock = threading.Lock()

    @property
    def link(self) -> Link:
        """A forked child makes its own."""
        if self._link and self._link.process != os.getpid():
            _inherited.append(self._link)
            self._link = None
        if (link := self._link) is None:
            from .link import Link

            with self._lock:
                self._link = self._link or Link(self._options, self._file_systems, self._memory)
                link = self._link
        return link

    @property
    def ahead_bytes(self) -> int:
        return self.link.cache.ahead_bytes

    def path(self, url: Url, file_system: Any = None) -> RemotePath:
        from .link import store_of
        from .path import Catalog, RemotePath

        if "::" in url.scheme:
            raise ValueError(
                f"{url} chains file systems; pass the plain URL, as what is fetched is kept anyway"
            )
        if file_system is not None:
            self._file_systems[store_of(url)] = file_system
        if url.is_redacted:
            url = self._with_credentials(url)
        elif str(url) != url.text:
            self._unredacted |= {str(url): Url(url.text), store_of(url): Url(url.text)}
        self._catalog = self._catalog or Catalog()
        return RemotePath(url.text, self, self._catalog)

    def _with_credentials(self, url: Url) -> Url:
        from .link import store_of

        known = self._unredacted.get(str(url))
        if not known and not url.query and (near := self._unredacted.get(store_of(url))):
            known = Url(f"{url.scheme}://{near.login}{url.place}")  # a login serves a whole store
        if not known:
            raise ValueError(
                f"{url} was given with credentials, which are never stored; pass the URL again as "
                + option("source", ...)
            )
        return known

    def refresh(self) -> None:
        """Let new paths see the stores as they are now. Old ones keep to what they saw."""
        self._catalog = None

    def for_pickle(self) -> Any:
        """What a user's pickle may hold in its place."""
        if not (self._options or self._file_systems or self._unredacted):
            return None
        return Confidential(Access(self), harmless(self._options))

    def close(self) -> None:
        link = self._link
        self._link = None
        if link and link.process == os.getpid():
            link.cache.close()
        elif link:
            _inherited.append(link)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_link": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())
