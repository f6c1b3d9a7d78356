"""Times that can be read, but very likely mean something else. A sample of them stops the run."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from stream_cliques.errors import shown
from stream_cliques.patterns import Pattern
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.sample import DoubtfulLog
from stream_cliques.read.times.spellings import read_number

_YEARS = range(1950, 2070)
_DIGIT_FORMATS = {
    8: ("%Y%m%d", "%d%m%Y", "%m%d%Y"),
    12: ("%Y%m%d%H%M",),
    14: ("%Y%m%d%H%M%S",),
    17: ("%Y%m%d%H%M%S%f",),
}
_SHORT_DATE = Pattern(r"(\d\d)([-/.])(\d\d?)\2(\d\d?)(?!\d)(.*)", re.A)


def pattern_of_one_day(cells: Sequence[str]) -> str | None:
    """The pattern of times of day that have no date, if they keep their order and so fit in one day."""
    for pattern, spelling in (
        ("%H:%M:%S", r"\d\d?:\d\d:\d\d([.,]\d+)?"),
        ("%H:%M", r"[01]?\d:\d\d|2[0-3]:\d\d"),
    ):
        if cells and all(re.fullmatch(spelling, cell, re.A) for cell in cells):
            padded = [cell.zfill(len(cell) + (cell[1] == ":")) for cell in cells]
            return pattern if padded == sorted(padded) else None
    return None


def refuse_doubtful_times(source: str, name: str, cells: Sequence[str], options: ReadPlan) -> None:
    if options.time_format is not None or not cells:
        return
    doubt = None
    if options.time_unit is None:
        doubt = _day_numbers(name, cells, options) or _dates_as_digits(cells)
    if doubt is None and options.day_first is None:
        doubt = _year_first(cells)
    if doubt is not None:
        raise DoubtfulLog(f"{source}: {doubt}")


def _day_numbers(name: str, cells: Sequence[str], options: ReadPlan) -> str | None:
    """A spreadsheet's date that lost its format is a count of days, and 5m would be taken for 300 of them."""
    days = []
    for cell in cells[:200]:
        number = read_number(cell, options.decimal)
        if number is None or not 36_526 <= number < 55_000:  # the years 2000 to 2050
            return None
        days.append(Decimal(number))
    seconds = [day * 86_400 for day in days if day * 10_000 % 1]
    are_whole_seconds = len(set(seconds)) >= 3 and all(abs(float(s) - round(s)) < 0.01 for s in seconds)
    # Seven decimals that come to a whole second are no accident, so one such time is enough.
    exact = [day * 86_400 for day in days if day * 10**6 % 1]
    are_whole_seconds |= bool(exact) and all(abs(float(s) - round(s)) < 0.0005 for s in exact)
    if not are_whole_seconds and "date" not in name.lower():
        return None
    return (
        f"times such as {days[-1]} look like a spreadsheet's day numbers. Give "
        "--time-format excel to read them as dates, or --time-unit s if they are seconds."
    )


def _dates_as_digits(cells: Sequence[str]) -> str | None:
    """As numbers, 20240131 and 20240201 would be 70 apart."""
    numbers = [cell for cell in cells if cell[0].isdigit()]
    if not numbers or not re.fullmatch(r"\d+(\.\d+)?", first := numbers[0]):
        return None
    length = len(first.partition(".")[0])
    for pattern in _DIGIT_FORMATS.get(length, ()):
        wholes = (cell.partition(".")[0] for cell in numbers)
        if all(len(whole) == length and _is_plausible(whole, pattern) for whole in wholes):
            fraction = ".%f" * ("." in first)
            return (
                f"times such as {first} look like dates. Give --time-format '{pattern}{fraction}' to read "
                "them so, or --time-unit s (or ms, us, ns) if they are plain numbers."
            )
    return None


def _is_plausible(digits: str, pattern: str) -> bool:
    if not any(year.isdecimal() and int(year) in _YEARS for year in (digits[:4], digits[4:8])):
        return False
    try:
        return datetime.strptime(digits, pattern).year in _YEARS
    except ValueError:
        return False


def _year_first(cells: Sequence[str]) -> str | None:
    """24-03-14 and 24-03-15 are a day apart or a year. Year last stands where it makes the log shorter."""
    if (first := _SHORT_DATE.match(cells[0])) is None:
        return None
    dates = {(int(m[1]), int(m[3]), int(m[4])) for m in map(_SHORT_DATE.match, cells) if m}
    if (year_first := _span(dates, (0, 1, 2))) is None:
        return None
    spans = [span for order in ((2, 1, 0), (2, 0, 1)) if (span := _span(dates, order)) is not None]
    mark = first[2]
    if spans and (min(spans) < year_first or (min(spans) == year_first and mark != "-")):
        return None
    clock = first[5]
    for code in ("%H", "%M", "%S", "%f"):
        clock = re.sub(r"\d+", code, clock, count=1)
    clock = re.sub(r"(?i)[ap]m", "%p", clock)
    return (
        f"{shown(cells[0])} may have the year first. If so, give --time-format '%y{mark}%m{mark}%d{clock}'. "
        "If not, give --day-first or --month-first."
    )


def _span(dates: set[tuple[int, int, int]], order: tuple[int, int, int]) -> timedelta | None:
    """How long the dates last with the year, the month and the day at these places, if they are real."""
    year, month, day = order
    try:
        days = [datetime(1969 + (date[year] - 69) % 100, date[month], date[day]) for date in dates]
    except ValueError:
        return None
    return max(days) - min(days)
