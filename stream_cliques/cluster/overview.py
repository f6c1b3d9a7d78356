"""All sites as the collector knows them, from the latest report of each shard."""

import json
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from stream_cliques.alerts.rules import Rule
from stream_cliques.cluster.reports import LONGEST_PAUSE
from stream_cliques.live.feed import COUNTS
from stream_cliques.live.options import WatchOptions
from stream_cliques.model.events import Event
from stream_cliques.model.saved_values import decode_style
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import INT, UNITS_PER_SECOND
from stream_cliques.pipeline.checkpoint import SiteTime
from stream_cliques.publish.health.problems import STUCK_SECONDS, Problem, merged_problems
from stream_cliques.publish.server.overview import MOST_GROUPS, Headline, OpenItems, largest

SILENT_SECONDS = 3 * LONGEST_PAUSE  # after which a shard has no worker


class ShardsOverview:
    """`options` are the collector's own, and take on the workers' settings and rules once they report."""

    def __init__(self, options: WatchOptions, is_muted: Callable[[Event], bool]) -> None:
        self.options, self.received, self._is_muted = options, 0, is_muted
        self.described: dict[str, Any] | None = None  # the latest settings and rules
        self._group, self._shards = "", 0
        self._reports: dict[int, dict[str, Any]] = {}
        self._heard: dict[int, float] = {}
        self._behind_since: dict[int, float] = {}
        self._listening_since = time.monotonic()
        self._time: SiteTime | None = None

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

    def describe(self, described: dict[str, Any] | None) -> None:
        if described is not None and described != self.described:
            settings = Settings.from_saved(json.loads(described["settings"]))
            # Only a rule's name, receivers and quiet times matter here.
            rules = tuple(Rule(**each, people=2) for each in described["rules"])
            per_second = UNITS_PER_SECOND[settings.time_unit or "s"]
            self.options = replace(self.options, settings=settings, rules=rules, per_second=per_second)
            self.described = described

    def problems(self, *, is_listening: bool) -> list[Problem]:
        """A collector that is behind or cut off cannot tell that a worker is silent."""
        now = time.monotonic()
        self._listening_since = self._listening_since if is_listening else now
        silent = sum(
            now - max(self._listening_since, self._heard.get(shard, 0.0)) > SILENT_SECONDS
            for shard in range(max(1, self._shards))
        )
        problems = merged_problems(each for report in self._reports.values() for each in report["problems"])
        if silent:
            who = "No worker reports" if silent >= self._shards else "Some sites have no worker"
            text = (
                f"{who}, so no alert can come, and what is shown may be over. Start a worker, and check "
                "that its --to names this topic."
            )
        elif any(now - since > STUCK_SECONDS for since in self._behind_since.values()):
            text = "The workers have been behind for over a minute, so alerts come late. Start more workers."
        else:
            return problems
        return [*problems, {"cause": "worker", "message": text, "devices": []}]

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
        return Headline(latest.get("time"), latest.get("lag_seconds"), sites, dict(contacts), incidents)

    def open_items(self) -> OpenItems:
        parts = [OpenItems(**each["open"]) for each in self._reports.values()]
        counts = [each.group_count for each in parts]
        incidents = [incident for each in parts for incident in each.incidents][:MOST_GROUPS]
        return OpenItems(
            sorted(site for each in parts for site in each.sites),
            None if None in counts else sum(filter(None, counts)),
            largest([group for each in parts for group in each.groups]),
            sum(each.gathering_count for each in parts),
            largest([gathering for each in parts for gathering in each.gatherings]),
            [each | {"muted": True} if self._is_muted(each) else each for each in incidents],
        )


def site_time(report: dict[str, Any]) -> SiteTime | None:
    if report["time"] is None:
        return None
    reached, style, per_second = report["time"]
    return SiteTime(int(reached), decode_style(style) or INT, per_second)
