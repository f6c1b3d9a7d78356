"""The rate limit on what one rule at one site sends. It runs on event time, so a back-test sends the same."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from stream_cliques.model.events import Event, new_event, stable_id


@dataclass
class _Window:
    ends: int | None = None
    sent: int = 0
    held_back: int = 0
    # Open incidents whose firing was not sent, oldest first. Format 2 kept only their ids.
    waiting: dict[str, Event | None] = field(default_factory=dict)


class RateLimit:
    """Sends the first `most` incidents of a period with all their changes, then a count of the others.

    Those of the others that are still open come first in the next period, which begins at `next_free`.
    """

    def __init__(
        self,
        site: str | None,
        rule: str,
        most: int,
        period: int,
        time: Callable[[int], Any],
        next_free: Callable[[int], float],
    ) -> None:
        self._site, self._rule, self._most, self._period, self._time = site, rule, most, period, time
        self._next_free = next_free
        self._window = _Window()

    def admit(self, alert: Event, at: int) -> list[Event]:
        window, name = self._window, alert["id"]
        messages = self.pass_time(at)
        if alert["state"] == "firing":
            if window.ends is None:
                window.ends = at + self._period
            if window.sent < self._most:
                window.sent += 1
                return [*messages, alert]
            window.held_back += 1
        elif name not in window.waiting:
            return [*messages, alert]
        if alert["state"] == "resolved":
            del window.waiting[name]
            alert["held_back"] = True  # so the history shows that nobody was told of this incident
        else:
            window.waiting[name] = alert | {"state": "firing"}
        return messages

    def pass_time(self, moment: float) -> list[Event]:
        window, messages = self._window, []
        while (ends := window.ends) is not None and ends <= moment:
            if (free := self._next_free(ends)) > moment or free == math.inf:
                break
            if count := window.held_back:
                name = stable_id(self._site, self._rule, str(ends))
                times = {"at": self._time(ends), "since": self._time(ends - self._period)}
                messages.append(
                    new_event("suppressed", self._site, id=name, rule=self._rule, count=count, **times)
                )
            due = [*islice(filter(None, window.waiting.values()), self._most)]
            for alert in due:
                del window.waiting[alert["id"]]
            window.ends, window.sent, window.held_back = (
                int(free) + self._period if due else None,
                len(due),
                0,
            )
            messages += due
        return messages

    @property
    def waiting(self) -> list[str]:
        """The ids of the open incidents that have not been sent."""
        return list(self._window.waiting)

    def deadline(self) -> int | None:
        window = self._window
        if window.ends is None or not (window.held_back or any(window.waiting.values())):
            return None
        return int(free) if (free := self._next_free(window.ends)) < math.inf else None

    def state(self) -> dict[str, Any]:
        return vars(self._window)

    def restore(self, state: dict[str, Any]) -> None:
        self._window = _Window(**state)
