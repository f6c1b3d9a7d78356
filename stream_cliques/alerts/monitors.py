"""One rule at one site: rows and the passing of time in, alerts out. Each has a stream of its own."""

from datetime import datetime
from decimal import Decimal
from itertools import groupby
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from stream_cliques.alerts.incidents import Change, Incidents, Stay
from stream_cliques.alerts.rules import Rule
from stream_cliques.live.finder import Finder, Found
from stream_cliques.model.clique import Clique, Group
from stream_cliques.model.events import Event, new_event, stable_id
from stream_cliques.model.positions import Row
from stream_cliques.model.times import decimal_text, read_time

if TYPE_CHECKING:
    from stream_cliques.live.options import WatchOptions

_BEGINS, _ENDS = range(2)  # their order within one instant
_Span = TypeVar("_Span", Clique, Group)


class Monitor(Protocol):
    rule: Rule

    @property
    def definition(self) -> list[Any]:
        """What must be unchanged for saved state to be of use."""

    def push(self, rows: list[Row]) -> None: ...

    def advance(self, time: Any) -> None: ...

    def finish(self) -> None:
        """The input has ended."""

    def take(self) -> list[Event]: ...

    def foresee(self) -> set[int]:
        """The moments at which its groups would change if no contact came."""

    def deadline(self) -> int | None:
        """The next other moment at which the clock alone matters."""

    def open_incidents(self) -> list[Event]:
        """Each as a firing alert, with those who are there now."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


def new_monitor(rule: Rule, site: str | None, options: "WatchOptions") -> Monitor:
    if rule.unusual:
        from stream_cliques.alerts.learning import LearningMonitor  # river is slow to import

        return LearningMonitor(rule, site, options)
    return ThresholdMonitor(rule, site, options)


def alert_event(
    site: str | None, rule: str, state: str, name: str, members: list[str], **times: Any
) -> Event:
    return new_event(
        "alert", site, state=state, id=name, rule=rule, members=members, size=len(members), **times
    )


class ThresholdMonitor:
    """A group of `size` that has held for D is a formed group of a stream with min_duration Δ + D."""

    def __init__(self, rule: Rule, site: str | None, options: "WatchOptions") -> None:
        self.rule, self._site = rule, site
        self._include = frozenset(map(str, rule.include))
        self._held = options.moments("for", rule.held_for)
        cooldown = options.cooldown if rule.cooldown is None else options.moments("cooldown", rule.cooldown)
        least = Decimal(decimal_text(options.settings.delta + self._held))
        keywords = {
            **options.stream_keywords,
            "min_size": rule.size or 2,
            "min_duration": least,
            "clip": False,
        }
        self._finder = Finder(keywords, with_formed=True)
        step = options.settings.first_step
        self._incidents = Incidents(cooldown + self._held + (-self._held % step if step else 0), self._new_id)
        self._events: list[Event] = []

    @property
    def definition(self) -> list[Any]:
        return ["threshold", self.rule.size or 2, self._held, sorted(self._include)]

    def _new_id(self, at: int, members: list[str]) -> str:
        return stable_id(self._site, self.rule.name, str(at), members)

    def push(self, rows: list[Row]) -> None:
        self._finder.push(rows)

    def advance(self, time: Any) -> None:
        self._finder.advance(time)

    def finish(self) -> None:
        self._finder.close()
        self._follow_groups()
        self._report(self._incidents.resolve(float("inf")))
        self._finder.reopen()

    def take(self) -> list[Event]:
        self._follow_groups()
        if (reached := self._finder.reached) is not None:
            self._report(self._incidents.resolve(reached - self._finder.step))
        events, self._events = self._events, []
        return events

    def _follow_groups(self) -> None:
        found, incidents = self._finder.take(), self._incidents
        for time in found.overflows:
            self._events.append(new_event("overflow", self._site, at=time, rule=self.rule.name))
        formed = self._included(found.formed)
        steps: list[tuple[int, int, Any]] = [(_moment(group.end), _BEGINS, group) for group in formed]
        steps += [(at, _ENDS, stay) for stay, at in sorted(self._ended_stays(found, formed).items())]
        steps.sort(key=lambda step: step[:2])
        for (at, kind), same in groupby(steps, key=lambda step: step[:2]):
            items = [item for _, _, item in same]
            self._report(incidents.resolve(at))
            if kind == _BEGINS:
                since, start = _moment(items[0].formed), _moment(items[0].start)
                self._report(incidents.begin(at, since, start, [group.members for group in items]))
            else:
                for stay in items:
                    incidents.end(at, stay)

    def _ended_stays(self, found: Found, formed: list[Group]) -> dict[Stay, int]:
        """A stay is over when no clique that is still to close has it. It ended with the last that did."""
        closed = self._included(found.cliques)
        if not closed and not found.overflows:
            return {}
        rest = self._finder.rest()
        if rest.overflows:  # too many to list now, so a later closing will tell
            return {}
        over = (self._incidents.stays.keys() | _ends_of(formed).keys()) - _ends_of(
            self._included(rest.cliques)
        ).keys()
        ends = _ends_of(closed)
        unseen_end = max(map(_moment, [*found.overflows, *(clique.end for clique in closed[-1:])]))
        return {stay: ends.get(stay, unseen_end) for stay in over}

    def _included(self, spans: list[_Span]) -> list[_Span]:
        return [span for span in spans if not self._include or not self._include.isdisjoint(span.members)]

    def _report(self, changes: list[Change]) -> None:
        self._events += map(self._event, changes)

    def _event(self, change: Change) -> Event:
        incident, time = change.incident, self._finder.time
        keys: dict[str, Any] = {"at": time(change.at), "since": time(incident.since)}
        if change.state == "resolved":
            keys["until"] = time(incident.until)
        if change.merged_into:
            keys["merged_into"] = change.merged_into
        return alert_event(self._site, self.rule.name, change.state, incident.id, change.members, **keys)

    def foresee(self) -> set[int]:
        return self._finder.foresee()

    def deadline(self) -> int | None:
        due = self._incidents.deadline()
        return None if due is None else self._finder.just_after(due + self._finder.step)

    def open_incidents(self) -> list[Event]:
        now = self._finder.reached or 0
        return [
            self._event(Change("firing", now, incident, sorted(incident.present or incident.left)))
            for incident in self._incidents.open
        ]

    def state(self) -> dict[str, Any]:
        return {"finder": self._finder.state(), "incidents": self._incidents.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._finder.restore(state["finder"])
        self._incidents.restore(state["incidents"])


def _ends_of(spans: list[_Span]) -> dict[Stay, int]:
    """The last end of each stay in these, which come in order of end."""
    ends: dict[Stay, int] = {}
    for span in spans:
        start, end = _moment(span.start), _moment(span.end)
        for member in span.members:
            ends[start, member] = end
    return ends


def _moment(time: int | float | datetime) -> int:
    return read_time(time)[0]
