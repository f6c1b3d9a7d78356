"""The "unusual" rule: learns how many people a site usually has in groups, and says when that changes.

It has no I/O and no clock. Once a minute of event time (less often if Δ is long) it asks who is in a group of
three or more, which is who is in a triangle of open pairs.

Call `advance(t)` before the stream moves to `t`, as often or as seldom as you like: the findings
are the same. `people_at` gets whole seconds that lie after the previous call's time and not after `t`. If it
raises, nothing is lost: call `advance` again.

Each kind of finding alternates "began" and "ended". A surge and a shift can be open together.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any, Self

from stream_cliques.alerts.unusual_base import DAY, HOUR, Finding
from stream_cliques.alerts.unusual_shift import SETTLED_DAYS, ShiftJudge
from stream_cliques.alerts.unusual_surge import SurgeJudge, Tuning
from stream_cliques.errors import ContactError, SettingsError, StateError, shown
from stream_cliques.model.clique import in_order
from stream_cliques.model.saved_values import decode_labels, encode_labels

PeopleAt = Callable[[int], tuple[Any, ...]]

STATE_VERSION = 1
# A reading costs as much as the contacts of a window, so a long window is read less often.
READINGS_A_WINDOW = 5
INTERVALS = (60, 120, 300, 600, 1200, HOUR)
# The first group is seen in waking hours, so days that start this much earlier tend to turn at night.
DAY_STARTS_BEFORE = 4 * HOUR


class UnusualActivity:
    """Finds surges and lasting shifts of group activity at one site. Each kind has its judge.

    It keeps two weeks of hourly peaks, and a silence of any length costs at most about a week of readings.
    """

    def __init__(self, people_at: PeopleAt, delta: float = 0, *, tuning: Tuning | None = None) -> None:
        if not _is_finite(delta) or delta < 0:
            raise SettingsError(f"delta is {shown(delta)}, but must be a number of seconds, zero or more.")
        self._people_at = people_at
        self._interval = max((gap for gap in INTERVALS if gap * READINGS_A_WINDOW <= delta), default=60)
        self._tuning = tuning or Tuning()
        self._surges, self._shifts = SurgeJudge(self._tuning), ShiftJudge()
        self.due: int | None = None  # the time of the next reading
        # The first and the latest reading with a group. A clock that ticks before them teaches nothing.
        self._first: int | None = None
        self._latest = 0
        self._people: tuple[Any, ...] = ()
        self._findings: list[Finding] = []

    @property
    def is_warming_up(self) -> bool:
        """True until a day after the first group. No finding comes before."""
        return self._first is None or self.due is None or self.due <= self._first + DAY

    def advance(self, seconds: float) -> list[Finding]:
        """Take the readings up to `seconds`, and return what they showed. An earlier time does nothing."""
        if not _is_finite(seconds):
            raise ContactError(f"{shown(seconds)} is not a time. Give a finite number of seconds.")
        after = (math.floor(seconds) // self._interval + 1) * self._interval
        if self.due is None:
            self.due = after
        is_empty = False  # only a contact makes a group, and none comes during this call
        while self.due < after:
            if not is_empty:
                self._people = self._people_at(self.due)
                is_empty = not self._people
            if is_empty and (self._first is None or self.due - self._latest > (SETTLED_DAYS + 1) * DAY):
                self.due = after
            else:
                self._read(self.due)
                self.due += self._interval
        findings, self._findings = self._findings, []
        return findings

    def skip_to(self, seconds: int) -> None:
        """Leave out the readings before that time."""
        self.due = max(self.due or seconds, seconds) // self._interval * self._interval

    def _read(self, at: int) -> None:
        if self._people:
            self._latest = at
            if self._first is None:
                self._first = at
        if self._first is None:
            return
        if (at - self._first + DAY_STARTS_BEFORE) % DAY == 0 and (
            shift := self._shifts.end_day(at, DAY // self._interval)
        ):
            self._findings.append(shift)
        self._shifts.read(self._people)
        # A holiday or an outage would otherwise push out all that was learned.
        learns = at - self._latest <= DAY
        if surge := self._surges.read(at, self._people, learns=learns, reports=at >= self._first + DAY):
            self._findings.append(surge)

    def state(self) -> dict[str, Any]:
        """All that the detector remembers, as values that JSON can hold."""
        return {
            "version": STATE_VERSION,
            "interval": self._interval,
            "tuning": list(self._tuning),
            "due": self.due,
            "first": self._first,
            "latest": self._latest,
            "people": encode_labels(self._people),
            "surges": self._surges.state(),
            "shifts": self._shifts.state(),
            "findings": [asdict(each) | {"members": encode_labels(each.members)} for each in self._findings],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], people_at: PeopleAt) -> Self:
        """A detector that goes on exactly where `state()` left off."""
        try:
            if state["version"] != STATE_VERSION:
                raise ValueError(f"version {shown(state['version'])} is not {STATE_VERSION}")
            detector = cls(people_at, state["interval"] * READINGS_A_WINDOW, tuning=Tuning(*state["tuning"]))
            UnusualActivity._restore(detector, state)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise StateError(
                f"the saved baseline of an unusual rule is damaged or from another version ({error!r}). "
                "Restore the state from a backup, or start without it and let the rule learn again."
            ) from error
        return detector

    def _restore(self, state: dict[str, Any]) -> None:
        self.due, self._first = (None if state[key] is None else int(state[key]) for key in ("due", "first"))
        self._latest, self._people = int(state["latest"]), decode_labels(state["people"])
        self._surges.restore(state["surges"])
        self._shifts.restore(state["shifts"])
        self._findings = [
            Finding(**each | {"members": decode_labels(each["members"])}) for each in state["findings"]
        ]


def people_in_triangles(pairs: Iterable[tuple[Any, Any]]) -> tuple[Any, ...]:
    near: defaultdict[Any, set[Any]] = defaultdict(set)
    for u, v in pairs:
        near[u].add(v)
        near[v].add(u)
    people = [node for node, others in near.items() if any(not others.isdisjoint(near[n]) for n in others)]
    return in_order(people) if people else ()


def _is_finite(value: Any) -> bool:
    try:
        return not isinstance(value, bool) and math.isfinite(value)
    except (TypeError, OverflowError):
        return False
