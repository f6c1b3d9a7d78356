"""The "unusual" rule as a monitor: it feeds the detector in time order and words its findings as alerts."""

from typing import TYPE_CHECKING, Any

from sortedcontainers import SortedKeyList

from stream_cliques.alerts.monitors import alert_event
from stream_cliques.alerts.rules import Rule
from stream_cliques.alerts.unusual import SMALLEST_GROUP, Finding, UnusualActivity
from stream_cliques.errors import TooManyCliquesError
from stream_cliques.live.finder import Finder
from stream_cliques.model.clique import Group
from stream_cliques.model.events import Event, stable_id
from stream_cliques.model.positions import Row
from stream_cliques.model.times import UNIT, read_time

if TYPE_CHECKING:
    from stream_cliques.live.options import WatchOptions

_MINUTE = 60  # every interval between the detector's readings is a multiple of it


class LearningMonitor:
    """Implements `monitors.Monitor`. The detector must see time pass before its stream does, so rows wait
    for `lateness` here and not in the stream."""

    def __init__(self, rule: Rule, site: str | None, options: "WatchOptions") -> None:
        self.rule, self._site = rule, site
        self._second = UNIT * options.per_second
        self._lateness = options.lateness
        changed = {"min_size": SMALLEST_GROUP, "min_duration": 0, "clip": False, "lateness": 0}
        self._finder = Finder({**options.stream_keywords, **changed}, with_formed=False)
        self._detector = UnusualActivity(self._groups_at, options.settings.delta / self._second)
        self._waiting = SortedKeyList(key=lambda entry: entry[0])
        self._reached: int | None = None
        self._open: dict[str, Event] = {}  # by kind of finding
        self._events: list[Event] = []

    @property
    def definition(self) -> list[Any]:
        return ["unusual"]

    def push(self, rows: list[Row]) -> None:
        previous, moment = None, 0
        for row in rows:
            if row[2] is not previous:
                previous, moment = row[2], read_time(row[2])[0]
            if self._reached is None or moment >= self._reached:
                self._waiting.add((moment, row))
                self._reach(moment - self._lateness)
        self._release()

    def advance(self, time: Any) -> None:
        self._reach(read_time(time)[0])
        self._release()
        if self._finder.reached is None:
            self._finder.advance(time)

    def _reach(self, moment: int) -> None:
        if self._reached is None or moment > self._reached:
            self._reached = moment

    def _release(self) -> None:
        if self._reached is None:
            return
        previous = None
        while self._waiting and self._waiting[0][0] <= self._reached:
            moment, row = self._waiting.pop(0)
            if moment != previous:
                previous = moment
                self._read_until(moment)
            self._finder.push([row])
        if self._finder.reached is not None:
            self._read_until(self._reached)
        self._finder.take()

    def _read_until(self, moment: int) -> None:
        for finding in self._detector.advance(moment // self._second):
            self._report(finding)

    def _groups_at(self, seconds: int) -> list[Group] | None:
        self._finder.advance(self._finder.time(seconds * self._second))
        try:
            return self._finder.stream.groups()
        except TooManyCliquesError:
            return None

    def _report(self, finding: Finding) -> None:
        at = self._finder.time(finding.at * self._second)
        values = {"expected": round(finding.expected, 2), "observed": round(finding.observed, 2)}
        if finding.state == "began":
            name = stable_id(self._site, self.rule.name, finding.kind, finding.at)
            event = alert_event(
                self._site, self.rule.name, "firing", name, list(finding.members), at=at, since=at
            )
            self._open[finding.kind] = event | {"kind": finding.kind, **values}
            self._events.append(dict(self._open[finding.kind]))
        elif began := self._open.pop(finding.kind, None):
            self._events.append(began | {"state": "resolved", "at": at, "until": at, **values})

    def finish(self) -> None:
        if self._waiting:
            self._reach(self._waiting[-1][0])
            self._release()
        if self._reached is not None and self._open:
            at = self._finder.time(self._reached)
            self._events += [
                began | {"state": "resolved", "at": at, "until": at} for began in self._open.values()
            ]
            self._open.clear()

    def take(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def foresee(self) -> set[int]:
        return set()

    def deadline(self) -> int | None:
        minute = _MINUTE * self._second
        return None if self._reached is None else (self._reached // minute + 1) * minute

    def open_incidents(self) -> list[Event]:
        return list(self._open.values())

    def state(self) -> dict[str, Any]:
        return {
            "finder": self._finder.state(),
            "detector": self._detector.state(),
            "waiting": [row for _, row in self._waiting],
            "reached": self._reached,
            "open": self._open,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._finder.restore(state["finder"])
        self._detector = UnusualActivity.from_state(state["detector"], self._groups_at)
        self._waiting.update((read_time(t)[0], (u, v, t)) for u, v, t in state["waiting"])
        self._reached, self._open = state["reached"], state["open"]
