"""Holds back the alerts of one rule at one site while it is muted. Times are moments of the feed."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple, Protocol

from stream_cliques.alerts.timetable import Timetable
from stream_cliques.model.events import Event
from stream_cliques.model.times import read_time

Due = tuple[int, Event]  # an alert, and when it is to be sent


class Calendar(Protocol):
    def date(self, moment: int) -> datetime | None: ...

    def of_date(self, date: datetime) -> int: ...


class Mute(NamedTuple):
    """An order to send nothing, until so many seconds after 1970. None stands for every rule or site."""

    id: int
    rule: str | None
    site: str | None
    until: float

    def covers(self, rule: str, site: str | None) -> bool:
        return self.rule in (None, rule) and self.site in (None, site)


class Mutes:
    """A rule is muted by its `timetable`, or by order of the driver."""

    def __init__(self, timetable: Timetable, calendar: Callable[[int], Calendar]) -> None:
        self._timetable, self._calendar = timetable, calendar
        self._is_ordered = False
        self._lifted: int | None = None  # when the last order ended
        self._since = 0  # when the latest alert was held back
        self.waiting: dict[str, Event] = {}  # open incidents whose firing has not been sent

    def order(self, is_muted: bool, moment: int | None) -> None:
        if self._is_ordered and not is_muted:
            self._lifted = moment
        self._is_ordered = is_muted

    def next_free(self, moment: int) -> float:
        """The first moment from this one on at which alerts are sent."""
        if self._is_ordered:
            return math.inf
        moment = moment if self._lifted is None else max(moment, self._lifted)
        if not self._timetable or (date := (calendar := self._calendar(moment)).date(moment)) is None:
            return moment
        free: datetime | None = self._timetable.next_free(date)
        return math.inf if free is None else moment if free is date else calendar.of_date(free)

    def admit(self, alert: Event) -> list[Due]:
        """Marks the alert if it is muted. The resolution of an incident that was sent never is."""
        at, name = read_time(alert["at"])[0], alert["id"]
        due, is_resolved = self.pass_time(at), alert["state"] == "resolved"
        if name not in self.waiting and (is_resolved or self.next_free(at) <= at):
            return [*due, (at, alert)]
        if is_resolved:
            del self.waiting[name]
        elif alert["state"] == "firing" or name in self.waiting:
            self.waiting[name], self._since = alert | {"state": "firing"}, at
        alert["muted"] = True
        return due

    def pass_time(self, moment: float) -> list[Due]:
        if (free := self.deadline()) is None or free > moment:
            return []
        due, self.waiting = [(free, alert) for alert in self.waiting.values()], {}
        return due

    def deadline(self) -> int | None:
        return int(free) if self.waiting and (free := self.next_free(self._since)) < math.inf else None

    def state(self) -> dict[str, Any]:
        return {
            "is_ordered": self._is_ordered,
            "lifted": self._lifted,
            "since": self._since,
            "waiting": self.waiting,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._is_ordered, self._lifted, self._since = state["is_ordered"], state["lifted"], state["since"]
        self.waiting = dict(state["waiting"])
