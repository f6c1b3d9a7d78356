"""Chat, mail and push services, through apprise.

apprise answers only yes or no for a whole URL, which may name several targets. To retry well, this module
also notes which targets took an alert, and what the service answered.
"""

import importlib.util
from collections.abc import Callable
from contextlib import AbstractContextManager
from hashlib import sha256
from types import ModuleType
from typing import Any

import orjson

from stream_cliques.errors import SettingsError, import_extra
from stream_cliques.model.events import Event
from stream_cliques.output.display import Display
from stream_cliques.publish.delivery.answers import Answer, overhearing
from stream_cliques.publish.delivery.failures import NotTakenError, seconds_to_wait
from stream_cliques.publish.delivery.wording import title_and_body

_TAKEN_BY = "taken_by"  # the key, in an alert in the outbox, of the targets that already have it
_TITLE_MARKUP = 16  # characters that apprise may add where it puts the title into the text


def is_service(url: str) -> bool:
    """Whether apprise is installed and knows this https address as one of its services."""
    return importlib.util.find_spec("apprise") is not None and bool(_plugins(_apprise("https"), [url]))


def sender(url: str, scheme: str, display: Display) -> Callable[[bytes], None]:
    apprise = _apprise(scheme)
    if not (found := _plugins(apprise, url)):
        raise SettingsError(
            f"apprise cannot use the --notify URL that begins {scheme[:20]}://. "
            "Check its scheme and its tokens against apprise's list of services."
        )
    services = [_Service(apprise, plugin, number) for number, plugin in enumerate(found)]

    def send(body: bytes) -> None:
        event = orjson.loads(body)
        taken = set(event.get(_TAKEN_BY, ()))
        named = {**event, "members": list(map(display.roster.name_and_role, event.get("members", ())))}
        failed = [service for service in services if not service.notify(named, taken, display)]
        if failed:
            remainder = orjson.dumps({**event, _TAKEN_BY: sorted(taken)}) if taken else None
            raise _failure([answer for service in failed for answer in service.answers], remainder)

    return send


def _apprise(scheme: str) -> ModuleType:
    return import_extra("apprise", "notify", f"--notify {scheme[:20]}://")


def _plugins(apprise: ModuleType, urls: str | list[str]) -> list[Any]:
    with _quietly():
        found = apprise.Apprise()
        return list(found) if found.add(urls) else []


def _quietly() -> AbstractContextManager[None]:
    """apprise's messages can quote the URL. This drops those of the calling thread alone."""
    quiet: AbstractContextManager[None] = importlib.import_module("apprise.logger").quiet_logs()
    return quiet


def _failure(answers: list[Answer], remainder: bytes | None) -> NotTakenError:
    bad = [each for each in answers if each.verdict != "taken"]
    # With no bad answer, an outage cannot be told from a message that is never accepted.
    is_outage = bool(bad) and all(each.verdict != "refused" for each in bad)
    reason = "the service did not take the message"
    if bad:
        reason = f"it answered with status {bad[-1].status}" if bad[-1].status else "the connection failed"
    return NotTakenError(
        reason if remainder is None else f"{reason}, for some of its targets",
        is_refusal=remainder is not None or not is_outage,
        wait=max((seconds_to_wait(each.retry_after) for each in answers), default=0.0),
        remainder=remainder,
    )


class _Service:
    """One of apprise's plugins, which skips the targets that took an alert at an earlier try.

    A plugin asks `is_delivered` before each target and calls `mark_delivered` after it. apprise forgets
    those marks when `notify` returns, so they are kept here, for each piece of a message that is split.
    """

    def __init__(self, apprise: ModuleType, plugin: Any, number: int) -> None:
        self._apprise, self._plugin, self._number = apprise, plugin, number
        self.answers: list[Answer] = []  # of the last `notify`
        self._taken: set[str] = set()
        self._piece: str | None = None
        self._plugin_send, plugin.send = plugin.send, self._send_piece
        plugin.is_delivered, plugin.mark_delivered = self._is_delivered, self._mark_delivered

    def notify(self, event: Event, taken: set[str], display: Display) -> bool:
        """Adds the targets that take the alert to `taken`."""
        self._taken, self.answers = taken, []
        title, text = title_and_body(event, self._fits, display)
        kind = "success" if event.get("state") == "resolved" or event.get("status") == "ok" else "warning"
        with _quietly():
            alone = self._apprise.Apprise(self._plugin)
            return bool(alone.notify(title=title, body=text, notify_type=kind, body_format="text"))

    def _fits(self, title: str, text: str) -> bool:
        plugin = self._plugin
        escaped = self._apprise.conversion.convert_between("text", plugin.resolve_format("text"), text)
        return bool(len(title) + _TITLE_MARKUP + len(escaped) <= plugin.body_maxlen)

    def _send_piece(self, body: str, **details: Any) -> bool:
        self._piece = body
        try:
            with _quietly(), overhearing(self.answers):
                is_taken = self._is_delivered(None) or (
                    self._plugin_send(body=body, **details) and not self._was_lost
                )
            if is_taken:
                self._mark_delivered(None)  # which stands for all its targets
            return bool(is_taken)
        finally:
            self._piece = None

    @property
    def _was_lost(self) -> bool:
        """A plugin follows a redirect without the message, and takes the answer to that for a success."""
        return any(each.verdict == "diverted" for each in self.answers)

    def _mark(self, target: object, per_message: bool) -> str:
        # A hash, since a target may be an address or a token.
        piece = None if per_message else self._piece
        return sha256(ascii((self._number, piece, target)).encode()).hexdigest()[:16]

    def _is_delivered(self, key: object, per_message: bool = False) -> bool:
        return self._piece is not None and self._mark(key, per_message) in self._taken

    def _mark_delivered(self, key: object, per_message: bool = False) -> None:
        if self._piece is not None and not self._was_lost:
            self._taken.add(self._mark(key, per_message))
