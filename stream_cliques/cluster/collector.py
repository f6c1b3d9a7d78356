"""The collector: it stores the workers' events, shows them and sends their alerts, as a watch does."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from typing import Any

import orjson

from stream_cliques.cluster.dispatch import Dispatch
from stream_cliques.cluster.large_events import Joiner
from stream_cliques.cluster.overview import ShardsOverview
from stream_cliques.cluster.records import Stamp
from stream_cliques.cluster.repeats import Repeats
from stream_cliques.cluster.reports import STATUS
from stream_cliques.errors import StateError, StreamCliquesError
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.sources.contract import Poll, Source
from stream_cliques.machine_clock import MachineClock
from stream_cliques.model.events import Event, event_time
from stream_cliques.model.roster import Roster
from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.model.times import read_duration, read_time
from stream_cliques.notices import Notices, log
from stream_cliques.options import Target
from stream_cliques.pipeline.checkpoint import FORMAT, SiteTime
from stream_cliques.publish.access import Access
from stream_cliques.publish.delivery.routing import Routing
from stream_cliques.publish.health.problems import Health
from stream_cliques.publish.publisher import COMMIT_SECONDS, MAX_UNCOMMITTED_EVENTS, Publisher
from stream_cliques.publish.review import REVIEW_SECONDS
from stream_cliques.publish.storage.migrations import upgraded_collector
from stream_cliques.publish.storage.retention import Retention
from stream_cliques.publish.storage.store import COLLECTOR, WATCH

CollectorReload = Callable[[], tuple[Roster, bool, list[Target]]]  # and between them, --notify-health

_STORED_TIMES = "start", "end", "at", "ended"


class Collector:
    """Events are printed before their commit, as in a watch. Without `state` it reads the whole topic."""

    def __init__(
        self,
        source: Source,
        options: WatchOptions,
        state: str | os.PathLike[str] | None,
        notify: Iterable[Target],
        retain: str | None,
    ) -> None:
        self._source, self._state, self._targets, self._retain = source, state, list(notify), retain
        self._first_routing = Routing(self._targets, options, is_collected=True)
        self._dispatch, self._repeats, self._joiner = Dispatch(), Repeats(), Joiner()
        self._overview = ShardsOverview(options, self._dispatch)
        self._health, self._notices, self._lock = Health(), Notices(), threading.Lock()
        self._clock = MachineClock(False, log.warning)
        self._routed_for, self._noted_sites = options, list[str]()
        self._retention: Retention | None = None
        self._saved_retention: dict[str, Any] | None = None
        self._site_times: dict[str | None, SiteTime] = {}
        self._events: list[Event] = []  # of this turn
        self._messages: list[Event] = []  # that the publisher has not had yet
        self._reload: CollectorReload | None = None
        self._is_stopping = False
        self.counts: Counter[str] = Counter()

    def stop(self) -> None:
        self._is_stopping = True
        self._source.wake()

    def reload(self, read: CollectorReload) -> None:
        """Takes effect at the next turn. Safe from a signal handler."""
        self._reload = read
        self._source.wake()

    def run(self, write: Callable[[Sequence[Event]], None], access: Access | None) -> None:
        with ExitStack() as stack:
            publisher = self._open(stack, access)
            next_commit = next_review = 0.0
            while not self._is_stopping:
                if self._source.failure is not None:
                    raise self._source.failure
                polls = self._source.read(COMMIT_SECONDS)
                with self._lock:
                    events = self._work(polls)
                    if time.monotonic() >= next_review:
                        self._review()
                        next_review = time.monotonic() + REVIEW_SECONDS
                write([each for each in events if each["event"] in self._overview.options.events])
                is_full = publisher.has_messages or len(publisher.events) >= MAX_UNCOMMITTED_EVENTS
                if is_full or time.monotonic() >= next_commit:
                    self._commit()
                    next_commit = time.monotonic() + COMMIT_SECONDS
            self._commit()
            publisher.drain(lambda: True, has_input_ended=False)

    def _open(self, stack: ExitStack, access: Access | None) -> Publisher:
        publisher = Publisher(self._state, COLLECTOR, self._source, self._health, self._first_routing)
        self._publisher, position = stack.enter_context(closing(publisher)), None
        if saved := publisher.store.checkpoint():
            position = self._restore(upgraded_collector(decoded(saved[WATCH], None)))
        publisher.store.upgrade()
        publisher.start()
        if access is not None:
            publisher.serve(access, self._overview, self._lock)
        stack.callback(self._source.close)
        self._source.open(position, None if self._state is None else publisher.store.id)
        return publisher

    def _restore(self, whole: dict[str, Any]) -> Any:
        """Returns the position in the source."""
        self._repeats, self._joiner = Repeats(whole["repeats"]), Joiner(whole.get("partial_events"))
        self._messages, self._saved_retention = whole["unrouted"], whole["retention"]
        self._dispatch.restore(whole["dispatch"])
        self._health.restore(whole["health"])
        self._site_times = {
            each["site"]: SiteTime(*read_time(each["time"]), each["per_second"]) for each in whole["times"]
        }
        self._overview.restore(whole["described"], self._health.problems, self._site_times.values())
        self._publisher.routing = self._new_routing()
        self._publisher.follow(whole["routing"], self._sent_incidents())
        return whole["position"]

    def _work(self, polls: list[Poll]) -> list[Event]:
        """The stages of a turn. Returns the new results."""
        publisher, self._events = self._publisher, []
        if (reload := self._reload) is not None:
            self._reload = None
            self._apply(reload)
        if (mutes := publisher.new_mutes(self._clock.now().wall)) is not None:
            self._messages += self._dispatch.use(mutes)
        for poll in polls:
            for key, value in zip(poll.keys, poll.messages, strict=True):
                self._take(key, value)
        if self._overview.options is not self._routed_for:
            publisher.use(self._new_routing(), self._sent_incidents())
        due: list[Event] = []
        if self._overview.described is not None:  # only a report tells which receivers a rule has
            due, self._messages = self._messages, []
        publisher.note(self._events, due)
        self._note_site_times()
        return self._events

    def _apply(self, reload: CollectorReload) -> None:
        try:
            roster, notify_health, targets = reload()
            options = replace(self._overview.options, roster=roster, notify_health=notify_health)
            Routing(targets, options, is_collected=True)  # refuses a bad URL
        except (StreamCliquesError, OSError) as error:
            self._publisher.refuse_reload(error)
        else:
            self._overview.options, self._targets = options, targets
            log.info(f"reloaded the receivers and a roster of {len(roster):,}")

    def _take(self, key: bytes | None, part: bytes) -> None:
        try:
            stamp = Stamp.read(key)
            if (value := self._joiner.whole_event(stamp, part)) is None:
                return
            event = _with_dates(orjson.loads(value))
            is_report = event["event"] == STATUS
        except StateError:  # a kind of ValueError, but no reason to pass the message over
            raise
        except (ValueError, TypeError, KeyError, AttributeError):
            self.counts["foreign"] += 1
            text = f"{self._source.name} has a message that no worker wrote. Check the topic."
            self._notices.warn("foreign messages", text)
            return
        if not self._repeats.is_new(stamp, value):
            self.counts["repeats"] += not is_report
        elif is_report:
            self._overview.take(stamp.group, stamp.shard, event)
        else:
            self._messages += self._dispatch.admit(event) if stamp.is_message else ()
            self._events += [event] * stamp.is_result
            self.counts["events"] += stamp.is_result

    def _review(self) -> None:
        publisher, overview, wall = self._publisher, self._overview, self._clock.now().wall
        problems = overview.problems(is_listening=self._source.connected and not self._source.behind)
        publisher.review(wall, overview.received, problems, overview.options)
        publisher.remind(self._sent_incidents, wall, of_health=overview.options.notify_health)
        if self._state is not None and (sites := overview.sites) and sites != self._noted_sites:
            publisher.store.note_names("sites", sites)
            self._noted_sites = sites
        self._notices.sum_up()

    def _new_routing(self) -> Routing:
        """By the rules that the workers have reported."""
        self._routed_for = self._overview.options
        routing = Routing(self._targets, self._routed_for, is_collected=True)
        for problem in routing.problems:
            self._notices.warn("missing receivers", f"a{problem['message'][1:]}")
        return routing

    def _sent_incidents(self) -> list[Event]:
        """Without those whose firing the publisher is only about to get."""
        fresh = {message["id"] for message in self._messages if message.get("state") == "firing"}
        return [alert for alert in self._dispatch.sent.values() if alert["id"] not in fresh]

    def _commit(self) -> None:
        horizons = self._horizons(self._clock.now().wall)
        self._publisher.commit({} if self._state is None else {WATCH: encoded(self._checkpoint())}, horizons)
        self._source.acknowledge()

    def _note_site_times(self) -> None:
        """A site's time is that of its latest result."""
        some = self._overview.some_time()
        per_second = self._overview.options.per_second if some is None else some.per_second
        for site, event in {event.get("site"): event for event in self._events}.items():
            self._site_times[site] = SiteTime(*read_time(event_time(event)), per_second)

    def _horizons(self, wall: float) -> dict[str | None, float]:
        """The workers' own time keeps the feed's moving, and their settings say what unit it has."""
        options, some, running = self._overview.options, self._overview.some_time(), self._clock.running
        if self._retain is not None and self._retention is None and self._overview.described is not None:
            retain = read_duration("retain", self._retain, options.settings.time_unit)[0]
            self._retention = Retention(options, retain)
            if self._saved_retention is not None:
                self._retention.restore(self._saved_retention)
        if (retention := self._retention) is None or (retention.next_pruning() or 0.0) > running:
            return {}
        for site, its_time in (self._site_times | ({} if some is None else {None: some})).items():
            retention.note(site, its_time, wall, running)
        return retention.horizons(wall, running).of_sites

    def _checkpoint(self) -> dict[str, object]:
        return {
            "format": FORMAT,
            "position": self._source.position(),
            "repeats": self._repeats.state(),
            "partial_events": self._joiner.state(),
            "dispatch": self._dispatch.state(),
            "described": self._overview.described,
            "routing": self._publisher.routing.state(),
            "unrouted": self._messages,
            "health": self._health.state(),
            "retention": self._saved_retention
            if self._retention is None
            else self._retention.state(self._clock.running),
            "times": [
                {"site": site, "time": each.style.time(each.watermark), "per_second": each.per_second}
                for site, each in self._site_times.items()
            ],
        }


def _with_dates(event: Event) -> Event:
    for key in _STORED_TIMES:
        if isinstance(event.get(key), str):
            event[key] = datetime.fromisoformat(event[key])
    return event
