"""A time that is spread over several columns: a date, a time of day, AM or PM, and a zone."""

import re
from collections.abc import Callable, Sequence

from stream_cliques.read.column_names import time_columns, unit_in, words_of
from stream_cliques.read.times.spellings import date_parts, is_time_of_day

_JUDGED_ROWS = 50
_TRIED_ROWS = 3  # the first may be a bad one
_HALF = r"(?i)[ap]\.?m\.?"
# Narrower than what a date may end in: -75 is a signal strength, and NUR is a nurse.
_ZONE = (
    r"(UTC|GMT)?[-+](0\d|1[0-4]):?(00|30|45)|[-+]0\d|(UTC|GMT)([-+]\d\d?)?|Z|[CEMW]ES?T|ME(S?)Z|MSK|"
    r"([ACEHMNP]|AK|A[CEW]|NZ)[SD]T|([BGIJKS]|SA)ST|(HK|SG|BR|AR|IC|PK|TR|ID|[CEW]A)T|"
    r"(Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
)


def is_date_then_clock(date: str, clock: str) -> bool:
    return is_time_of_day(clock) and _is_day(date)


def _is_day(cell: str) -> bool:
    parts = date_parts(cell)
    return parts is not None and not parts["hour"].strip("0") and not parts["minute"].strip("0")


def clock_beside(time: int, names: Sequence[str] | None, row: Sequence[str]) -> tuple[int, int | None]:
    """A time's column and its time of day, where a log keeps the date and the clock apart."""
    for other in _neighbours(time, names, row):
        if is_date_then_clock(row[time], row[other]):
            return time, other
        if is_date_then_clock(row[other], row[time]):
            return other, time
    return time, None


def _neighbours(time: int, names: Sequence[str] | None, row: Sequence[str]) -> list[int]:
    others = [time + 1, time - 1] + [i for i, name in enumerate(names or ()) if "date" in words_of(name)]
    return [place for place in others if 0 <= place < len(row) and time < len(row) and place != time]


def time_parts(time: int, names: Sequence[str] | None, rows: Sequence[Sequence[str]]) -> tuple[int, ...]:
    """All the columns of the time that has a part at `time`, in the order in which they are joined."""
    tries = (_parts_from(time, names, rows[start:]) for start in range(_TRIED_ROWS))
    return max(tries, key=len)


def _parts_from(time: int, names: Sequence[str] | None, rows: Sequence[Sequence[str]]) -> tuple[int, ...]:
    if not rows or time >= len(rows[0]):
        return (time,)
    date, clock = clock_beside(time, names, rows[0])
    parts: tuple[int, ...] = (date,) if clock is None else (date, clock)
    if clock is None and names and len(names) <= len(rows[0]):
        parts = _with_numeric_clock(time, names, rows)
    return with_endings(parts, names, rows)


def _with_numeric_clock(time: int, names: Sequence[str], rows: Sequence[Sequence[str]]) -> tuple[int, ...]:
    """A date with a column `hour`, or with a `time` such as 0930, whose zero shows that it is no count."""
    if _is_day(rows[0][time]):
        units = {unit_in(name): i for i, name in enumerate(names) if len(words_of(name)) == 1}
        if (hour := units.get("h")) is None or names[hour].strip().lower() not in ("hour", "hr"):
            return (time,)
        if not _mostly(rows, hour, re.compile(r"[01]?\d|2[0-4]").fullmatch):
            return (time,)
        return (time, hour, *(units[unit] for unit in ("min", "s") if units.get(unit, 0) > hour))
    cells = [row[time] for row in rows if time < len(row)]
    if (
        any(cell[:1] == "0" and len(cell) > 3 for cell in cells)
        and is_bare_clock(cells)
        and time in time_columns(names)
    ):
        for other in _neighbours(time, names, rows[0]):
            if _is_day(rows[0][other]):
                return other, time
    return (time,)


def is_bare_clock(cells: Sequence[str]) -> bool:
    """Whether numbers could all be times of day without their colons: 930, 0930 or 093000."""
    filled = [cell for cell in cells if cell]
    return bool(filled) and any(
        all(map(re.compile(rf"([01]?\d|2[0-3])([0-5]\d){{{count}}}").fullmatch, filled)) for count in (1, 2)
    )


def with_endings(
    parts: tuple[int, ...], names: Sequence[str] | None, rows: Sequence[Sequence[str]]
) -> tuple[int, ...]:
    """`parts`, and the AM or PM and the zone in the columns that follow them."""
    if not rows or max(parts) >= len(rows[0]) or rows[0][parts[0]].isdigit():
        return parts
    spelled = " ".join(rows[0][place] for place in parts)
    found = date_parts(spelled)
    if not (found["hour"] and not found["zone"] if found else is_time_of_day(spelled)):
        return parts
    is_utc = names is not None and any({"utc", "gmt"} & {*words_of(name)} for name in names[parts[-1] :][:1])
    for ending in (_HALF,) if is_utc else (_HALF, _ZONE):
        after = max(parts) + 1
        if len(rows[0]) > len(parts) + 2 and _mostly(rows, after, re.compile(ending).fullmatch):
            parts = (*parts, after)
    return parts


def _mostly(rows: Sequence[Sequence[str]], place: int, fits: Callable[[str], object]) -> bool:
    judged = rows[:_JUDGED_ROWS]
    return 3 * sum(place < len(row) and bool(fits(row[place])) for row in judged) > 2 * len(judged)
