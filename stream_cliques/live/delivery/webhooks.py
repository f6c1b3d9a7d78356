"""Posts a message to a webhook."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any

from stream_cliques.errors import ServiceError
from stream_cliques.live.delivery.failures import NotTakenError, seconds_to_wait

TIMEOUT = 10.0
_NEVER_ACCEPTED = (400, 413, 415, 422)  # statuses that blame the message, not the receiver


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow with a GET, drop the body and call that a success."""

    def redirect_request(self, *_args: Any, **_keywords: Any) -> None:
        return None


def poster(url: str, headers: dict[str, str]) -> Callable[[bytes], None]:
    opener = urllib.request.build_opener(_NoRedirects)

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
