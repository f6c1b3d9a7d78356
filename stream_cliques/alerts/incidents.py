"""Turns the overlapping groups of one rule at one site into incidents. No I/O; all times are moments.

A group joins the incident with which it shares most members. A group that shares two or more with several
incidents merges them; one shared member does not, since that is someone walking from one to the other.
An incident with no group left is resolved once a group that formed within the cooldown would have shown.

When a group closes, a part of it may go on without ever being reported as formed, but with the same start.
So what is followed is each member's *stay*: it lasts while any group of that start still holds the member.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

GROWTH = 2  # an update is given each time an incident has grown by this factor
MAX_PAST_MEMBERS = 10_000  # an incident can outlast many changes of its people's labels

Members = tuple[str, ...]
Stay = tuple[int, str]  # a start and a member


@dataclass(eq=False)
class Incident:
    id: str
    since: int
    announced_size: int = 0
    until: int = 0  # the latest end of its groups
    present: Counter[str] = field(default_factory=Counter)  # member -> its open stays
    left: dict[str, int] = field(default_factory=dict)  # member -> when it left, oldest first


class Change(NamedTuple):
    state: str
    at: int
    incident: Incident
    members: list[str]
    merged_into: str | None = None


class Incidents:
    """Call it in order of time. `linger` is the cooldown plus the time for which a group must hold."""

    def __init__(self, linger: int, new_id: Callable[[int, list[str]], str]) -> None:
        self._linger, self._new_id = linger, new_id
        self.open: list[Incident] = []
        self.stays: dict[Stay, Incident] = {}

    def begin(self, at: int, since: int, start: int, groups: Iterable[Members]) -> list[Change]:
        """Take all the groups that met the rule at one instant."""
        changes: list[Change] = []
        touched: dict[Incident, bool] = {}
        for members in _connected(groups):
            incident = self._home_of(members, at, changes)
            if incident is None:
                incident = Incident(self._new_id(at, sorted(members)), since)
                self.open.append(incident)
            # Joined over one person, it may be a gathering elsewhere, which must not pass in silence.
            is_loose = len(members) > 2 and len(incident.present.keys() & members) == 1
            touched[incident] = is_loose or touched.get(incident, False)
            incident.present.update(members)
            for member in sorted(members):
                self.stays[start, member] = incident
                incident.left.pop(member, None)
        for incident, is_loose in touched.items():
            if incident in self.open and (
                is_loose or len(incident.present) >= GROWTH * incident.announced_size
            ):
                state = "updated" if incident.announced_size else "firing"
                incident.announced_size = len(incident.present)
                changes.append(Change(state, at, incident, sorted(incident.present)))
        return changes

    def _home_of(self, members: set[str], at: int, changes: list[Change]) -> Incident | None:
        shared = {incident: len(incident.present.keys() & members) for incident in self.open}
        if joined := [incident for incident, count in shared.items() if count >= 2]:
            for other in joined[1:]:
                if other.announced_size:
                    other.until = at
                    changes.append(Change("resolved", at, other, sorted(other.present), joined[0].id))
                self._merge(other, joined[0])
            return joined[0]
        best, most = None, 0
        for incident, count in shared.items():
            back = sum(
                incident.left[member] + self._linger >= at for member in incident.left.keys() & members
            )
            # One person from a gathering that is over does not make a new gathering the same one.
            is_same = count or back >= 2 or 2 * back >= len(members)
            if is_same and count + back > most:
                best, most = incident, count + back
        return best

    def _merge(self, other: Incident, into: Incident) -> None:
        self.open.remove(other)
        into.present.update(other.present)
        into.left = {m: when for m, when in (other.left | into.left).items() if m not in into.present}
        self.stays.update([(stay, into) for stay, incident in self.stays.items() if incident is other])

    def end(self, at: int, stay: Stay) -> None:
        incident, member = self.stays.pop(stay), stay[1]
        incident.until = at
        incident.present[member] -= 1
        if not incident.present[member]:
            del incident.present[member]
            incident.left[member] = at
        if len(incident.left) > 2 * MAX_PAST_MEMBERS:
            incident.left = dict(islice(incident.left.items(), len(incident.left) - MAX_PAST_MEMBERS, None))

    def deadline(self) -> int | None:
        """The next instant after which an incident is resolved, if no group comes."""
        return min((each.until + self._linger for each in self.open if not each.present), default=None)

    def resolve(self, before: float) -> list[Change]:
        over = [each for each in self.open if not each.present and each.until + self._linger < before]
        for incident in over:
            self.open.remove(incident)
        over.sort(key=lambda incident: incident.until)
        return [Change("resolved", each.until + self._linger, each, sorted(each.left)) for each in over]

    def state(self) -> list[Any]:
        stays_of: dict[Incident, list[Stay]] = {incident: [] for incident in self.open}
        for stay, incident in self.stays.items():
            stays_of[incident].append(stay)
        return [
            [each.id, each.since, each.announced_size, each.until, list(each.left.items()), stays]
            for each, stays in stays_of.items()
        ]

    def restore(self, state: list[Any]) -> None:
        for name, since, announced_size, until, left, stays in state:
            incident = Incident(name, since, announced_size, until, left=dict(left))
            self.open.append(incident)
            for start, member in stays:
                self.stays[start, member] = incident
                incident.present[member] += 1


def _connected(groups: Iterable[Members]) -> Iterator[set[str]]:
    """The members of each set of groups that overlap, directly or through others."""
    neighbours: dict[str, set[str]] = {}
    for group in groups:
        neighbours.setdefault(group[0], set()).update(group)
        for member in group[1:]:
            neighbours.setdefault(member, set()).add(group[0])
    for first in list(neighbours):
        members, unvisited = set(), [first]
        while unvisited:
            if (member := unvisited.pop()) in neighbours:
                members.add(member)
                unvisited += neighbours.pop(member)
        if members:
            yield members
