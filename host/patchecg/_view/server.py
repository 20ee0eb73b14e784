"""The server of both pages. It listens on loopback, and only the page that it printed the address of can use it.

Each guard stops another kind of page in the same browser:

- The Host header must name this server, against a site that points its own name at 127.0.0.1.
- An Origin header must be ours, and no answer allows cross-origin reading or embedding.
- All but the page's own files needs a random key, in a header that other sites cannot even set.
- The page cannot be framed, so nobody can be tricked into a click.
"""

import json
import secrets
import shutil
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from urllib.parse import parse_qsl, quote

from patchecg._errors import InputError, PatchecgError

Query = dict[str, str]

_LOOPBACK = "127.0.0.1"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_MOST_BODY_BYTES = 100_000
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


class Download(NamedTuple):
    path: Path
    name: str
    remove: Callable[[], None]


class Backend(Protocol):
    page: str  # its file among the static ones
    command: str

    def answer(self, method: str, path: str, query: Query, body: Any) -> object:
        """Return values for JSON, a Download, or None if there is no such path."""


@contextmanager
def serve(backend: Backend, port: int = 0) -> Iterator[str]:
    """Serve the page in the background, on ``port`` or any free one, and yield its address with the key."""
    try:
        server = _Server(backend, port)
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

    def __init__(self, backend: Backend, port: int) -> None:
        super().__init__((_LOOPBACK, port), _Handler)
        self.backend = backend
        self.key = secrets.token_urlsafe(24)
        suffix = f":{self.server_address[1]}" if port != 80 else ""
        self.hosts = (_LOOPBACK + suffix, "localhost" + suffix)
        static = (
            (each, _TYPES.get(each.name.rpartition(".")[2]))
            for each in (resources.files(__package__) / "static").iterdir()
        )
        self.files = {f"/{each.name}": (each.read_bytes(), kind) for each, kind in static if kind}
        self.files["/"] = self.files[f"/{backend.page}"]

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab that closes is no fault
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        file = self.server.files.get(path) if self.command == "GET" else None
        if not self._admitted(needs_key=not file):
            self._refuse(HTTPStatus.FORBIDDEN)
        elif file:
            self._send(*file)
        else:
            self._answer(path, dict(parse_qsl(query)))

    do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Stay quiet: the page asks several times a second."""

    def _admitted(self, needs_key: bool) -> bool:
        host = self.headers["Host"]
        ours = host in self.server.hosts and self.headers["Origin"] in (None, f"http://{host}")
        key = str(self.headers.get("X-Patchecg-Key", "")).encode(errors="replace")
        return ours and (not needs_key or secrets.compare_digest(key, self.server.key.encode()))

    def _answer(self, path: str, query: Query) -> None:
        try:
            size = min(max(int(self.headers.get("Content-Length", 0)), 0), _MOST_BODY_BYTES)
            answer = self.server.backend.answer(self.command, path, query, json.loads(self.rfile.read(size) or "{}"))
        except PatchecgError as error:
            self._send(str(error).encode(errors="replace"), "text/plain", HTTPStatus.CONFLICT)
        except (ValueError, TypeError, LookupError):
            self._refuse(HTTPStatus.BAD_REQUEST)
        else:
            if answer is None:
                self._refuse(HTTPStatus.NOT_FOUND)
            elif isinstance(answer, Download):
                self._send_file(answer)
            else:
                self._send(json.dumps(answer, allow_nan=False).encode(), "application/json")

    def _refuse(self, status: HTTPStatus) -> None:
        advice = f"Open the address that {self.server.backend.command} printed."
        self._send(f"{status.phrase}. {advice}".encode(), "text/plain", status)

    def _send(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._begin(status, {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body)})
        self.wfile.write(body)

    def _send_file(self, download: Download) -> None:
        disposition = f"attachment; filename*=UTF-8''{quote(download.name, safe='', errors='replace')}"
        headers = {"Content-Type": "application/octet-stream", "Content-Disposition": disposition}
        try:
            self._begin(HTTPStatus.OK, {**headers, "Content-Length": download.path.stat().st_size})
            with download.path.open("rb") as file:
                shutil.copyfileobj(file, self.wfile)
        finally:
            download.remove()

    def _begin(self, status: HTTPStatus, headers: dict[str, object]) -> None:
        self.send_response(status)
        for name, value in {**headers, **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
