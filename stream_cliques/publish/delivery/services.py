"""Chat, mail and push services, through apprise, which answers only yes or no for a whole URL."""

import importlib.util
from collections.abc import Callable
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import orjson

from stream_cliques.errors import SettingsError, import_extra
from stream_cliques.output.display import Display
from stream_cliques.publish.delivery.failures import NotTakenError
from stream_cliques.publish.delivery.wording import title_and_body, with_named_members

_TITLE_MARKUP = 16  # characters that apprise may add where it puts the title into the text


def is_service(url: str) -> bool:
    """Whether apprise is installed and knows this https address as one of its services."""
    return importlib.util.find_spec("apprise") is not None and bool(_services(_apprise("https"), [url]))


def sender(url: str, scheme: str, display: Display) -> Callable[[bytes], None]:
    apprise = _apprise(scheme)
    if not (services := _services(apprise, url)):
        raise SettingsError(
            f"apprise cannot use the --notify URL that begins {scheme[:20]}://. "
            "Check its scheme and its tokens against apprise's list of services."
        )

    def fits(title: str, text: str) -> bool:
        escape = apprise.conversion.convert_between
        return all(
            len(title) + _TITLE_MARKUP + len(escape("text", each.resolve_format("text"), text))
            <= each.body_maxlen
            for each in services
        )

    def send(body: bytes) -> None:
        event = orjson.loads(body)
        title, text = title_and_body(with_named_members(event, display), fits, display)
        kind = "success" if event.get("state") == "resolved" or event.get("status") == "ok" else "warning"
        with _quietly():
            if not services.notify(title=title, body=text, notify_type=kind, body_format="text"):
                # An outage cannot be told from a message that is never accepted, so later ones may pass.
                raise NotTakenError("the service did not take the message", is_refusal=True)

    return send


def _apprise(scheme: str) -> ModuleType:
    return import_extra("apprise", "notify", f"--notify {scheme[:20]}://")


def _services(apprise: ModuleType, urls: str | list[str]) -> Any:
    """None if it cannot use them all."""
    with _quietly():
        # After a redirect, a plugin would ask again without the message, and call that a success.
        services = apprise.Apprise(asset=apprise.AppriseAsset(http_redirects=False))
        return services if services.add(urls) else None


def _quietly() -> AbstractContextManager[None]:
    """apprise's messages can quote the URL. This drops those of the calling thread alone."""
    quiet: AbstractContextManager[None] = importlib.import_module("apprise.logger").quiet_logs()
    return quiet
