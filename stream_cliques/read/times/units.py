"""The units of times and durations that are plain numbers."""

from collections.abc import Sequence
from typing import NamedTuple


def epoch_unit(numbers: Sequence[float]) -> str | None:
    """The unit in which numbers would be times since 1970 that fall after 1989."""
    middle = sorted(numbers)[len(numbers) // 2]
    for unit, size in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 6e8 * size < middle < 2.5e9 * size and max(numbers) < 1.5 * middle:
            return unit
    return None


class DurationUnit(NamedTuple):
    """A plain number in a column of durations counts `factor / 10**decimals` of the log's unit."""

    of_times: str | None = None  # the log's unit, for durations such as 5m
    factor: int = 1
    decimals: int = 0
