"""One site as a state machine. The same calls always give the same events.

rows -> clock (outliers, rows that are not due) -> timeline (lateness, order, pairing) -> search -> events
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Self

from stream_cliques.alerts.mutes import Mute
from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.clock import FIRST_DATE
from stream_cliques.model.labels import Labels
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.model.times import UNIT, time_text
from stream_cliques.pipeline import checkpoint
from stream_cliques.pipeline.checkpoint import Activity, SiteTime, Summary
from stream_cliques.pipeline.clocks.devices import device_text
from stream_cliques.pipeline.clocks.site_clock import SiteClock
from stream_cliques.pipeline.clocks.skew import SPREAD
from stream_cliques.pipeline.forgetting import stand_ins_in
from stream_cliques.pipeline.idle import IdleTimer
from stream_cliques.pipeline.migrations import upgraded_site
from stream_cliques.pipeline.now import GRACE_PERIOD, Now
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection
from stream_cliques.pipeline.recovery import Recovery
from stream_cliques.pipeline.site_search import SiteSearch
from stream_cliques.pipeline.timeline import Timeline

MOST_EARLY = 100_000  # rows that wait for their own time


class Site:
    """It takes batches that have been numbered by `labels`, which it may share with other sites."""

    def __init__(self, name: str | None, options: PipelineOptions, labels: Labels) -> None:
        self.name, self._labels = name, labels
        self._outcome = Outcome()
        self._mutes: Collection[Mute] = ()
        self._stand_ins = frozenset[str]()
        self._earlier_counts: Counter[str] = Counter()  # from before the site last began afresh
        self._recovery = Recovery()
        self._start(SiteClock(options, self._outcome))

    def _start(self, clock: SiteClock) -> None:
        self.clock, self._idle = clock, IdleTimer(clock.devices, self._outcome)
        self._start_search()

    def _start_search(self) -> None:
        self.options = options = self.clock.options
        self.search = SiteSearch(self.name, options, self._labels, self._outcome, self._stand_ins)
        self.timeline = Timeline(self.search, options, self._labels, self._outcome)
        if self._mutes:
            self.mute(self._mutes)

    @property
    def watermark(self) -> int | None:
        """The site's time: all rows before this moment have been searched."""
        return self.timeline.position

    @property
    def newest(self) -> int | None:
        """The moment of the latest row that was in time."""
        return self.timeline.newest

    # Rows

    def feed(self, batch: Batch, now: Now) -> None:
        """Take checked rows of this site, which arrived at `now`."""
        self._recovery.rows += len(batch)
        self._tell_time(now)
        if (row := self._first_of_the_present(batch)) is not None:
            self._return_from_the_future(row)
        self._admit(self.clock.without_outliers(batch, self.timeline.watermark))
        self.timeline.release()

    def _tell_time(self, now: Now) -> None:
        self.clock.devices.see(now)
        if self.options.retain:
            self.search.alerting.wall = self.options.moments(self.clock.devices.wall)

    def _admit(self, batches: list[Batch]) -> None:
        clock = self.clock
        if clock.options is not self.options:  # the first time has shown the feed's unit
            self._start_search()
            self._tell_time(clock.devices.now)
        self._use_default_lateness(batches)
        for batch in batches:
            due_until = clock.due_until(batch, self.timeline.watermark)
            if self.timeline.admit(batch.in_time_order() if clock.sorts else batch, due_until):
                self._idle.reset()
            if clock.limits_time:
                self._look_at_early_rows(is_over=False)

    def _use_default_lateness(self, batches: Sequence[Batch] = ()) -> None:
        """It is for a feed of current times, and in a dry run any dates were current once."""
        options = self.options
        were_current = options.is_dry_run and any(
            len(batch) and batch.span.latest >= options.moments(FIRST_DATE) for batch in batches
        )
        if options.lateness_is_default and (self.clock.devices.is_current or were_current):
            self.timeline.lateness = options.moments(SPREAD)

    def _look_at_early_rows(self, *, is_over: bool) -> None:
        """Let those count whose time has come, and warn of the clocks of the others."""
        clock, timeline, options = self.clock, self.timeline, self.options
        if not (timeline.has_early_rows or clock.has_unreported_rows):
            return
        present = clock.present(timeline.watermark, is_doubted=is_over)
        if clock.has_warning_due(is_over=is_over):
            clock.warn_of_early_rows(timeline.early_rows())
        # With little lateness, such a row must wait until it can make nobody late.
        due_until = present - max(0, options.moments(SPREAD) - timeline.lateness)
        if is_over or (len(timeline.buffer) > MOST_EARLY and timeline.count_early_rows() > MOST_EARLY):
            may_harm = not is_over or options.has_state_file
            if may_harm and (future := clock.reject_lone_clock(timeline.early_rows())) is not None:
                timeline.buffer.drop_after(future)
            due_until = timeline.buffer.latest or due_until
        if timeline.make_due(due_until):
            self._idle.reset()

    def hear(self, heartbeat: Heartbeat, now: Now) -> None:
        """Note messages that gave no row. They show that their device lives, and what time that device has.

        Those that told no time count at the site's present.
        """
        devices, device, moments, present = (
            self.clock.devices,
            heartbeat.device,
            heartbeat.moments,
            self.newest,
        )
        self._tell_time(now)
        if devices.is_current:
            present = self.search.main.rounded_down(self.options.moments(devices.wall))
            moments = [each for each in moments if each <= present + self.options.moments(SPREAD)]
            if moments and device is not None:
                devices.hear(device, moments[-1])
        moments = moments or ([] if present is None else [present])
        if moments and self.search.alerting.monitors and not heartbeat.is_unusable:
            self.search.last_seen.hear(device, moments)

    # Coming back from the future

    def _first_of_the_present(self, batch: Batch) -> Contact | None:
        options, watermark, style = self.options, self.timeline.watermark, self.search.scaler.style
        if watermark is None or (options.max_jump is None and not options.arrival_time):
            return None
        if style is None or (style is not batch.style and style.family != batch.style.family):
            return None
        is_between_inputs = self.newest is None
        if is_between_inputs:  # the end of the last one has moved time on past its last window
            watermark -= options.settings.delta + 2 * (options.settings.first_step or UNIT)
        return self.clock.devices.first_of_the_present(batch, watermark, is_between_inputs)

    def _return_from_the_future(self, first: Contact) -> None:
        """End all that is open in the future, as the end of an input does, and begin again at the present."""
        left_at, now = time_text(self.search.main.time(self.timeline.watermark or 0)), self.clock.devices.now
        early, held = self.timeline.early_rows(), self.clock.give_up_held()
        self.clock.reject(early + [row for batch in held for row in batch.rows()])
        if early:
            self.timeline.buffer.drop_after(early[0].moment - 1)
        self._close()
        self._earlier_counts = self.counts()
        sources = "this machine's clock"
        if not self.options.arrival_time:
            sources += f" and {device_text(first.devices)}"
        text = (
            f"time had run ahead to {left_at}, but by {sources} it is {time_text(first.time)}. The groups "
            "that were open have been closed, and time goes on from the present."
        )
        self._outcome.warnings.append(Notice("returns from the future", text))
        self._start(SiteClock(self.options, self._outcome))
        self.clock.devices.begin(first.number, first.style)
        self.clock.jumps.begin_at(first.moment)
        self._tell_time(now)
        self.timeline.begin_at(
            first.moment - max(self.options.lateness, self.options.moments(SPREAD)), first.style
        )

    def _close(self) -> None:
        self.timeline.flush()
        self.finish()
        self.search.report_all()

    def begin_afresh(self) -> None:
        """Recover from an unexpected error: close all that can still be closed, and go on as a new site."""
        counts, now = self._earlier_counts, None
        # Whatever is broken may raise again in any of these steps, and the others are still worth trying.
        with suppress(Exception):
            now = None if self.watermark is None else self.search.main.time(self.watermark)
        with suppress(Exception):
            self.stop_waiting_for_clocks()
        with suppress(Exception):
            self._close()
        with suppress(Exception):
            counts = self.counts()
        self.cancel_search()
        self._earlier_counts = self._recovery.settle(counts, self._outcome, now)
        self._start(SiteClock(self.options, self._outcome))

    def cancel_search(self) -> None:
        if self.search.enumerator is not None:
            self.search.enumerator.cancel()

    # Time

    def advance(self, now: Now) -> None:
        """Let time pass."""
        self._tell_time(now)
        self._admit(self.clock.release_held(self.timeline.watermark, is_over=False))
        if self.clock.limits_time:
            self._look_at_early_rows(is_over=False)
        self.timeline.release()
        held_since = self.clock.jumps.held_since
        if self.options.is_live and (held_since is None or now.seconds >= held_since + GRACE_PERIOD):
            self._idle.move_time(self.timeline)

    def next_deadline(self) -> float | None:
        """The reading of `Now.seconds` at which `advance` is next worth calling."""
        idle = self._idle.next_deadline() if self.options.is_live else None
        if idle is not None and (held_since := self.clock.jumps.held_since) is not None:
            idle = max(idle, held_since + GRACE_PERIOD)
        has_early_rows = self.clock.limits_time and self.timeline.has_early_rows
        if (of_clock := self.clock.next_deadline(has_early_rows=has_early_rows)) is None:
            return idle
        return of_clock if idle is None else min(idle, of_clock)

    def play_until(self, moment: int, now: Now, is_all_read: bool) -> None:
        """For --speed, under which rows are read ahead and wait in the buffer."""
        self._tell_time(now)
        self.timeline.play_until(moment, is_all_read=is_all_read)

    def stop_waiting_for_clocks(self) -> None:
        """No further rows will come to vote on a clock."""
        self._admit(self.clock.release_held(self.timeline.watermark, is_over=True))
        if self.clock.limits_time:
            self._look_at_early_rows(is_over=True)

    def flush(self, now: Now) -> None:
        """The input has ended, so no row waits any longer."""
        self._tell_time(now)
        self.stop_waiting_for_clocks()
        self.timeline.release()
        self.timeline.flush()

    def finish(self, input_end: int | None = None) -> None:
        """After `flush`, end every group. A later input can go on once all has been taken.

        `input_end` is the last moment of the whole input, until which this site may have been silent.
        """
        self.search.finish(self.search.input_end if input_end is None else input_end)

    # Results

    def take(self) -> Outcome:
        """All that has come of the calls so far. While `search.is_behind`, there is more."""
        search, outcome = self.search, self._outcome
        was_behind, was_closed = search.is_behind, search.is_closed
        search.report()
        if search.enumerator is not None and (long_search := search.enumerator.take_long_search()):
            outcome.searches.append(long_search.run)
        if was_behind and not search.is_behind:
            self._idle.look_again()
        if outcome.rejections:
            outcome.rejections = list(map(self._explained, outcome.rejections))
        if outcome.warnings:  # nobody can correct the clock of someone who was forgotten
            kept = (each for each in outcome.warnings if self._stand_ins.isdisjoint(each.devices))
            outcome.warnings = [each._replace(site=self.name) for each in kept]
        if was_closed and not search.is_closed:
            self.timeline.start_again()
        if outcome.events or outcome.messages or outcome.rejections:
            self._recovery.note(outcome)
        return outcome.take()

    def _explained(self, rejection: Rejection) -> Rejection:
        """With the site's name, and how far the row's clock is off."""
        present, devices = None, self.clock.devices
        if rejection.cause == "late":
            present = rejection.watermark + self.timeline.lateness
        elif rejection.cause == "ahead":
            present = self.options.moments(devices.wall) if devices.is_current else self.newest
        error = None if present is None else (rejection.row.moment - present) / self.options.moments(1)
        return rejection._replace(row=rejection.row._replace(site=self.name), clock_error=error)

    def counts(self) -> Counter[str]:
        """What became of the rows that were not rejected. `received` counts the contacts made of them."""
        counts = self.search.counts()
        counts.update(self.timeline.counts)
        counts.update(self._earlier_counts)
        counts["waiting"] += len(self.timeline.buffer) + len(self.clock.jumps.held)
        return counts

    @property
    def activity(self) -> Activity:
        if self.search.has_news or self._outcome.events or self._outcome.messages:
            return Activity.URGENT
        is_idle = self.timeline.is_empty and not self.clock.jumps.held and self.search.is_idle
        return Activity.IDLE if is_idle else Activity.OPEN

    @property
    def time(self) -> SiteTime | None:
        if self.watermark is None:
            return None
        return SiteTime(self.watermark, self.search.main.style, self.options.per_second)

    # Orders

    def mute(self, mutes: Collection[Mute]) -> None:
        """Hold back the alerts that these cover, until told otherwise."""
        self._mutes = mutes
        self.search.alerting.mute(lambda rule: any(mute.covers(rule, self.name) for mute in mutes))

    def reconfigure(self, options: PipelineOptions) -> None:
        """Go on as a site that was saved and opened with other options would."""
        data = self.to_bytes()
        self.cancel_search()
        self._restore(data, options)

    def forget_last_seen(self, before: float) -> bool:
        """For `--retain`, since a quiet site's own time stands still. Returns whether anything has gone."""
        if self.newest is not None and self.newest / UNIT >= before:
            return False
        size = len(self.search.last_seen)
        if self.activity == Activity.IDLE:
            self.search.alerting.forget_last_seen(int(before * UNIT))
        return self.clock.devices.forget_devices(before) or len(self.search.last_seen) < size

    # Saving

    def nodes(self) -> Iterator[int]:
        """Those whose labels the table must keep."""
        yield from self.clock.jumps.held.nodes()
        yield from self.timeline.nodes()
        yield from self.search.nodes()

    def to_bytes(self) -> bytes:
        search, tables = self.search.state()
        document = {
            "clock": self.clock.state(),
            "idle": self._idle.state(),
            "timeline": self.timeline.state(),
            "search": search,
            "earlier_counts": self._earlier_counts,
            "outcome": self._outcome.state(),
        }
        return checkpoint.packed(Summary(self.activity, self.counts(), self.time).saved(), document, tables)

    @classmethod
    def from_bytes(cls, data: bytes, name: str | None, options: PipelineOptions, labels: Labels) -> Self:
        """The options may differ from those with which it was saved, but for the search's settings."""
        site = cls.__new__(cls)  # a new site's searches would only be thrown away
        vars(site).update(name=name, _labels=labels, _mutes=())
        Site._restore(site, upgraded_site(data), options)
        return site

    def _restore(self, data: bytes, options: PipelineOptions) -> None:
        _, document, tables = checkpoint.unpacked(data, options.reading.zone)
        self._stand_ins = stand_ins_in(data)
        self._outcome = Outcome.restored(document["outcome"])
        self._earlier_counts = Counter(document["earlier_counts"])
        clock = SiteClock(options, self._outcome)
        clock.restore(document["clock"], self._labels)
        self._start(clock)
        self._tell_time(clock.devices.now)
        self._use_default_lateness()
        self.search.restore(document["search"], tables)
        self.timeline.restore(document["timeline"])
        self._idle.restore(document["idle"])
        self._follow_new_clock_options(had_jump_filter=document["clock"]["jumps"] is not None)
        self._recovery = Recovery()
        self._recovery.resume(
            self.counts(), self._outcome, self.search.open_incidents(), self.search.sent_incidents()
        )

    def _follow_new_clock_options(self, *, had_jump_filter: bool) -> None:
        """Rows that waited for a clock go on, if clocks are no longer checked."""
        clock, timeline = self.clock, self.timeline
        if not had_jump_filter:
            clock.jumps.begin_at(timeline.watermark if self.newest is None else self.newest)
        if self.options.max_jump is None and clock.jumps.held:
            self._admit(clock.give_up_held())
        if not clock.limits_time and timeline.has_early_rows:
            timeline.make_due(timeline.buffer.latest or 0)
        if not self.search.is_closed:
            self.timeline.release()
