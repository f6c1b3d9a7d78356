"""Turns the overlapping groups of one rule at one site into incidents. No I/O; all times are moments.

A group joins the incident with which it shares most members. A group that shares two or more with several
incidents merges them; one shared member does not, since that is someone walking from one to the other.
A group around one node joins that node's incident, and no other.
An incident with no group left is *cooling*, and is resolved once a group that formed within the cooldown
would have shown.

What is followed is each member's *stay*, which the engine begins and ends.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, islice, takewhile
from operator import attrgetter
from typing import Any, NamedTuple

GROWTH = 2  # an update is given each time an incident has grown by this factor
MAX_PAST_MEMBERS = 10_000  # an incident can outlast many changes of its people's labels

Stay = tuple[int | str, str]  # a name that the engine gives it, and the member


@dataclass(eq=False)
class Incident:
    id: str
    number: int  # in order of opening
    since: int
    fired: int = 0  # the time of its first alert
    announced_size: int = 0
    until: int = 0  # the latest end of its groups
    present: Counter[str] = field(default_factory=Counter)  # member -> its open stays
    stays: set[Stay] = field(default_factory=set)
    left: dict[str, int] = field(default_factory=dict)  # member -> when it left, oldest first
    centre: str | None = None
    place: str | None = None  # of its last alert, or while cooling, of its last contacts
    places: list[str] = field(default_factory=list)  # all that its last alert named
    reporter: tuple[str | None, int | None] = None, None  # while cooling: a device, and its last report

    def last_there(self, within: int) -> list[str]:
        return sorted(member for member, left in self.left.items() if left >= self.until - max(0, within - 1))


class NewGroup(NamedTuple):
    members: set[str]
    stays: list[Stay]  # that it begins
    since: int
    centre: str | None = None


class IncidentChange(NamedTuple):
    state: str
    at: int
    incident: Incident
    members: list[str]
    merged_into: str | None = None
    place: str | None = None
    places: Sequence[str] = ()


class Incidents:
    """Call it in order of time. `linger` is the cooldown plus the time for which a group must hold.

    A group that shares fewer than `least_shared` members with an incident, present or lately gone, is apart.
    """

    def __init__(self, linger: int, new_id: Callable[[int, NewGroup], str], least_shared: int = 1) -> None:
        self._linger, self._new_id, self._least_shared = linger, new_id, least_shared
        self.open: dict[int, Incident] = {}  # by number
        self.stays: dict[Stay, Incident] = {}
        self._known_to: dict[str, set[Incident]] = {}  # the open incidents in which each is, or was
        self._lapsed: dict[Incident, None] = {}  # those with no one present, in order of `until`
        self._numbers = count()

    def begin(self, at: int, groups: Iterable[NewGroup]) -> list[IncidentChange]:
        """Take all the groups that met the rule at one instant."""
        changes: list[IncidentChange] = []
        touched: dict[Incident, bool] = {}
        # Of two groups that join the same incidents, the engine begins a stay only in the one that it meets
        # first. So a merged incident's last members are taken from the groups, which no numbering changes.
        gained: dict[Incident, set[str]] = {}
        for group in sorted(groups, key=lambda each: (sorted(each.members), each.since, each.centre or "")):
            members, stays, since, centre = group
            if centre is None:
                incident = self._home_of(members, at, gained, changes)
            else:
                incident = next(
                    (each for each in self._known_to.get(centre, ()) if each.centre == centre), None
                )
            incident = incident or self._opened(self._new_id(at, group), since, centre)
            # Joined over one person, it may be a gathering elsewhere, which must not pass in silence.
            is_loose = centre is None and len(members) > 2 and len(incident.present.keys() & members) == 1
            touched[incident] = is_loose or touched.get(incident, False)
            gained.setdefault(incident, set()).update(members)
            for stay in stays:
                self._enter(incident, stay)
        for incident, is_loose in touched.items():
            if incident.number in self.open and (
                is_loose or len(incident.present) >= GROWTH * incident.announced_size
            ):
                state = "updated" if incident.announced_size else "firing"
                incident.fired = incident.fired if incident.announced_size else at
                incident.announced_size = len(incident.present)
                changes.append(IncidentChange(state, at, incident, sorted(incident.present)))
        return changes

    def _opened(self, name: str, since: int, centre: str | None) -> Incident:
        incident = Incident(name, next(self._numbers), since, centre=centre)
        self.open[incident.number] = incident
        return incident

    def _enter(self, incident: Incident, stay: Stay) -> None:
        self.stays[stay] = incident
        incident.stays.add(stay)
        incident.present[stay[1]] += 1
        incident.left.pop(stay[1], None)
        self._known_to.setdefault(stay[1], set()).add(incident)
        self._lapsed.pop(incident, None)

    def _forget(self, incident: Incident, members: Iterable[str]) -> None:
        for member in members:
            self._known_to[member].remove(incident)
            if not self._known_to[member]:
                del self._known_to[member]

    def _close(self, incident: Incident) -> None:
        del self.open[incident.number]
        self._lapsed.pop(incident, None)
        self._forget(incident, incident.present.keys() | incident.left)

    def _home_of(
        self, members: set[str], at: int, gained: dict[Incident, set[str]], changes: list[IncidentChange]
    ) -> Incident | None:
        known = {incident for member in members for incident in self._known_to.get(member, ())}
        shared = {
            each: len(each.present.keys() & members) for each in sorted(known, key=attrgetter("number"))
        }
        if joined := [incident for incident, common in shared.items() if common >= 2]:
            for other in joined[1:]:
                if other.announced_size:
                    other.until = at
                    last_members = sorted(other.present.keys() | gained.get(other, ()))
                    changes.append(IncidentChange("resolved", at, other, last_members, joined[0].id))
                self._merge(other, joined[0])
            return joined[0]
        best, most = None, 0
        for incident, common in shared.items():
            back = sum(
                incident.left[member] + self._linger >= at for member in incident.left.keys() & members
            )
            # One person from a gathering that is over does not make a new gathering the same one.
            is_same = common or back >= 2 or 2 * back >= len(members)
            if is_same and common + back > most and common + back >= self._least_shared:
                best, most = incident, common + back
        return best

    def _merge(self, other: Incident, into: Incident) -> None:
        self._close(other)
        for stay in other.stays:
            self._enter(into, stay)
        into.left = {m: when for m, when in (other.left | into.left).items() if m not in into.present}
        for member in other.left:
            self._known_to.setdefault(member, set()).add(into)

    def end(self, at: int, stay: Stay) -> Incident | None:
        """Returns the incident if that leaves it empty. The stay of someone who is excluded is not known."""
        if (incident := self.stays.pop(stay, None)) is None:
            return None
        member = stay[1]
        incident.stays.remove(stay)
        incident.until = at
        incident.present[member] -= 1
        if not incident.present[member]:
            del incident.present[member]
            incident.left[member] = at
        if not incident.present:
            self._lapsed[incident] = None
        if len(incident.left) > 2 * MAX_PAST_MEMBERS:
            self._forget(
                incident, oldest := list(islice(incident.left, len(incident.left) - MAX_PAST_MEMBERS))
            )
            for member in oldest:
                del incident.left[member]
        return None if incident.present else incident

    def forget_those_gone_before(self, moment: int) -> None:
        """An incident with no one present keeps its members, since its resolution names them."""
        for incident in self.open.values():
            gone = [member for member, left in incident.left.items() if left < moment and incident.present]
            self._forget(incident, gone)
            for member in gone:
                del incident.left[member]

    @property
    def has_cooling(self) -> bool:
        return bool(self._lapsed)

    def deadline(self) -> int | None:
        """The next instant after which an incident is resolved, if no group comes."""
        return next((each.until + self._linger for each in self._lapsed), None)

    def resolve(self, before: float) -> list[IncidentChange]:
        over = list(takewhile(lambda each: each.until + self._linger < before, self._lapsed))
        for incident in over:
            self._close(incident)
        over.sort(key=attrgetter("until", "number"))
        return [
            IncidentChange("resolved", each.until + self._linger, each, sorted(each.left), place=each.place)
            for each in over
        ]

    def state(self) -> list[dict[str, Any]]:
        return list(map(_saved, self.open.values()))

    def restore(self, state: list[dict[str, Any]]) -> None:
        for saved in state:
            incident = self._opened(saved["id"], saved["since"], saved["centre"])
            incident.announced_size, incident.until = saved["announced_size"], saved["until"]
            incident.place, incident.reporter = saved["place"], (saved["device"], saved["reported"])
            incident.places, incident.fired = saved.get("places", []), saved.get("fired", saved["since"])
            incident.left = dict(zip(saved["left"]["members"], saved["left"]["times"], strict=True))
            for member in incident.left:
                self._known_to.setdefault(member, set()).add(incident)
            for stay in zip(saved["stays"]["stay_names"], saved["stays"]["members"], strict=True):
                self._enter(incident, stay)
        lapsed = (incident for incident in self.open.values() if not incident.present)
        self._lapsed = dict.fromkeys(sorted(lapsed, key=attrgetter("until")))


def _saved(incident: Incident) -> dict[str, Any]:
    stays = sorted(incident.stays)
    return {
        "id": incident.id,
        "since": incident.since,
        "fired": incident.fired,
        "announced_size": incident.announced_size,
        "until": incident.until,
        "left": {"members": list(incident.left), "times": list(incident.left.values())},
        "stays": {"stay_names": [name for name, _ in stays], "members": [member for _, member in stays]},
        "centre": incident.centre,
        "place": incident.place,
        "places": incident.places,
        "device": incident.reporter[0],
        "reported": incident.reporter[1],
    }
