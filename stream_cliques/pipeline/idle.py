"""Lets a site's time follow the clock while its feed is silent.

Time moves only to moments at which something can happen, so a pause that ends nothing makes no one late.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from typing import Any, Protocol

from stream_cliques.engine.contract import NEVER
from stream_cliques.model.ticks import Extras
from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.clocks.site_clock import SiteClock
from stream_cliques.pipeline.now import PATIENCE
from stream_cliques.pipeline.outcome import Notice, Outcome
from stream_cliques.stream.stream import Stream


class Timeline(Protocol):
    """The part of a site whose time is moved."""

    @property
    def newest(self) -> int | None: ...

    @property
    def reached(self) -> int | None: ...

    @property
    def lateness(self) -> int: ...

    @property
    def has_waiting_rows(self) -> bool: ...

    def coming_moments(self) -> set[int]:
        """When results could be reported if no row came."""

    def deadlines(self) -> Iterable[int | None]:
        """Further moments that matter, which may change as time moves."""

    def move_to(self, moment: int) -> bool:
        """Returns whether that has let contacts go on."""


class Silence:
    def __init__(self, clock: SiteClock, outcome: Outcome) -> None:
        self._clock, self._outcome = clock, outcome
        self._heard = 0.0
        self._due: float | None = None  # both are readings of `Now.listened`
        self._foreseen: list[int] | None = None

    def broken(self) -> None:
        self._heard = self._clock.now.listened
        self.look_again()

    def look_again(self) -> None:
        """The runs have changed."""
        idle = self._clock.options.idle
        self._foreseen, self._due = None, None if idle is None else self._heard + idle

    def next_deadline(self) -> float | None:
        if self._due is None:
            return None
        now = self._clock.now
        return now.seconds + max(self._due - now.listened, 0.0 if now.trusts_silence else PATIENCE)

    def keep_time(self, timeline: Timeline, until: int | None) -> None:
        """Time does not pass `until`, where an early row waits."""
        now, options = self._clock.now, self._clock.options
        if self._due is None or options.idle is None or not now.trusts_silence:
            return
        if (silent_for := now.listened - self._heard - options.idle) < -1e-6:
            return
        self._due, second = None, UNIT * options.per_second
        while (newest := timeline.newest) is not None:
            clock = newest + int(max(0.0, silent_for) * second) - timeline.lateness
            ahead = self._moments_ahead(timeline, newest, clock, until)
            if not (passed := [moment for moment in ahead if moment <= clock]):
                self._due = now.listened + (min(ahead) - clock) / second if ahead else None
                break
            if timeline.move_to(max(passed)):
                self._foreseen = None
        if self._due is None and until is not None:
            self._due = now.listened + PATIENCE

    def _moments_ahead(self, timeline: Timeline, newest: int, clock: int, until: int | None) -> list[int]:
        if self._foreseen is None:
            self._foreseen = self._foresee(timeline, newest)
        if not self._foreseen:
            return []
        reached, last = timeline.reached or 0, float("inf") if until is None else until
        passed, coming = bisect_right(self._foreseen, min(clock, last)), bisect_right(self._foreseen, reached)
        due = [*self._foreseen[max(coming, passed - 1) : max(coming, passed) + 1], *timeline.deadlines()]
        return [moment for moment in due if moment is not None and reached < moment <= last]

    def _foresee(self, timeline: Timeline, newest: int) -> list[int]:
        moments = {newest} | timeline.coming_moments()
        if self._clock.is_current or not self._clock.options.idle_is_default:
            return sorted(moments)
        if len(moments) > 1 or timeline.has_waiting_rows:
            text = (
                "the feed is silent, but its times are not this machine's, so its groups stay open. "
                "Give --idle to let them close."
            )
            self._outcome.warnings.append(Notice("silences", text))
        return []

    def state(self) -> list[Any]:
        return [self._heard, self._due, self._clock.options.idle, self._foreseen == []]

    def restore(self, state: list[Any]) -> None:
        self._heard, due, idle, has_warned = state
        self.look_again()
        if idle == self._clock.options.idle and due is not None:
            self._due = due
        elif has_warned and self._clock.options.idle_is_default:
            self._due, self._foreseen = None, []


def coming_moments(stream: Stream) -> set[int]:
    """When results could be reported if no contact came. It goes by the runs, and lists no clique."""
    if not (runs := stream.driver.runs()):
        return set()
    degree = Counter(chain.from_iterable(run[:2] for run in runs))
    spans = {(min(degree[u], degree[v]) + 1, since, end) for u, v, since, end in runs}
    instants: set[int] = set()
    for size, delay, is_reported in stream.driver.interests():
        long_enough = {
            (since + delay, end) for most, since, end in spans if most >= size and since + delay <= end
        }
        instants.update(instant for span in long_enough for instant in span[not is_reported :])
    return _moments_after(instants, stream)


def ripening_moments(stream: Stream) -> set[int]:
    """When contacts that last may next meet a people rule."""
    is_lasting = stream.gate.extras & Extras.LASTING and stream.driver.has_started
    return _moments_after({stream.driver.engine.next_ripening()}, stream) if is_lasting else set()


def _moments_after(instants: set[int], stream: Stream) -> set[int]:
    # The default step is 0 from the first fractional time on, and a given step rounds the clock down.
    step, tick = stream.settings.first_step, stream.driver.scale.tick
    waits = (step - 1, 2 * step - 1) if stream.settings.step else (0, step)
    return {stream.just_after(instant * tick + wait) for instant in instants - {NEVER} for wait in waits}
