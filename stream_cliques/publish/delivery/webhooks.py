"""Requests to a receiver over HTTP."""

import logging
from collections.abc import Mapping
from contextvars import ContextVar

import httpx

from stream_cliques.errors import ServiceError
from stream_cliques.publish.delivery.failures import TIMEOUT, NotTakenError, seconds_to_wait
from stream_cliques.tls import client_context

_NEVER_ACCEPTED = (400, 413, 415, 422)  # statuses that blame the message, not the receiver
_HEADERS = {"Content-Type": "application/json", "User-Agent": "stream-cliques"}

# httpx logs each request's URL, which here is a secret. The rest of the program keeps its records.
_is_sending = ContextVar("is_sending", default=False)
logging.getLogger("httpx").addFilter(lambda _: not _is_sending.get())


class Endpoint:
    """A login in the URL becomes basic authentication. Redirects are not followed, as they drop the body."""

    def __init__(self, url: str) -> None:
        self._url, self._trust = url, client_context()

    def post(self, body: bytes) -> None:
        self._ask("POST", body, None)

    def get(self, query: Mapping[str, str]) -> httpx.Response:
        return self._ask("GET", None, query)

    def _ask(self, method: str, body: bytes | None, query: Mapping[str, str] | None) -> httpx.Response:
        token = _is_sending.set(True)
        try:
            with (
                httpx.Client(verify=self._trust, timeout=TIMEOUT, headers=_HEADERS) as client,
                client.stream(method, self._url, content=body, params=query) as answer,
            ):
                if not answer.is_success:
                    raise NotTakenError(
                        f"it answered with status {answer.status_code}",
                        is_refusal=answer.status_code in _NEVER_ACCEPTED,
                        wait=seconds_to_wait(answer.headers.get("Retry-After")),
                    )
                if method == "GET":  # the answer to a post may be of any length, and is not needed
                    answer.read()
                return answer
        except httpx.ConnectError as error:
            raise ServiceError(str(error)) from None
        except httpx.HTTPError as error:
            raise ServiceError(f"the connection failed ({type(error).__name__})") from None
        finally:
            _is_sending.reset(token)
