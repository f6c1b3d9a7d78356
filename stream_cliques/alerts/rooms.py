"""Where a rule's incidents are. Each question is about an instant of the step's grid."""

from collections.abc import Collection

from stream_cliques.alerts.incidents import Incident
from stream_cliques.model.last_seen import LastSeen
from stream_cliques.model.settings import Settings


class Rooms:
    """`size` is the rule's threshold, and `among` its places, if it names any."""

    def __init__(self, last_seen: LastSeen, settings: Settings, size: int, among: Collection[str]) -> None:
        self._last_seen, self._size, self._among = last_seen, max(2, size), among
        self._delta, self._step = settings.delta, settings.first_step
        self._rest_of_instant = settings.rest_of_instant

    def place(self, members: Collection[str], at: int) -> str | None:
        """Where most of them are."""
        return self._last_seen.place(members, at + self._rest_of_instant, at - self._delta, self._among)

    def places(self, members: Collection[str], at: int, least: int = 2) -> list[str]:
        """Each place that has at least so many of them."""
        counts = self._last_seen.counts_by_place(members, at + self._rest_of_instant, self._among)
        return sorted(place for place, count in counts.items() if count >= least)

    def last_place(self, members: Collection[str], until: int) -> str | None:
        """Where a group had its last contacts. By the time that it ends, its members are elsewhere."""
        met = self._last_seen.meeting_places(
            members, until + self._rest_of_instant, until - self._delta, self._among
        )
        return next(iter(met), None)

    def has_spread(self, incident: Incident, at: int, *, for_a_window: bool = False) -> bool:
        """Whether it is in several places, and has a whole group in one that its last alert did not name.

        People who are on their way out still count for Δ. `for_a_window` leaves those out.
        """
        new = set(self.places(incident.present, at, self._size)).difference(incident.places)
        others = set(self.places(incident.present, at)) if new else set()
        if new and for_a_window:
            before = self.places(incident.present, at - self._delta - self._step)
            new, others = new.intersection(before), others.intersection(before)
        return bool(new) and len(others) > 1
