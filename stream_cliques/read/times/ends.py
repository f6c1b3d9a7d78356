"""The end of a lasting contact, from an end, a duration, or `up` and `down`.

`read_end` is the rule for one row, and `with_ends` applies it to whole columns.
"""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model.arrays import taken, values_of
from stream_cliques.model.batch import DOWN, OPEN, Batch
from stream_cliques.model.times import (
    FLOAT,
    INT,
    MAX_DECIMALS,
    NANO,
    UNIT,
    TimeStyle,
    decimals_of,
    read_duration,
)
from stream_cliques.patterns import Pattern
from stream_cliques.read.arrays import (
    Faults,
    Mask,
    as_text,
    blame,
    bytes_of,
    is_text,
    nulls_of,
    read_distinct,
    rescaled,
)
from stream_cliques.read.column_names import words_of
from stream_cliques.read.times.columns import Times, of_other_family, read_quickly, read_times, too_fine
from stream_cliques.read.times.spellings import TimeOptions, read_moment, read_number
from stream_cliques.read.times.units import DurationUnit

_NO_END = frozenset(("", "na", "n/a", "<na>", "nan", "nat", "null", "none", "inf", "+inf", "infinity"))
_ARRIVALS = "up,enter,entered,entry,join,joined,joined before,in,arrive,arrived,arrival,connect,connected,on"
_DEPARTURES = "down,leave,left,exit,exited,out,depart,departed,departure,disconnect,disconnected,off"
_EVENT_WORDS = dict.fromkeys(_ARRIVALS.split(","), OPEN) | dict.fromkeys(_DEPARTURES.split(","), DOWN)
_DENIALS = frozenset(("no", "not", "non", "un", "dis", "never", "failed", "denied"))
_EVENTS = {
    **_EVENT_WORDS,
    **dict.fromkeys(("+", "1", "+1", "true"), OPEN),
    **dict.fromkeys(("-", "0", "-1", "false"), DOWN),
}
_LAST_DATES = (
    253_402_128_000  # the last days of 9999, in seconds since 1970, which databases write for "no end"
)
_CLOCK_LENGTH = Pattern(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)", re.A)
_ENDS_EARLY = "the contact ends before it starts. Check the columns, or drop such rows with --where."
_TOO_LATE = "the contact's end does not fit in 64 bits. Leave it empty for a contact that does not end."


def is_open(value: object) -> bool:
    return value is None or str(value).strip().lower() in _NO_END


def read_end(
    role: str, value: object, start: int, style: TimeStyle, options: TimeOptions, unit: DurationUnit
) -> int:
    """The moment at which a contact ends, or OPEN or DOWN. `role` is the option that named the column."""
    if role == "up_down":
        return _read_event(value, options)
    if is_open(value):
        return OPEN
    if role == "duration":
        end = start + read_length(value, options, unit)
    else:
        try:
            end, own = read_moment(value, options)
            if own.family != style.family:
                raise ContactError(of_other_family(value, own, style))
        except ContactError as error:
            raise ContactError(_about_end(str(error))) from None
    if end < start:
        raise ContactError(_ENDS_EARLY)
    if style.kind == "datetime" and end >= _LAST_DATES * UNIT:
        return OPEN
    if max(end, -start) // 10 ** (MAX_DECIMALS - max(decimals_of(start), decimals_of(end))) >= OPEN:
        raise ContactError(_TOO_LATE)
    return end


def _about_end(fault: str) -> str:
    return f"in the contact's end, {fault}"


def event_named(text: str) -> int | None:
    """OPEN or DOWN, for a word such as `enter`, or a code that ends in one, as `EVT_WU_Connected` does."""
    words = words_of(text)
    is_code = words and " " not in text and _DENIALS.isdisjoint(words)
    return _EVENT_WORDS.get(text.lower(), _EVENT_WORDS.get(words[-1]) if is_code else None)


def _read_event(value: object, options: TimeOptions) -> int:
    text = str(value).strip()
    if options.up_down_values is not None:
        if (is_up := options.events_named.get(text.lower().removesuffix(".0"))) is None:
            raise ContactError(
                f"{shown(value)} is none of --up-down-values. Add it, or drop such rows with --where."
            )
        return OPEN if is_up else DOWN
    if (end := _EVENTS.get(text.lower().removesuffix(".0"), event_named(text))) is None:
        raise ContactError(
            f"{shown(value)} is neither up (or enter, joined, + or 1) nor down (or leave, left, - or 0). "
            "Check --up-down, name its values with --up-down-values, or drop such rows with --where."
        )
    return end


def read_length(value: object, options: TimeOptions, unit: DurationUnit) -> int:
    """A duration as a moment: a number, `1h30m` or `01:30:00`."""
    text = str(value).strip()
    if (number := read_number(text, options.decimal if isinstance(value, str) else ".")) is not None:
        if not -OPEN < number < OPEN:
            raise ContactError(_TOO_LATE)
        length = round(Fraction(number) * 10**9) * NANO  # finer digits are the residue of a subtraction
        return int(length * unit.factor // 10**unit.decimals)
    if clock := _CLOCK_LENGTH.fullmatch(text):
        text = "{}d{}h{}m{}s".format(*clock.groups("0"))
    try:
        return read_duration("duration", text[:100], unit.of_times)[0]
    except SettingsError:
        raise ContactError(
            f"{shown(value)} is not a duration. Give a number (see --decimal), 90s or 01:30:00."
        ) from None


def with_ends(
    batch: Batch, role: str, column: pa.Array, options: TimeOptions, unit: DurationUnit, faults: Faults
) -> Batch:
    """The batch with its `ends`, on a scale that holds them too. Bad rows are added to `faults`."""
    if pa.types.is_nested(column.type):
        raise ContactError(f"the column of ends holds {column.type}. Give numbers or dates.")
    if role == "up_down":
        events, codes = read_distinct(column, lambda value: _read_event(value, options), OPEN, faults)
        return replace(batch, ends=np.array(events, np.int64)[codes])
    closed = ~_open_rows(column)
    if not closed.any():
        return replace(batch, ends=np.full(len(batch), OPEN))
    if not closed.all():
        column = taken(column, np.where(closed, np.arange(len(column)), np.argmax(closed)))
    own: Faults = {}
    if role == "duration":
        read = _lengths(column, options, unit, own)
    else:
        read = read_times(column, options, batch.style, own)
    for row, why in own.items():
        if closed[row]:
            faults.setdefault(row, why if role == "duration" else _about_end(why))
    if role == "end" and read.style.kind == "datetime":
        closed &= read.ticks < _LAST_DATES * 10**read.decimals
        read = read._replace(ticks=np.where(closed, read.ticks, 0))
    decimals = max(batch.decimals, read.decimals)
    starts, ends = (rescaled(each.ticks, decimals - each.decimals) for each in (batch, read))
    if starts is None or ends is None:
        raise too_fine("of a contact's start or end", decimals)
    if role == "duration":
        blame(faults, closed & (ends > 0) & (starts + ends < starts), _TOO_LATE)  # the sum wraps around
        ends = starts + ends
    blame(faults, closed & (ends < starts), _ENDS_EARLY)
    style = FLOAT if decimals and batch.style == INT else batch.style
    return replace(batch, ticks=starts, ends=np.where(closed, ends, OPEN), decimals=decimals, style=style)


def _open_rows(column: pa.Array) -> Mask:
    rows = nulls_of(column).copy() if column.null_count else np.zeros(len(column), np.bool_)
    if pa.types.is_floating(column.type):
        return rows | ~(values_of(column.cast(pa.float64()), np.float64) < np.inf)
    if is_text(column):
        data, starts, lengths = bytes_of(column)
        filled = np.flatnonzero(lengths)
        unsure = np.ones(len(column), np.bool_)
        unsure[filled] = data[starts[filled]] - np.uint8(ord("0")) > 9  # no digit comes first
        if unsure.any():
            answers, codes = read_distinct(taken(column, np.flatnonzero(unsure)), is_open, False, {})
            rows[unsure] = np.array(answers)[codes]
    return rows


def _lengths(column: pa.Array, options: TimeOptions, unit: DurationUnit, faults: Faults) -> Times:
    is_typed = pa.types.is_duration(column.type)
    plain = TimeOptions(decimal=options.decimal, time_unit=unit.of_times)
    read = read_quickly(column, plain)
    if read is not None and read.style.kind != "datetime":
        if is_typed:
            return read
        if np.abs(read.ticks).max() < OPEN // unit.factor:
            return Times(read.ticks * unit.factor, read.decimals + unit.decimals, INT)
    cells = column if column.type == pa.float64() else as_text(column)
    lengths, codes = read_distinct(cells, lambda value: read_length(value, options, unit), 0, faults)
    decimals = max(map(decimals_of, lengths))
    ticks = [max(-OPEN, min(OPEN, length * 10**decimals // UNIT)) for length in lengths]
    return Times(np.array(ticks, np.int64)[codes], decimals, INT)
