"""Which date a log's time stands for, and the reverse. The log may have dates, or count from some origin."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from typing import Self

from stream_cliques.errors import ContactError
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND, TimeStyle, read_time

# Numbers between these are taken for seconds since 1970: the years 1990 to 2099.
_EPOCH_SECONDS = range(631_152_000, 4_102_444_800)


@dataclass(frozen=True)
class Dates:
    """`origin` is the date of time 0, `time_unit` what numeric times count, and `zone` where to show them.

    It knows no date until it has been `fitted` to one of the log's times.
    """

    origin: datetime | None = None
    time_unit: str | None = None
    zone: tzinfo | None = None
    guesses_dates: bool = True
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

    def since_1970(self, moment: int) -> int:
        """A moment of the log, in moments of seconds."""
        return moment // self.per_second + (0 if self.origin is None else read_time(self.origin)[0])

    def of_date(self, date: datetime) -> int:
        """The log's moment for a date that is shown. One without a zone is in the zone of the others."""
        zone = self.style.zone if self.style else None
        zoned = date.replace(tzinfo=zone) if zone is None or date.tzinfo is None else date
        return (read_time(zoned)[0] - self.since_1970(0)) * self.per_second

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

    @property
    def per_second(self) -> int:
        return UNITS_PER_SECOND[self.time_unit or "s"]
