"""The HTTP server. It has threads of its own, so a slow browser never slows the stream."""

import contextlib
import socket
import socketserver
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from itertools import chain
from pathlib import Path
from typing import Any, Protocol, get_args
from urllib.parse import unquote

from stream_cliques.errors import ServiceError, SettingsError, StateError, import_extra
from stream_cliques.model.events import Event, to_json
from stream_cliques.output.display import Display
from stream_cliques.output.page.documents import roster_rows
from stream_cliques.output.page.files import markup, script, text_of
from stream_cliques.publish.access import HOSTS_VARIABLE, Access
from stream_cliques.publish.health.problems import Problem
from stream_cliques.publish.server.contact_minutes import ContactMinutes
from stream_cliques.publish.server.searches import MOST_ROWS, csv_chunks, read_query, recurring_among
from stream_cliques.publish.server.status import Status
from stream_cliques.publish.storage.history import History, ResultKind

MAX_CONNECTIONS = 64
COOKIE_SECONDS = 400 * 86_400  # the longest that browsers allow
_ASSETS: dict[str, tuple[Callable[[], str], str]] = {
    "/": (lambda: markup("index.html"), "text/html"),
    "/page.css": (lambda: text_of("views.css") + text_of("live.css"), "text/css"),
    "/page.js": (lambda: script("live.js"), "text/javascript"),
    "/icon.svg": (lambda: text_of("icon.svg"), "image/svg+xml"),
}
_SEARCHES: dict[str, ResultKind] = {
    f"/api/{kind}{end}": kind for kind in get_args(ResultKind) for end in ("", ".csv")
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class HealthOnly(Protocol):
    """A worker's status. It has no page."""

    @property
    def condition(self) -> str: ...

    @property
    def problems(self) -> list[Problem]: ...

    def measures(self) -> dict[str, Any] | None:
        """The health, as the metrics take it. None while it is too busy to tell."""


class PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(
        self, access: Access, status: HealthOnly, history: History | None, record: Path | None = None
    ) -> None:
        import_extra("prometheus_client", "serve", "--serve")
        self.access, self.status, self.history = access, status, history
        self.contact_minutes = None if record is None else ContactMinutes(record)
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
            secure = "; Secure" * (self.headers.get("X-Forwarded-Proto") == "https")
            kept = f"{cookie}={access.token}; Max-Age={COOKIE_SECONDS}; HttpOnly; SameSite=Lax{secure}"
            headers = {"Location": "./", "Set-Cookie": kept}
            self._say(HTTPStatus.SEE_OTHER, "", headers)
        else:
            self._route(path, query)

    do_HEAD = do_GET

    def _route(self, path: str, query: str) -> None:
        status = self.server.status
        if path == "/healthz":
            condition = status.condition
            # A restart does not mend a degraded watch, so that is no failure.
            code = HTTPStatus.SERVICE_UNAVAILABLE if condition in ("disconnected", "stuck") else HTTPStatus.OK
            more = {"problems": status.problems} if condition == "degraded" else {}
            self._send(code, to_json({"status": condition, **more}), "application/json")
        elif path == "/metrics":
            from stream_cliques.publish.server.metrics import CONTENT_TYPE, metrics_text

            health = status.measures()
            self._send_view(None if health is None else metrics_text(health), CONTENT_TYPE)
        elif isinstance(status, Status):
            self._route_page(status, path, query)
        else:
            self._say(
                HTTPStatus.NOT_FOUND, "A worker has only /healthz and /metrics. The collector has the page."
            )

    def _route_page(self, status: Status, path: str, query: str) -> None:
        if path in _ASSETS:
            make, kind = _ASSETS[path]
            self._send(HTTPStatus.OK, make().encode(), f"{kind}; charset=utf-8")
        elif path in _SEARCHES:
            self._search(_SEARCHES[path], query, status.display, as_csv=path.endswith(".csv"))
        elif path == "/api/recurring":
            self._answer("recurring", lambda: self._recurring(query, status))
        elif path == "/api/contact_minutes":
            self._answer("contact_minutes", lambda: self._contact_minutes(query, status))
        elif path == "/api/roster":
            roster = status.display.roster
            self._send(HTTPStatus.OK, to_json(roster_rows(roster, roster)), "application/json")
        elif path == "/api/status":
            self._send_view(status.everything.get(), "application/json")
        else:
            self._say(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _send_view(self, body: bytes | None, kind: str) -> None:
        if body is None:
            self._say(HTTPStatus.SERVICE_UNAVAILABLE, "The watch is busy. Try again.")
        else:
            self._send(HTTPStatus.OK, body, kind)

    def _search(self, kind: ResultKind, text: str, display: Display, *, as_csv: bool) -> None:
        history = self.server.history
        if history is None:
            return self._say(HTTPStatus.NOT_FOUND, "This watch keeps no history. Start it with --state FILE.")
        try:
            query = read_query(kind, text, display)
            page = None if as_csv else history.page(query)
        except (SettingsError, StateError) as error:
            return self._refuse(error)
        if page is not None:
            return self._send(
                HTTPStatus.OK, to_json({kind: page.events, "next": page.next}), "application/json"
            )
        pages = history.pages(replace(query, limit=MOST_ROWS))
        return self._send_csv(f"{kind}.csv", csv_chunks(kind, pages, display))

    def _answer(self, name: str, work: Callable[[], list[Any]]) -> None:
        """In the form of a search that has only one page."""
        try:
            self._send(HTTPStatus.OK, to_json({name: work(), "next": None}), "application/json")
        except (SettingsError, ServiceError, StateError) as error:
            self._refuse(error)

    def _refuse(self, error: Exception) -> None:
        """The page asks again after a 503, but not after a 400."""
        is_final = isinstance(error, SettingsError)
        self._say(HTTPStatus.BAD_REQUEST if is_final else HTTPStatus.SERVICE_UNAVAILABLE, str(error))

    def _recurring(self, text: str, status: Status) -> list[dict[str, Any]]:
        query, history = read_query("gatherings", text, status.display), self.server.history
        if history is None:
            pages: Iterable[list[Event]] = [status.recent_gatherings.get() or []]
        else:
            pages = history.pages(replace(query, members=(), limit=MOST_ROWS))
        return recurring_among(pages, status.options.settings.delta)

    def _contact_minutes(self, text: str, status: Status) -> list[tuple[str, float]]:
        if (minutes := self.server.contact_minutes) is None:
            raise SettingsError("The contact time itself needs the --record of a watch.")
        query = read_query("gatherings", text, status.display)
        return list(minutes.of(query, status.options, status.display).items())

    def _say(self, code: HTTPStatus, text: str, headers: dict[str, str] | None = None) -> None:
        self._send(code, f"{text}\n".encode(), "text/plain; charset=utf-8", headers)

    def _send(self, code: HTTPStatus, body: bytes, kind: str, headers: dict[str, str] | None = None) -> None:
        self._begin(code, {**(headers or {}), "Content-Type": kind, "Content-Length": str(len(body))})
        if self.command != "HEAD":
            self.wfile.write(body)

    def _send_csv(self, name: str, chunks: Iterable[bytes]) -> None:
        """In HTTP's chunks where the client knows them, so that it can tell a download that broke off."""
        headers = {
            "Content-Type": "text/csv; charset=utf-8",
            "Content-Disposition": f"attachment; filename={name}",
        }
        if is_chunked := self.request_version == "HTTP/1.1":
            self.protocol_version = "HTTP/1.1"
            headers |= {"Transfer-Encoding": "chunked", "Connection": "close"}
        self._begin(HTTPStatus.OK, headers)
        for chunk in chain(filter(None, chunks), [b""]) if self.command != "HEAD" else ():
            self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk) if is_chunked else chunk)

    def _begin(self, code: HTTPStatus, headers: dict[str, str]) -> None:
        self.send_response(code)
        for name, value in {**_HEADERS, **headers}.items():
            self.send_header(name, value)
        self.end_headers()


def _value(name: str, pairs: list[str]) -> str | None:
    return next(
        (value for key, _, value in (pair.strip().partition("=") for pair in pairs) if key == name), None
    )
