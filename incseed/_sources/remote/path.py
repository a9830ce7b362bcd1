"""A URL that answers as a `pathlib.Path` does, as far as finding and opening files need."""

from __future__ import annotations

import fnmatch
import io
import os
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from typing import IO

import numpy as np

from ..._util.scratch import ScratchStore
from ..._util.threads import run_each
from ..._util.urls import Url, has_wildcard
from .cache import Fetchable
from .drivers.base import Driver, Entry, Listing, Sink
from .failures import explained
from .file import RemoteFile, RemoteStream
from .link import Linked

AT_ONCE = 16  # objects or folders that are asked about
_HEAD_MEMORY = 2**20


class Catalog:
    """Remembers what was found at each URL, so that a run sees one version of each object."""

    def __init__(self) -> None:
        self.name = os.urandom(8)  # stands in for versions that a server does not tell
        self.entries: dict[str, Entry | None] = {}
        self.listings: dict[str, Listing] = {}
        self.walked: set[str] = set()  # folders with all that is below them in `listings`
        self.pins: dict[str, str] = {}  # the commit of each branch


class RemotePath(Url):
    def __init__(self, text: str, access: Linked, catalog: Catalog) -> None:
        super().__init__(text)
        self.access = access
        self._catalog = catalog

    @property
    def entry(self) -> Entry | None:
        """None only if the store says that nothing is there."""
        entries = self._catalog.entries
        if self.text not in entries:
            siblings = self._catalog.listings.get(self.parent.text)
            entry = siblings and siblings.get(self.name)
            # A web page need not show all files.
            if not entry and (siblings is None or self.name in siblings or self.on_web):
                entry = self.access.link.call(self, self._look)
            entries.setdefault(self.text, entry or None)
        return entries[self.text]

    def _look(self, driver: Driver) -> Entry | None:
        with closing(ScratchStore(_HEAD_MEMORY)) as head, suppress(FileNotFoundError):
            entry = driver.look(driver.key_of(self, self._catalog.pins), head)
            if head.size:
                self.access.link.cache.adopt(
                    self._fetchable(entry), head.size, partial(_copy, head)
                )
            if not (entry.size or entry.is_folder or self.on_web) and self._list(driver, False):
                return Entry(entry.key, is_folder=True)  # an empty object marks it
            return entry
        return None

    def _list(self, driver: Driver, deep: bool) -> Listing | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            return driver.list(driver.key_of(self, self._catalog.pins), deep)
        return {}

    def _listing(self) -> Listing:
        listings = self._catalog.listings
        if self.text not in listings:
            found = self.access.link.call(self, partial(self._list, deep=False))
            listings.setdefault(self.text, found or {})
        return listings[self.text]

    def list_all_below(self) -> None:
        """Learn of all objects in a few requests, if the store has a way."""
        if self.text in self._catalog.walked:
            return
        found = self.access.link.call(self, partial(self._list, deep=True))
        listings = {} if found is None else {"": Listing()}
        for name, entry in sorted((found or {}).items(), key=lambda item: item[0]):
            while name:
                folder, _, leaf = name.rpartition("/")
                listings.setdefault(folder, {})[leaf] = entry
                name = folder
                entry = Entry("", is_folder=True)
        for folder, listing in listings.items():
            self._catalog.listings.setdefault((self / folder).text, listing)
        self._catalog.walked.update([self.text], ((self / folder).text for folder in listings))

    def exists(self) -> bool:
        return "*" not in self.place and self.entry is not None

    def is_file(self) -> bool:
        return self.exists() and not self.is_dir()

    def is_dir(self) -> bool:
        siblings = self._catalog.listings.get(self.parent.text, {})
        if self.name in siblings and siblings[self.name] is None:
            return False
        entry = None if "*" in self.place else self.entry
        if entry and entry.is_folder and not self.on_web:
            self._listing()  # which answers all questions about what is in it
        return bool(entry and entry.is_folder)

    def iterdir(self) -> Iterator[RemotePath]:
        return (self / name for name in sorted(self._listing()))

    def glob(self, pattern: str) -> list[RemotePath]:
        """As the module `glob` has it: wildcards pass over hidden names, and ** is any depth."""
        found = [self]
        names = pattern.split("/")
        for depth, name in enumerate(names, 1):
            if name == "**":
                found = [below for folder in found for below in folder._tree(depth == len(names))]
            else:
                each = run_each(partial(RemotePath._matching, name=name), found, AT_ONCE)
                found = [p for paths in each for p in paths if depth == len(names) or p._is_folder]
        return found

    def rglob(self, pattern: str) -> list[RemotePath]:
        return self.glob(f"**/{pattern}")

    @property
    def _is_folder(self) -> bool:
        entry = self.parent._listing().get(self.name)
        return bool(entry and entry.is_folder)

    def _matching(self, name: str) -> list[RemotePath]:
        listing = self._listing()
        if not has_wildcard(name):
            return [self / name] if name in listing else []
        shown = (each for each in sorted(listing) if each[0] != "." or name[0] == ".")
        return [self / each for each in shown if fnmatch.fnmatchcase(each, name)]

    def _tree(self, files_too: bool) -> list[RemotePath]:
        self.list_all_below()
        found = [self]
        level = [self]
        while level and len(level[0].parts) < len(self.parts) + 32:  # links may go in a circle
            below = [path for folder in level for path in folder._matching("*")]
            level = [path for path in below if path._is_folder]
            found += below if files_too else level
        return found

    @property
    def version(self) -> tuple[int, str] | None:
        entry = self.entry
        return entry and (entry.size, entry.version)

    def _fetchable(self, entry: Entry) -> Fetchable:
        def fetch(start: int, stop: int, sink: Sink) -> None:
            self.access.link.call(self, lambda driver: driver.fetch(entry, start, stop, sink))

        key = self.identity, entry.size, entry.version or self._catalog.name
        return Fetchable(key, str(self), entry.size, entry.in_ranges, fetch)

    def raw(self) -> RemoteFile:
        if (entry := self.entry) is None:
            raise explained(FileNotFoundError(), self, None)
        self.access.link.driver(self)  # on this thread, as fsspec keeps one for each that asks
        return RemoteFile(self, self.access, self._fetchable(entry))

    def open(self, mode: str = "rb") -> IO[bytes]:
        return io.BufferedReader(RemoteStream(self.raw()))


def _copy(head: ScratchStore, start: int, stop: int, sink: Sink) -> None:
    for at in range(start, stop, _HEAD_MEMORY):
        head.read_into(part := np.empty(min(_HEAD_MEMORY, stop - at), np.uint8), at)
        sink(at, part.tobytes())
