"""The page's server. It listens on loopback, and only the page that it printed the address of can use it.

Each guard stops another kind of page in the same browser:

- The Host header must name this server, against a site that points its own name at 127.0.0.1.
- An Origin header must be ours, and no answer allows cross-origin reading or embedding.
- The stream and the buttons need a random key, in a header that other sites cannot even set.
- The page cannot be framed, so nobody can be tricked into a click.
"""

import json
import secrets
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import parse_qs

from patchecg._errors import InputError
from patchecg._report.paper import blank_sheet
from patchecg._report.style import render
from patchecg._view.monitor import Monitor

_LOOPBACK = "127.0.0.1"
_SHEET_MM = (640, 40)  # wider than the page can be
_GAINS_MM_PER_MV = (5, 10, 20)
_STATIC = {
    "/": ("index.html", "text/html"),
    "/view.css": ("view.css", "text/css"),
    "/view.js": ("view.js", "text/javascript"),
    "/trace.js": ("trace.js", "text/javascript"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


@contextmanager
def serve(monitor: Monitor, port: int = 0) -> Iterator[str]:
    """Serve the page in the background, on ``port`` or any free one, and yield its address with the key."""
    try:
        server = _Server(monitor, port)
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot serve the page on port {port}: {error}. Choose another `http_port`.") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://{server.hosts[0]}/#{server.key}"
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share the port
    request_queue_size = 32

    def __init__(self, monitor: Monitor, port: int) -> None:
        super().__init__((_LOOPBACK, port), _Handler)
        self.monitor = monitor
        self.key = secrets.token_urlsafe(24)
        suffix = f":{self.server_address[1]}" if port != 80 else ""
        self.hosts = (_LOOPBACK + suffix, "localhost" + suffix)
        folder = resources.files(__package__) / "static"
        self.files = {path: ((folder / name).read_bytes(), kind) for path, (name, kind) in _STATIC.items()}
        for gain in _GAINS_MM_PER_MV:
            self.files[f"/paper-{gain}.svg"] = render(partial(blank_sheet, *_SHEET_MM, gain)), "image/svg+xml"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab that closes is no fault
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._admitted(needs_key=path not in self.server.files):
            self._refuse(HTTPStatus.FORBIDDEN)
        elif path in self.server.files:
            self._send(*self.server.files[path])
        elif path == "/state":
            self._send_state(query)
        else:
            self._refuse(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        if not self._admitted(needs_key=True):
            self._refuse(HTTPStatus.FORBIDDEN)
        elif self.path not in ("/record", "/stop"):
            self._refuse(HTTPStatus.NOT_FOUND)
        else:
            self.server.monitor.recorder.wanted = self.path == "/record"
            self._send(b"", "text/plain")

    def log_message(self, format: str, *args: Any) -> None:
        """Stay quiet: the page asks several times a second."""

    def _admitted(self, needs_key: bool) -> bool:
        host = self.headers["Host"]
        ours = host in self.server.hosts and self.headers["Origin"] in (None, f"http://{host}")
        key = str(self.headers.get("X-Patchecg-Key", "")).encode(errors="replace")
        return ours and (not needs_key or secrets.compare_digest(key, self.server.key.encode()))

    def _send_state(self, query: str) -> None:
        given = parse_qs(query)
        try:
            run, first = (int(given.get(name, ["0"])[0]) for name in ("run", "next"))
        except ValueError:
            self._refuse(HTTPStatus.BAD_REQUEST)
        else:
            self._send(json.dumps(self.server.monitor.answer(run, first), allow_nan=False).encode(), "application/json")

    def _refuse(self, status: HTTPStatus) -> None:
        self._send(f"{status.phrase}. Open the address that patchecg view printed.".encode(), "text/plain", status)

    def _send(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
