"""The collector: it stores the workers' events, shows them and sends their alerts, as a watch does."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from typing import Any

import orjson

from stream_cliques.cluster.dispatch import Dispatch
from stream_cliques.cluster.large_events import Joiner
from stream_cliques.cluster.overview import ShardsOverview
from stream_cliques.cluster.records import Stamp
from stream_cliques.cluster.repeats import Repeats
from stream_cliques.cluster.reports import STATUS
from stream_cliques.errors import StateError
from stream_cliques.live.checkpointer import COMMIT_SECONDS, MAX_UNCOMMITTED_EVENTS
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.session import STOP_PATIENCE
from stream_cliques.live.sources.contract import Source
from stream_cliques.machine_clock import MachineClock
from stream_cliques.model.events import Event, event_time
from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.model.times import read_duration, read_time
from stream_cliques.notices import Notices, log
from stream_cliques.options import Target
from stream_cliques.pipeline.checkpoint import FORMAT, SiteTime
from stream_cliques.publish.access import Access
from stream_cliques.publish.delivery.notifiers import Delivery
from stream_cliques.publish.delivery.routing import Routing
from stream_cliques.publish.health.problems import Health
from stream_cliques.publish.review import REVIEW_SECONDS, Review
from stream_cliques.publish.server.status import RECENT_CLIQUES, Status
from stream_cliques.publish.storage.migrations import upgraded_collector
from stream_cliques.publish.storage.mutes import POLL_SECONDS
from stream_cliques.publish.storage.retention import Retention
from stream_cliques.publish.storage.store import COLLECTOR, WATCH, Store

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
        Routing(self._targets, options, may_lack_rules=True)  # refuses a bad URL at once
        self._dispatch, self._repeats, self._joiner = Dispatch(), Repeats(), Joiner()
        self._overview = ShardsOverview(options, self._dispatch.is_held)
        self._health, self._notices, self._lock = Health(), Notices(), threading.Lock()
        self._clock = MachineClock(False, log.warning)
        self._routed_for: WatchOptions | None = None
        self._routing_state: dict[str, object] = {}
        self._retention: Retention | None = None
        self._saved_retention: dict[str, Any] | None = None
        self._site_times: dict[str | None, SiteTime] = {}
        self._events: list[Event] = []
        self._messages: list[Event] = []
        self._addressed: list[tuple[str, Event]] = []
        self._status: Status | None = None
        self._is_stopping = False
        self.counts: Counter[str] = Counter()

    def stop(self) -> None:
        self._is_stopping = True
        self._source.wake()

    def run(self, write: Callable[[Sequence[Event]], None], access: Access | None) -> None:
        with ExitStack() as stack:
            self._open(stack, access)
            next_commit = next_review = next_look_at_mutes = 0.0
            while not self._is_stopping:
                if self._source.failure is not None:
                    raise self._source.failure
                batches, before = self._source.read(COMMIT_SECONDS), len(self._events)
                with self._lock:
                    if time.monotonic() >= next_look_at_mutes:
                        next_look_at_mutes = time.monotonic() + POLL_SECONDS
                        self._messages += self._dispatch.use(self._store.mutes(self._clock.now().wall))
                    for batch in batches:
                        for key, value in zip(batch.keys, batch.messages, strict=True):
                            self._take(key, value)
                    if time.monotonic() >= next_review:
                        self._look_around()
                        next_review = time.monotonic() + REVIEW_SECONDS
                    if self._status is not None:
                        self._status.remember(self._events[before:])
                write(
                    [each for each in self._events[before:] if each["event"] in self._overview.options.events]
                )
                if (
                    self._messages
                    or len(self._events) >= MAX_UNCOMMITTED_EVENTS
                    or time.monotonic() >= next_commit
                ):
                    self._commit()
                    next_commit = time.monotonic() + COMMIT_SECONDS
            self._commit()
            stopped_at = time.monotonic()
            while self._delivery.is_working(STOP_PATIENCE) and time.monotonic() < stopped_at + STOP_PATIENCE:
                pass

    def _open(self, stack: ExitStack, access: Access | None) -> None:
        store = self._store = stack.enter_context(closing(Store(self._state, COLLECTOR)))
        position = None
        if saved := store.checkpoint():
            whole = upgraded_collector(decoded(saved[WATCH], None))
            position, self._repeats, self._routing_state = (
                whole["position"],
                Repeats(whole["repeats"]),
                whole["routing"],
            )
            self._messages, self._saved_retention = whole["unrouted"], whole["retention"]
            self._joiner = Joiner(whole.get("partial_events"))
            self._dispatch.restore(whole["dispatch"])
            self._overview.describe(whole["described"])
            self._health.restore(whole["health"])
            self._site_times = {
                each["site"]: SiteTime(*read_time(each["time"]), each["per_second"])
                for each in whole["times"]
            }
        store.upgrade()
        self._delivery = Delivery([], store)
        stack.callback(self._delivery.stop)
        self._review = Review(self._health, self._source, store, "collector")
        if access is not None:
            from stream_cliques.publish.server.routes import PageServer
            from stream_cliques.publish.storage.history import History

            self._status = Status(
                self._overview, self._lock, self._source, self._delivery, store, self._health
            )
            self._status.remember(store.latest(RECENT_CLIQUES), is_new=False)
            history = None if self._state is None else History(self._state)
            server = stack.enter_context(closing(PageServer(access, self._status, history)))
            log.info(f"the page is at {server.url}")
        stack.callback(self._source.close)
        self._source.open(position, None if self._state is None else store.id)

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

    def _look_around(self) -> None:
        wall, source, options = self._clock.now().wall, self._source, self._overview.options
        others = self._overview.problems(is_listening=source.connected and not source.behind)
        awaited = self._review.awaited([each.receiver for each in self._delivery.notifiers])
        if change := self._health.review(wall, self._overview.received, awaited, others, options.roster):
            self._review.say_change()
            self._messages += [change] * options.notify_health
        self._notices.sum_up()

    def _follow_workers(self, options: WatchOptions) -> None:
        """Their rules say who is to be told, and their settings what unit the retention has."""
        self._routing = routing = Routing(self._targets, options, may_lack_rules=True)
        routing.follow(self._routing_state)
        self._routing_state, self._routed_for = dict(routing.state()), options
        fresh = {message["id"] for message in self._messages if message.get("state") == "firing"}
        open_ones = (alert for alert in self._dispatch.sent.values() if alert["id"] not in fresh)
        self._addressed += [(key, alert) for alert in open_ones for key in routing.newcomers_for(alert)]
        self._delivery.use(routing.receivers)
        self._store.note_rules([rule.name for rule in options.rules])
        if self._retain is not None and self._retention is None and self._overview.described is not None:
            self._retention = Retention(
                options, read_duration("retain", self._retain, options.settings.time_unit)[0]
            )
            if self._saved_retention is not None:
                self._retention.restore(self._saved_retention)

    def _commit(self) -> None:
        options, now = self._overview.options, self._clock.now()
        if options is not self._routed_for:
            self._follow_workers(options)
        # An alert waits until a report has told which receivers its rule has.
        is_known = self._overview.described is not None
        due = [each for each in self._messages if is_known or "rule" not in each]
        self._addressed += [(key, message) for message in due for key in self._routing.keys_for(message)]
        self._messages = [] if is_known else [each for each in self._messages if "rule" in each]
        horizons = self._horizons(now.wall)
        if self._state is not None:
            self._store.commit({WATCH: encoded(self._checkpoint())}, self._events, self._addressed, horizons)
        elif self._addressed:
            self._store.commit({}, (), self._addressed, {})
        if self._addressed:
            self._delivery.wake()
        self._events, self._addressed = [], []
        self._source.acknowledge()

    def _horizons(self, wall: float) -> dict[str | None, float]:
        """A site's time is that of its latest result. The workers' own time keeps the feed's moving."""
        some, retention, running = self._overview.some_time(), self._retention, self._clock.running
        per_second = self._overview.options.per_second if some is None else some.per_second
        for site, event in {event.get("site"): event for event in self._events}.items():
            self._site_times[site] = SiteTime(*read_time(event_time(event)), per_second)
        if retention is None or (retention.next_pruning() or 0.0) > running:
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
            "routing": self._routing_state,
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
