"""One independent stream with its rules: rows in, events out. It is told the time, and does no I/O."""

import json
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

from stream_cliques.alerts.limit import RateLimit
from stream_cliques.alerts.monitors import Monitor, new_monitor
from stream_cliques.errors import shown
from stream_cliques.live.clock_guard import PATIENCE, ClockGuard, Progress
from stream_cliques.live.finder import Finder
from stream_cliques.live.ledger import Ledger
from stream_cliques.live.options import DEFAULT_IDLE, WatchOptions
from stream_cliques.model.events import Event, closed_event, event_order, formed_event, new_event
from stream_cliques.model.positions import Row, position_of, wall_position
from stream_cliques.model.times import UNIT

MAX_WAITING = 1_000_000  # contacts held for lateness; past it, time moves on to the newest
CURRENT_SECONDS = 86_400  # a feed this near the machine's clock is live, whatever its zone


class Site:
    def __init__(
        self, name: str | None, options: WatchOptions, ledger: Ledger, unit_is_known: Callable[[], bool]
    ) -> None:
        self.name, self._options, self._ledger = name, options, ledger
        self.finder = Finder(
            options.stream_keywords,
            with_formed="formed" in options.events,
            on_late=self._late,
            on_refused=self._refused,
            unit_is_known=unit_is_known,
        )
        self.monitors = [new_monitor(rule, name, options) for rule in options.rules if rule.covers(name)]
        self._limits: dict[str, RateLimit] = {}
        if options.alert_limit is not None:
            for monitor in self.monitors:
                rule = monitor.rule.name
                self._limits[rule] = RateLimit(name, rule, *options.alert_limit, self.finder.time)
        self.guard = None
        if options.max_jump is not None:
            patience = DEFAULT_IDLE if options.idle is None else options.idle
            jump, lateness = options.max_jump / UNIT, options.lateness / UNIT
            self.guard = ClockGuard(
                jump, lateness, options.per_second, patience, self._wrong_clock, options.has_state_file
            )
        self._heard = 0.0
        self._foreseen: list[int] | None = None
        self._late_rows = self._unchecked_rows = 0
        self._refused_rows: set[Row] = set()
        self._retired: list[Event] = []
        self._has_ended = False

    def _late(self, row: Row) -> None:
        self._late_rows += 1
        self._ledger.late(self.name, row, self.finder.time(self.finder.reached or 0))

    def _refused(self, row: Row, reason: str) -> None:
        self._refused_rows.add(row)
        self._ledger.set_aside(self.name, row, reason)

    def _wrong_clock(self, row: Row) -> None:
        reason = (
            "its time is far ahead of the other devices'. Correct that device's clock or unit. "
            "If the jump is real, raise --max-jump; if a log is out of order, give --sort."
        )
        self._ledger.set_aside(self.name, row, reason, "contacts from wrong clocks")

    def screened(self, rows: list[Row], progress: Progress) -> list[Row]:
        return rows if self.guard is None else self.guard.take(rows, progress)

    def push(self, rows: list[Row], seconds: float) -> None:
        self._late_rows = 0
        self.finder.push(rows)
        if self._refused_rows:
            rows = [row for row in rows if row not in self._refused_rows]
            self._refused_rows.clear()
        for monitor in self.monitors:
            monitor.push(rows)
        if self._late_rows < len(rows):
            self._heard, self._foreseen = seconds, None
        self._unchecked_rows += len(rows)
        if self._options.lateness and self._unchecked_rows > MAX_WAITING // 10:
            self._bound_waiting()

    def _bound_waiting(self) -> None:
        self._unchecked_rows = 0
        if self.finder.counts.waiting > MAX_WAITING and self.finder.newest is not None:
            self._ledger.notices.warn(
                "full buffers",
                f"over {MAX_WAITING:,} contacts wait for --lateness, "
                "so they go on now and earlier ones will be "
                "late. Lower --lateness, or look for a clock that stands still.",
            )
            self.move_to(self.finder.newest)

    def move_to(self, moment: int) -> None:
        if self.finder.reached is not None and moment > self.finder.reached:
            time = self.finder.time(moment)
            self.finder.advance(time)
            for monitor in self.monitors:
                monitor.advance(time)

    def keep_time(self, seconds: float) -> tuple[bool, float | None]:
        """Let silence move time on. Returns whether it did, and when to call again.

        Time moves only to moments at which something happens, so a pause that ends nothing makes no one late.
        """
        options, newest = self._options, self.finder.newest
        if options.idle is None or newest is None:
            return False, None
        silent_from = self._heard + options.idle
        held_since = None if self.guard is None else self.guard.held_since
        if seconds < (
            start := silent_from if held_since is None else max(silent_from, held_since + PATIENCE)
        ):
            return False, start
        if self._foreseen is None:
            self._foreseen = self._foresee(newest)
        if not self._foreseen:
            return False, None
        second = UNIT * options.per_second
        clock = newest + int((seconds - silent_from) * second) - options.lateness
        reached = self.finder.reached or 0
        passed, coming = bisect_right(self._foreseen, clock), bisect_right(self._foreseen, reached)
        deadlines = [each.deadline() for each in self.monitors] + [
            each.deadline() for each in self._limits.values()
        ]
        due = [*self._foreseen[max(coming, passed - 1) : max(coming, passed) + 1], *deadlines]
        ahead = [moment for moment in due if moment is not None and moment > reached]
        if now := [moment for moment in ahead if moment <= clock]:
            self.move_to(max(now))
            return True, seconds  # what this ends may set further deadlines
        return False, seconds + (min(ahead) - clock) / second if ahead else None

    def _foresee(self, newest: int) -> list[int]:
        moments = {newest}.union(self.finder.foresee(), *(monitor.foresee() for monitor in self.monitors))
        latest, per_second = self.finder.time(newest), self._options.per_second
        is_current = (
            abs(wall_position(latest, per_second) - position_of(latest)) < CURRENT_SECONDS * per_second
        )
        if is_current or not self._options.idle_is_default:
            return sorted(moments)
        if len(moments) > 1:
            self._ledger.notices.warn(
                "silences",
                "the feed is silent, but its times are not this machine's, so its groups stay open. "
                "Give --idle to let them close.",
            )
        return []

    def finish(self) -> None:
        self.finder.close()
        for monitor in self.monitors:
            monitor.finish()
        self._has_ended = True

    def take(self) -> tuple[list[Event], list[Event]]:
        """The new events, and those of them that are to be delivered."""
        found, name = self.finder.take(), self.name
        events = [closed_event(name, clique) for clique in found.cliques]
        others = [formed_event(name, group) for group in found.formed]
        others += [new_event("overflow", name, at=time) for time in found.overflows]
        alerts = sorted((event for monitor in self.monitors for event in monitor.take()), key=event_order)
        alerts, self._retired = self._retired + alerts, []
        for time in found.overflows:
            self._ledger.notices.warn("overflows", str(self._options.settings.too_many_cliques([time])))
        if others or alerts:
            events = sorted(events + others + alerts, key=event_order)
        messages = self._limited([event for event in alerts if event["event"] == "alert"])
        if self._has_ended:
            self._has_ended = False
            self.finder.reopen()
        return events, messages

    def _limited(self, alerts: list[Event]) -> list[Event]:
        messages = []
        for alert in alerts:
            limit = self._limits.get(alert["rule"])
            messages += [alert] if limit is None else limit.admit(alert)
        if (reached := self.finder.reached) is not None:
            for limit in self._limits.values():
                messages += limit.pass_time(float("inf") if self._has_ended else reached)
        return messages

    def state(self) -> dict[str, Any]:
        return {
            "finder": self.finder.state(),
            "guard": None if self.guard is None else self.guard.state(),
            "rules": {monitor.rule.name: self._rule_state(monitor) for monitor in self.monitors},
        }

    def _rule_state(self, monitor: Monitor) -> dict[str, Any]:
        limit = self._limits.get(monitor.rule.name)
        return {
            "definition": json.dumps(monitor.definition),
            "monitor": monitor.state(),
            "limit": limit and limit.state(),
            "open": monitor.open_incidents(),
        }

    def restore(self, state: dict[str, Any], progress: Progress) -> list[Row]:
        """Returns the rows that a guard held, if this watch has none."""
        self.finder.restore(state["finder"])
        saved_rules, reached = dict(state["rules"]), self.finder.reached
        for monitor in self.monitors:
            saved = saved_rules.get(monitor.rule.name)
            if saved is not None and saved["definition"] == json.dumps(monitor.definition):
                monitor.restore(saved_rules.pop(monitor.rule.name)["monitor"])
                if saved["limit"] and (limit := self._limits.get(monitor.rule.name)):
                    limit.restore(saved["limit"])
            elif reached is not None:
                monitor.advance(self.finder.time(reached))
        for rule, saved in saved_rules.items():
            self._ledger.notices.warn(
                "changed rules",
                f"the rule {shown(rule)} has changed or gone, so its open incidents are resolved.",
            )
            at = self.finder.time(reached or 0) if saved["open"] else None
            self._retired += [each | {"state": "resolved", "at": at, "until": at} for each in saved["open"]]
        if state["guard"] is None:
            return []
        if self.guard is None:
            return [(u, v, t) for u, v, t in state["guard"]["held"]]
        self.guard.restore(state["guard"], progress)
        return []
