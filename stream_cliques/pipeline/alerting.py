"""A site's rules: their monitors, and which of their alerts are sent."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import Any

from stream_cliques.alerts.limit import RateLimit
from stream_cliques.alerts.monitors import Monitor, ThresholdMonitor
from stream_cliques.alerts.mutes import Calendar, Mutes
from stream_cliques.alerts.outlet import Outlet
from stream_cliques.alerts.rules import Rule
from stream_cliques.alerts.timetable import Timetable
from stream_cliques.alerts.unusual_monitor import UnusualMonitor
from stream_cliques.errors import shown
from stream_cliques.model.events import Event, event_order, stable_id
from stream_cliques.model.last_seen import LastSeen, horizons
from stream_cliques.model.ticks import Extras
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.outcome import Notice
from stream_cliques.search.search import Search

EXPIRIES_A_RETENTION = 8  # looks at the open gatherings and incidents, for members who are long gone
LEAST_LOOK_SECONDS = 10  # between two looks at the rooms of a size rule's incident
_KEYS_FOR_THE_PAGE = "cooling", "last_there", "last_heard", "device", "fired", "left"


def monitors_for(
    site: str | None, options: PipelineOptions, last_seen: LastSeen, uncounted: Collection[str]
) -> list[Monitor]:
    """One for each rule that covers the site. The `uncounted` nodes are excluded from every rule."""
    monitors: list[Monitor] = []
    for rule in (rule for rule in options.rules if rule.covers(site)):
        if rule.unusual:
            monitors.append(UnusualMonitor(rule, site, options.settings, options.per_second, last_seen))
            continue
        for_engine = options.rules_for_engine[rule.name]
        for_engine = for_engine._replace(excluded=(*for_engine.excluded, *uncounted))
        has_trackers = options.reading.shape.has_points
        least_look = options.moments(LEAST_LOOK_SECONDS) if options.reading.names_places else None
        monitors.append(
            ThresholdMonitor(
                rule,
                for_engine,
                site,
                options.settings,
                options.cooldown,
                last_seen,
                has_trackers,
                least_look,
            )
        )
    return monitors


class Alerting:
    """`search` tells the site's time. Each monitor reads the search that `search_of` has for its rule."""

    def __init__(
        self,
        site: str | None,
        options: PipelineOptions,
        monitors: list[Monitor],
        search: Search,
        search_of: Mapping[str, Search],
        last_seen: LastSeen,
    ) -> None:
        self._site, self._options, self._search, self._last_seen = site, options, search, last_seen
        self.monitors, self._search_of = monitors, search_of
        self._searches = list(dict.fromkeys([search, *search_of.values()]))
        self._thresholds = [each for each in monitors if isinstance(each, ThresholdMonitor)]
        self._learners = [each for each in monitors if isinstance(each, UnusualMonitor)]
        self._outlets = {each.rule.name: self._outlet(each.rule) for each in monitors}
        self.has_timers = bool(self._learners or (options.retain and not search.findings.cliques))
        self.wall = 0  # this machine's clock as a moment, for --retain
        self._next_expiry: int | None = None
        self._is_quiet = False  # it was idle at the last `take`, so only a change in a rule can give an alert
        self._untaken: list[Event] = []
        self._retired: list[Event] = []  # resolutions of rules that have changed or gone
        self._never_sent: list[str] = []  # the ids of some of those

    def _outlet(self, rule: Rule) -> Outlet:
        mutes = Mutes(Timetable(rule.mute), self._calendar)
        if (limit := self._options.alert_limit) is None:
            return Outlet(mutes, None)
        return Outlet(mutes, RateLimit(self._site, rule.name, *limit, self._search.time, mutes.next_free))

    def _calendar(self, moment: int) -> Calendar:
        return self._options.display.fitted(moment, self._search.style)

    def mute(self, is_muted: Callable[[str], bool]) -> None:
        for name, outlet in self._outlets.items():
            outlet.mutes.order(is_muted(name), self._settled)

    @property
    def _settled(self) -> int | None:
        """Every resolution before this moment has come."""
        watermark = self._search.watermark
        return None if watermark is None else watermark - self._options.settings.first_step

    # Timers, for which the search must stop at regular moments

    def due_expiries(self, moment: int) -> list[int]:
        """The instants up to a moment at which to `drop_long_gone`. Each is given once."""
        if not (retain := self._options.retain):
            return []
        period = max(1, retain // EXPIRIES_A_RETENTION)
        latest, due = moment - moment % period, self._next_expiry
        self._next_expiry = max(latest + period, due or latest)
        return sorted({due, latest}) if due is not None and due <= moment else []

    def read_until(self, moment: int) -> int:
        """Let the rules that learn take their readings up to a moment. Returns when a timer is next due."""
        dues = [learner.read_until(moment, self._search) for learner in self._learners]
        return min(
            [*dues, self._next_expiry] if self._options.retain and self._next_expiry is not None else dues
        )

    def drop_long_gone(self, moment: int) -> None:
        self.read_until(moment)
        horizon = min(moment, self.wall) - (self._options.retain or 0)
        for search in self._searches:
            search.advance(moment)
            search.drop_absent_members(horizon)
        self.collect()
        for monitor in self._thresholds:
            monitor.forget_those_gone_before(horizon)

    def deadlines(self) -> list[int]:
        """The next moments at which the clock alone matters."""
        self.collect()
        step = self._options.settings.first_step
        of_monitors = (monitor.deadline(self._search_of[monitor.rule.name]) for monitor in self.monitors)
        of_outlets = (due for outlet in self._outlets.values() for due in outlet.deadlines())
        return [due for due in of_monitors if due is not None] + [
            due + step for due in of_outlets if due is not None
        ]

    # Alerts

    def collect(self, input_end: int | None = None) -> None:
        if self._is_quiet and not any(each.results.changes for each in self._searches):
            return
        self._is_quiet = False
        for monitor in self.monitors:
            self._untaken += monitor.take(self._search_of[monitor.rule.name], input_end)

    def take(self) -> tuple[list[Event], list[Event]]:
        """The events that have been collected, and the messages for the receivers."""
        if self._last_seen.is_untidy:
            self.forget_last_seen()
        if self._is_quiet:
            return [], []
        events = self._untaken
        messages = [each for each in self._retired if each["id"] not in self._never_sent]
        if len(events) > 1:
            # Events of one instant come in the same order, however often they were collected in between.
            rank = {name: place for place, name in enumerate(self._outlets)}
            events.sort(key=lambda each: (event_order(each), rank.get(each["rule"], 0)))
        for event in events:
            if event["event"] == "alert":
                outlet = self._outlets.get(event["rule"])
                messages += [event] if outlet is None else outlet.admit(event)
        if self._outlets and (settled := self._settled) is not None:
            for outlet in self._outlets.values():
                messages += outlet.pass_time(float("inf") if self._search.is_finished else settled)
        events, self._untaken, self._retired, self._never_sent = self._retired + events, [], [], []
        self._is_quiet = not events and self.is_idle
        return events, messages

    def forget_last_seen(self, before: int | None = None) -> None:
        """Drop the sightings that no result can need any more, and in any case those `before` a moment.

        All alerts must have been collected.
        """
        if (watermark := self._search.watermark) is None or not self._last_seen:
            return
        settled, horizon = horizons(watermark, self._options.settings, self._options.reading.within_moment)
        horizon = horizon if before is None else max(horizon, before)
        self._last_seen.settle(settled, horizon, self._needed_nodes)
        awaited = {device for each in self._thresholds for device in each.awaited_devices}
        self._last_seen.forget_devices(horizon, awaited)

    def _needed_nodes(self) -> set[str]:
        """Those whose last sighting can still matter, however old it is."""
        search = self._search
        nodes = {tracker for each in self._thresholds for tracker in each.awaited_trackers}
        if search.extras & Extras.LASTING:
            nodes |= {search.labels.names[node] for run in search.driver.runs() for node in run[:2]}
        return nodes

    @property
    def is_idle(self) -> bool:
        """No incident is open or unsent, and no rule learns from silence."""
        waits = (due for outlet in self._outlets.values() for due in outlet.deadlines())
        return not (self._learners or self.has_news or any(due is not None for due in waits))

    @property
    def has_news(self) -> bool:
        """Whether the receivers or the page may have to be told something at once."""
        return bool(self._untaken or self._retired or any(each.has_open_incidents for each in self.monitors))

    def open_incidents(self) -> list[Event]:
        incidents = []
        for monitor in self.monitors:
            outlet = self._outlets[monitor.rule.name]
            marks = {name: {"held_back": True} for name in outlet.held_back}
            marks |= {name: {"muted": True} for name in outlet.mutes.waiting}
            for event in monitor.open_incidents(self._search_of[monitor.rule.name]):
                incidents.append(event | marks.get(event["id"], {}))
        return incidents

    def sent_incidents(self) -> list[Event]:
        """The open ones of which the receivers have been told, as a new receiver is to get them."""
        unsent = {name for outlet in self._outlets.values() for name in outlet.unsent}
        return [as_alert(event, "until") for event in self.open_incidents() if event["id"] not in unsent]

    # Saving

    def state(self) -> dict[str, Any]:
        self.forget_last_seen()
        # The monitors save who has left.
        incidents = [{key: each[key] for key in each if key != "left"} for each in self.open_incidents()]
        rules = {
            monitor.rule.name: {
                "digests": _digests(monitor),
                "key": monitor.key if isinstance(monitor, ThresholdMonitor) else None,
                "monitor": monitor.state(),
                "open": [each for each in incidents if each["rule"] == monitor.rule.name],
                "unsent": self._outlets[monitor.rule.name].unsent,
                **self._outlets[monitor.rule.name].state(),
            }
            for monitor in self.monitors
        }
        return {
            "rules": rules,
            "alerts": self._untaken,
            "retired": self._retired,
            "never_sent": self._never_sent,
            "next_expiry": self._next_expiry,
        }

    def _unchanged(self, state: dict[str, Any]) -> list[Monitor]:
        """The monitors whose rules were the same when the state was saved."""
        digests = {name: set(rule["digests"]) for name, rule in state["rules"].items()}
        return [
            each for each in self.monitors if digests.get(each.rule.name, set()).intersection(_digests(each))
        ]

    def restore(self, state: dict[str, Any]) -> dict[str, ThresholdMonitor]:
        """Returns the monitors that go on, by the key under which the search has saved their part."""
        self._untaken, self._retired, self._never_sent = (
            state["alerts"],
            state["retired"],
            state["never_sent"],
        )
        self._next_expiry, kept = state["next_expiry"], {}
        for monitor in self._unchanged(state):
            rule = state["rules"][monitor.rule.name]
            monitor.restore(rule["monitor"])
            self._outlets[monitor.rule.name].restore(rule)
            if isinstance(monitor, ThresholdMonitor):
                kept[rule["key"] or monitor.key] = monitor
        return kept

    def retire_changed_rules(self, state: dict[str, Any]) -> list[Notice]:
        """Resolve the open incidents of the saved rules that have changed or gone."""
        notices, unchanged = [], {monitor.rule.name for monitor in self._unchanged(state)}
        for name, rule in state["rules"].items():
            if name in unchanged:
                continue
            text = f"the rule {shown(name)} has changed or gone"
            if rule["open"]:
                at = self._search.time(state["watermark"] or 0)
                resolved = {"state": "resolved", "at": at, "reason": "rule changed"}
                self._retired += [{"until": at} | as_alert(each) | resolved for each in rule["open"]]
                text += ", so its open incidents are resolved"
            self._never_sent += rule["unsent"]
            notices.append(Notice("changed rules", f"{text}."))
        return notices


def as_alert(incident: Event, *also_without: str) -> Event:
    """An open incident without the keys that only the page is given."""
    return {key: value for key, value in incident.items() if key not in (*_KEYS_FOR_THE_PAGE, *also_without)}


def _digests(monitor: Monitor) -> list[str]:
    """A definition may name people, whom the state file must be able to forget."""
    return [stable_id(json.dumps(each)) for each in monitor.definitions]
