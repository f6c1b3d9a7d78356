"""The stretches of time that a job covers: from `since` to `until`, whole or day by day."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, time, timedelta
from typing import Any, NamedTuple, Self

from stream_cliques import machine_clock
from stream_cliques.errors import SettingsError, shown
from stream_cliques.model.batch import Batch
from stream_cliques.model.times import Time, decimal_text, read_time, seconds_in, time_text
from stream_cliques.output.display import Display
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.times.given import read_time_option


class Period(NamedTuple):
    """From the moment `since`, and before `until`."""

    since: int | None = None
    until: int | None = None
    day: str | None = None


class GivenPeriod(NamedTuple):
    """`since` and `until` as times, which may be dates although the log has numbers."""

    since: Time | None = None
    until: Time | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any], reading: ReadPlan, flag: str = "") -> Self:
        """`flag` is what stands before an option's name in a message."""
        return cls(*(_time(f"{flag}{name}", given.get(name), reading) for name in cls._fields))

    def in_log(self, first: Batch, display: Display) -> Period:
        """`display` is fitted to the log's `first` batch."""

        def moment(name: str, time: Time | None) -> int | None:
            if isinstance(time, datetime) and display.has_dates:
                return display.of_date(time)
            if time is not None and (isinstance(time, datetime) or first.style.kind == "datetime"):
                raise SettingsError(
                    f"{name} is {time_text(time)}, but the log has times such as "
                    f"{time_text(first.style.time(first.moment(0)))}. Give it in the same form"
                    f"{'.' if display.has_dates else ', or give --origin, the date of time 0.'}"
                )
            return None if time is None else read_time(time)[0]

        since, until = map(moment, self._fields, self)
        if since is not None and until is not None and until <= since:
            raise SettingsError(
                "until is not later than since, so no time is left. A date alone means its midnight."
            )
        return Period(since, until)


ALL_TIMES = GivenPeriod()


def _time(name: str, value: Any, reading: ReadPlan) -> Any:
    """A duration with a unit, such as 3d, stands for so long before now."""
    if (ago := seconds_in(value)) is None:
        return read_time_option(name, value, reading)
    try:
        return datetime.fromtimestamp(int(machine_clock.wall_clock() - ago), UTC).astimezone(reading.zone)
    except (OverflowError, ValueError, OSError):
        raise SettingsError(f"{name} is {shown(value)}, which is before the year 1. Give less.") from None


class Periods(NamedTuple):
    whole: Period = Period()
    calendar: Display | None = None  # which tells the days apart, if they are counted apart

    def between(self, first: int, last: int) -> Iterator[Period]:
        """Those that hold some moment from one to another."""
        since, until, _ = self.whole
        if self.calendar is None:
            yield self.whole
            return
        first = first if since is None else max(first, since)
        while first <= last and (until is None or first < until):
            if (date := self.calendar.date(first)) is None or date.year == datetime.max.year:
                raise SettingsError(f"the time {decimal_text(first)} lies on no day. Check --time-unit.")
            start, first = (
                self.calendar.of_date(datetime.combine(date.date() + timedelta(days), time()))
                for days in (0, 1)
            )
            stop = first if until is None else min(first, until)
            yield Period(start if since is None else max(start, since), stop, date.date().isoformat())
