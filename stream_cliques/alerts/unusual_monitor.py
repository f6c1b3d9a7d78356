"""The "unusual" rule as a monitor: it stops the search for each reading, and words findings as alerts."""

from typing import Any

from stream_cliques.alerts.rules import Rule
from stream_cliques.alerts.unusual import UnusualActivity, people_in_triangles
from stream_cliques.alerts.unusual_base import Finding
from stream_cliques.model.events import Event, alert_event, silence, stable_id
from stream_cliques.model.last_seen import LastSeen
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND
from stream_cliques.search.search import Search

_MINUTE = 60  # every interval between the detector's readings is a multiple of it
_SILENT_SECONDS = 300  # without a message, after which an incident has ended for want of news
LONGEST_READ = 7 * 86_400  # seconds without a row; a contact may be written to last until the year 9999


class UnusualMonitor:
    """Implements `monitors.Monitor`."""

    def __init__(
        self, rule: Rule, site: str | None, settings: Settings, per_second: int, last_seen: LastSeen
    ) -> None:
        self.rule, self._site, self._last_seen = rule, site, last_seen
        self._second = UNIT * per_second
        # What was learned in the belief that a feed's milliseconds were seconds is of no use.
        is_other_unit = per_second != UNITS_PER_SECOND[settings.time_unit or "s"]
        self.definitions: list[list[Any]] = [["unusual", *[per_second] * is_other_unit]]
        self._quiet = max(settings.delta, _SILENT_SECONDS * self._second)
        self._detector = UnusualActivity(self._people_at, settings.delta / self._second)
        self._open: dict[str, Event] = {}  # by kind of finding
        self._events: list[Event] = []

    def read_until(self, moment: int, search: Search) -> int:
        """Take the readings up to a moment before which all contacts are in. Returns that of the next one."""
        self._search = search
        detector, seconds, goal = self._detector, moment // self._second, None
        last_read = seconds if detector.due is None else detector.due + LONGEST_READ
        while goal != seconds:
            if (detector.due or 0) > last_read and _has_lasting_runs(search):
                detector.skip_to(seconds)
            # One call stops reading once nobody is in a group, but contacts that last can yet form one.
            is_stirring = detector.due is not None and detector.due < seconds and _has_lasting_runs(search)
            goal = (detector.due or 0) if is_stirring else seconds
            for finding in detector.advance(goal):
                self._report(finding, search)
        return (detector.due or 0) * self._second

    def _people_at(self, seconds: int) -> tuple[str, ...]:
        self._search.advance(seconds * self._second)
        return people_in_triangles(self._search.open_pairs(seconds * self._second))

    def _report(self, finding: Finding, search: Search) -> None:
        at = search.time(moment := finding.at * self._second)
        values = {"expected": round(finding.expected, 2), "observed": round(finding.observed, 2)}
        if finding.state == "began":
            name = stable_id(self._site, self.rule.name, finding.kind, finding.at)
            event = alert_event(
                self._site, self.rule.name, "firing", name, list(finding.members), at=at, since=at
            )
            if place := self._last_seen.place(finding.members, moment - 1, moment - search.settings.delta):
                event["place"] = place
            self._open[finding.kind] = event | {"kind": finding.kind, **values}
            self._events.append(dict(self._open[finding.kind]))
        elif began := self._open.pop(finding.kind, None):
            heard, why = self._last_seen.last_heard(None, moment - 1), {"reason": "dispersed"}
            if heard is not None and heard < moment - self._quiet:
                why = silence(None, search.time(heard))
            self._events.append(began | {"state": "resolved", "at": at, "until": at, **values, **why})

    def take(self, search: Search, input_end: int | None = None) -> list[Event]:
        events, self._events = self._events, []
        if search.is_finished and self._open:
            at = search.time(search.watermark or 0)
            resolved = {"state": "resolved", "at": at, "until": at, "reason": "end of input"}
            events += [began | resolved for began in self._open.values()]
            self._open.clear()
        return events

    def deadline(self, search: Search) -> int | None:
        minute = _MINUTE * self._second
        return None if search.watermark is None else (search.watermark // minute + 1) * minute

    @property
    def has_open_incidents(self) -> bool:
        return bool(self._open)

    def open_incidents(self, search: Search) -> list[Event]:
        return list(self._open.values())

    def state(self) -> dict[str, Any]:
        return {"detector": self._detector.state(), "open": self._open}

    def restore(self, state: dict[str, Any]) -> None:
        self._detector, self._open = (
            UnusualActivity.from_state(state["detector"], self._people_at),
            state["open"],
        )


def _has_lasting_runs(search: Search) -> bool:
    return bool(search.extras & Extras.LASTING and search.driver.runs())
