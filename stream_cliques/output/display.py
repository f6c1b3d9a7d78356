"""Results as people read them: dates in place of counted times, and names in place of labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from stream_cliques.model.dates import Dates
from stream_cliques.model.roster import NO_ROSTER, Roster
from stream_cliques.model.times import MICRO, UNIT, decimal_text
from stream_cliques.output.text import duration_text, label_text

LISTED_MEMBERS = 20  # on a terminal


@dataclass(frozen=True)
class Display(Dates):
    """Call `fitted` with the first time of the results, so that all of them are shown alike."""

    roster: Roster = NO_ROSTER
    is_readable: bool = False  # data formats get names, roles and dates too

    @property
    def zone_name(self) -> str | None:
        zone = self.style and self.style.zone
        return (getattr(zone, "key", None) or zone.tzname(datetime(2000, 1, 1))) if zone else None

    def heading(self, name: str) -> str:
        """Of a column or an axis of times."""
        return f"{name} ({self.zone_name})" if self.zone_name else name

    def time(self, moment: int) -> str:
        if (date := self.date(moment)) is None:
            return decimal_text(moment)
        digits = decimal_text(self.since_1970(moment) % UNIT)[1:11]
        return date.isoformat(" ", "seconds")[:19] + digits

    def duration(self, moments: int) -> str:
        micros = moments // self.per_second // MICRO
        if not self.has_dates or micros > timedelta.max.days * 86400 * 10**6:
            return decimal_text(moments)
        return duration_text(timedelta(microseconds=micros))

    def member(self, label: object) -> str:
        """Safe for a terminal, and for a list with commas."""
        return label_text(self.roster.name_and_role(label))


PLAIN = Display()


def listed_members(labels: Sequence[object], spelled: Callable[[object], str], is_terminal: bool) -> str:
    listed = labels[:LISTED_MEMBERS] if is_terminal and len(labels) > LISTED_MEMBERS + 1 else labels
    rest = len(labels) - len(listed)
    return ", ".join(map(spelled, listed)) + f" and {rest:,} more" * (rest > 0)
