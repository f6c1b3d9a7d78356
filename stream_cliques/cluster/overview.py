"""All sites as the collector knows them, from the latest report of each shard."""

import json
import math
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from stream_cliques.alerts.rules import Rule
from stream_cliques.cluster.dispatch import Dispatch
from stream_cliques.cluster.reports import LONGEST_PAUSE
from stream_cliques.live.feed import COUNTS
from stream_cliques.live.options import WatchOptions
from stream_cliques.model.events import Event
from stream_cliques.model.saved_values import decode_style
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import INT, UNITS_PER_SECOND
from stream_cliques.notices import log
from stream_cliques.pipeline.checkpoint import SiteTime
from stream_cliques.pipeline.monitor.rule_checks import RuleChecks
from stream_cliques.publish.health.problems import STUCK_SECONDS, Problem, merged_problems
from stream_cliques.publish.server.overview import MOST_GROUPS, Headline, OpenItems, largest

SILENT_SECONDS = 3 * LONGEST_PAUSE  # after which a shard has no worker


class ShardsOverview:
    """`options` are the collector's own, and take on the workers' settings and rules once they report."""

    def __init__(self, options: WatchOptions, dispatch: Dispatch) -> None:
        self.options, self.received, self._dispatch = options, 0, dispatch
        self.described: dict[str, Any] | None = None  # the latest settings and rules
        self.rule_texts: dict[str, str] = {}  # which may name people, and so are not saved
        self._group, self._shards = "", 0
        self._reports: dict[int, dict[str, Any]] = {}
        self._heard: dict[int, float] = {}
        self._behind_since: dict[int, float] = {}
        self._listening_since = time.monotonic()
        self._time: SiteTime | None = None
        self._outage: Problem | None = None  # stands until every shard has been heard again
        self._checks = RuleChecks(options)
        self._all_heard_since: float | None = None

    def restore(
        self, described: dict[str, Any] | None, problems: list[Problem], times: Iterable[SiteTime]
    ) -> None:
        """What the collector knew before its restart."""
        self.describe(described)
        self._outage = next((each for each in problems if each["cause"] == "worker"), None)
        self._time = max(times, key=lambda each: each.watermark, default=None)

    def take(self, group: str, shard: int, report: dict[str, Any]) -> None:
        if group != self._group:
            self._group, self._reports, self._behind_since = group, {}, {}
        self._reports[shard], self._heard[shard], self._shards = report, time.monotonic(), report["shards"]
        self.received = sum(each["totals"]["contacts"]["received"] for each in self._reports.values())
        if report["behind"] or report["waited"] > STUCK_SECONDS:
            self._behind_since.setdefault(shard, time.monotonic() - report["waited"])
        else:
            self._behind_since.pop(shard, None)
        self._time = site_time(report) or self._time
        self.describe({key: report[key] for key in ("settings", "rules")})
        self.rule_texts = report.get("rule_texts", {})
        self._checks.see_places(report.get("places", ()))

    def describe(self, described: dict[str, Any] | None) -> None:
        if described is not None and described != self.described:
            settings = Settings.from_saved(json.loads(described["settings"]))
            # Only a rule's name, sites, places, receivers and quiet times matter here.
            rules = tuple(Rule(**each, people=2) for each in described["rules"])
            per_second = UNITS_PER_SECOND[settings.time_unit or "s"]
            self.options = replace(self.options, settings=settings, rules=rules, per_second=per_second)
            self.described = described
            self._checks.use(replace(self.options, rules=tuple(replace(each, mute=()) for each in rules)))

    def problems(self, *, is_listening: bool) -> list[Problem]:
        """A collector that is behind or cut off cannot tell that a worker has fallen silent, or is back."""
        now = time.monotonic()
        self._listening_since = self._listening_since if is_listening else now
        silent = len(self._unheard()) if now - self._listening_since > SILENT_SECONDS else 0
        if silent:
            who = "No worker reports" if silent >= self._shards else "Some sites have no worker"
            self._outage = _of_workers(
                f"{who}, so no alert can come, and what is shown may be over. Start a worker, and check "
                "that its --to names this topic."
            )
        elif not self._unheard():
            is_behind = any(now - since > STUCK_SECONDS for since in self._behind_since.values())
            text = "The workers have been behind for over a minute, so alerts come late. Start more workers."
            self._outage = _of_workers(text) if is_behind else None
        problems = merged_problems(each for report in self._reports.values() for each in report["problems"])
        return [*problems, *self._unseen_sites(now), *filter(None, [self._outage])]

    def _unheard(self) -> set[int]:
        """The shards of which nothing current is known."""
        recent = time.monotonic() - SILENT_SECONDS
        return {shard for shard in range(max(1, self._shards)) if self._heard.get(shard, -math.inf) < recent}

    def _unseen_sites(self, now: float) -> list[Problem]:
        """No single worker can tell that a site or a place which a rule names is never seen."""
        if self._all_heard_since is None:
            self._all_heard_since = None if self._unheard() else now
            return []
        seconds = now - self._all_heard_since
        problems = self._checks.problems(self.sites, seconds, self.options.display, is_over=False)
        while self._checks.warnings:
            log.warning(self._checks.warnings.pop(0))
        return problems

    @property
    def sites(self) -> list[str]:
        return sorted(site for each in self._reports.values() for site in each["open"]["sites"])

    @property
    def is_current(self) -> bool:
        return len(self._unheard()) < max(1, self._shards)

    def some_time(self) -> SiteTime | None:
        return self._time

    def totals(self) -> Headline:
        parts = [each["totals"] for each in self._reports.values()]
        contacts = Counter(dict.fromkeys(COUNTS, 0))
        for each in parts:
            contacts.update(each["contacts"])
        heard = [each for each in parts if each["lag_seconds"] is not None]
        latest: dict[str, Any] = min(heard, key=lambda each: each["lag_seconds"], default={})
        sites, incidents = (sum(each[key] for each in parts) for key in ("sites", "open_incidents"))
        incidents += len(self._unreported_incidents())
        return Headline(latest.get("time"), latest.get("lag_seconds"), sites, dict(contacts), incidents)

    def _unreported_incidents(self) -> list[Event]:
        """After a restart, those of the shards that have not reported are known only as they were sent."""
        if self._reports and len(self._reports) >= self._shards:
            return []
        reported = {each["id"] for report in self._reports.values() for each in report["open"]["incidents"]}
        return [each for each in self._dispatch.sent.values() if each["id"] not in reported]

    def _incidents(self) -> list[Event]:
        incidents, unheard = (
            [each | {"unknown": True} for each in self._unreported_incidents()],
            self._unheard(),
        )
        for shard, report in self._reports.items():
            for each in report["open"]["incidents"]:
                marks = {"unknown": shard in unheard, "muted": self._dispatch.is_held(each)}
                incidents.append(each | {name: True for name, holds in marks.items() if holds})
        return incidents[:MOST_GROUPS]

    def open_items(self) -> OpenItems:
        parts = [OpenItems(**each["open"]) for each in self._reports.values()]
        counts = [each.group_count for each in parts]
        return OpenItems(
            self.sites,
            None if None in counts else sum(filter(None, counts)),
            largest([group for each in parts for group in each.groups]),
            sum(each.gathering_count for each in parts),
            largest([gathering for each in parts for gathering in each.gatherings]),
            self._incidents(),
        )


def _of_workers(text: str) -> Problem:
    return {"cause": "worker", "message": text, "devices": []}


def site_time(report: dict[str, Any]) -> SiteTime | None:
    if report["time"] is None:
        return None
    reached, style, per_second = report["time"]
    return SiteTime(int(reached), decode_style(style) or INT, per_second)
