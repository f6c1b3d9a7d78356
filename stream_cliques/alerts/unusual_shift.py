"""Lasting shifts: day after day with far more, or far fewer, people in groups than a usual day has."""

from statistics import fmean
from typing import Any, Literal

from stream_cliques.alerts.unusual_base import Finding, PastDays
from stream_cliques.model.saved_values import decode_labels, encode_labels

RATIO = 2  # an odd day has over twice, or under half, the usual activity
LEAST_CHANGE = 0.02  # people, over a whole day: about three people for ten minutes
WARM_UP_DAYS = 3
LASTING_DAYS = 3  # longer than a weekend
RETURN_DAYS = 2  # one usual day does not end a shift
ADOPTED_DAYS = 7  # after which the new level is the usual one
DAYS_OFF = 2  # silent days in a row that count for nothing
# By then silence has either begun a shift or never will, and further silent days change nothing.
SETTLED_DAYS = DAYS_OFF + LASTING_DAYS + RETURN_DAYS


class ShiftJudge:
    """Takes one reading after another, and judges each day when it ends."""

    def __init__(self) -> None:
        self._usual = PastDays()
        self._total = self._silent_days = 0
        self._busiest: tuple[Any, ...] = ()  # of today
        self._odd_days: list[float] = []  # kept from the baseline until they prove lasting or passing
        self._side = 0  # of the odd days: 1 above the usual, -1 below
        self._crowd: tuple[Any, ...] = ()  # the busiest reading of the odd days
        self._is_open = False
        self._returned_days = 0

    def read(self, people: tuple[Any, ...]) -> None:
        self._total += len(people)
        if len(people) > len(self._busiest):
            self._busiest = people

    def end_day(self, at: int, readings: int) -> Finding | None:
        level, busiest = self._total / readings, self._busiest
        self._total, self._busiest = 0, ()
        self._silent_days = 0 if level else min(self._silent_days + 1, SETTLED_DAYS)
        if not level and not DAYS_OFF < self._silent_days < SETTLED_DAYS:
            return None
        side = self._side_of(level)
        if self._is_open:
            return self._follow(at, level, side, busiest)
        if side != self._side:
            self._learn_odd_days()
        self._side = side
        self._odd_days.append(level)
        self._crowd = max(self._crowd, busiest, key=len)
        if not side:
            self._learn_odd_days()
        elif len(self._odd_days) == LASTING_DAYS:
            self._is_open = True
            return self._finding("began", at, fmean(self._odd_days))
        return None

    def _side_of(self, level: float) -> int:
        usual = self._usual.median
        if len(self._usual.values) < WARM_UP_DAYS or abs(level - usual) < LEAST_CHANGE:
            return 0
        return (level > usual * RATIO) - (level < usual / RATIO)

    def _follow(self, at: int, level: float, side: int, busiest: tuple[Any, ...]) -> Finding | None:
        if side != self._side:
            self._returned_days += 1
            if self._returned_days < RETURN_DAYS:
                return None
            finding = self._finding("ended", at, level)
            self._odd_days = [level]
        else:
            self._returned_days = 0
            self._crowd = max(self._crowd, busiest, key=len)
            self._odd_days = [day for day in (*self._odd_days, level) if day]
            if len(self._odd_days) < ADOPTED_DAYS:
                return None
            finding = self._finding("ended", at, fmean(self._odd_days))
            self._usual = PastDays()
        self._learn_odd_days()
        return finding

    def _learn_odd_days(self) -> None:
        for level in filter(None, self._odd_days):  # a closure or an outage must not become the usual day
            self._usual.learn(level)
        self._odd_days, self._crowd = [], ()
        self._side = self._returned_days = 0
        self._is_open = False

    def _finding(self, state: Literal["began", "ended"], at: int, observed: float) -> Finding:
        return Finding("shift", state, at, self._usual.median, observed, self._crowd)

    def state(self) -> dict[str, Any]:
        return {
            "usual": list(self._usual.values),
            "total": self._total,
            "silent_days": self._silent_days,
            "busiest": encode_labels(self._busiest),
            "odd_days": list(self._odd_days),
            "side": self._side,
            "crowd": encode_labels(self._crowd),
            "is_open": self._is_open,
            "returned_days": self._returned_days,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._usual = PastDays(map(float, state["usual"]))
        self._total, self._silent_days = int(state["total"]), int(state["silent_days"])
        self._busiest, self._crowd = decode_labels(state["busiest"]), decode_labels(state["crowd"])
        self._odd_days, self._side = list(map(float, state["odd_days"])), int(state["side"])
        self._is_open, self._returned_days = bool(state["is_open"]), int(state["returned_days"])
