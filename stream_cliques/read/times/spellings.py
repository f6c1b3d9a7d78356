"""One time as people write it: a number, an ISO date or a local spelling of a date.

Nothing is guessed. What has two readings is an error that names the option which settles it.
"""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Context, Decimal
from functools import cached_property, lru_cache

from stream_cliques.errors import ContactError, SettingsError, UnclearDayOrder, shown
from stream_cliques.model.times import MAX_DECIMALS, NANO, TimeStyle, read_time
from stream_cliques.patterns import Pattern

SPREADSHEET_DAYS = "excel"  # as a time format: days since 30 December 1899
LONGEST_TIME = 100  # characters
_EXACT = Context(prec=2 * LONGEST_TIME)
_NUMBER = Pattern(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?", re.A)
_PLAIN_ISO = Pattern(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[-+]\d\d:[0-5]\d)?", re.A)
_GROUPED = {mark: Pattern(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+", re.A) for mark in ".,"}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_ZONE_NAME = r"(?-i:[A-Z]{2,5})|[a-z]+/[\w/+-]+"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?"
    rf"(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?(?: [a-z]{{3,5}})?|(?<= )(?:{_ZONE_NAME}))?"
)
_THEN_CLOCK = rf"(?:(?:[T_:]|,? (?:at )?){_CLOCK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATES = (
    rf"(?P<year>\d{{4}})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?){_THEN_CLOCK}",
    rf"(?P<one>\d\d?)(?P<mark>[-/.])(?P<two>\d\d?)(?P=mark)(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<day>\d\d?)\.?[-/ ]?(?P<name>[a-z]{{3,9}})[.,]?[-/ ]?(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<name>[a-z]{{3,9}})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}}){_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<name>[a-z]{{3,9}}) (?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)"
    r"(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?(?P<zone>z|[-+]\d\d(?::?\d\d)?)?",
)
# A date joined with the numbers of other columns: 2024-03-14 0930, or 2024-03-14 9 30.
_BARE_CLOCK = r"(\d+[-/.]\w+[-/.]\d+ \d\d?)(?:(\d\d)(\d\d)??| (\d\d?)(?: (\d\d?))?)"
_date_patterns: list[re.Pattern[str]] = []  # compiled on first use: most logs hold numbers
_DAY_AND_MONTH = Pattern(r"\s*(\d\d?)([-/])(\d\d?)\2(?:\d{4}|\d\d)(?!\d)", re.A)
_TIME_OF_DAY = Pattern(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|[-+][\d:]{2,5})?", re.A | re.I)


@dataclass(frozen=True)
class TimeOptions:
    """What a user may say about the spelling of times and numbers."""

    time_format: str | None = None
    timezone: str | tzinfo | None = None
    day_first: bool | None = None
    decimal: str | None = None
    time_unit: str | None = None
    up_down_values: str | None = None

    @cached_property
    def events_named(self) -> dict[str, bool]:
        """Whether each of the `up_down_values` means up. It is empty unless they are well formed."""
        sides = [
            {each.strip().lower() for each in side.split("|")} for side in str(self.up_down_values).split(",")
        ]
        if len(sides) != 2 or sides[0] & sides[1] or "" in sides[0] | sides[1]:
            return {}
        return dict.fromkeys(sides[0], True) | dict.fromkeys(sides[1], False)

    @cached_property
    def zone(self) -> tzinfo | None:
        if self.timezone is None or isinstance(self.timezone, tzinfo):
            return self.timezone
        return read_zone(str(self.timezone))


@lru_cache(maxsize=256)
def fixed_zone(text: str) -> tzinfo | None:
    """The zone of `Z`, `UTC`, `+01:00` and the like, or None."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    match = re.fullmatch(r"(?:UTC|GMT)? ?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?", text, re.I | re.A)
    if match is None:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def read_zone(name: str) -> tzinfo:
    if (zone := fixed_zone(name.strip())) is not None:
        return zone
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        raise SettingsError(
            f"the time zone {shown(name)} is unknown. Give a name such as Europe/Paris or UTC, "
            "or an offset such as +01:00."
        ) from None


def read_time_value(value: object, options: TimeOptions) -> int | float | Decimal | datetime:
    """The time that a cell or a JSON value stands for. Dates keep microseconds."""
    return _read(value, options)[0]


def read_moment(value: object, options: TimeOptions) -> tuple[int, TimeStyle]:
    """Like `read_time_value`, but as a moment, which keeps the nanoseconds of a date too."""
    time, nanoseconds = _read(value, options)
    moment, style = read_time(time)
    return moment + nanoseconds * NANO, style


def _read(value: object, options: TimeOptions) -> tuple[int | float | Decimal | datetime, int]:
    if options.time_format is None:
        if type(value) is int:
            return value, 0
        if isinstance(value, float) and math.isfinite(value):
            return value, 0
    elif type(value) in (int, float):
        value = str(value)
    if type(value) is str and options.time_format is None and _PLAIN_ISO.fullmatch(value):
        try:  # the usual spelling on live feeds, many times faster than the patterns below
            date = datetime.fromisoformat(value)
        except ValueError:
            pass
        else:
            return in_zone(date, options.zone), 0
    if isinstance(value, datetime):
        return in_zone(value, options.zone), 0
    text = " ".join(value.split()) if isinstance(value, str) else None
    if value is None or text == "":
        raise ContactError("the time is missing. Every contact needs one.")
    if text is not None and len(text) <= LONGEST_TIME:
        if options.time_format == SPREADSHEET_DAYS:
            return in_zone(_spreadsheet_date(text, options.decimal), options.zone), 0
        if options.time_format is not None:
            return _formatted_date(text, options.time_format, options.zone)
        if (number := read_number(text, options.decimal)) is not None:
            return _usable_number(number, text), 0
        if (parts := date_parts(text)) is not None:
            date, nanoseconds = _date(parts, text, options.day_first)
            return _in_named_zone(date, parts["zone"], text, options.zone), nanoseconds
        if is_time_of_day(text):
            raise ContactError(
                f"{shown(text)} is a time of day with no date. Add the date's column, as in --columns "
                f"t=date+time,u=a,v=b, or give --time-format '{clock_pattern(text)}' for a log of one day."
            )
        if re.fullmatch(r"-?[\d.,]*\d[.,]\d[\d.,]*", text):
            raise ContactError(
                f"the marks in the time {shown(text)} may set off thousands or decimals. "
                "Name the decimal mark: --decimal . or --decimal ,"
            )
    raise ContactError(
        f"{shown(value)} is not a time. Give a finite number or a date such as 2024-03-14T09:30:00+01:00, "
        "or describe the spelling with --time-format."
    )


def read_number(text: str, decimal: str | None = None) -> int | Decimal | None:
    """The number that `text` spells, or None. Given the decimal mark, the other sets off thousands."""
    if len(text) > LONGEST_TIME:
        return None
    if text.isdigit() and text.isascii():
        return int(text)
    text = text.replace("−", "-")
    if decimal is None:
        if "," in text and not has_thousands(text, ","):
            text = text.replace(",", ".")
    else:
        grouping = "," if decimal == "." else "."
        whole, mark, fraction = text.partition(decimal)
        if has_thousands(whole, grouping):
            whole = whole.replace(grouping, "")
        if grouping in whole:
            return None
        text = f"{whole}.{fraction}" if mark else whole
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def has_thousands(text: str, mark: str) -> bool:
    """Whether `mark` could be setting off thousands in `text`."""
    return _GROUPED[mark].fullmatch(text) is not None


def too_large(time: object) -> ContactError:
    return ContactError(f"the time {shown(str(time))} does not fit in 64 bits. Use a coarser unit of time.")


def _usable_number(number: int | Decimal, text: str) -> int | Decimal:
    if not -(2**63) < number < 2**63:
        raise too_large(text)
    if number == int(number):
        return int(number)
    exact = Decimal(number).normalize(_EXACT)
    _, digits, exponent = exact.as_tuple()
    assert isinstance(exponent, int)
    if exponent < -9 and len(digits) > 12:  # the residue of float arithmetic, dropped as it is for floats
        return exact.quantize(Decimal("1e-9"), context=_EXACT)
    if exponent < -MAX_DECIMALS:
        raise ContactError(f"{shown(text)} has more than {MAX_DECIMALS} decimals. Use a finer unit of time.")
    return exact


def date_parts(text: str) -> dict[str, str] | None:
    """The pieces of a date in a known spelling, or None."""
    if not 6 <= len(text) <= LONGEST_TIME or text.isdigit():
        return None
    if not _date_patterns:
        _date_patterns[:] = [re.compile(pattern, re.A | re.I) for pattern in _DATES]
    for pattern in _date_patterns:
        if match := pattern.fullmatch(text):
            parts = match.groupdict("")
            return parts if parts.get("name", "may").lower() in _MONTH_NUMBERS else None
    if bare := re.fullmatch(_BARE_CLOCK, text, re.A):
        return date_parts(":".join(part.zfill(2) for part in bare.groups() if part))
    return None


def clock_pattern(time_of_day: str) -> str:
    seconds = ":%S" * (time_of_day.count(":") > 1)
    half = re.search(r"(\s?)[ap]m$", time_of_day, re.I)
    return f"%H:%M{seconds}" if half is None else f"%I:%M{seconds}{' ' * len(half[1])}%p"


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text) is not None


def day_order(text: str) -> bool | str | None:
    """True if a date must be day first, False if month first, "either" if it has two readings, else None."""
    match = _DAY_AND_MONTH.match(text)
    if match is None:
        return None
    one, two = int(match[1]), int(match[3])
    if one == two or min(one, two) > 12 or max(one, two) > 31:
        return None
    return "either" if max(one, two) <= 12 else one > 12


def unsettled_day_order(text: str) -> str:
    return f"{shown(text)} may have the day or the month first. Give --day-first or --month-first."


def _date(parts: dict[str, str], text: str, day_first: bool | None) -> tuple[datetime, int]:
    advice = "Correct it, or describe the spelling with --time-format."
    if "one" in parts:
        if day_first is None:
            order = day_order(text)
            if order == "either":
                raise UnclearDayOrder(unsettled_day_order(text))
            day_first = order is not False  # dates with dots are day first wherever they are used
        day, month = (int(parts[key]) for key in (("one", "two") if day_first else ("two", "one")))
        advice = f"The log's dates are read with the {'day' if day_first else 'month'} first. {advice}"
    else:
        day = int(parts["day"])
        month = _MONTH_NUMBERS[parts["name"].lower()] if "name" in parts else int(parts["month"])
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # the POSIX rule
    hour, minute, second = (int(parts[key] or 0) for key in ("hour", "minute", "second"))
    micros, nanoseconds = divmod(int(parts["fraction"][:9].ljust(9, "0")), 1000)
    zone = fixed_zone(parts["zone"].split()[0]) if parts["zone"] else None
    try:
        if zone is None and re.match("(utc|gmt)?[-+]", parts["zone"], re.I):
            raise ValueError("its offset is out of range")
        if half := parts.get("half"):
            if not 1 <= hour <= 12:
                raise ValueError("with AM or PM the hour must be in 1..12")
            hour = hour % 12 + (12 if half[0] in "pP" else 0)
        if (hour, minute, second, micros) == (24, 0, 0, 0):
            return datetime(year, month, day, tzinfo=zone) + timedelta(days=1), 0
        return datetime(year, month, day, hour, minute, second, micros, zone), nanoseconds
    except (ValueError, OverflowError) as error:
        raise ContactError(f"{shown(text)} is not a real date: {error}. {advice}") from None


def _spreadsheet_date(text: str, decimal: str | None) -> datetime:
    days = read_number(text, decimal)
    if days is None or not 61 <= days < 2_958_465:  # before March 1900, spreadsheets disagree
        raise ContactError(f"the time {shown(text)} is not a spreadsheet's day number, such as 45362.375.")
    return datetime(1899, 12, 30) + timedelta(milliseconds=round(days * 86_400_000))


def by_pattern(text: str, pattern: str) -> tuple[datetime, str] | None:
    """A date and its zone's name. `strptime` alone drops the zone of %Z, and ignores %p beside %H."""
    pattern = pattern.strip()
    patterns = [pattern.replace("%H", "%I"), pattern] if "%p" in pattern else [pattern]
    for name in re.findall(r"[A-Za-z]+/[\w/+-]+|[A-Za-z]+", text)[::-1] if "%Z" in pattern else [""]:
        for each in patterns:
            try:
                return datetime.strptime(text, each.replace("%Z", name)), name
            except (ValueError, re.error):
                continue
    return None


def _formatted_date(text: str, pattern: str, zone: tzinfo | None) -> tuple[datetime, int]:
    """A date and its nanoseconds. `strptime` takes only six decimals, and those only with %f."""
    found, nanoseconds = by_pattern(text, pattern), 0
    if found is None and "%S" in pattern and (fraction := re.search(r"(?<=:\d\d)[.,](\d+)", text, re.A)):
        micros, nanoseconds = divmod(int(fraction[1][:9].ljust(9, "0")), 1000)
        found = by_pattern(text[: fraction.start()] + text[fraction.end() :], re.sub("[.,]%f", "", pattern))
        found = found and (found[0].replace(microsecond=micros), found[1])
    if found is None:
        raise ContactError(
            f"the time {shown(text)} does not fit --time-format {shown(pattern)}. Correct one of them."
        )
    return _in_named_zone(*found, text, zone), nanoseconds


def _in_named_zone(date: datetime, name: str, text: str, zone: tzinfo | None) -> datetime:
    """An abbreviation such as CST names several zones, so it only picks among the offsets of the user's."""
    if not name or date.tzinfo is not None:
        return in_zone(date, zone)
    if "/" in name or fixed_zone(name) is not None:
        try:
            return in_zone(in_zone(date, read_zone(name)), zone)
        except SettingsError:
            raise ContactError(f"the zone of {shown(text)} is unknown. Write its offset instead.") from None
    for fold in (0, 1) if zone is not None else ():
        if (local := date.replace(tzinfo=zone, fold=fold)).tzname() == name.upper():
            return in_zone(local.replace(tzinfo=timezone(local.utcoffset() or timedelta())), zone)
    raise ContactError(
        f"{shown(text)} gives its zone as {name}, and such names are not unique. "
        f"Give a --timezone that is called {name} on that date, as Europe/Paris is CET or CEST."
    )


def in_zone(date: datetime, zone: tzinfo | None) -> datetime:
    """A date in the user's zone, if there is one. The repeated and the missing hour are refused."""
    if zone is None:
        return date
    if date.tzinfo is not None:
        try:
            return date.astimezone(zone)
        except OverflowError:
            raise ContactError(f"{date.isoformat()} lies outside the years 1 to 9999 in {zone}.") from None
    early, late = date.replace(tzinfo=zone, fold=0), date.replace(tzinfo=zone, fold=1)
    before, after = early.utcoffset() or timedelta(), late.utcoffset() or timedelta()
    if before == after:
        return early
    fault = "came twice, as the clocks went back" if before > after else "never came, as the clocks went on"
    raise ContactError(
        f"in {zone}, {date.isoformat(' ')} {fault}. Write the times with their offsets, "
        "or give a fixed offset such as --timezone +01:00 if the logger ignored daylight saving."
    )
