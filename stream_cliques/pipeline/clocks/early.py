"""On a feed of current times, a row that is ahead of its site's clock waits until its time has come.

So no single device moves a site's time past this machine's clock, and nothing is lost by that. In a backlog
the site's clock is where most of its devices are, and rows go on in order of time.
"""

from collections.abc import Callable
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
from sortedcontainers import SortedKeyList

from stream_cliques.model.batch import Batch, Contact, rows_before
from stream_cliques.model.saved_rows import restored_contact, saved_contact
from stream_cliques.model.times import time_text
from stream_cliques.pipeline.clocks.devices import count_devices, device_text, devices_behind
from stream_cliques.pipeline.clocks.site_clock import SPREAD, TOLERANCE, VOTERS, SiteClock
from stream_cliques.pipeline.now import PATIENCE
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection

MOST_EARLY = 100_000  # rows that wait at one site


class EarlyRows:
    def __init__(self, clock: SiteClock, outcome: Outcome, reached: Callable[[], int | None]) -> None:
        self._clock, self._outcome, self._reached = clock, outcome, reached
        self._has_seen_one_ahead = False
        self._waiting: SortedKeyList[Contact, int] = SortedKeyList(key=attrgetter("moment"))
        self._unreported: list[Contact] = []
        self._report_at = 0.0
        self._limit, self._limit_at = 0, -np.inf  # the last moment that may pass, and when that was found

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def earliest(self) -> int | None:
        return self._waiting[0].moment if self._waiting else None

    @property
    def _sorts(self) -> bool:
        """A given lateness says how far out of order rows may be, unless a clock has proved to be ahead."""
        return self._clock.options.lateness_is_default or self._has_seen_one_ahead

    def next_deadline(self) -> float | None:
        return self._limit_at + PATIENCE if self._waiting or self._unreported else None

    def take(self, rows: Batch | None, *, is_over: bool = False) -> list[Batch]:
        """The rows that may go on, of these and of those that wait. Call it with none as time passes."""
        clock, options = self._clock, self._clock.options
        if not clock.is_current or options.max_jump is None:
            return _merged(rows, self.give_up() if self._waiting else [])  # an earlier run may have left some
        is_beyond = rows is not None and rows.newest_tick * rows.tick > self._limit
        if is_over or is_beyond or clock.now.seconds >= self._limit_at + PATIENCE:
            self._look_at_clock(is_over)
        rows = None if rows is None else self._without_early(rows)
        if not self._waiting:
            return [] if rows is None else [rows]
        # One that waited goes with the others, or alone once it can make nobody late.
        has_margin = options.lateness_is_default
        through = self._limit - (0 if has_margin else max(0, options.moments(SPREAD) - options.lateness))
        if rows is not None:
            through = max(through, rows.newest_tick * rows.tick)
        due = self._waiting[: self._waiting.bisect_key_right(through)]
        del self._waiting[: len(due)]
        if is_over or len(self) > MOST_EARLY:
            due += self._without_lone_clock(self.give_up(), may_harm=not is_over or options.has_state_file)
        return _merged(rows, due)

    def _look_at_clock(self, is_over: bool) -> None:
        clock, seconds = self._clock, self._clock.now.seconds
        if (lead := clock.lead(self._reached())) is None:
            lead = clock.usual_lead
        if lead <= TOLERANCE and (lead >= -TOLERANCE or not self._sorts):
            lead = 0.0
        self._limit, self._limit_at = clock.options.moments(clock.wall + lead + TOLERANCE), seconds
        # Wait for other devices before warning: if they are ahead too, the whole site is, and none is at
        # fault.
        if self._unreported and (is_over or seconds >= self._report_at):
            self._report(clock.options.moments(clock.wall + max(lead, clock.usual_lead)))

    def _report(self, present: int) -> None:
        second = self._clock.options.moments(1)
        rows, self._unreported = (
            [row for row in self._unreported if row.moment > present + SPREAD * second],
            [],
        )
        blamed = devices_behind(row.devices for row in (*rows, *self._waiting[-VOTERS:]))
        for row in rows:
            self._has_seen_one_ahead, device = True, blamed[row.devices]
            seconds = (row.moment - present) / second
            text = (
                f"the clock of {device_text(device)} is about {seconds:,.0f} s ahead. Its row at "
                f"{time_text(row.time)} waits until then. Correct that clock, or give --max-jump off to "
                "believe every time."
            )
            self._outcome.warnings.append(
                Notice("contacts from clocks that are ahead", text, device, seconds)
            )

    def _without_early(self, rows: Batch) -> Batch | None:
        if rows.newest_tick * rows.tick > self._limit:
            is_early = rows.ticks > self._limit // rows.tick
            if not self._unreported:
                self._report_at = self._clock.now.seconds + PATIENCE
            self._waiting.update(early := rows[np.flatnonzero(is_early)].rows())
            self._unreported += early
            if is_early.all():
                return None
            rows = rows[np.flatnonzero(~is_early)]
        if self._sorts and len(rows) > 1 and (rows.ticks[1:] < rows.ticks[:-1]).any():
            return rows[np.argsort(rows.ticks, kind="stable")]
        return rows

    def give_up(self) -> list[Contact]:
        rows, self._unreported = list(self._waiting), []
        self._waiting.clear()
        return rows

    def _without_lone_clock(self, rows: list[Contact], *, may_harm: bool) -> list[Contact]:
        """Rows that cannot wait any longer go on, unless one device would take the site into the future."""
        options = self._clock.options
        future = max(self._limit, options.moments(self._clock.wall)) + options.moments(TOLERANCE)
        ahead = [row for row in rows if row.moment > future]
        if not may_harm or count_devices(row.devices for row in ahead) != 1:
            return rows
        blamed = devices_behind(row.devices for row in ahead)
        self._outcome.rejections += [Rejection("ahead", row, blamed[row.devices]) for row in ahead]
        return rows[: -len(ahead)]

    def state(self) -> dict[str, Any]:
        return {
            "was_ahead": self._has_seen_one_ahead,
            "waiting": list(map(saved_contact, self._waiting)),
            "unreported": list(map(saved_contact, self._unreported)),
            "times": [self._report_at, self._limit, self._limit_at],
        }

    def restore(self, state: dict[str, Any], site: str | None) -> None:
        self._has_seen_one_ahead = state["was_ahead"]
        self._waiting.update(restored_contact(fields, site) for fields in state["waiting"])
        self._unreported = [restored_contact(fields, site) for fields in state["unreported"]]
        self._report_at, self._limit, self._limit_at = state["times"]


def _merged(contacts: Batch | None, rows: list[Contact]) -> list[Batch]:
    """Each of the rows, which are in order, goes before the first of the contacts that is later."""
    if contacts is None or not rows:
        return list(Batch.from_rows(rows)) if contacts is None else [contacts]
    newest, merged, done = np.maximum.accumulate(contacts.ticks), [], 0
    for place, alike in groupby(rows, lambda row: rows_before(newest, contacts.tick, row.moment + 1)):
        merged += [contacts[done:place], *Batch.from_rows(list(alike))]
        done = place
    return [each for each in (*merged, contacts[done:]) if len(each)]
