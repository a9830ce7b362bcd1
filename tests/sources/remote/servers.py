"""A web server on the loopback address, whose faults a test chooses.

It answers just enough of S3 and of the Hugging Face Hub for their real drivers.
"""

import gzip
import json
import re
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote


class Web(ThreadingHTTPServer):
    daemon_threads, request_queue_size = True, 64

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.log = []  # (method, target, bytes sent)
        self.fault = lambda request: None  # may return a status, "cut" or "whole"
        self.ranges = self.tags = True
        self.held = {}  # These files are served from memory, without a copy.
        self.gzip, self.commit, self.waiting, self.most_waiting = False, "a" * 40, set(), 0
        self.released = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def sent(self):
        return sum(size for _, _, size in self.log)

    def handle_error(self, request, address):
        """Clients hang up."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        web = self.server
        web.waiting.add(self)
        web.most_waiting = max(web.most_waiting, len(web.waiting))
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        self.start = int(asked[1]) if asked else None
        self.trouble, name = web.fault(self), unquote(self.path.partition("?")[0])
        web.waiting.discard(self)
        if isinstance(self.trouble, int):
            return self._send(self.trouble)
        if name.startswith("/api/"):
            return self._hub(name)
        path = web.folder / re.sub(r"^/datasets/me/set/resolve", "", name).lstrip("/")
        if path.is_dir():
            links = (quote(each.name) + "/" * each.is_dir() for each in path.iterdir())
            page = "".join(f'<a href="{link}">x</a>' for link in ["../", "?C=N", *links])
            return self._send(200, page.encode(), {"Content-Type": "text/html"})
        if not path.is_file():
            return self._send(404)
        data, headers = web.held.get(path) or path.read_bytes(), {}
        if web.tags:
            headers["ETag"] = f'"{path.stat().st_mtime_ns}"'
        if web.gzip:
            data, headers["Content-Encoding"] = gzip.compress(data, 1, mtime=0), "gzip"
        if not (asked and web.ranges) or self.trouble == "whole":
            return self._send(200, data, headers)
        part = data[self.start : int(asked[2]) + 1]
        headers["Content-Range"] = f"bytes {self.start}-{self.start + len(part) - 1}/{len(data)}"
        self._send(206 if part else 416, part, headers)

    do_HEAD = do_GET

    def _hub(self, name):
        """Each commit is a folder."""
        answer = {"id": "me/set", "sha": self.server.commit}
        if tree := re.search(r"/tree/(\w+)/?(.*)", name):
            root = self.server.folder / tree[1].replace("main", self.server.commit)
            if not (root / tree[2]).is_dir():
                return self._send(404, headers={"X-Error-Code": "EntryNotFound"})
            found = (root / tree[2]).glob("**/*" if "recursive=true" in self.path.lower() else "*")
            answer = [
                {
                    "type": "directory" if path.is_dir() else "file",
                    "path": path.relative_to(root).as_posix(),
                    "size": path.stat().st_size,
                    "oid": str(path.stat().st_mtime_ns),
                }
                for path in found
            ]
        self._send(200, json.dumps(answer).encode())

    def _send(self, status, data=b"", headers=None):
        headers = {"Content-Length": len(data), **(headers or {})}
        if self.trouble == "cut":
            data, self.close_connection = data[: len(data) // 2], True
        data = data if self.command == "GET" else b""
        self.server.log.append((self.command, self.path, len(data)))  # before a test can look
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(data)
