"""When and what a watch commits, and how it picks up again."""

import math
import time
from collections.abc import Sequence
from typing import Any

from stream_cliques.errors import StateError
from stream_cliques.live.feed import Feed
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.sources.contract import Source
from stream_cliques.machine_clock import MachineClock
from stream_cliques.model.events import Event
from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.pipeline.checkpoint import FORMAT, SiteTime
from stream_cliques.publish.publisher import COMMIT_SECONDS, MAX_UNCOMMITTED_EVENTS, Publisher
from stream_cliques.publish.storage.migrations import upgraded_watch
from stream_cliques.publish.storage.recorder import Addition, Recorder
from stream_cliques.publish.storage.retention import Horizons, Retention
from stream_cliques.publish.storage.store import WATCH, checkpoint_name, site_name

COMMIT_SHARE = 0.1  # of the time, at most, goes into timed commits
EVENTS_A_SITE = 25  # so many more may wait for each site that a commit must save
SECONDS_A_SITE = 0.0002  # to save one


class Checkpointer:
    def __init__(
        self,
        publisher: Publisher,
        feed: Feed,
        source: Source,
        options: WatchOptions,
        recorder: Recorder | None,
        clock: MachineClock,
    ) -> None:
        self._publisher, self._store = publisher, publisher.store
        self._feed, self._source, self._dead_letters = feed, source, feed.dead_letters
        self._sites = feed.pipeline.sites
        self._options, self._recorder, self._clock = options, recorder, clock
        self._is_durable = options.has_state_file
        self._retention = None if options.retain is None else Retention(options, options.retain)
        self._interval = COMMIT_SECONDS
        self._due: float | None = None  # on the monotonic clock
        self.resumes_source = False
        self._sleepers: dict[str | None, SiteTime] = {}  # whose data expires though they are never woken
        self._additions: list[Addition] = []  # to the record, by the last commit

    def restore(self) -> tuple[Any, list[Event]]:
        """Fill the feed. Returns the source's position, and the events that were never handed on."""
        position, unwritten = self._restore()
        if self._recorder is not None:
            self._recorder.open(self._store.id, self._additions)
            if self._retention is not None and (latest := self._recorder.latest_period()) is not None:
                self._retention.begin_no_later_than(latest)
        return position, unwritten

    def _restore(self) -> tuple[Any, list[Event]]:
        saved = self._store.checkpoint()
        if not saved:
            self._store.upgrade()
            return None, []
        try:
            whole = upgraded_watch(decoded(saved.pop(WATCH), self._options.reading.zone))
            if len(saved) != whole["sites"]:
                raise self._store.damaged()
            sites = {site_name(name): data for name, data in saved.items()}
            same_source = whole["source"] == self._source.name
            self.resumes_source = same_source and whole["position"] is not None
            self._clock.restore(whole["clock"])
            if self._retention is not None and whole["retention"]:
                self._retention.restore(whole["retention"])
            self._feed.restore(whole["feed"], sites, same_source=same_source)
            self._publisher.follow(whole, self._feed.sent_incidents())
            self._sleepers = self._sites.saved_times
            self._additions = whole["record"]
            if whole["health"]:
                self._dead_letters.health.restore(whole["health"])
            self._store.upgrade()
            return whole["position"], whole["unwritten"]
        except StateError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise self._store.damaged() from error

    def commit_soon(self) -> None:
        self._due = time.monotonic()

    def note_turn(self, *, has_read: bool) -> None:
        if self._due is None and (has_read or self._sites.unsaved):
            self._due = time.monotonic() + max(
                self._interval,
                SECONDS_A_SITE * len(self._sites.unsaved) / COMMIT_SHARE * self._source.behind,
            )

    @property
    def wait(self) -> float:
        """The seconds until a commit is due by time alone."""
        pruning = self._until_pruning if self._options.is_live else math.inf
        return max(0.0, min(pruning, math.inf if self._due is None else self._due - time.monotonic()))

    @property
    def _until_pruning(self) -> float:
        if self._retention is not None and self._sleepers:
            return 0.0
        due = None if self._retention is None else self._retention.next_pruning()
        return math.inf if due is None else due - self._clock.running

    @property
    def is_due(self) -> bool:
        most = MAX_UNCOMMITTED_EVENTS + EVENTS_A_SITE * len(self._sites.unsaved)
        if self._publisher.has_messages or self._source.wants_commit or len(self._publisher.events) >= most:
            return True
        if self._recorder is not None and self._recorder.is_due:
            return True
        return (self._due is not None and not self._is_durable) or not self.wait

    def commit(self, unwritten: Sequence[Event] = (), *, is_last: bool = False) -> None:
        began, recorder = time.monotonic(), self._recorder
        self._dead_letters.flush(durable=self._is_durable)
        horizons = Horizons({}, None)
        if recorder is not None or self._retention is not None:
            wall = self._clock.now().wall
            horizons = self._horizons(wall, is_last)
            self._additions = [] if recorder is None else recorder.take_additions(wall, horizons.of_record)
        if self._is_durable:
            self._sites.forget_last_seen(horizons.of_sites)
        checkpoint = self._checkpoint(unwritten) if self._is_durable else {}
        self._publisher.commit(checkpoint, horizons.of_sites, self._source.read_from_inbox)
        if recorder is not None:
            recorder.write(self._additions, durable=self._is_durable)
            recorder.prune()
        self._sites.unsaved.clear()
        self._due = None
        self._source.acknowledge()
        self._interval = max(COMMIT_SECONDS, (time.monotonic() - began) / COMMIT_SHARE)

    def _horizons(self, wall: float, is_last: bool) -> Horizons:
        """None are given between two prunings."""
        retention, running = self._retention, self._clock.running
        times = self._sleepers | {site.name: time for site in self._sites.unsaved if (time := site.time)}
        self._sleepers = {}
        for name, time in times.items():
            if self._recorder is not None:
                self._recorder.note_site(*time, wall)
            if retention is not None:
                retention.note(name, time, wall, running)
        if retention is None or not (is_last or self._until_pruning <= 0):
            return Horizons({}, None)
        return retention.horizons(wall, running)

    @property
    def holds_lines(self) -> bool:
        """Whether the next start would write the record's last lines again, if they were deleted."""
        return self._is_durable and bool(self._additions)

    def _checkpoint(self, unwritten: Sequence[Event]) -> dict[str, bytes]:
        sites = self._feed.changed_sites()
        whole = {
            "format": FORMAT,
            "source": self._source.name,
            "position": self._source.position(),
            "feed": self._feed.state(),
            "sites": len(self._sites),
            "unwritten": list(unwritten),
            **self._publisher.routing.state(),
            "record": self._additions,
            "health": self._dead_letters.health.state(),
            "clock": self._clock.state(),
            "retention": self._retention and self._retention.state(self._clock.running),
        }
        named = {checkpoint_name(name): data for name, data in sites.items()}
        return named | {WATCH: encoded(whole)}
