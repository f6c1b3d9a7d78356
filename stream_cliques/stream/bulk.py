"""A short cut into a CliqueStream for a backlog in which most contacts have a time of their own.

That is where `push` costs most. It takes only rows that `push` would neither refuse nor find late, and
that need no finer scale. Times here are counts of `unit`, a moment.
"""

from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from operator import eq, itemgetter, sub
from typing import Any

from stream_cliques.model.times import EXACT_FLOATS, MICRO, UNIT, TimeStyle
from stream_cliques.stream.clique_stream import CliqueStream
from stream_cliques.stream.driver import Driver
from stream_cliques.stream.reorder import Pairs

FEWEST_ROWS = 50  # below this, the checks cost more than they save
_ROWS_A_TIME = 10  # where more share a time, push has a shorter way of its own

Contacts = list[tuple[int, Hashable, Hashable]]


def feed_all_but_last(stream: CliqueStream, rows: Sequence[tuple[str, str, Any]]) -> bool:
    """Returns whether it did. The caller then pushes the last row, which brings the stream up to date."""
    gate, driver = stream._gate, stream._driver
    if len(rows) < FEWEST_ROWS or driver is None or gate.style is None or gate.watermark is None:
        return False
    us, vs, times = zip(*rows, strict=True)
    if len(set(map(id, times) if gate.style.kind == "datetime" else times)) * _ROWS_A_TIME < len(rows):
        return False
    unit = UNIT if gate.style.kind == "int" else MICRO
    if gate.tick < unit or any(map(eq, us, vs)) or (counts := _exact_counts(times, gate.style)) is None:
        return False
    per_tick = 1 if gate.settings.step else gate.tick // unit
    if gate.tick != driver.scale.tick or (per_tick > 1 and any(count % per_tick for count in counts)):
        return False
    lateness = gate.lateness or 0
    is_in_time = max(map(sub, accumulate(counts, max), counts)) * unit <= lateness
    if not is_in_time or not gate.watermark <= min(counts) * unit < max(counts) * unit <= gate.limit:
        return False

    newest = max(counts[:-1]) * unit
    gate.latest, gate.watermark = max(gate.latest, newest), max(gate.watermark, newest - lateness)
    stream._same_time = stream._same_type = None
    contacts: Contacts = list(zip(counts[:-1], us, vs, strict=False))
    if lateness:
        contacts = _through_buffer(stream, contacts, gate.watermark, unit)
    if contacts:
        _feed(driver, contacts, unit)
    return True


def _exact_counts(times: tuple[Any, ...], style: TimeStyle) -> Sequence[int] | None:
    """Whole numbers as they are, and floats and dates in millionths."""
    kinds = set(map(type, times))
    if style.kind == "int":
        return times if kinds == {int} else None
    if style.kind == "float":
        if not kinds <= {int, float} or not all(abs(time) < EXACT_FLOATS for time in times):
            return None
        counts = [round(time * 1e6) for time in times]
        return counts if tuple([count / 1e6 for count in counts]) == times else None
    epoch, micro = datetime(1970, 1, 1, tzinfo=style.zone and UTC), timedelta(microseconds=1)
    try:
        return [(time - epoch) // micro for time in times] if kinds == {datetime} else None
    except TypeError:  # dates with and without a zone
        return None


def _through_buffer(stream: CliqueStream, contacts: Contacts, watermark: int, unit: int) -> Contacts:
    """Those of these and of the waiting contacts whose turn has come, in order. The others wait."""
    released: deque[tuple[int, Pairs]] = deque()
    stream._buffer.release(watermark, released)
    # Only a given step lets a waiting moment be finer than the unit, and it rounds that away.
    contacts += [(moment // unit, u, v) for moment, pairs in released for u, v in pairs]
    contacts.sort(key=itemgetter(0))
    due = bisect_right(contacts, watermark // unit, key=itemgetter(0))
    for count, u, v in contacts[due:]:
        stream._buffer.pairs_at(count * unit).append((u, v))
    return contacts[:due]


def _feed(driver: Driver, contacts: Contacts, unit: int) -> None:
    counts, us, vs = zip(*contacts, strict=True)
    scale, ticks = driver.scale, array("q", counts)
    per_tick = scale.tick // unit
    if scale.settings.step and scale.step != unit:
        origin, step = scale.origin // unit, scale.step // unit
        ticks = array("q", [(count - (count - origin) % step) // per_tick for count in counts])
    elif per_tick > 1:
        ticks = array("q", [count // per_tick for count in counts])
    node_of, done = driver.labels.__getitem__, 0
    columns = array("I", map(node_of, us)), array("I", map(node_of, vs)), ticks
    while done < len(ticks):
        done = driver.engine.feed(*columns, done)
        driver.collect()
    driver.last_contact = ticks[-1] * scale.tick
