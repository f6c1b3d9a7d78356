"""One rule at one site: what the site's search found in, alerts out."""

from collections.abc import Callable, Iterable
from itertools import groupby, islice
from operator import attrgetter
from typing import Any, Protocol

from stream_cliques.alerts.incidents import Incident, IncidentChange, Incidents, NewGroup
from stream_cliques.alerts.rooms import Rooms
from stream_cliques.alerts.rules import Rule
from stream_cliques.engine import contract
from stream_cliques.engine.contract import RuleKind
from stream_cliques.model.batch import ONE_PLACE
from stream_cliques.model.events import Event, alert_event, last_heard, new_event, silence, stable_id
from stream_cliques.model.last_seen import Device, LastSeen
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import Time, read_duration
from stream_cliques.search.findings import RuleSettings
from stream_cliques.search.labelling import RuleChange
from stream_cliques.search.saved import AROUND
from stream_cliques.search.search import Search

MOST_SHOWN_AS_LEFT = 1000  # of an open incident, by which the page can find it
# As plain numbers, since looking up a member of an enum for each row is slow.
_GROUP, _JOINS, _REMAINS, _LEAVES, _UNDECIDED = map(int, contract.Change)


class Monitor(Protocol):
    rule: Rule

    @property
    def definitions(self) -> list[list[Any]]:
        """One of these must be unchanged for saved state to be of use."""

    @property
    def has_open_incidents(self) -> bool: ...

    def take(self, search: Search, input_end: int | None = None) -> list[Event]:
        """The alerts so far. Once the search is finished, every incident ends."""

    def deadline(self, search: Search) -> int | None:
        """The next moment at which the clock alone matters, though no run opens or ends."""

    def open_incidents(self, search: Search) -> list[Event]:
        """Each as a firing alert, with those who are there now. One that is `cooling` says so."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


def rule_for_engine(rule: Rule, settings: Settings, spelled_out: Callable[[Any], set[str]]) -> RuleSettings:
    """`spelled_out` gives the nodes that some nodes and roles stand for."""
    include, exclude, around, *require = (
        tuple(sorted(spelled_out(each)))
        for each in (rule.include, rule.exclude, rule.around, *([each] for each in rule.require))
    )
    kind = RuleKind.AROUND if around else RuleKind.PEOPLE if rule.people else RuleKind.SIZE
    held = read_duration("for", rule.held_for, settings.time_unit)[0]
    needs = tuple(filter(None, [include, *require]))
    return RuleSettings(kind, rule.people or rule.size or 2, held, needs, exclude, around)


class ThresholdMonitor:
    """Implements `Monitor` for a rule that the engine follows, under the name `key`.

    With `has_trackers`, each member reports its own position, and so can fall silent by itself.
    Where rows have places, `least_look` is the shortest time between two looks at where an incident is.
    """

    def __init__(
        self,
        rule: Rule,
        for_engine: RuleSettings,
        site: str | None,
        settings: Settings,
        cooldown: int,
        last_seen: LastSeen,
        has_trackers: bool,
        least_look: int | None,
    ) -> None:
        self._has_trackers = has_trackers
        self.rule, self.for_engine, self._site, self._last_seen = rule, for_engine, site, last_seen
        self._step, self._delta, held = settings.first_step, settings.delta, for_engine.held
        self._usual_gap = settings.delta // max(1, int(settings.gamma))
        self._rest_of_instant = settings.rest_of_instant
        if rule.cooldown is not None:
            cooldown = read_duration("cooldown", rule.cooldown, settings.time_unit)[0]
        self._excluded = frozenset(for_engine.excluded)
        self.key = AROUND * bool(rule.around) + stable_id(rule.name, list(map(str, self.definitions[0])))
        linger = cooldown + held + (-held % self._step if self._step else 0)
        self._incidents = Incidents(linger, self._new_id, least_shared=2 if rule.people else 1)
        self._rooms = Rooms(last_seen, settings, for_engine.size, set(map(str, rule.place)))
        # A clique that falls apart into smaller ones gives no change, so a size rule looks from time to time.
        self._look_every = None
        if least_look is not None and for_engine.kind == RuleKind.SIZE:
            self._look_every = least_look * max(1, settings.delta // (2 * least_look))
        self._looked_until: int | None = None

    @property
    def definitions(self) -> list[list[Any]]:
        """With the nodes of `include` as in state files of format 2, and as the rule was written."""
        rule, (kind, size, held, needs, *_) = self.rule, self.for_engine
        head = ["threshold" if kind == RuleKind.SIZE else "people", size, held]
        newer = [rule.around, rule.require, rule.exclude]
        newer += [rule.place] if rule.place else []
        return [
            [*head, include, *newer * any(newer)]
            for include in (needs[0] if rule.include else (), rule.include)
        ]

    @property
    def has_open_incidents(self) -> bool:
        return bool(self._incidents.open)

    def _new_id(self, at: int, group: NewGroup) -> str:
        return stable_id(
            self._site, self.rule.name, str(at), sorted(group.members), *filter(None, [group.centre])
        )

    def take(self, search: Search, input_end: int | None = None) -> list[Event]:
        incidents, changes = self._incidents, list[IncidentChange]()
        found = search.results.changes.pop(self.key, [])
        if not (found or incidents.has_cooling or (self._look_every and incidents.open)):
            return []
        events = [
            new_event("overflow", self._site, at=search.time(at), rule=self.rule.name)
            for kind, at, _, _ in found
            if kind == _UNDECIDED
        ]
        decided = (row for row in found if row[0] != _UNDECIDED)
        for (at, are_leaving), rows in groupby(decided, lambda row: (row[1], row[0] == _LEAVES)):
            changes += self._look_before(at) + incidents.resolve(at)
            if are_leaving:
                self._end(at, rows)
            else:
                changes += self._begin(at, rows)
        if search.watermark is not None:
            changes += self._look_before(search.watermark - self._step - self._rest_of_instant)
            changes += incidents.resolve(
                float("inf") if search.is_finished else search.watermark - self._step
            )
        return events + [self._alert(change, search.time, input_end) for change in changes]

    def _begin(self, at: int, rows: Iterable[RuleChange]) -> list[IncidentChange]:
        groups: list[NewGroup] = []
        # A size rule reports someone who is excluded only if the group needs them, and they hold it together.
        skipped = () if self.for_engine.kind == RuleKind.SIZE else self._excluded
        for kind, _, stay, member in rows:
            if kind == _GROUP:
                groups.append(NewGroup(set(), [], since=stay))
                continue
            if member == stay:
                groups[-1] = groups[-1]._replace(centre=member)
            elif member in skipped:
                continue
            groups[-1].members.add(member)
            if kind == _JOINS:
                groups[-1].stays.append((stay, member))
        changes = self._incidents.begin(at, groups)
        changes = [
            each._replace(place=each.incident.place) if each.merged_into else self._located(each)
            for each in changes
        ]
        if self._last_seen.has_sightings and self.for_engine.kind == RuleKind.PEOPLE:
            joined = {self._incidents.stays[stay] for group in groups for stay in group.stays[:1]}
            for incident in sorted(joined, key=attrgetter("number")):
                if self._rooms.has_spread(incident, at):
                    changes.append(self._spread(incident, at))
        return changes

    def _look_before(self, moment: int) -> list[IncidentChange]:
        if (every := self._look_every) is None:
            return []
        first = moment if self._looked_until is None else self._looked_until
        self._looked_until = max(first, moment)
        if not (firing := [each for each in self._incidents.open.values() if each.present]):
            return []
        return [
            self._spread(incident, at)
            for at in range(first + -first % every, moment, every)
            for incident in firing
            if self._rooms.has_spread(incident, at, for_a_window=True)
        ]

    def _spread(self, incident: Incident, at: int) -> IncidentChange:
        return self._located(IncidentChange("updated", at, incident, sorted(incident.present)))

    def _located(self, change: IncidentChange) -> IncidentChange:
        """With where its members are, which its incident remembers."""
        incident, rooms = change.incident, self._rooms
        incident.place, incident.places = (
            rooms.place(change.members, change.at),
            rooms.places(change.members, change.at),
        )
        return change._replace(place=incident.place, places=incident.places)

    def _end(self, at: int, rows: Iterable[RuleChange]) -> None:
        for _, _, stay, member in rows:
            if emptied := self._incidents.end(at, (stay, member)):
                last_there = emptied.last_there(self._delta)
                emptied.reporter = self._last_seen.reporter(last_there, at + self._rest_of_instant)
                emptied.place = self._rooms.last_place(last_there, at) or emptied.place

    def _alert(self, change: IncidentChange, time: Callable[[int], Time], input_end: int | None) -> Event:
        event = self._event(change, time)
        if change.state != "resolved":
            return event
        event["until"] = time(change.incident.until)
        if change.merged_into:
            return event | {"merged_into": change.merged_into, "reason": "merged"}
        if input_end is not None and change.at + self._step >= input_end:
            return event | {"reason": "end of input"}
        silent = self._silent_device(change.incident, change.at)
        return event | ({"reason": "dispersed"} if silent is None else silence(silent[0], time(silent[1])))

    def _silent_device(self, incident: Incident, at: int) -> tuple[Device, int] | None:
        """The device whose silence up to `at` may be why a group has ended, and when it was last heard."""
        device, reported = incident.reporter
        # With a short cooldown, hardly anything can have come since the group's end. So any message counts
        # that came after the group's own, and as recently as the contacts of a pair that holds.
        ended, recent = incident.until + self._rest_of_instant, at - self._usual_gap
        # Trackers go on reporting after they have parted, so there the group's own messages count too.
        quiet_from = min(ended, recent if reported is None or self._has_trackers else max(reported, recent))
        heard = self._last_seen.last_heard(device, at + self._rest_of_instant)
        if heard is not None and heard <= quiet_from:
            return None if device == ONE_PLACE else device, heard
        for tracker in self._last_trackers(incident):
            seen = self._last_seen.last_seen(tracker, at + self._rest_of_instant)
            if seen is not None and seen <= quiet_from:
                return tracker, seen
        return None

    def _last_trackers(self, incident: Incident) -> list[str]:
        return self._named(incident.last_there(self._delta)) if self._has_trackers else []

    def _event(self, change: IncidentChange, time: Callable[[int], Time]) -> Event:
        incident = change.incident
        keys: dict[str, Any] = {"at": time(change.at), "since": time(incident.since)}
        if incident.centre is not None:
            keys["around"] = incident.centre
        if change.place is not None:
            keys["place"] = change.place
        if len(change.places) > 1:
            keys["places"] = list(change.places)
        return alert_event(
            self._site, self.rule.name, change.state, incident.id, self._named(change.members), **keys
        )

    def _named(self, members: list[str]) -> list[str]:
        return [each for each in members if each not in self._excluded] if self._excluded else members

    @property
    def awaited_devices(self) -> set[str | None]:
        """Those whose silence would explain a cooling incident's end."""
        return {each.reporter[0] for each in self._incidents.open.values() if not each.present}

    @property
    def awaited_trackers(self) -> set[str]:
        """The members whose silence would explain an incident's end."""
        return {each for incident in self._incidents.open.values() for each in self._last_trackers(incident)}

    def deadline(self, search: Search) -> int | None:
        due = self._incidents.deadline()
        return None if due is None else search.just_after(due + self._step)

    def open_incidents(self, search: Search) -> list[Event]:
        return [
            self._open_incident(each, search) | {"fired": search.time(each.fired)}
            for each in self._incidents.open.values()
        ]

    def _open_incident(self, incident: Incident, search: Search) -> Event:
        members, now = sorted(incident.present or incident.left), search.watermark or 0
        change = IncidentChange("firing", now, incident, members, place=incident.place)
        if incident.present:
            place, places = (
                self._rooms.place(members, now) or incident.place,
                self._rooms.places(members, now),
            )
            event = self._event(change._replace(place=place, places=places), search.time)
            left = self._named(list(islice(reversed(incident.left), MOST_SHOWN_AS_LEFT)))
            return event | {"left": sorted(left)} if left else event
        event = self._event(change, search.time)
        last_there = self._named(incident.last_there(self._delta))
        event |= {"cooling": True, "last_there": last_there, "until": search.time(incident.until)}
        if (silent := self._silent_device(incident, now)) is not None:
            event |= last_heard(silent[0], search.time(silent[1]))
        return event

    def forget_those_gone_before(self, moment: int) -> None:
        self._incidents.forget_those_gone_before(moment)

    def stays(self) -> list[tuple[str, Any, int]]:
        """For a saved search that lacks them. An incident is as good a circle as the engine's own."""
        return [(member, stay, each.number) for (stay, member), each in self._incidents.stays.items()]

    def state(self) -> dict[str, Any]:
        return {"incidents": self._incidents.state(), "looked_until": self._looked_until}

    def restore(self, state: dict[str, Any]) -> None:
        self._incidents.restore(state["incidents"])
        self._looked_until = state.get("looked_until")
