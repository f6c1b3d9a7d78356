"""Turns the overlapping groups of one rule at one site into incidents. No I/O; all times are moments.

A group joins the incident with which it shares most members. A group that shares two or more with several
incidents merges them; one shared member does not, since that is someone walking from one to the other.
An incident with no group left is resolved once a group that formed within the cooldown would have shown.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

GROWTH = 2  # an update is given each time an incident has grown by this factor
MAX_PAST_MEMBERS = 10_000  # an incident can outlast many changes of its people's labels

GroupKey = tuple[tuple[str, ...], int]  # members and start


@dataclass(eq=False)
class Incident:
    id: str
    since: int
    announced_size: int = 0
    until: int = 0  # the latest end of its groups
    present: Counter[str] = field(default_factory=Counter)  # member -> its open groups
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
        self._groups: dict[GroupKey, Incident] = {}

    def begin(self, at: int, since: int, keys: Iterable[GroupKey]) -> list[Change]:
        """Take all the groups that met the rule at one instant."""
        changes: list[Change] = []
        touched: dict[Incident, None] = {}
        for members, groups in _connected(keys):
            incident = self._home_of(members, at, changes)
            if incident is None:
                incident = Incident(self._new_id(at, sorted(members)), since)
                self.open.append(incident)
            touched[incident] = None
            for key in groups:
                self._groups[key] = incident
                incident.present.update(key[0])
            for member in members:
                incident.left.pop(member, None)
        for incident in touched:
            if incident in self.open and len(incident.present) >= GROWTH * incident.announced_size:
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
        self._groups.update([(key, into) for key, incident in self._groups.items() if incident is other])

    def end(self, at: int, key: GroupKey) -> None:
        """Take a closed clique. Most were never a group of their own, and change nothing."""
        if (incident := self._groups.pop(key, None)) is None:
            return
        incident.until = at
        for member in key[0]:
            incident.present[member] -= 1
            if not incident.present[member]:
                del incident.present[member]
                incident.left[member] = at
        if len(incident.left) > 2 * MAX_PAST_MEMBERS:
            incident.left = dict(islice(incident.left.items(), len(incident.left) - MAX_PAST_MEMBERS, None))

    def end_all(self, at: int) -> None:
        for key in list(self._groups):
            self.end(at, key)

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
        groups: dict[Incident, list[GroupKey]] = {incident: [] for incident in self.open}
        for key, incident in self._groups.items():
            groups[incident].append(key)
        return [
            [each.id, each.since, each.announced_size, each.until, list(each.left.items()), keys]
            for each, keys in groups.items()
        ]

    def restore(self, state: list[Any]) -> None:
        for name, since, announced_size, until, left, keys in state:
            incident = Incident(name, since, announced_size, until, left=dict(left))
            self.open.append(incident)
            for members, start in keys:
                self._groups[tuple(members), start] = incident
                incident.present.update(members)


def _connected(keys: Iterable[GroupKey]) -> Iterator[tuple[set[str], list[GroupKey]]]:
    """The sets of groups that overlap, directly or through others."""
    listed = list(keys)
    groups_of: dict[str, list[GroupKey]] = {}
    for key in listed:
        for member in key[0]:
            groups_of.setdefault(member, []).append(key)
    for first in listed:
        members: set[str] = set()
        groups: dict[GroupKey, None] = {}
        unvisited = [member for member in first[0] if member in groups_of]
        while unvisited:
            members.add(member := unvisited.pop())
            for key in groups_of.pop(member, ()):
                if key not in groups:
                    groups[key] = None
                    unvisited += [other for other in key[0] if other in groups_of]
        if groups:
            yield members, list(groups)
