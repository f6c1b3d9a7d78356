"""The idle timer, which lets a site's time follow the clock while its feed is silent.

The watermark moves only to moments at which something can happen, so a pause that ends nothing makes no one
late.
"""

from bisect import bisect_right
from typing import Any

from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.clocks.skew import DeviceClocks
from stream_cliques.pipeline.now import GRACE_PERIOD
from stream_cliques.pipeline.outcome import Notice, Outcome
from stream_cliques.pipeline.timeline import Timeline


class IdleTimer:
    def __init__(self, clock: DeviceClocks, outcome: Outcome) -> None:
        self._clock, self._outcome = clock, outcome
        self._last_row = 0.0
        self._due: float | None = None  # both are readings of `Now.listened`
        self._foreseen: list[int] | None = None  # the moments that matter, by the runs that are open

    def reset(self) -> None:
        """A row has come."""
        self._last_row = self._clock.now.listened
        self.look_again()

    def look_again(self) -> None:
        """The runs have changed."""
        idle = self._clock.options.idle
        self._foreseen = None
        self._due = None if idle is None else self._last_row + idle

    def next_deadline(self) -> float | None:
        if self._due is None:
            return None
        now = self._clock.now
        return now.seconds + max(self._due - now.listened, 0.0 if now.trusts_silence else GRACE_PERIOD)

    def move_time(self, timeline: Timeline) -> None:
        """Move the watermark as far as the silence so far allows, but not to a row that is not due yet."""
        now, options = self._clock.now, self._clock.options
        if self._due is None or options.idle is None or not now.trusts_silence:
            return
        if (silent_for := now.listened - self._last_row - options.idle) < -1e-6:
            return
        self._due, second, early = None, UNIT * options.per_second, timeline.first_early_moment()
        while (newest := timeline.newest) is not None:
            goal = newest + int(max(0.0, silent_for) * second) - timeline.lateness
            ahead = self._moments_ahead(timeline, newest, goal, float("inf") if early is None else early - 1)
            if not (passed := [moment for moment in ahead if moment <= goal]):
                self._due = now.listened + (min(ahead) - goal) / second if ahead else None
                break
            if timeline.move_to(max(passed)):
                self._foreseen = None
        if self._due is None and early is not None:
            self._due = now.listened + GRACE_PERIOD

    def _moments_ahead(self, timeline: Timeline, newest: int, goal: int, last: float) -> list[int]:
        """Those that matter next: the last one up to the goal, the first one after it, and the deadlines."""
        if self._foreseen is None:
            self._foreseen = self._foresee(timeline, newest)
        if not self._foreseen:
            return []
        watermark = timeline.watermark or 0
        passed, coming = (
            bisect_right(self._foreseen, min(goal, last)),
            bisect_right(self._foreseen, watermark),
        )
        due = [*self._foreseen[max(coming, passed - 1) : max(coming, passed) + 1], *timeline.deadlines()]
        return [moment for moment in due if watermark < moment <= last]

    def _foresee(self, timeline: Timeline, newest: int) -> list[int]:
        moments = {newest} | timeline.coming_moments()
        if self._clock.is_current or not self._clock.options.idle_is_default:
            return sorted(moments)
        if len(moments) > 1 or timeline.buffer:
            text = (
                "the feed is silent, but its times are not this machine's, so its groups stay open. "
                "Give --idle to let them close."
            )
            self._outcome.warnings.append(Notice("silences", text))
        return []

    def state(self) -> dict[str, Any]:
        idle, has_warned = self._clock.options.idle, self._foreseen == []
        return {"last_row": self._last_row, "due": self._due, "idle": idle, "has_warned": has_warned}

    def restore(self, state: dict[str, Any]) -> None:
        self._last_row = state["last_row"]
        self.look_again()
        if state["idle"] == self._clock.options.idle and state["due"] is not None:
            self._due = state["due"]
        elif state["has_warned"] and self._clock.options.idle_is_default:
            self._due, self._foreseen = None, []
