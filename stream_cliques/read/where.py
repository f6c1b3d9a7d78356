"""Conditions such as `rssi>-75`, which keep some rows of a log. They are parsed, never evaluated as code."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model.times import UNITS_PER_SECOND, decimal_text, read_time
from stream_cliques.patterns import Pattern
from stream_cliques.read.times.spellings import TimeOptions, date_parts, read_number, read_time_value

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
    "!>": operator.le,  # like !=, these two are met by a missing value
    "!<": operator.ge,
}
_CONDITION = Pattern(
    r"""\s*(?P<column>[^<>=!]*[^<>=!\s])\s*(?P<sign><=|>=|==|![=<>]|<|>|=)\s*"""
    r"""(?:"(?P<double>[^"]*)"|'(?P<single>[^']*)'|(?P<bare>[^<>=\s"'][^<>=]*?))\s*"""
)
NO_VALUE = frozenset(("", "na", "n/a", "nan", "null", "none"))
_PADDED_NUMBER = Pattern(r"0\d")  # 007 is a name, not seven


@dataclass(frozen=True)
class Condition:
    """`column sign value`. The value is a number, a date or text."""

    column: str
    sign: str
    value: int | Decimal | datetime | str
    spelled: str = field(default="", compare=False)
    since_origin: Decimal | None = field(default=None, compare=False)  # a date, as the log counts time

    @property
    def is_ordering(self) -> bool:
        return self.sign not in ("=", "!=")

    @property
    def passes_missing(self) -> bool:
        return self.sign.startswith("!")

    def for_labels(self, are_integers: bool, fold: Callable[[str], str]) -> "Condition":
        """Labels are equal only as text: 1E10 is not 10E9. Plain integers may take the quicker way."""
        if self.is_ordering or (are_integers and str(self.value) == self.spelled and self.spelled.isdigit()):
            return self
        return replace(self, value=fold(self.spelled))

    def holds(self, cell: object, options: TimeOptions) -> bool:
        """Test one cell or JSON value. A missing value is neither smaller nor larger than anything."""
        if isinstance(cell, bool):
            cell = str(cell).lower() if isinstance(self.value, str) else int(cell)
        text = "" if cell is None else str(cell).strip()
        compare = COMPARISONS[self.sign]
        if isinstance(self.value, str):
            truth = self.value.lower() in ("true", "false")
            return bool(compare(text.lower(), self.value.lower()) if truth else compare(text, self.value))
        if text.lower() in NO_VALUE:
            return self.passes_missing
        if self.since_origin is not None and (count := read_number(text, options.decimal)) is not None:
            return bool(compare(count, self.since_origin))
        if isinstance(self.value, datetime):
            return bool(compare(self._date(text, self.value, options), self.value))
        number = read_number(text, options.decimal if isinstance(cell, str) else ".")
        if not self.is_ordering:
            return bool(compare(None if _PADDED_NUMBER.match(text) else number, self.value))
        if number is None and text.lower().lstrip("+-") in ("inf", "infinity"):
            number = Decimal(text)
        if number is None:
            raise ContactError(
                f"{shown(self.column)} is {shown(cell)}, but --where compares it with a number. "
                "Correct the value, or name its decimal mark with --decimal."
            )
        return bool(compare(number, self.value))

    def _date(self, text: str, bound: datetime, options: TimeOptions) -> datetime:
        try:
            date = read_time_value(text, options)
        except ContactError:
            if options.time_format is None:
                raise
            date = read_time_value(text, TimeOptions(None, options.zone, options.day_first))
        if not isinstance(date, datetime):
            raise ContactError(f"{shown(self.column)} is {shown(text)}, but --where compares it with a date.")
        if (date.tzinfo is None) != (bound.tzinfo is None):
            raise SettingsError(
                f"--where compares {shown(text)} with {bound.isoformat()}, and only one has a zone. "
                "Give --timezone, or write both alike."
            )
        return date


def parse_conditions(
    texts: str | Sequence[str], options: TimeOptions, origin: datetime | None = None
) -> tuple[Condition, ...]:
    """Read conditions, all of which must hold. `ReadPlan.conditions` keeps the result."""
    listed = [texts] if isinstance(texts, str) else texts
    return tuple(_counted_from(origin, _parse_condition(text, options), options) for text in listed)


def _counted_from(origin: datetime | None, condition: Condition, options: TimeOptions) -> Condition:
    if origin is None or not isinstance(date := condition.value, datetime):
        return condition
    zone = date.tzinfo or origin.tzinfo  # one without a zone is in the other's
    bound, zero = (read_time(each.replace(tzinfo=each.tzinfo or zone))[0] for each in (date, origin))
    return replace(
        condition,
        since_origin=Decimal(decimal_text((bound - zero) * UNITS_PER_SECOND[options.time_unit or "s"])),
    )


def _parse_condition(text: str, options: TimeOptions) -> Condition:
    match = _CONDITION.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise SettingsError(
            f"the condition {shown(text)} is not a column, one of < <= > >= = != !< !> and a value, such as "
            "'rssi>-75'. Quote it in a shell, and give --where once for each condition."
        )
    column, sign = match["column"].strip("\"'"), match["sign"].replace("==", "=")
    bare = match["bare"]
    spelled: str = bare or match["double"] or match["single"] or ""
    condition = Condition(column, sign, spelled, spelled)
    if condition.is_ordering or (bare and not _PADDED_NUMBER.match(bare)):
        if (number := read_number(spelled)) is not None:
            return Condition(column, sign, number, spelled)
        if date_parts(spelled) is not None:
            return Condition(column, sign, _date_bound(spelled, options), spelled)
    if condition.is_ordering:
        raise SettingsError(
            f"the condition {shown(text)} needs a number or a date after {sign}. Text takes only = and !=."
        )
    return condition


def _date_bound(text: str, options: TimeOptions) -> datetime:
    try:
        date = read_time_value(text, TimeOptions(None, options.zone, options.day_first))
    except ContactError as error:
        raise SettingsError(f"in --where, {error}") from None
    assert isinstance(date, datetime)
    return date
