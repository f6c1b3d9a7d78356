"""What servers answer to apprise's plugins, which call `requests` or `smtplib` and keep only yes or no.

Neither library has a hook for a call that someone else makes, and patching them would change the whole
program. A profile function sees what they return, and it acts only on the thread that sends, while it sends.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Literal, NamedTuple

_BUSY, _DROP_THE_BODY = (408, 429), (301, 302, 303)


class Answer(NamedTuple):
    verdict: Literal["taken", "away", "diverted", "refused"]
    status: int = 0
    retry_after: str | None = None


_NONE = Answer("away")


@contextmanager
def overhearing(answers: list[Answer]) -> Iterator[None]:
    known, could_not_connect = len(answers), False

    def listen(frame: FrameType, event: str, value: Any) -> None:
        nonlocal could_not_connect
        if event == "c_exception":
            could_not_connect |= value.__name__ in ("connect", "getaddrinfo", "do_handshake")
        elif event == "return" and (
            read := _READERS.get((frame.f_globals.get("__name__"), frame.f_code.co_name))
        ):
            answers.append(_NONE if value is None else read(value))  # a function that raises returns None

    before = sys.getprofile()
    sys.setprofile(listen)
    try:
        yield
    finally:
        sys.setprofile(before if callable(before) else None)
        if could_not_connect and len(answers) == known:
            answers.append(_NONE)


def _of_http(response: Any) -> Answer:
    status, wait = response.status_code, response.headers.get("Retry-After")
    if status in _DROP_THE_BODY and response.request.body:
        return Answer("diverted", status)
    return Answer(
        "taken" if status < 400 else "away" if status in _BUSY or status >= 500 else "refused", status, wait
    )


def _of_mail(reply: tuple[int, bytes]) -> Answer:
    status = reply[0]
    return Answer("refused" if status >= 500 else "taken" if 0 < status < 400 else "away", max(0, status))


_READERS: dict[tuple[Any, str], Any] = {
    ("requests.adapters", "send"): _of_http,
    ("smtplib", "getreply"): _of_mail,
}
