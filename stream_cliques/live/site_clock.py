"""What time it is at a site whose feed is current, going by this machine's clock and by its devices.

The answer is a *lead*: the seconds by which the site is ahead of this machine. It is negative in a backlog.
It is 0 unless a *crowd* says otherwise: contacts that have no node in common, so are not all one device's.
A site that has been seen to keep its lead is not believed when it gains on this machine.
"""

from typing import Any

from stream_cliques.model.contacts import Contact

TOLERANCE = 5.0  # seconds by which a right clock may be off, either way
SPREAD = 3 * TOLERANCE  # between two right clocks, with time for the slower one's message to arrive
VOTERS = 100  # the latest pairs, which speak for the site
RECENT_SECONDS = 30.0
READING_SECONDS = 10.0  # two readings this far apart that agree tell a site's clock from a backlog


class SiteClock:
    """`wall` and a contact's time are in seconds. `seconds` counts only the time spent up to date."""

    def __init__(self, jump: float) -> None:
        self._jump = jump
        self._votes: dict[tuple[str, str], tuple[float, float]] = {}  # a pair's last time, and when it came
        self._steady: float | None = None
        self._reading = 0.0
        self._read_at: float | None = None

    def hear(self, contacts: list[Contact], per_second: int, seconds: float) -> None:
        votes = self._votes
        for contact in contacts:
            votes.pop(contact[:2], None)
            votes[contact[:2]] = contact.position / per_second, seconds
        while len(votes) > VOTERS:
            del votes[next(iter(votes))]

    @property
    def is_steady(self) -> bool:
        return self._steady is not None

    @property
    def usual_lead(self) -> float:
        return max(0.0, self._reading) if self._steady is None else self._steady

    def lead(self, wall: float, seconds: float, reached: float) -> float | None:
        """None if no crowd has spoken of late. Contacts from long before `reached` have no say."""
        if self._read_at is None or seconds >= self._read_at + READING_SECONDS:
            since = -1.0 if self._read_at is None else self._read_at + READING_SECONDS / 2
            if (reading := self._of_crowd(wall, seconds, reached, since)) is not None:
                self._note_reading(reading, seconds)
        lead = self._of_crowd(wall, seconds, reached, seconds - RECENT_SECONDS)
        return lead if lead is None or self._steady is None else min(lead, self._most_believed)

    @property
    def _most_believed(self) -> float:
        """A site that is a little behind may only have a slow gateway, which can catch up at any time."""
        assert self._steady is not None
        return self._steady if self._steady < -self._jump else max(0.0, self._steady)

    def _note_reading(self, reading: float, seconds: float) -> None:
        if self._read_at is not None and abs(reading - self._reading) <= TOLERANCE:
            # Believing a wrong gateway would make all others late, but doubting a whole site only delays it.
            gain = 0.0 if self._steady is None else reading - self._most_believed
            if abs(reading) <= TOLERANCE or not TOLERANCE < gain < self._jump:
                self._steady = reading
        self._reading, self._read_at = reading, seconds

    def _of_crowd(self, wall: float, seconds: float, reached: float, since: float) -> float | None:
        """The median lead, but no more than a crowd has."""
        leads = [
            (time + seconds - heard - wall, pair)
            for pair, (time, heard) in self._votes.items()
            if heard > since
        ]
        if not leads:
            return None
        leads.sort(reverse=True)
        floor = max(min(0.0, reached - wall) - SPREAD, min(0.0, leads[0][0]) - self._jump)
        leads = [each for each in leads if each[0] >= floor]
        in_all: set[str] | None = None
        for lead, pair in leads:
            if not (in_all := set(pair) if in_all is None else in_all.intersection(pair)):
                return min(lead, leads[len(leads) // 2][0])
        return None

    def state(self) -> list[Any]:
        return [self._steady, self._reading]

    def restore(self, state: list[Any]) -> None:
        self._steady, self._reading = state
