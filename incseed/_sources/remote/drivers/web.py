"""HTTP, on fsspec's session. Its own reads take any failure for absence, and check no version."""

from __future__ import annotations

import asyncio
import html
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import quote, unquote, urljoin

import aiohttp
import numpy as np
import yarl
from fsspec.asyn import sync

from ...._util.scratch import ScratchStore
from ...._util.urls import Url
from ..failures import ChangedError, PassingError
from .base import Driver, Entry, Listing, Sink, pour

HEAD_BYTES = 2**16
SILENT_SECONDS = 30  # then a request is tried again
SESSION = {"requote_redirect_url": False}  # a redirect may be signed too
_PASSING = (408, 429, 500, 502, 503, 504)
_MOST_PAGE_BYTES = 2**26
_LINK = re.compile(r"""<a\s[^>]*?href\s*=\s*["']([^"'#?]+)["']""", re.IGNORECASE)


class WebDriver(Driver):
    def key_of(self, url: Url, pins: dict[str, str]) -> str:
        return quote(url.text, safe="%/:?#[]@!$&'()*+,;=~")  # a signature covers the very text

    def look(self, key: str, head: ScratchStore) -> Entry:
        return sync(self.fs.loop, self._look, key, head)

    def list(self, key: str, deep: bool) -> Listing | None:
        return None if deep else sync(self.fs.loop, self._list, key)

    def fetch(self, entry: Entry, start: int, stop: int, sink: Sink) -> None:
        sync(self.fs.loop, self._fetch, entry, start, stop, sink)

    @asynccontextmanager
    async def _get(self, key: str, part: tuple[int, int] | None) -> AsyncIterator[Any]:
        """Only GET is used, as a presigned URL is good for one method."""
        session = await self.fs.set_session()
        options = dict(self.fs.kwargs)
        headers = {**(options.pop("headers", None) or {}), "Accept-Encoding": "identity"}
        headers |= {"Range": f"bytes={part[0]}-{part[1] - 1}"} if part else {}
        if "timeout" not in self.fs.client_kwargs:
            patience = {"sock_connect": SILENT_SECONDS, "sock_read": SILENT_SECONDS}
            options.setdefault("timeout", aiohttp.ClientTimeout(total=None, **patience))
        try:
            async with session.get(yarl.URL(key, encoded=True), headers=headers, **options) as got:
                _check_status(got)
                yield got
        except (aiohttp.ClientSSLError, aiohttp.InvalidURL, aiohttp.TooManyRedirects):
            raise
        except (aiohttp.ClientError, asyncio.TimeoutError) as error:
            raise PassingError(error) from None

    async def _look(self, key: str, head: ScratchStore, ranged: bool = True) -> Entry:
        async with self._get(key, (0, HEAD_BYTES) if ranged else None) as got:
            if got.status == 416:
                return Entry(key)
            if got.content_type == "text/html":
                return Entry(key, is_folder=True)
            partial = got.status == 206
            _, size = place_of_body(got.headers, 0)
            if not (partial and size is None):
                if partial or size is None or size <= HEAD_BYTES:
                    async for data in got.content.iter_any():
                        head.append(np.frombuffer(data, np.uint8))
                size = head.size if size is None else size
                return Entry(key, size, _version(got.headers), in_ranges=partial)
        if not ranged:
            raise ValueError("the server sends only a part of it")
        return await self._look(key, head, ranged=False)  # a range of gzip does not decode

    async def _list(self, key: str) -> Listing:
        folder, mark, query = key.partition("?")
        async with self._get(f"{folder}/{mark}{query}", None) as got:
            page = bytearray()
            base = str(got.url).partition("?")[0]
            while got.content_type == "text/html" and len(page) < _MOST_PAGE_BYTES:
                if not (data := await got.content.readany()):
                    break
                page += data
        found = Listing()
        for link in _LINK.findall(page.decode(errors="replace")):
            below = urljoin(base, html.unescape(link)).partition(base)[2]
            name = unquote(below).removesuffix("/")
            if name and "/" not in name:
                found[name] = Entry("", is_folder=True) if below.endswith("/") else None
        return found

    async def _fetch(self, entry: Entry, start: int, stop: int, sink: Sink) -> None:
        async with self._get(entry.key, (start, stop) if entry.in_ranges else None) as got:
            first, size = place_of_body(got.headers, start)
            same = size in (None, entry.size) and entry.version in ("", _version(got.headers))
            if got.status == 416 or not same:
                raise ChangedError
            if got.status == 206 and size is None:
                raise ValueError("the server sends a range that cannot be placed")
            await pour(got.content, first - start, stop - start, sink)


def _check_status(got: Any) -> None:
    status = f"HTTP {got.status} {got.reason or ''}".strip()
    if got.status in _PASSING:
        pause = got.headers.get("Retry-After", "")
        raise PassingError(status, int(pause) if pause.isdecimal() else 0)
    if got.status not in (200, 206, 416):
        kinds = {404: FileNotFoundError, 410: FileNotFoundError}
        raise (PermissionError if got.status in (401, 403) else kinds.get(got.status, OSError))(
            status
        )


def _version(headers: Mapping[str, str]) -> str:
    return headers.get("ETag", "").removeprefix("W/") or headers.get("Last-Modified", "")


def place_of_body(headers: Mapping[str, str], start: int) -> tuple[int, int | None]:
    """Where a body starts in its object, and the size of that if it is told."""
    told = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", headers.get("content-range", ""))
    first, size = (int(told[1]), told[2]) if told else (0, headers.get("content-length", ""))
    if first > start:
        raise ValueError("the server sends another range than it is asked for")
    encoded = headers.get("content-encoding", "identity") != "identity"
    return first, int(size) if size.isdecimal() and not encoded else None
