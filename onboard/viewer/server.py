"""The viewer's HTTP server, for the page, the map's files, the run's health and its budget.

docs/map.md lists the routes.
"""

import errno
import socket
import socketserver
import sys
import zlib
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, Literal
from urllib.parse import parse_qsl

import msgspec

from onboard.errors import InputError, RunError
from onboard.pipeline.watching.client import Run
from onboard.pipeline.watching.health import control_client, read_health
from onboard.pipeline.watching.news import Cursor, read_file, read_news
from onboard.products.folder import RunFolder
from onboard.viewer.connections import MAX_CONNECTIONS, Connections
from onboard.viewer.guard import Guard
from onboard.viewer.overlay import Overlay, overlay_of

USUAL_PORT = 8600
_MAX_BODY_BYTES = 256
_NO_RUN = "waiting for a run"
_TYPES = {
    ".css": "text/css",
    ".geojson": "application/geo+json",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript",
    ".json": "application/json",
    ".png": "image/png",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_STATIC = Path(__file__).with_name("static")
_PAGE_FILES = {"": _STATIC / "index.html"} | {
    str(path.relative_to(_STATIC.parent)): path
    for path in _STATIC.rglob("*")
    if path.suffix in (".css", ".js")
}


class BudgetChange(msgspec.Struct, forbid_unknown_fields=True):
    """The body of a request that changes the number of filters."""

    filters: int | Literal["auto"]


class Viewer(socketserver.ThreadingTCPServer):
    """Serves `folder`, which may be replaced at any time, with a thread for each connection."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(
        self,
        folder: RunFolder | None,
        guard: Guard,
        port: int | None = None,
        plan: Overlay | None = None,
    ) -> None:
        """Listen on `port`. Without one, take the usual port, or any if that is in use.

        Without a `plan`, each run is shown with its own.
        """
        self.folder, self.guard, self.plan = folder, guard, plan
        self.address_family = socket.AF_INET6 if ":" in guard.host else socket.AF_INET
        self.connections = Connections()
        for number in (USUAL_PORT, 0) if port is None else (port,):
            try:
                super().__init__((guard.host, number), _Handler)
                return
            except OSError as error:
                cause = error.strerror
                if error.errno != errno.EADDRINUSE:
                    break
        raise InputError(f"cannot listen at {guard.host}, port {number}: {cause}")

    @property
    def url(self) -> str:
        host = self.guard.host
        host = socket.gethostname() if host in ("", "0.0.0.0", "::") else host
        host = f"[{host}]" if ":" in host else host
        return f"http://{host}:{self.server_address[1]}{self.guard.root}"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self.connections.add(request, client_address[0])

    def shutdown_request(self, request: Any) -> None:
        self.connections.remove(request)
        super().shutdown_request(request)

    def server_close(self) -> None:
        self.connections.close()
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # browsers hang up all the time
            super().handle_error(request, client_address)


def _run_mark(folder: RunFolder | None) -> str:
    """A word by which the page tells one run from the next, even under the same folder name."""
    run = Run.at(folder.path) if folder else None
    return f"{run.begun_ns:x}-{zlib.crc32(bytes(run.path)):x}" if run else "none"


class _Handler(BaseHTTPRequestHandler):
    server: Viewer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 15

    def handle_one_request(self) -> None:
        self._is_admitted = False
        super().handle_one_request()
        self.server.connections.rest(self.connection)

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if (route := self._admit(path)) is None:
            return
        folder = self._folder
        if page := _PAGE_FILES.get(route):
            self._send(HTTPStatus.OK, page.read_bytes(), page.suffix)
        elif folder is None:
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, _NO_RUN)
        elif route.startswith("tiles/"):
            body = read_file(folder.tiles_path, route.removeprefix("tiles/"))
            if body is None:  # as for most of the world, so no error
                self._send(HTTPStatus.NO_CONTENT, b"", ".png")
            else:
                self._send(HTTPStatus.OK, body, Path(route).suffix)
        elif route == "news":
            try:
                cursor = msgspec.convert(dict(parse_qsl(query)), Cursor, strict=False)
            except msgspec.ValidationError as error:
                self._refuse(HTTPStatus.BAD_REQUEST, str(error))
            else:
                self._answer(read_news(folder.tiles_path, cursor))
        elif route == "plan":
            self._answer(self.server.plan or overlay_of(folder))
        elif route == "health":
            self._answer(read_health(folder))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def do_POST(self) -> None:
        if (route := self._admit(self.path)) is None:
            return
        size = self.headers.get("Content-Length", "")
        if route != "budget":
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")
        elif (folder := self._folder) is None:
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, _NO_RUN)
        elif self.headers.get_content_type() != _TYPES[".json"]:  # which no form can send
            self._refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send application/json")
        elif not (size.isdecimal() and len(size) < 9 and int(size) <= _MAX_BODY_BYTES):
            self._refuse(HTTPStatus.BAD_REQUEST, f"send at most {_MAX_BODY_BYTES} bytes")
        else:
            self._set_budget(folder, self.rfile.read(int(size)))

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since paths hold the token."""

    def _set_budget(self, folder: RunFolder, body: bytes) -> None:
        try:
            budget = msgspec.json.decode(body, type=BudgetChange)
            control_client(folder).set({"budget.filters": budget.filters})
        except (msgspec.DecodeError, UnicodeError, InputError) as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except RunError as error:
            self._refuse(HTTPStatus.GATEWAY_TIMEOUT, str(error))
        else:
            self._answer(read_health(folder))

    def _admit(self, path: str) -> str | None:
        route = self.server.guard.route(path)
        refusal = self.server.guard.refusal(self.headers, is_page=route == "")
        if route is None or refusal:
            cause = refusal or "use the whole address that onboard view printed, to its last /"
            self._refuse(HTTPStatus.FORBIDDEN, cause)
            return None
        self._is_admitted, self._folder = True, self.server.folder
        self.server.connections.admit(self.connection)
        return route

    def _answer(self, message: msgspec.Struct) -> None:
        self._send(HTTPStatus.OK, msgspec.json.encode(message), ".json")

    def _refuse(self, status: HTTPStatus, cause: str) -> None:
        self.close_connection = True  # a body may be left unread
        self._send(status, msgspec.json.encode({"error": cause}), ".json")

    def _send(self, status: HTTPStatus, body: bytes, suffix: str) -> None:
        self.send_response(status)
        headers = {"Content-Type": _TYPES[suffix], "Content-Length": str(len(body))}
        if self._is_admitted:  # named after the body was read, so no new run passes for the old
            headers["Onboard-Run"] = _run_mark(self._folder)
        if self.close_connection:
            headers["Connection"] = "close"
        for name, value in (_HEADERS | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
