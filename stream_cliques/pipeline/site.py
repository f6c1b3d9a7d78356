"""The site, which a watch and a cluster's worker both drive. The same calls always give the same events."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.model.saved_rows import restored_contact
from stream_cliques.model.times import INT, UNIT, time_text
from stream_cliques.pipeline.checkpoint import Activity, SiteTime, Summary, packed, unpacked
from stream_cliques.pipeline.clocks.devices import device_text, devices_behind
from stream_cliques.pipeline.clocks.early import EarlyRows
from stream_cliques.pipeline.clocks.jumps import ClockJumpFilter
from stream_cliques.pipeline.clocks.site_clock import SPREAD, SiteClock
from stream_cliques.pipeline.enumerator import Beside
from stream_cliques.pipeline.finder import Finder
from stream_cliques.pipeline.forgetting import stand_ins_in
from stream_cliques.pipeline.idle import Silence
from stream_cliques.pipeline.intake import intake_for
from stream_cliques.pipeline.migrations import mend_after_forget, upgraded
from stream_cliques.pipeline.now import PATIENCE, Now
from stream_cliques.pipeline.options import SiteOptions
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection
from stream_cliques.pipeline.recovery import Debts


class Site:
    """`beside` runs a long listing of cliques on a thread. Without it, `take` does that work itself."""

    _is_muted: Callable[[str], bool] | None = None

    def __init__(self, name: str | None, options: SiteOptions, beside: Beside | None = None) -> None:
        self.name, self._beside = name, beside
        self._outcome = Outcome()
        self._forgotten = frozenset[str]()
        self._earlier_counts: Counter[str] = Counter()  # from before the site last began afresh
        self._debts = Debts()
        self._start(SiteClock(options))

    def _start(self, clock: SiteClock) -> None:
        self.clock, outcome = clock, self._outcome
        self._leaps = (
            None if clock.options.max_jump is None else ClockJumpFilter(clock, outcome, lambda: self.reached)
        )
        self._early = EarlyRows(clock, outcome, lambda: self.reached)
        self._silence = Silence(clock, outcome)
        self._start_search()

    def _start_search(self) -> None:
        clock = self.clock
        self._options = options = clock.options
        self.finder = Finder(
            self.name,
            options,
            self._outcome,
            lambda: options.moments(clock.wall),
            self._beside,
            self._forgotten,
        )
        self._intake = intake_for(self.finder, options, self._outcome)
        if self._is_muted is not None:
            self.mute(self._is_muted)

    @property
    def reached(self) -> int | None:
        """The site's time: the moment before which a row is late."""
        return self._intake.reached

    @property
    def newest(self) -> int | None:
        """The moment of the latest row that was in time."""
        return self._intake.newest

    def feed(self, rows: Batch, now: Now) -> None:
        """Take checked rows of this site, which arrived at `now`."""
        self._debts.rows += len(rows)
        self.clock.see(now)
        if (first := self._first_of_the_present(rows)) is not None:
            self._come_back_to(first)
        self._let_in([rows] if self._leaps is None else self._leaps.take(rows))

    def heard(self, sender: Heartbeat, now: Now) -> None:
        """Note messages that gave no row. They show that their device lives, and what time that device has.

        Those that told no time count at the site's present.
        """
        device, moments = sender.device, sender.moments
        self.clock.see(now)
        present = self.newest
        if self.clock.is_current:
            present = self.finder.stream.rounded_down(self._options.moments(self.clock.wall))
            moments = [each for each in moments if each <= present + self._options.moments(SPREAD)]
            if moments and device is not None:
                self.clock.hear(device, moments[-1])
        moments = moments or ([] if present is None else [present])
        if moments and self.finder.alerting.monitors and not sender.is_unusable:
            self.finder.alerting.last_seen.hear(device, moments)

    def sighted(self, rows: Batch) -> None:
        """Note rows that a log's reader has paired already."""
        if self.finder.alerting.monitors:
            self.finder.alerting.last_seen.hear_rows(rows)
            self.finder.alerting.last_seen.see(rows)

    def mute(self, is_muted: Callable[[str], bool]) -> None:
        """Hold back the alerts of the rules for whose names it is true, until told otherwise."""
        self._is_muted = is_muted
        self.finder.alerting.mute(is_muted)

    def reconfigure(self, options: SiteOptions) -> None:
        """Go on as a site that was saved and opened with other options would."""
        data = self.to_bytes()
        if self.finder.lister is not None:
            self.finder.lister.cancel()
        self._restore(data, options)

    def clock_error(self, rejection: Rejection) -> float | None:
        """The seconds by which the time of a row that was late or ahead differs from the site's."""
        if rejection.cause not in ("late", "ahead"):
            return None
        present = rejection.reached + self._intake.lateness if rejection.cause == "late" else self.newest
        if self.clock.is_current and (present is None or rejection.cause == "ahead"):
            present = self._options.moments(self.clock.wall)
        return None if present is None else (rejection.row.moment - present) / self._options.moments(1)

    def _let_in(self, batches: list[Batch]) -> None:
        clock = self.clock
        if not batches:
            return
        if not clock.has_begun:
            clock.begin(batches[0].moment(0) / UNIT, batches[0].style)
        if clock.options is not self._options:  # the first time has shown the feed's unit
            self._start_search()
        was_current = clock.is_current
        clock.hear_rows(batches)
        if clock.is_current and not was_current:
            self._use_default_lateness()
        for rows in batches:
            self._hand_on(self._early.take(rows))

    def _use_default_lateness(self) -> None:
        if self._options.lateness_is_default and self.clock.is_current:
            self._intake.set_lateness(self._options.moments(SPREAD))

    def _hand_on(self, batches: list[Batch]) -> None:
        for rows in batches:
            if self._intake.feed(rows):
                self._silence.broken()

    def _first_of_the_present(self, rows: Batch) -> Contact | None:
        options, newest, reached = self._options, self.newest, self.reached
        if reached is None or (options.max_jump is None and not options.arrival_time):
            return None
        if newest is None:  # the end of an input has moved time on past the last window
            reached -= options.settings.delta + 2 * (options.settings.first_step or UNIT)
        if (style := self.finder.stream.gate.style) is None or style.family != rows.style.family:
            return None
        return self.clock.first_of_the_present(rows, reached, is_between_inputs=newest is None)

    def _come_back_to(self, first: Contact) -> None:
        """End all that is open in the future, as the end of an input does, and begin again at the present."""
        left_at, now = time_text(self.finder.stream.time(self.reached or 0)), self.clock.now
        held = self._early.give_up() + ([] if self._leaps is None else self._leaps.give_up())
        blamed = devices_behind(row.devices for row in held)
        self._outcome.rejections += [Rejection("ahead", row, blamed[row.devices]) for row in held]
        self._intake.finish()
        self.finder.report_all()
        self._earlier_counts = self.counts()
        witness = "this machine's clock" + f" and {device_text(first.devices)}" * (
            not self._options.arrival_time
        )
        text = (
            f"time had run ahead to {left_at}, but by {witness} it is {time_text(first.time)}. The groups "
            "that were open have been closed, and time goes on from the present."
        )
        self._outcome.warnings.append(Notice("returns from the future", text))
        self._start(SiteClock(self._options))
        self.clock.see(now)
        self.clock.begin(first.number, first.style)
        self._intake.begin_at(
            first.moment - max(self._options.lateness, self._options.moments(SPREAD)), first.style
        )
        if self._leaps is not None:
            self._leaps.begin_at(first.moment)

    def begin_afresh(self) -> None:
        """Recover from an unexpected error: close all that can still be closed, and go on as a new site."""
        counts, now = self._earlier_counts, None
        # Whatever is broken may raise again in any of these steps, and the others are still worth trying.
        with suppress(Exception):
            now = None if self.reached is None else self.finder.stream.time(self.reached)
        with suppress(Exception):
            self._release(is_over=True)
        with suppress(Exception):
            self._intake.finish()
            self.finder.report_all()
        with suppress(Exception):
            counts = self.counts()
        if self.finder.lister is not None:
            self.finder.lister.cancel()
        self._earlier_counts = self._debts.settle(counts, self._outcome, now)
        self._start(SiteClock(self._options))

    def advance(self, now: Now) -> None:
        """Let time pass."""
        self.clock.see(now)
        self._release(is_over=False)
        held_since = None if self._leaps is None else self._leaps.held_since
        if self._options.is_live and (held_since is None or now.seconds >= held_since + PATIENCE):
            self._silence.keep_time(self._intake, self._early.earliest)

    def _release(self, *, is_over: bool) -> None:
        if self._leaps:
            self._let_in(self._leaps.release(is_over=is_over))
        if self._early.next_deadline() is not None:
            self._hand_on(self._early.take(None, is_over=is_over))

    def next_deadline(self) -> float | None:
        """The reading of `Now.seconds` at which `advance` is next worth calling."""
        silence = self._silence.next_deadline() if self._options.is_live else None
        if self._leaps and (since := self._leaps.held_since) is not None:
            dues = [self._leaps.next_deadline(), silence and max(silence, since + PATIENCE)]
        else:
            dues = [silence]
        return min((due for due in (*dues, self._early.next_deadline()) if due is not None), default=None)

    def forget_last_seen(self, before: float) -> bool:
        """For `--retain`, since a quiet site's own time stands still. Returns whether anything has gone."""
        if self.newest is not None and self.newest / UNIT >= before:
            return False
        alerting, size = self.finder.alerting, len(self.finder.alerting.last_seen)
        if self.activity == Activity.IDLE:
            alerting.forget_last_seen(int(before * UNIT))
        return self.clock.forget_devices(before) or len(alerting.last_seen) < size

    def move_to(self, moment: int) -> None:
        """Promise that no earlier row will come, as a driver can that has read ahead."""
        self._intake.move_to(self.finder.stream.rounded_down(moment - self._intake.lateness))

    def finish(self, now: Now) -> None:
        """The input has ended, so every group does. A later input can go on once all has been taken."""
        self.clock.see(now)
        self._release(is_over=True)
        self._intake.finish()

    @property
    def input_end(self) -> int | None:
        """Between `finish` and `take`. A driver raises it to that of other sites, as this one was silent."""
        return self.finder.alerting.input_end

    @input_end.setter
    def input_end(self, moment: int | None) -> None:
        self.finder.alerting.input_end = moment

    def take(self) -> Outcome:
        """All that has come of the calls so far. While `finder.is_behind`, there is more."""
        was_behind = self.finder.is_behind
        self.finder.report()
        if was_behind and not self.finder.is_behind:
            self._silence.look_again()
        if self._forgotten:  # nobody can correct their clock
            self._outcome.warnings = [
                e for e in self._outcome.warnings if self._forgotten.isdisjoint(e.device)
            ]
        self._debts.note(self._outcome)
        return self._outcome.take()

    def counts(self) -> Counter[str]:
        """What became of the rows that were not rejected. `received` counts the contacts made of them."""
        counts = self._intake.counts()
        counts.update(self._earlier_counts)
        counts["waiting"] += len(self._early) + len(self._leaps or ())
        return counts

    @property
    def activity(self) -> Activity:
        if self.finder.has_news or self._outcome.events or self._outcome.messages:
            return Activity.URGENT
        is_empty = all(stream.is_empty for stream in self.finder.streams.values()) and self._intake.is_empty
        is_idle = is_empty and not (self._leaps or self._early) and self.finder.alerting.is_idle
        return Activity.IDLE if is_idle else Activity.OPEN

    @property
    def time(self) -> SiteTime | None:
        if (reached := self.reached) is None:
            return None
        return SiteTime(reached, self.finder.stream.gate.style or INT, self.clock.options.per_second)

    def to_bytes(self) -> bytes:
        """A line of JSON, and then the saved streams."""
        search, streams = self.finder.state()
        document = {
            "summary": Summary(self.activity, self.counts(), self.time).saved(),
            "clock": self.clock.state(),
            "leaps": None if self._leaps is None else self._leaps.state(),
            "early": self._early.state(),
            "silence": self._silence.state(),
            "intake": self._intake.state(),
            "search": search,
            "counts": self._earlier_counts,
            "outcome": self._outcome.state(),
        }
        return packed(document, streams)

    @classmethod
    def from_bytes(
        cls, data: bytes, name: str | None, options: SiteOptions, beside: Beside | None = None
    ) -> Self:
        """The options may differ from those with which it was saved, but for the search's settings."""
        site = cls.__new__(cls)  # a new site's streams would only be thrown away
        vars(site).update(name=name, _beside=beside)
        Site._restore(site, data, options)
        return site

    def _restore(self, data: bytes, options: SiteOptions) -> None:
        document, streams = unpacked(data, options.reading.zone)
        if "clock" not in document:
            document, streams = upgraded(document, options)
        self._forgotten = stand_ins_in(data, *streams.values())
        self._outcome = Outcome.restored(document["outcome"], self.name)
        self._earlier_counts = Counter(document["counts"])
        if self._forgotten:
            self._earlier_counts["rejected"] += mend_after_forget(document)
        clock = SiteClock(options)
        clock.restore(document["clock"])
        self._start(clock)
        self._use_default_lateness()
        self.finder.restore(document["search"], streams)
        rows = self._intake.restore(document["intake"], self.name)
        self._early.restore(document["early"], self.name)
        self._silence.restore(document["silence"])
        self._hand_on(list(Batch.from_rows(rows)))
        self._restore_leaps(document["leaps"])
        self._debts = Debts()
        self._debts.resume(
            self.counts(), self._outcome, self.finder.open_incidents(), self.finder.sent_incidents()
        )

    def _restore_leaps(self, leaps: dict[str, Any] | None) -> None:
        if leaps is None:
            if self._leaps is not None:
                self._leaps.begin_at(self.reached if self.newest is None else self.newest)
        elif self._leaps is not None:
            self._leaps.restore(leaps, self.name)
        else:
            self._let_in(
                list(
                    Batch.from_rows(
                        [restored_contact(each, self.name) for _, held in leaps["held"] for each in held]
                    )
                )
            )
