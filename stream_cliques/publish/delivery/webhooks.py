"""Posts a message to a webhook."""

import http.client
import ssl
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any

from stream_cliques.errors import ServiceError
from stream_cliques.publish.delivery.failures import NotTakenError, seconds_to_wait
from stream_cliques.tls import client_context

TIMEOUT = 10.0
_NEVER_ACCEPTED = (400, 413, 415, 422)  # statuses that blame the message, not the receiver


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow with a GET, drop the body and call that a success."""

    def redirect_request(self, *_args: Any, **_keywords: Any) -> None:
        return None


class _FinalResponse(http.client.HTTPResponse):
    """http.client waits past the interim status 100, but would take 102 or 103 for the answer."""

    def _read_status(self) -> tuple[str, int, str]:
        version, status, reason = super()._read_status()  # type: ignore[misc]
        return version, 100 if 102 <= status < 200 else status, reason


class _Opener(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    def __init__(self, context: ssl.SSLContext) -> None:
        urllib.request.HTTPSHandler.__init__(self, context=context)

    def do_open(
        self, http_class: Any, req: urllib.request.Request, **keywords: Any
    ) -> http.client.HTTPResponse:
        def connection(*arguments: Any, **more: Any) -> Any:
            made = http_class(*arguments, **more)
            made.response_class = _FinalResponse
            return made

        return super().do_open(connection, req, **keywords)


def poster(url: str, headers: dict[str, str]) -> Callable[[bytes], None]:
    opener = urllib.request.build_opener(_NoRedirects, _Opener(context=client_context()))

    def send(body: bytes) -> None:
        try:
            opener.open(urllib.request.Request(url, body, headers), timeout=TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise NotTakenError(
                f"it answered with status {error.code}",
                is_refusal=error.code in _NEVER_ACCEPTED,
                wait=seconds_to_wait(error.headers.get("Retry-After")),
            ) from None
        except urllib.error.URLError as error:
            raise ServiceError(str(error.reason)) from None
        except (OSError, http.client.HTTPException) as error:
            raise ServiceError(f"the connection failed ({type(error).__name__})") from None

    return send
