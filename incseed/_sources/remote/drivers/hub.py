"""The Hugging Face Hub. A branch may move between two ranges, so its commit is read."""

from __future__ import annotations

from typing import Any

import fsspec
from huggingface_hub import HfApi
from huggingface_hub.utils import build_hf_headers

from ...._util.scratch import ScratchStore
from ...._util.urls import Url
from .base import Driver, Entry, Listing, Sink, entry_of, listing_of
from .web import SESSION, WebDriver


class HubDriver(Driver):
    """It lists through the Hub's file system, and reads over HTTP."""

    def __init__(self, fs: Any) -> None:
        super().__init__(fs)
        self._api = HfApi(endpoint=fs.endpoint, token=fs.token)
        headers = build_hf_headers(token=fs.token)
        session = SESSION | {"trust_env": True}
        self._web = WebDriver(fsspec.filesystem("https", headers=headers, client_kwargs=session))

    def key_of(self, url: Url, pins: dict[str, str]) -> str:
        found = self.fs.resolve_path(url.place)
        if not hasattr(found, "repo_id"):  # a bucket, which has no commits
            return url.place
        repo = f"{found.repo_type}s/".removeprefix("models/") + found.repo_id
        branch = f"{repo}@{found.revision}"
        if branch not in pins:
            where = {"repo_type": found.repo_type, "revision": found.revision}
            pins.setdefault(branch, str(self._api.repo_info(found.repo_id, **where).sha))
        return f"{repo}@{pins[branch]}/{found.path_in_repo}".rstrip("/")

    def look(self, key: str, head: ScratchStore) -> Entry:
        return entry_of(self.fs.info(key), key) if "@" in key else super().look(key, head)

    def list(self, key: str, deep: bool) -> Listing | None:
        if "@" not in key:
            return super().list(key, deep)
        infos = self.fs.find(key, detail=True).values() if deep else self.fs.ls(key, detail=True)
        return listing_of(infos, key)

    def fetch(self, entry: Entry, start: int, stop: int, sink: Sink) -> None:
        if "@" not in entry.key:
            return super().fetch(entry, start, stop, sink)
        self._web.fetch(Entry(self.fs.url(entry.key), entry.size), start, stop, sink)
