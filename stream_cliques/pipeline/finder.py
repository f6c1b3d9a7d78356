"""A site's streams and rules: contacts in, events out.

The rules and the gatherings read the runs of one stream, the `follower`. Cliques are listed by a second one,
the `lister`, since they alone are cut short by --clip and can be too many to keep up with. A site has only
those that it needs.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any

from stream_cliques.model.batch import Batch
from stream_cliques.model.events import (
    Event,
    closed_events,
    event_order,
    formed_event,
    new_event,
    without_labels,
)
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import check_first_time, merged_style
from stream_cliques.model.times import Time, TimeStyle, time_text
from stream_cliques.output.result_rows import gathering_rows
from stream_cliques.pipeline.alerting import Alerting
from stream_cliques.pipeline.enumerator import Beside, CliqueEnumerator
from stream_cliques.pipeline.options import SiteOptions
from stream_cliques.pipeline.outcome import Notice, Outcome
from stream_cliques.search.findings import Findings, Results
from stream_cliques.search.labelling import Members
from stream_cliques.stream import saved
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.stream import LeftOut, Stream

EXPIRIES_A_RETENTION = 8  # looks at the open gatherings, for members who are long gone


class Finder:
    """`wall` gives this machine's clock as a moment. The labels in `forgotten` appear in no event."""

    def __init__(
        self,
        name: str | None,
        options: SiteOptions,
        outcome: Outcome,
        wall: Callable[[], int],
        beside: Beside | None,
        forgotten: frozenset[str] = frozenset(),
    ) -> None:
        self.name, self._options, self._outcome = name, options, outcome
        self._wall, self._beside, self._forgotten = wall, beside, forgotten
        self.alerting = Alerting(name, options, lambda: self.stream, forgotten)
        self.streams = {
            role: Stream(Gate(settings, options.lateness), options.engine, findings)
            for role, (settings, findings) in self._roles().items()
        }
        self.lister = CliqueEnumerator(self.streams["lister"], beside) if "lister" in self.streams else None
        self._next_expiry: int | None = None
        # Events that have left the streams, and have not been taken.
        self._untaken: dict[str, list[Event]] = {"closed": [], "others": []}

    def _roles(self) -> dict[str, tuple[Settings, Findings]]:
        options, settings, roles = self._options, self._options.settings, {}
        is_kept = options.has_state_file or options.has_page
        min_peak = max(DEFAULT_MIN_PEAK, settings.min_size) * options.reports_gatherings
        is_listed = options.cliques and (is_kept or not options.events.isdisjoint(("closed", "formed")))
        if self.alerting.monitors or min_peak or not is_listed:
            rules = {monitor.key: monitor.for_engine for monitor in self.alerting.thresholds}
            findings = Findings(
                cliques=False,
                rules=rules,
                min_peak=min_peak,
                site=self.name,
                place_of=self.alerting.last_seen.place if options.reading.names_places else None,
                has_text_labels=True,
                is_disposable=True,
            )
            roles["follower"] = replace(settings, clip=False), findings
        if is_listed:
            roles["lister"] = (
                settings,
                Findings(
                    formed="formed" in options.events,
                    rests_crowds=True,
                    has_text_labels=True,
                    is_disposable=True,
                ),
            )
        return roles

    @property
    def stream(self) -> Stream:
        """The one that speaks for the site's time and counts."""
        return next(iter(self.streams.values()))

    def set_lateness(self, lateness: int) -> None:
        for stream in self.streams.values():
            stream.gate.lateness = lateness

    def check_style(self, moment: int, style: TimeStyle) -> None:
        """Raise if the streams would refuse a time that is written so."""
        if (known := self.stream.gate.style) is None:
            check_first_time(self._options.settings, moment, style)
        elif known is not style:
            merged_style(known, style, moment)

    def feed(self, contacts: Batch) -> LeftOut:
        left_out, *_ = [stream.feed(contacts) for stream in self.streams.values()]
        self._work()
        return left_out

    def move_to(self, moment: int, style: TimeStyle | None = None) -> None:
        if self.stream.reached is None or moment > self.stream.reached:
            for stream in self.streams.values():
                stream.advance(moment, style)
            self._work()

    def finish(self) -> None:
        heard = self.alerting.last_seen.last_heard(None, math.inf)
        times = heard, self.stream.reached, self.stream.newest
        self.alerting.input_end = max((each for each in times if each is not None), default=None)
        for stream in self.streams.values():
            stream.close()
        self._work()

    def _work(self) -> None:
        if (follower := self.streams.get("follower")) is not None:
            self._follow(follower)
        if self.lister is not None:
            self.lister.keep_up()

    def _follow(self, follower: Stream) -> None:
        if (self.alerting.learners or self._options.retain) and follower.reached is not None:
            follower.release()
            while (moment := follower.next_queued) is not None:
                follower.work(until=self._stop_at(moment, follower))
            if follower.driver.has_started:
                self._stop_at(follower.reached, follower)
        follower.work()

    def _stop_at(self, moment: int, follower: Stream) -> int:
        """Do what is due up to a moment before which nothing is queued. Returns when more is due."""
        stops = []
        if retain := self._options.retain:
            period = max(1, retain // EXPIRIES_A_RETENTION)
            latest, due = moment - moment % period, self._next_expiry
            for instant in dict.fromkeys([due, latest]) if due is not None and due <= moment else ():
                self._drop_long_gone(instant, retain, follower)
            self._next_expiry = max(latest + period, due or latest)
            stops.append(self._next_expiry)
        return min(stops + [learner.read_until(moment, follower) for learner in self.alerting.learners])

    def _drop_long_gone(self, moment: int, retain: int, follower: Stream) -> None:
        for learner in self.alerting.learners:
            learner.read_until(moment, follower)
        follower.work(until=moment)
        horizon = min(moment, self._wall()) - retain
        follower.drop_absent_members(horizon)
        self.alerting.collect(is_worked_off=False)
        for monitor in self.alerting.thresholds:
            monitor.forget_those_gone_before(horizon)

    @property
    def has_news(self) -> bool:
        return self.is_behind or any(self._untaken.values()) or self.alerting.has_news

    @property
    def is_behind(self) -> bool:
        return self.lister is not None and self.lister.is_behind

    def _collect(self, found: Results) -> None:
        name, untaken = self.name, self._untaken
        if found.cliques:
            untaken["closed"] += closed_events(name, found.cliques)
        untaken["others"] += [formed_event(name, group) for group in found.formed]
        untaken["others"] += itertools.starmap(self._overflow_event, found.overflows)
        self.alerting.collect()
        if gatherings := self.stream.take_results().gatherings:
            untaken["others"] += [new_event("gathering", name, **row) for row in gathering_rows(gatherings)]

    def report(self) -> None:
        """Add the new events to the outcome. The listing gives one slice at a time."""
        self._collect(Results() if self.lister is None else self.lister.take())
        (events, others), (alerts, messages) = self._untaken.values(), self.alerting.take()
        if events or others:
            self._untaken = {kind: [] for kind in self._untaken}
        if others or alerts:
            others.sort(key=itemgetter("event"))
            events = sorted(events + others + alerts, key=event_order)
        self._outcome.events += self._told(events)
        self._outcome.messages += self._told(messages)
        if self.stream.is_closed and not self.is_behind:
            self.alerting.input_end = None
            for stream in self.streams.values():
                stream.reopen()
            self.lister = self.lister and CliqueEnumerator(self.lister.stream, self._beside)

    def _told(self, events: list[Event]) -> list[Event]:
        if not self._forgotten:
            return events
        # An incident around someone who was forgotten ends for that reason, and not because anyone has left.
        has_lost_centre = (
            each for each in events if "reason" in each and each.get("around") in self._forgotten
        )
        for event in has_lost_centre:
            event["reason"] = "rule changed"
        for event, key in itertools.product(events, ("place", "device")):
            if event.get(key) in self._forgotten:
                del event[key]
        return without_labels(events, self._forgotten)

    def report_all(self) -> None:
        """However long the listing takes."""
        if self.lister is not None:
            self.lister.search_here()
        self.report()
        while self.is_behind:
            self.report()

    def _overflow_event(self, time: Time, members: Members) -> Event:
        text = (
            f"a crowd of {len(members):,} has more than {self._options.settings.max_cliques:,} cliques at "
            f"{time_text(time)}, so their listing rests until it has thinned. Alerts and other groups go on. "
            "See crowds with --events gathering, and give --no-cliques or raise --max-cliques."
        )
        self._outcome.warnings.append(Notice("overflows", text))
        return new_event(
            "overflow", self.name, at=time, listing="rests", members=list(members), size=len(members)
        )

    def open_incidents(self) -> list[Event]:
        return self._told(self.alerting.open_incidents())

    def sent_incidents(self) -> list[Event]:
        return self._told(self.alerting.sent_incidents())

    def open_groups(self, most: int) -> list[Event]:
        return self._told([formed_event(self.name, group) for group in self.stream.groups(most)])

    def open_gatherings(self) -> list[Event]:
        found = self.stream.open_gatherings()
        rows = zip(found, gathering_rows(found), strict=True)
        return self._told(
            [new_event("gathering", self.name, **row, present=list(each.present)) for each, row in rows]
        )

    def state(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        """A document, and the saved streams by role."""
        self._collect(Results() if self.lister is None else self.lister.stream.take_results())
        document = {
            "listed": self.lister and self.lister.state(),
            **self.alerting.state(),
            "untaken": self._untaken,
            "next_expiry": self._next_expiry,
        }
        return document, {role: saved.encode(each) for role, each in self.streams.items()}

    def restore(self, state: dict[str, Any], streams: dict[str, bytes]) -> None:
        self._untaken |= state["untaken"]
        self._next_expiry = state["next_expiry"]
        gone = self.alerting.restore(state)
        kept = [each for each in self.alerting.thresholds if each.rule.name in state["rules"].keys() - gone]
        for role, (settings, findings) in self._roles().items():
            # Both have seen the same contacts, so either can stand in for one that was not needed before.
            document = saved.SavedStream(streams.get(role) or next(iter(streams.values())))
            document.gate.settings = settings
            self.streams[role] = document.opened(
                self._options.engine, findings, {e.key: e.stays() for e in kept}
            )
        self.lister = self.lister and CliqueEnumerator(self.streams["lister"], self._beside, state["listed"])
        self._outcome.warnings += self.alerting.retire(gone)
        self._work()
