"""Times that come round every week, such as "Mon-Fri 08:00-09:00"."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from stream_cliques.errors import SettingsError, shown

_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_DAY, _WEEK = 24 * 60, 7 * 24 * 60  # in minutes
_PERIOD = re.compile(r"(?P<days>[a-z ,-]*?) ?(?:(\d\d?):([0-5]\d)-(\d\d?):([0-5]\d))?", re.A)


class Timetable:
    """A period includes its start and not its end. One that ends before it starts runs into the next day."""

    def __init__(self, periods: Iterable[str]) -> None:
        self._spans = [span for text in periods for span in _spans_of(text)]

    def __bool__(self) -> bool:
        return bool(self._spans)

    def next_free(self, date: datetime) -> datetime | None:
        """The first date from this one on that no period covers, by the clock on the wall. None for never."""
        start = minute = date.weekday() * _DAY + date.hour * 60 + date.minute
        while left := max([0, *(length - (minute - first) % _WEEK for first, length in self._spans)]):
            minute += left
            if minute - start >= _WEEK:
                return None
        if minute == start:
            return date
        later = date.replace(second=0, microsecond=0) + timedelta(minutes=minute - start)
        return later.replace(fold=date.fold)  # in the hour that comes twice, the end must not lie behind


def _spans_of(text: str) -> Iterator[tuple[int, int]]:
    """Each as its first minute of the week and its length."""
    plain = re.sub(r" ?[-\u2013] ?", "-", " ".join(text.lower().split()))
    try:
        if (match := _PERIOD.fullmatch(plain)) is None:
            raise ValueError
        hour, minute, last_hour, last_minute = map(int, match.groups()[1:] if match[2] else (0, 0, 24, 0))
        start, end = hour * 60 + minute, last_hour * 60 + last_minute
        if not (match[2] or match["days"].strip(" ,")) or start >= _DAY or end > _DAY or start == end:
            raise ValueError
        days = [day for each in match["days"].replace(",", " ").split() for day in _days_in(each)]
    except ValueError:
        raise SettingsError(
            f'mute holds {shown(text)}, which is not days and hours. Write it as "Mon-Fri 08:00-09:00", '
            '"Sat,Sun" or "22:00-06:00", and give a list for several.'
        ) from None
    return ((day * _DAY + start, (end - start) % _DAY or _DAY) for day in days or range(7))


def _days_in(text: str) -> list[int]:
    first, last = map(_day, text.split("-")) if "-" in text else [_day(text)] * 2
    return [(first + more) % 7 for more in range((last - first) % 7 + 1)]


def _day(name: str) -> int:
    return [len(name) >= 3 and day.startswith(name) for day in _DAYS].index(True)
