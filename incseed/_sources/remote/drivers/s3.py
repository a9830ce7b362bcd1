"""S3 and its likes. `cat_file` would give the bytes of a replaced object in silence."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any

import aiohttp
from botocore.exceptions import BotoCoreError
from fsspec.asyn import sync

from ...._util.urls import Url
from ..failures import ChangedError, PassingError
from .base import Driver, Entry, Sink, pour
from .web import place_of_body


class S3Driver(Driver):
    def key_of(self, url: Url, pins: dict[str, str]) -> str:
        return url.place + (f"?{url.query}" if url.query else "")

    def _passing(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return call(*arguments, **options)  # s3fs has tried five times

    def fetch(self, entry: Entry, start: int, stop: int, sink: Sink) -> None:
        sync(self.fs.loop, self._fetch, entry, start, stop, sink)

    async def _fetch(self, entry: Entry, start: int, stop: int, sink: Sink) -> None:
        bucket, key, version = self.fs.split_path(entry.key)
        asked = {"Bucket": bucket, "Key": key, "Range": f"bytes={start}-{stop - 1}"}
        asked |= {"VersionId": version} if version else {}
        try:
            answer = await self.fs._call_s3("get_object", **asked, **self.fs.req_kw)
        except OSError as error:
            code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
            raise ChangedError if code == "InvalidRange" else error from None
        try:
            first, size = place_of_body(answer["ResponseMetadata"]["HTTPHeaders"], start)
            tag = answer.get("ETag", entry.version).strip('"')
            if size not in (None, entry.size) or (entry.version and tag != entry.version):
                raise ChangedError
            await pour(answer["Body"], first - start, stop - start, sink)
        except (aiohttp.ClientError, BotoCoreError, asyncio.TimeoutError) as error:
            raise PassingError(error) from None
        finally:
            answer["Body"].close()
