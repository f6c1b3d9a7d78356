"""A site's rules: their monitors, what they know of places and devices, and which alerts are sent."""

import json
from collections.abc import Callable, Collection
from typing import Any

from stream_cliques.alerts.limit import RateLimit
from stream_cliques.alerts.monitors import Monitor, ThresholdMonitor
from stream_cliques.alerts.mutes import Mutes
from stream_cliques.alerts.outlet import Outlet
from stream_cliques.alerts.rules import Rule
from stream_cliques.alerts.timetable import Timetable
from stream_cliques.alerts.unusual_monitor import UnusualMonitor
from stream_cliques.errors import shown
from stream_cliques.model.events import Event, event_order, stable_id
from stream_cliques.model.last_seen import LastSeen, horizons
from stream_cliques.model.ticks import Extras
from stream_cliques.model.times import INT
from stream_cliques.pipeline.options import SiteOptions
from stream_cliques.pipeline.outcome import Notice
from stream_cliques.stream.stream import Stream

_OF_OPEN_ONES = "cooling", "last_there", "last_heard", "device"


class Alerting:
    """`stream` gives the one whose runs the rules read.

    The `uncounted` nodes are excluded from every rule.
    """

    def __init__(
        self, site: str | None, options: SiteOptions, stream: Callable[[], Stream], uncounted: Collection[str]
    ) -> None:
        self._site, self._options, self._stream, self._uncounted = site, options, stream, uncounted
        self.last_seen = LastSeen()
        self.monitors = [self._monitor(rule) for rule in options.rules if rule.covers(site)]
        self.thresholds = [each for each in self.monitors if isinstance(each, ThresholdMonitor)]
        self.learners = [each for each in self.monitors if isinstance(each, UnusualMonitor)]
        self.needs_last_seen = bool(self.monitors) or (
            options.reports_gatherings and options.reading.names_places
        )
        self._outlets = {each.rule.name: self._outlet(each.rule) for each in self.monitors}
        self.input_end: int | None = None  # while the stream is closed
        self._untaken: list[Event] = []
        self._retired: list[Event] = []  # resolutions of rules that have changed or gone
        self._never_sent: list[str] = []  # the ids of some of those

    def _monitor(self, rule: Rule) -> Monitor:
        options, site, last_seen = self._options, self._site, self.last_seen
        if rule.unusual:
            return UnusualMonitor(rule, site, options.settings, options.per_second, last_seen)
        settings = options.rules_for_engine[rule.name]
        settings = settings._replace(excluded=(*settings.excluded, *self._uncounted))
        has_trackers = options.reading.shape.has_points
        return ThresholdMonitor(
            rule, settings, site, options.settings, options.cooldown, last_seen, has_trackers
        )

    def _outlet(self, rule: Rule) -> Outlet:
        stream, options = self._stream, self._options
        mutes = Mutes(Timetable(rule.mute), lambda at: options.display.fitted(at, stream().gate.style or INT))
        if options.alert_limit is None:
            return Outlet(mutes, None)
        limit = RateLimit(
            self._site, rule.name, *options.alert_limit, lambda at: stream().time(at), mutes.next_free
        )
        return Outlet(mutes, limit)

    def mute(self, is_muted: Callable[[str], bool]) -> None:
        for name, outlet in self._outlets.items():
            outlet.mutes.order(is_muted(name), self._settled)

    @property
    def _settled(self) -> int | None:
        """Every resolution before this moment has come."""
        reached = self._stream().reached
        return None if reached is None else reached - self._options.settings.first_step

    def collect(self, *, is_worked_off: bool = True) -> None:
        for monitor in self.monitors:
            self._untaken += monitor.take(self._stream(), is_worked_off, self.input_end)

    def deadlines(self) -> list[int | None]:
        """The next moments at which the clock alone matters."""
        self.collect()
        stream, step = self._stream(), self._options.settings.first_step
        of_outlets = (due for outlet in self._outlets.values() for due in outlet.deadlines())
        return [
            *(monitor.deadline(stream) for monitor in self.monitors),
            *(due + step for due in of_outlets if due is not None),
        ]

    def take(self) -> tuple[list[Event], list[Event]]:
        """The events that have been collected, and the messages for the receivers."""
        messages = [each for each in self._retired if each["id"] not in self._never_sent]
        if events := self._untaken:
            # Events of one instant come in the same order, however often they were collected in between.
            rank = {name: place for place, name in enumerate(self._outlets)}
            events.sort(key=lambda each: (event_order(each), rank.get(each["rule"], 0)))
        for alert in (each for each in events if each["event"] == "alert"):
            outlet = self._outlets.get(alert["rule"])
            messages += [alert] if outlet is None else outlet.admit(alert)
        if self._outlets and (settled := self._settled) is not None:
            for outlet in self._outlets.values():
                messages += outlet.pass_time(float("inf") if self._stream().is_closed else settled)
        if self.last_seen.is_untidy:
            self.forget_last_seen()
        events, self._untaken, self._retired, self._never_sent = self._retired + events, [], [], []
        return events, messages

    def forget_last_seen(self, before: int | None = None) -> None:
        """Drop the sightings that no result can need any more, and in any case those `before` a moment.

        All alerts must have been collected.
        """
        if (reached := self._stream().reached) is not None:
            settled, horizon = horizons(reached, self._options.settings, self._options.reading.within_moment)
            horizon = horizon if before is None else max(horizon, before)
            self.last_seen.settle(settled, horizon, self._needed_nodes)
            awaited = {device for each in self.thresholds for device in each.awaited_devices}
            self.last_seen.forget_devices(horizon, awaited)

    def _needed_nodes(self) -> set[str]:
        """Those whose last sighting can still matter, however old it is."""
        stream = self._stream()
        nodes = {tracker for each in self.thresholds for tracker in each.awaited_trackers}
        if stream.gate.extras & Extras.LASTING:
            nodes |= {stream.labels.names[node] for run in stream.driver.runs() for node in run[:2]}
        return nodes

    @property
    def is_idle(self) -> bool:
        """No incident is open or unsent, and no rule learns from silence."""
        waits = (due for outlet in self._outlets.values() for due in outlet.deadlines())
        return not (self.learners or self.has_news or any(due is not None for due in waits))

    @property
    def has_news(self) -> bool:
        """Whether the receivers or the page may have to be told something at once."""
        return bool(self._untaken or self._retired or any(each.has_open_incidents for each in self.monitors))

    def open_incidents(self) -> list[Event]:
        return [
            event | {"muted": True}
            if event["id"] in self._outlets[monitor.rule.name].mutes.waiting
            else event
            for monitor in self.monitors
            for event in monitor.open_incidents(self._stream())
        ]

    def sent_incidents(self) -> list[Event]:
        """The open ones of which the receivers have been told, as a new receiver is to get them."""
        unsent = {name for outlet in self._outlets.values() for name in outlet.unsent}
        return [as_alert(event, "until") for event in self.open_incidents() if event["id"] not in unsent]

    def state(self) -> dict[str, Any]:
        self.forget_last_seen()
        incidents = self.open_incidents()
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
        untaken = [self._untaken, self._retired, self._never_sent]
        return {"rules": rules, "alerts": untaken, "whereabouts": self.last_seen.state()}

    def restore(self, state: dict[str, Any]) -> dict[str, Any]:
        """Returns the saved state of the rules that have changed or gone."""
        self._untaken, self._retired, self._never_sent = state.get("alerts", ([], [], []))
        if "whereabouts" in state and self.needs_last_seen:
            self.last_seen.restore(state["whereabouts"])
        gone = dict(state["rules"])
        for monitor in self.monitors:
            rule = gone.get(name := monitor.rule.name)
            if rule is not None and not set(saved_digests(rule)).isdisjoint(_digests(monitor)):
                if isinstance(monitor, ThresholdMonitor):
                    monitor.key = rule.get("key", monitor.key)  # under which the stream has saved its part
                monitor.restore(gone.pop(name)["monitor"])
                self._outlets[name].restore(rule)
        return gone

    def retire(self, gone: dict[str, Any]) -> list[Notice]:
        stream = self._stream()
        for rule in gone.values():
            at = stream.time(stream.reached or 0) if rule["open"] else None
            resolved = {"state": "resolved", "at": at, "reason": "rule changed"}
            self._retired += [{"until": at} | as_alert(each) | resolved for each in rule["open"]]
            self._never_sent += rule.get("unsent", (rule["limit"] or {}).get("muted", ()))
        texts = (
            f"the rule {shown(name)} has changed or "
            f"gone{', so its open incidents are resolved' * bool(rule['open'])}."
            for name, rule in gone.items()
        )
        return [Notice("changed rules", text) for text in texts]


def as_alert(incident: Event, *also_without: str) -> Event:
    """An open incident without the keys that only the page is given."""
    return {key: value for key, value in incident.items() if key not in (*_OF_OPEN_ONES, *also_without)}


def _digests(monitor: Monitor) -> list[str]:
    """A definition may name people, whom the state file must be able to forget."""
    return [stable_id(json.dumps(each)) for each in monitor.definitions]


def saved_digests(rule: dict[str, Any]) -> list[str]:
    """Formats 1 and 2 have the definition itself."""
    digests: list[str] = rule.get("digests") or [stable_id(rule["definition"])]
    return digests
