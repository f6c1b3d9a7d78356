"""A short cut for a backlog in which every contact has a time of its own, where `push` costs most.

It takes only rows that `push` would neither refuse nor find late, and that need no finer scale.
"""

from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Hashable, Sequence
from itertools import accumulate
from operator import eq, itemgetter, sub
from typing import Any

from stream_cliques.driver import Driver
from stream_cliques.live.rows import Row
from stream_cliques.reorder import Pairs
from stream_cliques.stream import CliqueStream
from stream_cliques.times import MICRO, UNIT

FEWEST_ROWS = 50  # below this, the checks cost more than they save
_ROWS_A_TIME = 10  # where more share a time, push has a shorter way of its own
_NUMBERS: dict[str, set[type]] = {"int": {int}, "float": {int, float}}
_EXACT_FLOATS = 4e9  # up to here a float is exactly its count of microseconds


def feed_all_but_last(stream: CliqueStream, rows: list[Row]) -> bool:
    """Returns whether it did. The caller then pushes the last row, which brings the stream up to date."""
    gate, driver = stream._gate, stream._driver
    if len(rows) < FEWEST_ROWS or driver is None or gate.settings.step or gate.watermark is None:
        return False
    us, vs, times = zip(*rows, strict=True)
    if len(set(times)) * _ROWS_A_TIME < len(rows):
        return False
    tick, lateness = driver.scale.tick, gate.lateness or 0
    if gate.tick < tick or any(map(eq, us, vs)) or (ticks := _exact_ticks(times, driver)) is None:
        return False
    is_in_time = max(map(sub, accumulate(ticks, max), ticks)) * tick <= lateness
    if not is_in_time or not gate.watermark <= min(ticks) * tick < max(ticks) * tick <= gate.limit:
        return False

    newest = max(ticks[:-1]) * tick
    gate.latest, gate.watermark = max(gate.latest, newest), max(gate.watermark, newest - lateness)
    stream._same_time = stream._same_type = None
    contacts: list[tuple[int, Hashable, Hashable]] = list(zip(ticks[:-1], us, vs, strict=False))
    if lateness:
        contacts = _through_buffer(stream, contacts, gate.watermark, tick)
    if contacts:
        _feed(driver, contacts)
    return True


def _exact_ticks(times: tuple[Any, ...], driver: Driver) -> list[int] | None:
    tick, kinds = driver.scale.tick, set(map(type, times))
    if not kinds <= _NUMBERS.get(driver.style.kind, set()):
        return None
    per_unit = UNIT // tick
    ticks = [round(time * per_unit) for time in times]
    if float in kinds:
        is_small = tick >= MICRO and max(map(abs, times)) < _EXACT_FLOATS
        if not is_small or tuple([count / per_unit for count in ticks]) != times:
            return None
    return ticks


def _through_buffer(
    stream: CliqueStream, contacts: list[tuple[int, Hashable, Hashable]], watermark: int, tick: int
) -> list[tuple[int, Hashable, Hashable]]:
    """Those of these and of the waiting contacts whose turn has come, in order. The others wait."""
    released: deque[tuple[int, Pairs]] = deque()
    stream._buffer.release(watermark, released)
    contacts += [(moment // tick, u, v) for moment, pairs in released for u, v in pairs]
    contacts.sort(key=itemgetter(0))
    due = bisect_right(contacts, watermark // tick, key=itemgetter(0))
    for ticks, u, v in contacts[due:]:
        stream._buffer.pairs_at(ticks * tick).append((u, v))
    return contacts[:due]


def _feed(driver: Driver, contacts: Sequence[tuple[int, Hashable, Hashable]]) -> None:
    ticks, us, vs = zip(*contacts, strict=True)
    node_of, done = driver.labels.__getitem__, 0
    columns = array("I", map(node_of, us)), array("I", map(node_of, vs)), array("q", ticks)
    while done < len(ticks):
        done = driver.engine.feed(*columns, done)
        driver._collect()
    driver.last_contact = ticks[-1] * driver.scale.tick
