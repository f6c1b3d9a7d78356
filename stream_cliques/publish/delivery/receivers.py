"""Where alerts go: a webhook, Alertmanager, a broker, a service that apprise knows, or a function.

URLs are secrets.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import urlsplit

import orjson

from stream_cliques.errors import SettingsError
from stream_cliques.model.events import Event
from stream_cliques.options import Target
from stream_cliques.output.display import PLAIN, Display
from stream_cliques.publish.delivery import services

NOTIFY_VARIABLE = "STREAM_CLIQUES_NOTIFY"
_ALERTMANAGER = {"alertmanager": "http", "alertmanagers": "https"}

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
    """Each kind's client is slow to load, so only those that are named are imported."""
    key, scheme = sha256(url.encode(errors="replace")).hexdigest()[:16], url.partition("://")[0].lower()
    label = f"the {scheme[:20]} receiver {key[:6]}"
    if scheme in ("kafka", "mqtt+json", "mqtts+json"):
        from stream_cliques.publish.delivery.brokers import kafka_sender, mqtt_sender

        return Receiver(key, label, (kafka_sender if scheme == "kafka" else mqtt_sender)(url, display.roster))
    if scheme in _ALERTMANAGER:
        from stream_cliques.publish.delivery import alertmanager

        url = _ALERTMANAGER[scheme] + url[len(scheme) :]
        label = f"the Alertmanager at {_host_of(url)}"
        return Receiver(key, label, alertmanager.sender(url, display), forgets=True)
    if (
        scheme not in ("http", "https")
        or _CHAT_HOOKS.match(url)
        or (scheme == "https" and services.is_service(url))
    ):
        return Receiver(key, label, services.sender(url, scheme, display))
    from stream_cliques.publish.delivery.webhooks import Endpoint

    return Receiver(key, f"the webhook at {_host_of(url)}", Endpoint(url).post)


def _host_of(url: str) -> str:
    """With its port, and without the login. Refuses a URL that cannot be used."""
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or not re.fullmatch(r"[!-~]+", url):
            raise ValueError
    except ValueError:
        raise SettingsError(
            "a --notify URL has no host, a bad port, or a space or an accent. Write it as "
            "https://host:port/path, with other characters percent-encoded."
        ) from None
    return parts.netloc.rpartition("@")[2]
