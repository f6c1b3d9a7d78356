"""The rate limit on what one rule at one site sends. It runs on event time, so a back-test sends the same."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from stream_cliques.model.events import Event, new_event, stable_id
from stream_cliques.model.times import read_time


@dataclass
class _Window:
    ends: int | None = None
    sent: int = 0
    held_back: int = 0
    muted: set[str] = field(default_factory=set)  # open incidents whose firing was not sent


class RateLimit:
    """Sends the first `most` incidents of a period with all their changes, then a count of the others."""

    def __init__(
        self, site: str | None, rule: str, most: int, period: int, time: Callable[[int], Any]
    ) -> None:
        self._site, self._rule, self._most, self._period, self._time = site, rule, most, period, time
        self._window = _Window()

    def admit(self, alert: Event) -> list[Event]:
        window, at = self._window, read_time(alert["at"])[0]
        if alert["state"] == "firing":
            messages = self.pass_time(at)
            if window.ends is None:
                window.ends = at + self._period
            if window.sent < self._most:
                window.sent += 1
                return [*messages, alert]
            window.held_back += 1
            window.muted.add(alert["id"])
            return messages
        if alert["id"] not in window.muted:
            return [alert]
        if alert["state"] == "resolved":
            window.muted.remove(alert["id"])
        return []

    def pass_time(self, moment: float) -> list[Event]:
        window = self._window
        if window.ends is None or moment < window.ends:
            return []
        ends, count = window.ends, window.held_back
        window.ends, window.sent, window.held_back = None, 0, 0
        if not count:
            return []
        name = stable_id(self._site, self._rule, str(ends))
        times = {"at": self._time(ends), "since": self._time(ends - self._period)}
        return [new_event("suppressed", self._site, id=name, rule=self._rule, count=count, **times)]

    def deadline(self) -> int | None:
        return self._window.ends if self._window.held_back else None

    def state(self) -> dict[str, Any]:
        return {**vars(self._window), "muted": sorted(self._window.muted)}

    def restore(self, state: dict[str, Any]) -> None:
        self._window = _Window(**{**state, "muted": set(state["muted"])})
