"""A short cut for a backlog in which every contact has a time of its own, where `push` costs most.

It takes only rows that `push` could neither refuse nor reorder, and that need no finer scale.
"""

from array import array
from itertools import islice
from operator import le

from stream_cliques.live.rows import Row
from stream_cliques.stream import CliqueStream
from stream_cliques.times import MICRO, UNIT

FEWEST_ROWS = 50  # below this, the checks cost more than they save
_NUMBERS: dict[str, set[type]] = {"int": {int}, "float": {int, float}}
_EXACT_FLOATS = 4e9  # up to here a float is exactly its count of microseconds


def feed_all_but_last(stream: CliqueStream, rows: list[Row]) -> bool:
    """Returns whether it did. The caller then pushes the last row, which brings the stream up to date."""
    gate, driver = stream._gate, stream._driver
    if (
        len(rows) < FEWEST_ROWS
        or driver is None
        or gate.lateness
        or gate.settings.step
        or gate.watermark is None
    ):
        return False
    us, vs, times = zip(*rows, strict=True)
    tick, kinds = driver.scale.tick, set(map(type, times))
    if us[-1] == vs[-1] or not kinds <= _NUMBERS.get(driver.style.kind, set()):
        return False
    if not all(map(le, times, islice(times, 1, None))):
        return False
    per_unit = UNIT // tick
    ticks = [round(time * per_unit) for time in times]
    if float in kinds:
        is_small = tick >= MICRO and max(-times[0], times[-1]) < _EXACT_FLOATS
        if not is_small or tuple([count / per_unit for count in ticks]) != times:
            return False
    if not gate.watermark <= ticks[0] * tick <= ticks[-1] * tick <= gate.limit or ticks[0] == ticks[-1]:
        return False
    node_of, done = driver.labels.__getitem__, 0
    columns = array("I", map(node_of, us[:-1])), array("I", map(node_of, vs[:-1])), array("q", ticks[:-1])
    while done < len(rows) - 1:
        done = driver.engine.feed(*columns, done)
        driver._collect()
    return True
