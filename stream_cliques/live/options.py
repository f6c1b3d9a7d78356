"""The options of a watch, checked before anything is opened."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from stream_cliques.alerts.monitors import rule_for_engine
from stream_cliques.alerts.rules import NODE_KEYS, Rule, checked_rules, read_rules
from stream_cliques.engine import choose_engine
from stream_cliques.errors import SettingsError, shown, warn
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES
from stream_cliques.logs.roster import read_roster
from stream_cliques.model.events import DEFAULT_KINDS, KINDS
from stream_cliques.model.roster import NO_ROSTER, Roster
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND, Duration, read_duration
from stream_cliques.notices import log
from stream_cliques.options import DEFAULT_ALERT_LIMIT
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.presets import preset_named
from stream_cliques.read.settings import settings_for

DEFAULT_IDLE = 30.0  # seconds; longer than it takes to notice a dead connection
DEFAULT_MAX_JUMP = "10m"  # well under the hour of a wrong time zone
_LARGEST_POST = 64  # MiB; parsing one takes a hundred times its size at worst


@dataclass(frozen=True, kw_only=True)
class WatchOptions(PipelineOptions):
    allows_new_search: bool = False
    max_message_bytes: int = MAX_MESSAGE_BYTES
    file: str | None = None  # the source's name as the column @file, if it is a file

    @property
    def notes_senders(self) -> bool:
        """Whether it matters who sent a message that gave no row."""
        has_clocks_to_judge = self.is_live and (
            self.reading.shape.has_place or self.reading.device is not None
        )
        is_paired_by_reader = self.reading.sort and self.reading.names_places
        return bool(self.rules) or self.expect_every is not None or has_clocks_to_judge or is_paired_by_reader

    @property
    def identity(self) -> dict[str, Any]:
        """What a state file can never be reopened without."""
        return {**self.settings.identity, "by": self.by}


def read_watch_options(reading: ReadPlan, given: Mapping[str, Any]) -> WatchOptions:
    """From those keywords of `watch` that were given."""
    settings = settings_for({**given, "time_unit": reading.time_unit}, reading)
    by, idle, max_jump, retain, speed, expect_every = map(
        given.get, ("by", "idle", "max_jump", "retain", "speed", "expect_every")
    )
    lateness = given.get("lateness", reading.preset and preset_named(reading.preset).lateness)
    alerts = AlertChoices.among({**given, "assignments": reading.assignments})
    if reason := settings.why_impossible(is_weighted=bool(reading.weight)):
        warn(reason)
    unit, arrival_time = settings.time_unit, reading.arrival_time

    def moments(name: str, duration: Duration) -> int:
        return read_duration(name, duration, unit)[0]

    if by is not None and (not isinstance(by, str) or not by.strip()):
        raise SettingsError(f"by is {shown(by)}, but must name a column, such as site.")
    if arrival_time and unit not in (None, "s"):
        raise SettingsError("--arrival-time gives dates, so --time-unit does not apply. Leave it out.")
    if speed is not None and not (isinstance(speed, int | float) and 0 < speed < math.inf):
        raise SettingsError(f"speed is {shown(speed)}, but must be a number above 0, such as 60.")
    most_post = given.get("max_post", 1)
    if not (isinstance(most_post, int | float) and 1 <= most_post <= _LARGEST_POST):
        raise SettingsError(f"max_post is {shown(most_post)}, but must be from 1 to {_LARGEST_POST}, in MiB.")
    wait = (
        0 if lateness is None else moments("lateness", lateness)
    )  # a site raises 0 if its times are current
    jump = None
    if max_jump != "off" and not arrival_time:
        jump = moments("max_jump", DEFAULT_MAX_JUMP if max_jump is None else max_jump)
    jump_is_in_seconds = jump is not None and read_duration("max_jump", max_jump or DEFAULT_MAX_JUMP)[1]
    every = None if expect_every is None else moments("expect_every", expect_every)
    if every == 0:
        raise SettingsError("--expect-every is 0. Give the longest silence of a sound gateway, such as 2m.")
    options = WatchOptions(
        per_second=UNITS_PER_SECOND[unit or "s"],
        in_seconds=frozenset(["max_jump"] * jump_is_in_seconds),
        settings=settings,
        engine=choose_engine(given.get("engine")),
        reading=reading,
        by=by and by.strip(),
        arrival_time=arrival_time,
        lateness=wait,
        lateness_is_default=lateness is None and not arrival_time,
        idle=_idle_seconds(idle, arrival_time),
        idle_is_default=idle is None and not arrival_time,
        max_jump=jump,
        events=_event_kinds(given.get("events", DEFAULT_KINDS)),
        rules=(),
        rules_for_engine={},
        roster=NO_ROSTER,
        cooldown=0,
        alert_limit=None,
        notify_health=False,
        retain=None if retain is None else moments("retain", retain),
        speed=speed,
        expect_every=every and every / UNIT / UNITS_PER_SECOND[unit or "s"],
        cliques=bool(given.get("cliques", True)),
        allows_new_search=bool(given.get("new_search")),
        is_dry_run=bool(given.get("dry_run")),
        max_message_bytes=int(most_post * MAX_MESSAGE_BYTES),
    )
    options = with_alerts(options, alerts)
    of_rules = (each for rule in options.rules for each in (rule.held_for, rule.cooldown))
    return replace(options, settings=settings.with_durations(lateness, alerts.cooldown, retain, *of_rules))


class AlertChoices(NamedTuple):
    """The options that a running watch can be given anew."""

    rules: str | os.PathLike[str] | Rule | Iterable[Rule]
    roster: Roster
    assignments: Any
    cooldown: Duration | None
    alert_limit: str
    notify_health: bool

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> "AlertChoices":
        return cls(
            given.get("rules", ()),
            read_roster(given.get("roster"), log.info),
            given.get("assignments"),
            given.get("cooldown"),
            given.get("alert_limit", DEFAULT_ALERT_LIMIT),
            given.get("notify_health", False),
        )


def with_alerts(options: WatchOptions, alerts: AlertChoices) -> WatchOptions:
    reading = replace(options.reading, assignments=alerts.assignments)
    settings, fold = options.settings, reading.fold
    roster = alerts.roster.folded(fold)
    rules = tuple(
        replace(rule, **{key: [fold(name) for name in getattr(rule, key)] for key in (*NODE_KEYS, "place")})  # type: ignore[arg-type]
        for rule in _rules(alerts.rules, options.by, reading)
    )
    limit, is_in_seconds = _alert_limit(alerts.alert_limit, settings.time_unit)
    cooldown = settings.delta
    if alerts.cooldown is not None:
        cooldown = read_duration("cooldown", alerts.cooldown, settings.time_unit)[0]
    for doubt in filter(None, (rule.doubt(settings) for rule in rules)):
        log.warning(doubt)
    return replace(
        options,
        reading=reading,
        rules=rules,
        rules_for_engine={r.name: rule_for_engine(r, settings, roster.with_roles_spelled_out) for r in rules},
        roster=roster,
        cooldown=cooldown,
        alert_limit=limit,
        in_seconds=options.in_seconds - {"alert_limit"} | set(["alert_limit"] * is_in_seconds),
        notify_health=bool(alerts.notify_health),
    )


def _idle_seconds(idle: Duration | None, arrival_time: bool) -> float | None:
    if idle is None:
        return 0.0 if arrival_time else DEFAULT_IDLE
    return None if idle == "off" else read_duration("idle", idle)[0] / UNIT


def _event_kinds(events: str | Iterable[str]) -> frozenset[str]:
    kinds = {str(kind).strip().lower() for kind in (events.split(",") if isinstance(events, str) else events)}
    if unknown := kinds - {*KINDS, "all", "none"}:
        raise SettingsError(
            f"events holds {shown(min(unknown))}, but the kinds are {', '.join(KINDS)}. Give some of them, "
            "all or none."
        )
    return frozenset(KINDS if "all" in kinds else kinds - {"none"})


def _rules(
    rules: str | os.PathLike[str] | Rule | Iterable[Rule], by: str | None, reading: ReadPlan
) -> tuple[Rule, ...]:
    if isinstance(rules, str | os.PathLike):
        listed = read_rules(rules)
    else:
        listed = checked_rules([rules] if isinstance(rules, Rule) else rules)
    for rule in listed:
        if rule.site and by is None:
            raise SettingsError(
                f"the rule {shown(rule.name)} names a site, but the watch has none. "
                "Give --by and the site's column."
            )
        if rule.place and not reading.names_places:
            raise SettingsError(
                f"the rule {shown(rule.name)} names a place, but the rows have none. Name their column, as "
                "in --columns node=tag,place=room,t=time."
            )
    return listed


def _alert_limit(text: str, unit: str | None) -> tuple[tuple[int, int] | None, bool]:
    """The count and the period, and whether that has a unit such as minutes."""
    if text == "off":
        return None, False
    match = re.fullmatch(r"\s*([1-9]\d{0,8})\s*/(.+)", str(text))
    if match is not None:
        period = match[2].strip()
        period = f"1{period}" if period.isalpha() else period
        moments, is_in_seconds = read_duration("the period of alert_limit", period, unit)
        if moments:
            return (int(match[1]), moments), is_in_seconds
    raise SettingsError(
        f"alert_limit is {shown(text)}, but must be a count and a period, such as 10/5m, or off."
    )
