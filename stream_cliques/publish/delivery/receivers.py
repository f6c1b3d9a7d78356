"""Where alerts go: a webhook, a service that apprise knows, or a function. URLs are secrets."""

import base64
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import unquote, urlsplit

import orjson

from stream_cliques.errors import SettingsError
from stream_cliques.model.events import Event
from stream_cliques.options import Target
from stream_cliques.output.display import PLAIN, Display
from stream_cliques.publish.delivery import services

NOTIFY_VARIABLE = "STREAM_CLIQUES_NOTIFY"

# These never take a plain webhook's JSON, so it is an error if apprise is missing or cannot use the address.
_CHAT_HOOKS = re.compile(
    r"https://(hooks\.slack(-gov)?\.com/|discord(app)?\.com/api/webhooks/|chat\.googleapis\.com/"
    r"|[^/]*\.(logic\.azure|powerplatform)\.[^/]*/[^?]*/triggers/manual/)",
    re.I,
)

# A comma within one URL, as in ?to=a,b, is followed by no scheme.
_BETWEEN_URLS = re.compile(r"\s*[,;]\s*(?=[A-Za-z][\w+]*://)")


@dataclass(frozen=True)
class Receiver:
    key: str  # names it in the outbox
    label: str  # names it in messages
    send: Callable[[bytes], None]  # blocks; raises if the message was not taken
    forgets: bool = False  # an incident, unless it is sent again and again


def urls_in(variable: str) -> list[str]:
    return re.findall(r"\S*[^\s,]", os.environ.get(variable, ""))


def open_receivers(targets: Iterable[Target], display: Display = PLAIN) -> list[Receiver]:
    receivers = []
    names: Counter[str] = Counter()
    for target in targets:
        if callable(target):
            name = getattr(target, "__qualname__", type(target).__qualname__)
            names[name] += 1
            receivers.append(
                Receiver(f"function {name} {names[name]}", f"the function {name}", _call(target))
            )
        elif isinstance(target, str) and "://" in target:
            receivers += [_at_url(url, display) for url in _BETWEEN_URLS.split(target.strip())]
        else:
            raise SettingsError(
                "notify (--notify) takes a URL, such as https://host/path or slack://…, "
                "or in Python a function."
            )
    return list({receiver.key: receiver for receiver in receivers}.values())


def _call(function: Callable[[Event], object]) -> Callable[[bytes], None]:
    import asyncio
    import inspect

    def send(body: bytes) -> None:
        result = function(orjson.loads(body))
        if inspect.iscoroutine(result):
            asyncio.run(result)

    return send


def _at_url(url: str, display: Display) -> Receiver:
    key, scheme = sha256(url.encode(errors="replace")).hexdigest()[:16], url.partition("://")[0].lower()
    if (
        scheme not in ("http", "https")
        or _CHAT_HOOKS.match(url)
        or (scheme == "https" and services.is_service(url))
    ):
        return Receiver(key, f"the {scheme[:20]} receiver {key[:6]}", services.sender(url, scheme, display))
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or not re.fullmatch(r"[!-~]+", url):
            raise ValueError
    except ValueError:
        raise SettingsError(
            "a --notify URL has no host, a bad port, or a space or an accent. Write it as "
            "https://host:port/path, with other characters percent-encoded."
        ) from None
    host = parts.netloc.rpartition("@")[2]
    headers = {"Content-Type": "application/json", "User-Agent": "stream-cliques"}
    if parts.username is not None:
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    from stream_cliques.publish.delivery.webhooks import poster  # HTTP and TLS are slow to load

    return Receiver(key, f"the webhook at {host}", poster(parts._replace(netloc=host).geturl(), headers))
