"""Settles from the whole time column whether 01/02/2024 has the day or the month first."""

from collections.abc import Callable, Iterator

import numpy as np

from stream_cliques.errors import Aside, ContactError, shown
from stream_cliques.read.arrays import bytes_of, distinct, is_text
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.times.spellings import day_order, unsettled_day_order

LOOK_AHEAD_ROWS = 1_000_000  # in a pipe, which cannot be read twice


def with_day_order(
    stream: Iterator[Rows], reading: Reading, start_again: Callable[[], Iterator[Rows]] | None
) -> Iterator[Rows]:
    """The same rows, none of them before `reading.day_first` is known if it needs that."""
    for rows in stream:
        held = [rows]
        if reading.day_first is None and reading.options.time_format is None and (seen := _orders(rows)):
            later = start_again() if start_again else _holding(stream, held, reading)
            if not _settle(rows, seen, reading) and not any(_settle(r, _orders(r), reading) for r in later):
                value = str(rows.t[seen["either"]])
                raise ContactError(f"{rows.place(seen['either'])}: {unsettled_day_order(value)}")
        while held:
            yield held.pop(0)


def learn_day_order(rows: Rows, reading: Reading, *, may_stop: bool) -> None:
    """For a feed, which cannot look ahead. Until some date shows the order, an unclear one is a bad row."""
    if reading.day_first is None and reading.options.time_format is None and (seen := _orders(rows)):
        if True in seen and False in seen and not may_stop:
            del seen[seen[True] > seen[False]]
        _settle(rows, seen, reading)


def _holding(stream: Iterator[Rows], held: list[Rows], reading: Reading) -> Iterator[Rows]:
    count = 0
    while count < LOOK_AHEAD_ROWS and not reading.is_live():
        if (rows := next(stream, None)) is None:
            return
        held.append(rows)
        count += len(rows)
        yield rows


def _settle(rows: Rows, seen: dict[bool | str, int], reading: Reading) -> bool:
    if True in seen and False in seen:
        first, second = sorted((seen[True], seen[False]))
        raise ContactError(
            f"{rows.place(second)}: of {shown(str(rows.t[second]))} and the earlier "
            f"{shown(str(rows.t[first]))}, one has the day first and one the month. "
            "Correct it, or give --day-first or --month-first."
        )
    for day_first in (True, False):
        if day_first in seen:
            reading.day_first = day_first
            part, proof = "day" if day_first else "month", shown(str(rows.t[seen[day_first]]))
            reading.note(Aside(f"dates have the {part} first, as {proof} shows."))
            return True
    return False


def _orders(rows: Rows) -> dict[bool | str, int]:
    """The first row of each answer that `day_order` gives."""
    if isinstance(rows.t, list):
        orders = [(day_order(time), row) for row, time in enumerate(rows.t) if isinstance(time, str)]
        return {order: row for order, row in reversed(orders) if order is not None}
    if not is_text(rows.t) or not len(rows):
        return {}
    data, starts, lengths = bytes_of(rows.t)
    starts = starts[lengths >= 6]
    marks = np.concatenate([data[starts + 1], data[starts + 2], data[starts + 3]])
    if not ((marks == ord("/")) | (marks == ord("-"))).any():
        return {}
    import pyarrow.compute as pc

    dates, codes = distinct(pc.utf8_slice_codeunits(pc.utf8_ltrim_whitespace(rows.t), 0, 11))
    seen: dict[bool | str, int] = {}
    for code, date in enumerate(dates):
        if (order := day_order(date or "")) is not None and order not in seen:
            seen[order] = int(np.argmax(codes == code))
    return seen
