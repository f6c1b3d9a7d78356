"""This machine's clocks. A watch reads the date only here, and tells its sites."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from stream_cliques.pipeline.now import Now

wall_clock = time.time
# Unlike the plain monotonic clock, Linux's BOOTTIME goes on while the machine sleeps.
uptime: Callable[[], float] = (
    partial(time.clock_gettime, time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic
)

LEAST_STEP = 2.0  # seconds; NTP slews a clock that is off by less
ADOPTED_AFTER = 600.0  # seconds for which a step must stand before arrival times follow it
ROWS_A_SECOND = 20_000  # in a backlog no time passes, so a doubtful row's wait is measured in rows


class MachineClock:
    """With `stamps_rows`, the date that it gives ignores a step until that has stood for a while."""

    def __init__(self, stamps_rows: bool, warn: Callable[[str], None]) -> None:
        self._stamps_rows, self._warn = stamps_rows, warn
        self._seconds = self._listened = self._stepped = self._ignored = 0.0
        self._trusted_from = 0.0
        self._started = self._stepped_at = uptime()
        self._offset = wall_clock() - self._started
        self.running = 0.0  # seconds since the watch started

    def now(self, *, is_listening: bool = True) -> Now:
        wall, up = wall_clock(), uptime()
        step, self._offset, self.running = wall - up - self._offset, wall - up, up - self._started
        if abs(step) >= LEAST_STEP:
            self._note_step(step, up)
        elif self._ignored and up >= self._stepped_at + ADOPTED_AFTER:
            self._ignored = 0.0
        is_trusted = is_listening and self._listened >= self._trusted_from
        return Now(wall - self._ignored, self._seconds, self._listened, self._stepped, is_trusted)

    def _note_step(self, step: float, up: float) -> None:
        text = f"this machine's clock has jumped {'ahead' if step > 0 else 'back'} by {abs(step):,.0f} s. "
        if self._stamps_rows:
            self._ignored, self._stepped_at = self._ignored + step, up
            text += f"Arrival times follow it if it stays so for {ADOPTED_AFTER / 60:.0f} minutes."
        else:
            self._stepped += step
            text += "The devices' times are believed as before."
        self._warn(text)

    def listened_for(self, seconds: float) -> None:
        self._seconds += seconds
        self._listened += seconds

    def read_backlog(self, rows: int) -> None:
        self._seconds += rows / ROWS_A_SECOND

    def doubt_silence_for(self, seconds: float) -> None:
        """After a connection, a backlog needs a moment to show."""
        self._trusted_from = self._listened + seconds

    def state(self) -> dict[str, Any]:
        return {"seconds": self._seconds, "listened": self._listened, "stepped": self._stepped}

    def restore(self, state: dict[str, Any]) -> None:
        self._seconds, self._listened, self._stepped = state["seconds"], state["listened"], state["stepped"]
