"""Times and durations as exact integers.

Outside the engine a time is a *moment*: a whole number of 10**-18 units, where the unit is the user's own
for numbers and the second (since 1970, UTC) for dates. So moments compare and add with no rounding.
"""

import math
import numbers
import re
import sys
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from stream_cliques.errors import ContactError, SettingsError, shown

Time: TypeAlias = int | float | datetime
Duration: TypeAlias = int | float | timedelta | str

MAX_DECIMALS = 18
UNIT: int = 10**MAX_DECIMALS
MICRO = UNIT // 10**6
NANO = UNIT // 10**9
EXACT_FLOATS = 4e9  # up to here, floats lie less than a millionth apart
UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_NAIVE_EPOCH = datetime(1970, 1, 1)
_EPOCH = _NAIVE_EPOCH.replace(tzinfo=UTC)
_ONE_MICROSECOND = timedelta(microseconds=1)
_SUFFIXES = {
    suffix: seconds
    for names, seconds in (
        ("ns", Fraction(1, 10**9)),
        ("us µs", Fraction(1, 10**6)),
        ("ms", Fraction(1, 1000)),
        ("s sec secs second seconds", Fraction(1)),
        ("m min mins minute minutes", Fraction(60)),
        ("h hr hrs hour hours", Fraction(3600)),
        ("d day days", Fraction(86400)),
        ("w week weeks", Fraction(604800)),
    )
    for suffix in names.split()
}
_NUMBER = r"(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,2})?"
_PART = rf"({_NUMBER})\s*([a-zµ]+)\s*"


class _ExactDate(datetime):
    """A date with nanoseconds, for where pandas' Timestamp is not at hand."""

    nanosecond = 0

    def isoformat(self, sep: str = "T", timespec: str = "auto") -> str:
        if timespec != "auto" or not self.nanosecond:
            return super().isoformat(sep, timespec)
        text = super().isoformat(sep, "microseconds")
        return f"{text[:26]}{self.nanosecond:03d}{text[26:]}"


class TimeStyle(NamedTuple):
    """The type in which times came in, and so go back out. `zone` is None for unzoned dates."""

    kind: Literal["int", "float", "datetime"]
    zone: tzinfo | None = None

    @property
    def family(self) -> str:
        """Styles of one family may share a stream."""
        if self.kind != "datetime":
            return "a number"
        return "a date without a zone" if self.zone is None else "a date with a zone"

    def time(self, moment: int) -> Time:
        if self.kind != "datetime":
            return self.number(moment)
        nanosecond = moment % MICRO // NANO
        if nanosecond and "pandas" in sys.modules:
            exact: datetime = sys.modules["pandas"].Timestamp(moment // NANO, tz=self.zone)
            return exact
        try:
            offset = timedelta(microseconds=moment // MICRO)
            date = _NAIVE_EPOCH + offset if self.zone is None else (_EPOCH + offset).astimezone(self.zone)
        except OverflowError:
            raise ContactError(
                "a clique would reach outside the years 1 to 9999. Check the times, or use a smaller delta."
            ) from None
        if nanosecond:
            date = _ExactDate.combine(date, date.timetz())
            date.nanosecond = nanosecond
        return date

    def number(self, moment: int) -> int | float:
        whole, fraction = divmod(moment, UNIT)
        return moment / UNIT if fraction or self.kind == "float" else whole


INT = TimeStyle("int")
FLOAT = TimeStyle("float")


def read_time(time: Any) -> tuple[int, TimeStyle]:
    """The moment of a number or a datetime, and its style."""
    if type(time) is int:
        return time * UNIT, INT
    if isinstance(time, float):
        if math.isfinite(time):
            return _float_moment(time), FLOAT
    elif isinstance(time, datetime):
        if time == time:  # pandas' NaT is a datetime that differs from itself
            zone = None if time.utcoffset() is None else time.tzinfo
            since_epoch = datetime.__sub__(time, _NAIVE_EPOCH if zone is None else _EPOCH)
            moment = since_epoch // _ONE_MICROSECOND * MICRO + getattr(time, "nanosecond", 0) * NANO
            return moment, TimeStyle("datetime", zone)
    elif (moment_and_style := _read_rare_time(time)) is not None:
        return moment_and_style
    raise ContactError(f"{shown(time)} is not a time. Give a finite int or float, or a datetime.")


def _read_rare_time(time: Any) -> tuple[int, TimeStyle] | None:
    kind = getattr(getattr(time, "dtype", None), "kind", None)
    if isinstance(time, bool) or kind == "m":
        return None
    if kind == "M" and time == time:
        seconds = time.astype("datetime64[s]")
        nanoseconds = int((time - seconds).astype("timedelta64[ns]").astype("int64"))
        return int(seconds.astype("int64")) * UNIT + nanoseconds * NANO, TimeStyle("datetime")
    if isinstance(time, numbers.Integral):
        return int(time) * UNIT, INT
    if isinstance(time, numbers.Real | Decimal) and math.isfinite(time):
        # Through its text, so that float32(0.1) is 0.1.
        moment = Fraction(str(time)) * UNIT
        if moment.denominator == 1:
            return int(moment), FLOAT
        return _float_moment(float(time)), FLOAT
    return None


def _float_moment(value: float) -> int:
    """A float counts as the shortest decimal that spells it, less the residue of float arithmetic."""
    if abs(value) < EXACT_FLOATS:
        micros = round(value * 1e6)
        if micros / 1e6 == value:
            return micros * MICRO
    decimal = Decimal(float.__repr__(value))
    _, digits, exponent = decimal.as_tuple()
    assert isinstance(exponent, int)
    if exponent < -9 and len(digits) > 12:  # such as 0.1 + 0.2
        return round(Fraction(decimal) * 10**9) * NANO
    if exponent < -MAX_DECIMALS:
        raise ContactError(f"{value!r} has more than {MAX_DECIMALS} decimals. Use a finer unit of time.")
    return int(Fraction(decimal) * UNIT)


def read_duration(name: str, value: object, time_unit: str | None = None) -> tuple[int, bool]:
    """A duration in moments of `time_unit`, and whether it was given in clock units such as minutes."""
    seconds = seconds_in(value)
    if seconds is None:
        moments = _plain_duration(value)
    else:
        exact = seconds * UNITS_PER_SECOND[time_unit or "s"] * UNIT
        moments = int(exact) if exact.denominator == 1 else None
    if moments is None or moments < 0:
        raise SettingsError(
            f"{name} is {shown(value)}, but must be a duration of zero or more: "
            "a number, or a number with a unit such as 90s, 5m, 1h30m or 2d."
        )
    return moments, seconds is not None


def seconds_in(value: Any) -> Fraction | None:
    """Of a duration that has a unit, such as "5m". None for any other value."""
    if isinstance(value, timedelta):
        return Fraction(value // _ONE_MICROSECOND * 1000 + getattr(value, "nanoseconds", 0), 10**9)
    if getattr(getattr(value, "dtype", None), "kind", None) == "m":
        return Fraction(int(value.astype("timedelta64[ns]").astype("int64")), 10**9)
    if isinstance(value, str) and re.fullmatch(rf"\s*(?:{_PART})+", value):
        parts = re.findall(_PART, value)
        if all(suffix in _SUFFIXES for _, suffix in parts):
            return sum((Fraction(number) * _SUFFIXES[suffix] for number, suffix in parts), Fraction())
    return None


def _plain_duration(value: object) -> int | None:
    if isinstance(value, str) and re.fullmatch(_NUMBER, value.strip()):
        value = Decimal(value)
    try:
        moments, style = read_time(value)
    except ContactError:
        return None
    return None if style.kind == "datetime" else moments


def decimals_of(moment: int) -> int:
    """How many decimal places a moment needs."""
    return len(f"{moment % UNIT:0{MAX_DECIMALS}d}".rstrip("0"))


def decimal_text(moment: int) -> str:
    """A moment as an exact decimal number."""
    whole, fraction = divmod(abs(moment), UNIT)
    return f"{'-' * (moment < 0)}{whole}.{fraction:0{MAX_DECIMALS}d}".rstrip("0").rstrip(".")


def time_text(time: Time) -> str:
    """A time as users write it: an ISO date or a number."""
    return time.isoformat() if isinstance(time, datetime) else str(time)
