"""A site's clock, which sorts rows into three kinds by their times.

An outlier is far from what most devices say, and is rejected. A row that is only a little ahead is not due
yet: it waits in the site's buffer, and moves no watermark until its time has come. All other rows are due.
So no single device moves a site's time past this machine's clock, and nothing is lost by that.
"""

import math
from typing import Any

import numpy as np

from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_rows import restored_rows, saved_rows
from stream_cliques.model.times import UNIT, time_text
from stream_cliques.pipeline.clocks.devices import count_devices, device_text, devices_behind
from stream_cliques.pipeline.clocks.jumps import ClockJumpFilter
from stream_cliques.pipeline.clocks.skew import SPREAD, TOLERANCE, VOTERS, DeviceClocks
from stream_cliques.pipeline.now import GRACE_PERIOD
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection


class SiteClock:
    def __init__(self, options: PipelineOptions, outcome: Outcome) -> None:
        self.devices, self._outcome = DeviceClocks(options), outcome
        self.jumps = ClockJumpFilter(self.devices, outcome)
        self._present = 0  # the last moment that is due
        self._skew, self._looked_at = 0.0, -math.inf
        self._has_found_one_ahead = False
        self._unreported: list[Contact] = []  # rows that are ahead, of which nobody has been warned
        self._report_at = 0.0

    @property
    def options(self) -> PipelineOptions:
        """In the feed's unit, once the first time has shown it."""
        return self.devices.options

    # Outliers

    def without_outliers(self, batch: Batch, watermark: int | None) -> list[Batch]:
        """The rows that may go on, of these and of those that were held for a vote."""
        return self._heard([batch] if self.options.max_jump is None else self.jumps.take(batch, watermark))

    def release_held(self, watermark: int | None, *, is_over: bool) -> list[Batch]:
        """Call it as time passes, since a vote waits only so long."""
        return self._heard(self.jumps.release(watermark, is_over=is_over)) if self.jumps.held else []

    def give_up_held(self) -> list[Batch]:
        """All of them, without a vote."""
        return self._heard([batch.with_arrivals(None) for batch in self.jumps.held.pop(len(self.jumps.held))])

    def _heard(self, batches: list[Batch]) -> list[Batch]:
        if batches:
            if not self.devices.has_begun:
                self.devices.begin(batches[0].moment(0) / UNIT, batches[0].style)
            self.devices.hear_rows(batches)
        return batches

    # Rows that are not due yet

    @property
    def limits_time(self) -> bool:
        """Whether a row can be too early. Only a current feed can be compared with this machine's clock."""
        return self.devices.is_current and self.devices.options.max_jump is not None

    @property
    def sorts(self) -> bool:
        """Whether to sort the rows that come together, as a backlog of devices with unequal clocks needs.

        A given lateness says how far out of order rows may be, unless a clock has proved to be ahead.
        """
        return self.limits_time and (self.options.lateness_is_default or self._has_found_one_ahead)

    def present(self, watermark: int | None, *, is_doubted: bool) -> int:
        """The last moment that is due. It is worked out once a second, and whenever it `is_doubted`."""
        devices = self.devices
        if is_doubted or devices.now.seconds >= self._looked_at + GRACE_PERIOD:
            skew = devices.skew(watermark)
            skew = devices.usual_skew if skew is None else skew
            is_slight = skew <= TOLERANCE and (skew >= -TOLERANCE or not self.sorts)
            self._skew, self._looked_at = 0.0 if is_slight else skew, devices.now.seconds
            self._present = self.options.moments(devices.wall + self._skew + TOLERANCE)
        return self._present

    def due_until(self, batch: Batch, watermark: int | None) -> int:
        """The moment up to which the rows of a batch are due."""
        latest = batch.span.latest
        if not self.limits_time:
            return latest
        if latest <= (present := self.present(watermark, is_doubted=latest > self._present)):
            return latest
        # In a backlog many rows are ahead of their site for a moment, and none of them is at fault.
        suspicious = self.options.moments(self.devices.wall + min(0.0, self.devices.usual_skew) + SPREAD)
        if not self._unreported:
            self._report_at = self.devices.now.seconds + GRACE_PERIOD
        self._unreported += batch[np.flatnonzero(batch.ticks > max(present, suspicious) // batch.tick)].rows()
        return present

    def next_deadline(self, *, has_early_rows: bool) -> float | None:
        """The reading of `Now.seconds` at which a held or an early row may next go on."""
        of_held = self.jumps.next_deadline()
        if not (has_early_rows or self._unreported):
            return of_held
        return min(self._looked_at + GRACE_PERIOD, math.inf if of_held is None else of_held)

    @property
    def has_unreported_rows(self) -> bool:
        return bool(self._unreported)

    def has_warning_due(self, *, is_over: bool) -> bool:
        """Wait for other devices first: if they are ahead too, the whole site is, and none is at fault."""
        return bool(self._unreported) and (is_over or self._looked_at >= self._report_at)

    def warn_of_early_rows(self, waiting: list[Contact]) -> None:
        """The other early rows that are `waiting` help to tell which node of a pair is to blame."""
        options, unreported, self._unreported = self.options, self._unreported, []
        present = options.moments(self.devices.wall + max(self._skew, self.devices.usual_skew))
        rows = [row for row in unreported if row.moment > present + options.moments(SPREAD)]
        blamed = devices_behind(row.devices for row in (*rows, *waiting[-VOTERS:]))
        for row in rows:
            self._has_found_one_ahead, devices = True, blamed[row.devices]
            seconds = (row.moment - present) / options.moments(1)
            text = (
                f"the clock of {device_text(devices)} is about {seconds:,.0f} s ahead. Its row at "
                f"{time_text(row.time)} waits until then. Correct that clock, or give --max-jump off to "
                "believe every time."
            )
            self._outcome.warnings.append(
                Notice("contacts from clocks that are ahead", text, devices, seconds)
            )

    def reject_lone_clock(self, early: list[Contact]) -> int | None:
        """Early rows that cannot wait any longer go on, unless one device would take the site to the future.

        Returns the moment after which they have then been rejected.
        """
        future = max(self._present, self.options.moments(self.devices.wall)) + self.options.moments(TOLERANCE)
        ahead, self._unreported = [row for row in early if row.moment > future], []
        if count_devices(row.devices for row in ahead) != 1:
            return None
        self.reject(ahead)
        return future

    def reject(self, rows: list[Contact]) -> None:
        blamed = devices_behind(row.devices for row in rows)
        self._outcome.rejections += [Rejection("ahead", row, blamed[row.devices]) for row in rows]

    # Saving

    def state(self) -> dict[str, Any]:
        return self.devices.state() | {
            "jumps": None if self.options.max_jump is None else self.jumps.state(),
            "present": self._present,
            "skew": self._skew,
            "looked_at": self._looked_at,
            "has_found_one_ahead": self._has_found_one_ahead,
            "unreported": saved_rows(self._unreported),
            "report_at": self._report_at,
        }

    def restore(self, state: dict[str, Any], labels: Labels) -> None:
        self.devices.restore(state)
        if state["jumps"] is not None:
            self.jumps.restore(state["jumps"], labels)
        self._present, self._skew, self._looked_at = state["present"], state["skew"], state["looked_at"]
        self._has_found_one_ahead, self._report_at = state["has_found_one_ahead"], state["report_at"]
        self._unreported = restored_rows(state["unreported"]) if self.limits_time else []
