"""What the judges of surges and of shifts share: their finding, and their memory of past days."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

HOUR = 3600
DAY = 24 * HOUR
REMEMBERED_DAYS = 14  # each weekday twice, and soon enough forgotten for a site to change its habits


@dataclass(frozen=True, slots=True)
class Finding:
    """The start or the end of unusual activity, at `at` seconds of event time.

    `expected` and `observed` count people in groups of three or more. For a surge they are the usual peak
    around this time of day and the number now. For a shift they are the averages over a usual day and over
    the latest days. `members` were in groups at the busiest reading so far, and are none after a silence.
    """

    kind: Literal["surge", "shift"]
    state: Literal["began", "ended"]
    at: int
    expected: float
    observed: float
    members: tuple[Any, ...]


class PastDays:
    """The median and a chosen quantile of one value a day, over the latest REMEMBERED_DAYS.

    river exports no state, but a rolling quantile depends on its window alone, so `values` rebuilds it.
    """

    def __init__(self, values: Iterable[float] = (), high: float = 0.9) -> None:
        from river.stats import RollingQuantile

        self.values: deque[float] = deque(maxlen=REMEMBERED_DAYS)
        self._median = RollingQuantile(0.5, REMEMBERED_DAYS)
        self._high = RollingQuantile(high, REMEMBERED_DAYS)
        for value in values:
            self.learn(value)

    def learn(self, value: float) -> None:
        self._median.update(value)
        self._high.update(value)
        self.values.append(value)

    @property
    def median(self) -> float:
        return self._median.get() or 0.0

    @property
    def high(self) -> float:
        return self._high.get() or 0.0
