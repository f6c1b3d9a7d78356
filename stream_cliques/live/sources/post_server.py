"""The HTTP side of `listen://`, on a thread of its own: who may post, how much, and what the answer is."""

import asyncio
import base64
import logging
import os
import threading
import zlib
from collections.abc import Awaitable, Callable
from contextlib import suppress
from urllib.parse import unquote

from aiohttp import web

from stream_cliques.errors import ServiceError, shown
from stream_cliques.live.sources.uploads import NoRoom, Uploads
from stream_cliques.logs.messages import too_long
from stream_cliques.notices import Notices
from stream_cliques.publish.access import is_token

VALIDATOR_VARIABLE = "STREAM_CLIQUES_LISTEN_VALIDATOR"  # what Meraki expects for a GET, before it posts
BODY_SECONDS = 30.0
RETRY_SECONDS = 5
_GZIP = b"\x1f\x8b"
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


def most_connections() -> int:
    """Of each kind: those that have posted, and those that have not. The watch needs descriptors too."""
    return min(2000, os.sysconf("SC_OPEN_MAX") // 4) if hasattr(os, "sysconf") else 200


class PostServer:
    """`accept` is given a topic and a body, and `refuse` the messages that are turned away for good."""

    def __init__(
        self,
        host: str,
        port: int,
        token: str | None,
        most_bytes: int,
        accept: Callable[[str, bytes], Awaitable[bool]],
        refuse: Callable[[str, str], None],
    ) -> None:
        self._token, self._accept, self._refuse = token, accept, refuse
        self._notices = Notices()
        # Both are ordered by age. Idle newcomers crowd out only each other, and never a gateway.
        self._newcomers: dict[web.RequestHandler, None] = {}
        self._gateways: dict[web.RequestHandler, None] = {}
        self._most = most_connections()
        self._uploads = Uploads(most_bytes)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._loop.run_forever, name="stream-cliques listen", daemon=True
        )
        self._thread.start()
        try:
            self.port = asyncio.run_coroutine_threadsafe(self._start(host, port), self._loop).result()
        except (OSError, UnicodeError) as error:
            self._end_thread()
            number = getattr(error, "errno", None) or 0
            reason = os.strerror(number) if number > 0 else error
            raise ServiceError(f"cannot listen on port {port} of {host}: {reason}. Choose another.") from None

    async def _start(self, host: str, port: int) -> int:
        quiet = logging.getLogger("stream_cliques_aiohttp")  # its complaints quote URLs, and so tokens
        quiet.disabled = True
        app = web.Application()
        app.router.add_route("*", "/{topic:.*}", self._answer)
        self._runner = web.AppRunner(
            app, access_log=None, logger=quiet, auto_decompress=False, shutdown_timeout=0.5
        )
        await self._runner.setup()
        self._listener = await self._loop.create_server(
            self._new_connection, host, port, backlog=min(self._most, 512)
        )
        return int(self._listener.sockets[0].getsockname()[1])

    def _new_connection(self) -> web.RequestHandler:
        assert self._runner.server is not None
        connection = self._runner.server()
        self._remember(connection, self._newcomers)
        return connection

    def _remember(self, connection: web.RequestHandler, among: dict[web.RequestHandler, None]) -> None:
        self._newcomers.pop(connection, None)
        self._gateways.pop(connection, None)
        if len(among) >= self._most:
            closed = (each for each in among if each.transport is None and among is self._gateways)
            oldest = next(closed, None) or next(iter(among))
            del among[oldest]
            if oldest.transport is not None:
                oldest.transport.close()
        among[connection] = None

    async def _answer(self, request: web.Request) -> web.Response:
        self._check_sender(request)
        if request.method == "GET" and (validator := os.environ.get(VALIDATOR_VARIABLE)):
            return web.Response(text=validator)
        if request.method not in ("POST", "PUT"):
            raise web.HTTPMethodNotAllowed(
                request.method, ["POST", "PUT"], text="Post each message as a body."
            )
        topic = request.path.removeprefix("/").encode(errors="backslashreplace").decode()
        try:
            body = await _body(request, self._uploads)
        except web.HTTPClientError as error:
            self._refuse(f"a post from {request.remote}", error.text or "")
            raise
        except NoRoom:
            raise self._put_off("so many uploads are under way") from None
        self._remember(request.protocol, self._gateways)
        if body.strip() and not await self._accept(topic, body):
            raise self._put_off("the watch is so far behind")
        return web.json_response([])  # OwnTracks expects an array, and others ignore it

    def _put_off(self, why: str) -> web.HTTPException:
        self._notices.warn("posts put off", f"{why} that gateways are asked to post again later.")
        return web.HTTPServiceUnavailable(headers={"Retry-After": str(RETRY_SECONDS)})

    def _check_sender(self, request: web.Request) -> None:
        if self._token is None and "Origin" in request.headers:  # any web page can post to loopback
            raise web.HTTPForbidden(text="A web page may post only with a token.")
        if self._token is not None and not any(is_token(each, self._token) for each in _credentials(request)):
            self._notices.warn(
                "posts without the token",
                f"a request from {request.remote} lacks the token, and is refused. Send it as a bearer "
                "token, "
                "as the password of basic authentication, or as ?token=.",
            )
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="stream-cliques"'})

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result()
        self._end_thread()

    async def _stop(self) -> None:
        self._listener.close()
        await self._runner.cleanup()
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(tasks, timeout=1)
        await self._loop.shutdown_default_executor()

    def _end_thread(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def _credentials(request: web.Request) -> list[str]:
    # Not `request.query`, which takes the + in a token for a space.
    pairs = (part.partition("=") for part in request.rel_url.raw_query_string.split("&"))
    given = [unquote(value) for name, _, value in pairs if name in ("token", "access_token")]
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            given += base64.b64decode(value).decode().split(":", 1)
    return [*given, value.strip()] if scheme.lower() in ("bearer", "token") else given  # Ruuvi says Token


async def _body(request: web.Request, uploads: Uploads) -> bytes:
    most = uploads.most_bytes
    reason = f"{too_long(most).removesuffix('.')}, or raise --max-post."
    refusal = web.HTTPRequestEntityTooLarge(most, most + 1, text=reason)
    coding = request.headers.get("Content-Encoding", "identity").lower()
    if coding not in ("identity", "gzip", "x-gzip", "deflate", "utf-8"):
        raise web.HTTPUnsupportedMediaType(
            text=f"its body is packed as {shown(coding, 20)}. Use gzip, or nothing."
        )
    if (request.content_length or 0) > most:
        raise refusal
    try:
        async with asyncio.timeout(BODY_SECONDS):
            body = await uploads.read(request.content)
    except TimeoutError:
        raise web.HTTPRequestTimeout(text="its body took too long to come. Check the network.") from None
    if len(body) > most:
        raise refusal
    if body.startswith(_GZIP) or coding in ("gzip", "x-gzip", "deflate"):
        body = _unpacked(body, most)
    if len(body) > most:
        raise refusal
    return body


def _unpacked(packed: bytes, most: int) -> bytes:
    """It stops just past the limit, as a small body can unpack to gigabytes."""
    body = b""
    with suppress(zlib.error):
        while packed and len(body) <= most:
            unpacker = zlib.decompressobj(_GZIP_OR_ZLIB)
            body += unpacker.decompress(packed, most + 1 - len(body))
            if not unpacker.eof:
                break
            packed = unpacker.unused_data
    if packed and len(body) <= most:
        raise web.HTTPBadRequest(
            text="its packed body is damaged or cut short. Check the gateway's compression."
        )
    return body
