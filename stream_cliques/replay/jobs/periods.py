"""The stretches of time for which companions are counted: from `since` to `until`, whole or day by day."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import NamedTuple

from stream_cliques.errors import SettingsError
from stream_cliques.model.times import decimal_text
from stream_cliques.output.display import Display


class Period(NamedTuple):
    """From the moment `since`, and before `until`."""

    since: int | None = None
    until: int | None = None
    day: str | None = None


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
