"""What the page and the metrics see of a running watch. Their threads call this; the watch never waits
for them, except while a view is taken, and views take a bounded share of its time."""

import os
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

from stream_cliques import machine_clock
from stream_cliques.alerts.timetable import Timetable
from stream_cliques.logs.contact_time import known_unit
from stream_cliques.model.clock import time_number, wall_number
from stream_cliques.model.events import Event, moment_of, to_json
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK
from stream_cliques.model.times import INT, UNIT
from stream_cliques.output.display import Display
from stream_cliques.output.page.documents import clock_document
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.publish.delivery.notifiers import Delivery
from stream_cliques.publish.health.problems import Health, Problem
from stream_cliques.publish.origin import Origin
from stream_cliques.publish.server.overview import MOST_GROUPS, Overview
from stream_cliques.publish.storage.store import Store

RECENT_CLIQUES, RECENT_INCIDENTS = 300, 50
RECENT_GATHERINGS, RECENT_MEMBERS = 300, 10_000  # the members of those, which bounds a view in a crowd
VIEW_SECONDS = 0.25  # the least age at which a view is taken again
VIEW_SHARE = 0.05
RATE_SECONDS = 10.0
LONGEST_LULL = 30 * 86_400  # seconds; a live feed that is further behind is an old log, played again
STUCK_SECONDS = 120.0  # in one turn; as when nothing reads the output

T = TypeVar("T")


class _View(Generic[T]):
    """A value that is worked out under the feed's lock, however many ask for it."""

    def __init__(self, take: Callable[[], T], lock: threading.Lock) -> None:
        self._take, self._lock = take, lock
        self._one_at_a_time = threading.Lock()
        self._value: T | None = None
        self._stale_at = 0.0

    def get(self) -> T | None:
        """None if the watch has been too busy for a first view."""
        with self._one_at_a_time:
            if time.monotonic() >= self._stale_at:
                cost = 0.0
                if self._lock.acquire(timeout=2):
                    try:
                        began = time.thread_time()
                        self._value = self._take()
                        cost = time.thread_time() - began
                    finally:
                        self._lock.release()
                self._stale_at = time.monotonic() + max(VIEW_SECONDS, cost / VIEW_SHARE)
            return self._value


class Status:
    def __init__(
        self,
        overview: Overview,
        lock: threading.Lock,
        source: Origin,
        delivery: Delivery,
        store: Store,
        health: Health,
        has_receivers: Callable[[str], bool],
    ) -> None:
        self._has_receivers, self._run_id = has_receivers, os.urandom(6).hex()
        self._overview, self._source = overview, source
        self._delivery, self._store, self._reviewed = delivery, store, health
        self._cliques: deque[Event] = deque(maxlen=RECENT_CLIQUES)
        self._gatherings: deque[Event] = deque(maxlen=RECENT_GATHERINGS)
        self._resolved: deque[Event] = deque(maxlen=RECENT_INCIDENTS)
        self._resolved_count, self._roster = 0, (overview.options.roster, 0)
        self._event_counts: Counter[str] = Counter()
        self._samples = deque([(time.monotonic(), overview.received)])
        self.busy_since: float | None = None
        self.has_ended = False
        self.measures = _View(self._health, lock).get
        self.everything = _View(self._everything, lock)
        self.recent_gatherings = _View(lambda: list(self._gatherings), lock)

    def remember(self, events: list[Event], *, is_new: bool = True) -> None:
        for event in events:
            if event["event"] == "closed":
                self._cliques.append(event)
            elif event["event"] == "gathering":
                self._gatherings.append(event)
            elif event.get("state") == "resolved":
                self._resolved.append(self._explained(event) if is_new else event)
                self._resolved_count += 1
        members = sum(each["size"] for each in self._gatherings) if events else 0
        while members > RECENT_MEMBERS and len(self._gatherings) > 1:
            members -= self._gatherings.popleft()["size"]
        if is_new:
            self._event_counts.update(event["event"] for event in events)
        now = time.monotonic()
        if now >= self._samples[-1][0] + 0.5:
            self._samples.append((now, self._overview.received))
            while self._samples[0][0] < now - RATE_SECONDS:
                self._samples.popleft()

    def _explained(self, incident: Event) -> Event:
        """By the rule and the receivers of now, which say nothing about an incident of an earlier run."""
        if incident.get("reason") == "rule changed":
            return incident
        rule = incident["rule"]
        return incident | {
            "rule_text": self._overview.rule_texts.get(rule),
            "has_receiver": self._has_receivers(rule),
        }

    @property
    def condition(self) -> str:
        busy_since = self.busy_since
        if self.has_ended:
            return "ended"
        if busy_since is not None and time.monotonic() - busy_since > STUCK_SECONDS:
            return "stuck"
        if not self._source.connected:
            return "disconnected"
        return "degraded" if self.problems else "ok"

    @property
    def problems(self) -> list[Problem]:
        return self._reviewed.problems

    @property
    def options(self) -> PipelineOptions:
        return self._overview.options

    @property
    def display(self) -> Display:
        return self._overview.options.fitted_to(self._overview.some_time())

    def _health(self) -> dict[str, Any]:
        now, received = time.monotonic(), self._overview.received
        recent = [sample for sample in self._samples if sample[0] >= now - RATE_SECONDS]
        since, before = recent[0] if recent else (now, received)
        return {
            "status": self.condition,
            "problems": self.problems,
            "source": self._source.name,
            "behind": self._source.is_live and self._source.connected and self._source.behind,
            "rate": round((received - before) / max(1.0, now - since), 1),
            **self._overview.totals()._asdict(),
            "events": dict(self._event_counts),
            "outbox": sum(self._store.undelivered().values()),
            "delivered": sum(notifier.delivered for notifier in self._delivery.notifiers),
            "delivery_failures": sum(notifier.failures for notifier in self._delivery.notifiers),
        }

    def _everything(self) -> bytes:
        options, items = self._overview.options, self._overview.open_items()
        settings, health = options.settings, self._health()
        present = self._present(health["time"])
        return to_json(
            {
                "settings": {
                    "delta": settings.delta / UNIT,
                    "gamma": settings.gamma,
                    "time_unit": settings.time_unit or ("s" if settings.assumes_seconds else None),
                    "rules": [rule.name for rule in options.rules],
                    "min_peak": max(DEFAULT_MIN_PEAK, settings.min_size),
                },
                "clock": self._clock(),
                "is_current": self._overview.is_current,
                "stored": self._store.stored if options.has_state_file else None,
                "health": health,
                **items._asdict(),
                "recent_gatherings": list(self._gatherings),
                "cliques": list(self._cliques),
                "incidents": [*map(self._explained, items.incidents), *reversed(self._resolved)],
                "resolved_count": self._resolved_count,
                "mutes": self._mutes(present),
                "undelivered": self._store.undelivered_ids(MOST_GROUPS),
                "now": present and time_number(present),
                "run_id": self._run_id,
                "roster_id": self._roster_id(),
            }
        )

    def _on_the_pages_clock(self, wall: float) -> float:
        """The page counts a date that has no zone as if it were in UTC."""
        return wall_number(wall, self.display.style or INT)

    def _mutes(self, date: datetime | None) -> list[dict[str, Any]]:
        """Those of the mute command with their seconds left, and those of the rules with their times."""
        now, options = machine_clock.wall_clock(), self._overview.options
        ordered = [
            each._asdict()
            | {
                "seconds_left": round(each.until - now),
                "in_force": True,
                "ends": self._on_the_pages_clock(each.until),
            }
            for each in (self._store.mutes(now) if options.has_state_file else [])
        ]
        for rule in (rule for rule in options.rules if rule.mute):
            free = date and Timetable(rule.mute).next_free(date)
            ends = free and time_number(free)
            ordered.append({"rule": rule.name, "times": rule.mute, "in_force": free != date, "ends": ends})
        return ordered

    def _present(self, reached: float | str | datetime | None) -> datetime | None:
        """The date that the feed has `reached`.

        That stands still while nobody is seen, so a live feed goes by this machine's clock.
        """
        display, now = self.display, self._on_the_pages_clock(machine_clock.wall_clock())
        if reached is None:
            return datetime.fromtimestamp(now, display.zone or UTC) if self._source.is_live else None
        moment = moment_of(reached)
        date = display.date(moment)
        is_current = self._source.is_live and not self._source.behind
        if date is not None and is_current and 0 < (lag := now - time_number(date)) < LONGEST_LULL:
            return display.date(moment + round(lag) * display.per_second * UNIT)
        return date

    def _roster_id(self) -> int:
        """Changes with each reload, so that the page asks for the roster again."""
        if (roster := self._overview.options.roster) is not self._roster[0]:
            self._roster = roster, self._roster[1] + 1
        return self._roster[1]

    def _clock(self) -> dict[str, Any]:
        display = self.display
        clock = clock_document(display, known_unit(self._overview.options.settings, display))
        is_counted = (some := self._overview.some_time()) is None or some.style.kind != "datetime"
        if is_counted and display.has_dates and display.origin is None and display.zone is None:
            clock |= {"zone": None, "offset": None}  # a count since 1970 is shown in the browser's zone
        return clock
