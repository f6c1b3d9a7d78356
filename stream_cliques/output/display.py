"""Results as people read them: dates in place of counted times, and names in place of labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Self

from stream_cliques.errors import ContactError
from stream_cliques.model.roster import NO_ROSTER, Roster
from stream_cliques.model.times import MICRO, UNIT, UNITS_PER_SECOND, TimeStyle, decimal_text, read_time
from stream_cliques.output.text import duration_text, label_text

LISTED_MEMBERS = 20  # on a terminal

# Numbers between these are taken for seconds since 1970: the years 1990 to 2099.
_EPOCH_SECONDS = range(631_152_000, 4_102_444_800)


@dataclass(frozen=True)
class Display:
    """`origin` is the date of time 0, `time_unit` what numeric times count, and `zone` where to show them.

    Call `fitted` with the first time of the results, so that all of them are shown alike.
    """

    roster: Roster = NO_ROSTER
    origin: datetime | None = None
    time_unit: str | None = None
    zone: tzinfo | None = None
    guesses_dates: bool = True
    is_readable: bool = False  # data formats get names, roles and dates too
    style: TimeStyle | None = None  # of the times as shown, once fitted

    def fitted(self, moment: int, style: TimeStyle) -> Self:
        if self.style is not None:
            return self
        if style.kind == "datetime":
            style = TimeStyle("datetime", self.zone) if style.zone and self.zone else style
            return replace(self, origin=None, time_unit="s", style=style)
        if self.origin is not None:
            zone = self.origin.tzinfo and (self.zone or self.origin.tzinfo)
            return replace(self, time_unit=self.time_unit or "s", style=TimeStyle("datetime", zone))
        units = [self.time_unit] if self.time_unit else UNITS_PER_SECOND
        for unit in units if self.guesses_dates else ():
            if moment // UNIT // UNITS_PER_SECOND[unit] in _EPOCH_SECONDS:
                return replace(self, time_unit=unit, style=TimeStyle("datetime", self.zone or UTC))
        return replace(self, style=style)

    @property
    def has_dates(self) -> bool:
        return self.style is not None and self.style.kind == "datetime"

    @property
    def zone_name(self) -> str | None:
        zone = self.style and self.style.zone
        return (getattr(zone, "key", None) or zone.tzname(datetime(2000, 1, 1))) if zone else None

    def heading(self, name: str) -> str:
        """Of a column or an axis of times."""
        return f"{name} ({self.zone_name})" if self.zone_name else name

    def since_1970(self, moment: int) -> int:
        """A moment of the log, in moments of seconds."""
        return moment // self._per_second + (0 if self.origin is None else read_time(self.origin)[0])

    def of_date(self, date: datetime) -> int:
        """The log's moment for a date that is shown. One without a zone is in the zone of the others."""
        zone = self.style.zone if self.style else None
        zoned = date.replace(tzinfo=zone) if zone is None or date.tzinfo is None else date
        return (read_time(zoned)[0] - self.since_1970(0)) * self._per_second

    def date(self, moment: int) -> datetime | None:
        """In the zone in which dates are shown."""
        if self.style is None or not self.has_dates:
            return None
        try:
            date = self.style.time(self.since_1970(moment))
        except ContactError:  # beyond the year 9999
            return None
        assert isinstance(date, datetime)
        return date

    def time(self, moment: int) -> str:
        if (date := self.date(moment)) is None:
            return decimal_text(moment)
        digits = decimal_text(self.since_1970(moment) % UNIT)[1:11]
        return date.isoformat(" ", "seconds")[:19] + digits

    def duration(self, moments: int) -> str:
        micros = moments // self._per_second // MICRO
        if not self.has_dates or micros > timedelta.max.days * 86400 * 10**6:
            return decimal_text(moments)
        return duration_text(timedelta(microseconds=micros))

    def member(self, label: object) -> str:
        """Safe for a terminal, and for a list with commas."""
        return label_text(self.roster.name_and_role(label))

    @property
    def _per_second(self) -> int:
        return UNITS_PER_SECOND[self.time_unit or "s"]


PLAIN = Display()


def listed_members(labels: Sequence[object], spelled: Callable[[object], str], is_terminal: bool) -> str:
    listed = labels[:LISTED_MEMBERS] if is_terminal and len(labels) > LISTED_MEMBERS + 1 else labels
    rest = len(labels) - len(listed)
    return ", ".join(map(spelled, listed)) + f" and {rest:,} more" * (rest > 0)
