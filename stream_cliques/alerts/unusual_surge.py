"""Surges: more people in groups than this time of day has seen lately."""

import math
from collections import deque
from typing import Any, NamedTuple

from stream_cliques.alerts.unusual_base import DAY, HOUR, Finding, PastDays
from stream_cliques.model.saved_values import decode_labels, encode_labels

CALM_READINGS = 10  # a gathering that thins for less than this is still one surge


class Tuning(NamedTuple):
    """The limit is `high + spread * sqrt(high) + margin`, where `high` is `quantile` of past peaks.

    A surge must pass it in `held_readings` in a row. tools/evaluation/unusual.py --tune picks the others.
    """

    quantile: float = 0.5
    spread: float = 1.0
    margin: float = 3.0
    held_readings: int = 3


class SurgeJudge:
    """Takes one reading after another, and learns a limit for each hour of the day."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._hours = [PastDays(high=tuning.quantile) for _ in range(DAY // HOUR)]
        self._counts = deque([0] * tuning.held_readings, maxlen=tuning.held_readings)
        self._peaks = deque([0, 0, 0], maxlen=3)  # of the two hours before this one, and of this one
        self._crowd: tuple[Any, ...] = ()  # the most people of the open surge, or none if there is none
        self._calm = 0

    def read(self, at: int, people: tuple[Any, ...], *, learns: bool, reports: bool) -> Finding | None:
        if at % HOUR == 0:
            # Habits are not punctual, so an hour learns its neighbours' peaks too. That hour lies in the
            # past, so a long gathering does not raise the limit that it is being judged by.
            if learns:
                self._hour_of(at - 2 * HOUR).learn(max(self._peaks))
            self._peaks.append(0)
        self._counts.append(len(people))
        held = min(self._counts)
        self._peaks[-1] = max(self._peaks[-1], held)
        if not reports or not (held or self._crowd):
            return None
        usual = self._hour_of(at)
        is_above = held > usual.high + self._tuning.spread * math.sqrt(usual.high) + self._tuning.margin
        if not self._crowd:
            if not is_above:
                return None
            self._crowd, self._calm = people, 0
            return Finding("surge", "began", at, usual.median, len(people), people)
        self._crowd = max(self._crowd, people, key=len)
        self._calm = 0 if is_above else self._calm + 1
        if self._calm < CALM_READINGS:
            return None
        crowd, self._crowd = self._crowd, ()
        return Finding("surge", "ended", at, usual.median, len(people), crowd)

    def _hour_of(self, at: int) -> PastDays:
        return self._hours[at % DAY // HOUR]

    def state(self) -> dict[str, Any]:
        return {
            "hours": [list(hour.values) for hour in self._hours],
            "counts": list(self._counts),
            "peaks": list(self._peaks),
            "crowd": encode_labels(self._crowd),
            "calm": self._calm,
        }

    def restore(self, state: dict[str, Any]) -> None:
        for hour, values in zip(self._hours, state["hours"], strict=True):
            for value in values:
                hour.learn(int(value))
        self._counts.extend(map(int, state["counts"]))
        self._peaks.extend(map(int, state["peaks"]))
        self._crowd, self._calm = decode_labels(state["crowd"]), int(state["calm"])
