"""A folder as a bucket of S3 on the loopback address, with a delay before each answer.

moto reads a whole object for each range, and so would measure only itself.
"""

from __future__ import annotations

import multiprocessing
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

DELAY = 0.03
_STEP_BYTES = 2**20


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    server: Any

    def log_message(self, *arguments: Any) -> None:
        pass

    def do_GET(self) -> None:
        time.sleep(DELAY)
        url, root = urlsplit(self.path), self.server.folder
        if "list-type" in url.query:
            return self._list(root, parse_qs(url.query).get("prefix", [""])[0])
        path = root / unquote(url.path).split("/", 2)[-1]
        if not path.is_file():
            return self._start(404, 0)
        start, stop = 0, (size := path.stat().st_size)
        headers = {"ETag": f'"{size}"'}
        if asked := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "")):
            start, stop = int(asked[1]), min(int(asked[2] or size) + 1, size)
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        self._start(206 if asked else 200, stop - start, headers)
        with open(path, "rb") as file, suppress(OSError):
            for at in range(start, stop, _STEP_BYTES) if self.command == "GET" else ():
                count = self.connection.sendfile(file, at, min(_STEP_BYTES, stop - at))
                time.sleep(self._turn(count))

    do_HEAD = do_GET

    def _turn(self, count: int) -> float:
        """Count the bytes, and say how long a line that all connections share is still busy."""
        state, now = self.server.state, time.monotonic()
        with state.get_lock():
            state[0] += count
            state[1] = max(state[1], now - DELAY) + count / self.server.bytes_per_second
            return max(state[1] - now, 0)

    def _list(self, root: Path, prefix: str) -> None:
        items = [
            f"<Contents><Key>{path.relative_to(root)}</Key><Size>{path.stat().st_size}</Size>"
            f'<ETag>"{path.stat().st_size}"</ETag></Contents>'
            for path in sorted(root.glob(f"{prefix}*"))
            if path.is_file()
        ]
        body = f"<ListBucketResult>{''.join(items)}</ListBucketResult>".encode()
        self._start(200, len(body))
        self.wfile.write(body)

    def _start(self, status: int, size: int, headers: dict[str, str] | None = None) -> None:
        self.send_response(status)
        for name, value in {"Content-Length": str(size), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()


@contextmanager
def serving(folder: Path, bytes_per_second: float) -> Iterator[tuple[dict[str, Any], Any]]:
    """Yield storage options, and an array whose first item counts the bytes sent."""
    forking = multiprocessing.get_context("fork")
    ThreadingHTTPServer.request_queue_size = 128
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        state = forking.Array("d", 2)
        vars(server).update(folder=folder, state=state, bytes_per_second=bytes_per_second)
        process = forking.Process(target=server.serve_forever, daemon=True)
        process.start()
        try:
            endpoint = f"http://127.0.0.1:{server.server_port}"
            yield {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}, state
        finally:
            process.kill()
