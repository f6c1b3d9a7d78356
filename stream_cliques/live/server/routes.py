"""The HTTP server. It has threads of its own, so a slow browser never slows the stream."""

import contextlib
import socket
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import unquote

from stream_cliques.errors import ServiceError, StateError, import_extra
from stream_cliques.live.server.access import HOSTS_VARIABLE, Access
from stream_cliques.live.status import Status
from stream_cliques.model.events import to_json

MAX_CONNECTIONS = 64
_ASSETS = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, access: Access, status: Status) -> None:
        import_extra("prometheus_client", "serve", "--serve")
        self.access, self.status = access, status
        self.address_family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
        self._slots = threading.BoundedSemaphore(MAX_CONNECTIONS)
        try:
            super().__init__((access.host, access.port), _Handler)
        except OSError as error:
            raise ServiceError(
                f"cannot serve on {access.host}, port {access.port}: {error.strerror}. "
                "Choose another with --serve."
            ) from None
        self.port = self.server_address[1]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(access.host, access.host)
        self.url = f"http://[{host}]:{self.port}/" if ":" in host else f"http://{host}:{self.port}/"
        self._thread = threading.Thread(target=self.serve_forever, name="stream-cliques page", daemon=True)
        self._thread.start()

    def process_request(self, request: Any, client_address: Any) -> None:
        if self._slots.acquire(blocking=False):
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._slots.release()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(OSError, StateError):  # the browser left, or the watch is closing
            super().handle()

    def version_string(self) -> str:
        return "stream-cliques"

    def log_message(self, format: str, *args: Any) -> None:
        """A request's line can hold the token."""

    def do_GET(self) -> None:
        access, (path, _, query) = self.server.access, self.path.partition("?")
        cookie = f"stream_cliques_{self.server.port}"
        in_query = unquote(_value("token", query.split("&")) or "") or None
        scheme, _, bearer = self.headers.get("Authorization", "").partition(" ")
        in_cookie = _value(cookie, self.headers.get("Cookie", "").split(";"))
        if not access.allows_host(self.headers.get("Host")):
            self._say(HTTPStatus.FORBIDDEN, f"This host name is not known here. Add it to {HOSTS_VARIABLE}.")
        elif not any(
            map(access.allows_token, (in_query, in_cookie, bearer if scheme.lower() == "bearer" else None))
        ):
            advice = "A token is needed. Open /?token=TOKEN, or send the header Authorization: Bearer TOKEN."
            self._say(HTTPStatus.UNAUTHORIZED, advice, {"WWW-Authenticate": "Bearer"})
        elif path == "/" and in_query and access.token:  # takes the token out of the address bar
            headers = {"Location": "./", "Set-Cookie": f"{cookie}={access.token}; HttpOnly; SameSite=Lax"}
            self._say(HTTPStatus.SEE_OTHER, "", headers)
        else:
            self._route(path)

    do_HEAD = do_GET

    def _route(self, path: str) -> None:
        status = self.server.status
        if path in _ASSETS:
            name, kind = _ASSETS[path]
            self._send(
                HTTPStatus.OK,
                files("stream_cliques.output.page").joinpath(name).read_bytes(),
                f"{kind}; charset=utf-8",
            )
        elif path == "/healthz":
            condition = status.condition
            # A restart does not mend a degraded watch, so that is no failure.
            code = HTTPStatus.SERVICE_UNAVAILABLE if condition in ("disconnected", "stuck") else HTTPStatus.OK
            more = {"problems": status.problems} if condition == "degraded" else {}
            self._send(code, to_json({"status": condition, **more}), "application/json")
        elif path not in ("/api/status", "/metrics"):
            self._say(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif path == "/api/status" and (everything := status.everything.get()) is not None:
            self._send(HTTPStatus.OK, everything, "application/json")
        elif path == "/metrics" and (health := status.health.get()) is not None:
            from stream_cliques.live.server.metrics import CONTENT_TYPE, metrics_text

            self._send(HTTPStatus.OK, metrics_text(health), CONTENT_TYPE)
        else:
            self._say(HTTPStatus.SERVICE_UNAVAILABLE, "The watch is busy. Try again.")

    def _say(self, code: HTTPStatus, text: str, headers: dict[str, str] | None = None) -> None:
        self._send(code, f"{text}\n".encode(), "text/plain; charset=utf-8", headers)

    def _send(self, code: HTTPStatus, body: bytes, kind: str, headers: dict[str, str] | None = None) -> None:
        self.send_response(code)
        for name, value in {
            **_HEADERS,
            **(headers or {}),
            "Content-Type": kind,
            "Content-Length": len(body),
        }.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _value(name: str, pairs: list[str]) -> str | None:
    return next(
        (value for key, _, value in (pair.strip().partition("=") for pair in pairs) if key == name), None
    )
