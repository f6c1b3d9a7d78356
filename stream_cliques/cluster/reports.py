"""What a shard tells the collector about itself: an event of the kind `status`, every few seconds."""

import json
import time
from typing import Any

from stream_cliques import machine_clock
from stream_cliques.cluster.records import MOST_EVENT_BYTES
from stream_cliques.cluster.shard import Shard
from stream_cliques.live.overview import FeedOverview
from stream_cliques.model.events import to_json
from stream_cliques.model.saved_values import encode_style

STATUS = "status"
SHORTEST_PAUSE, LONGEST_PAUSE = 1.0, 10.0  # seconds between two
SHARE = 0.005  # of the time that one shard's reports may take
_LISTS = "groups", "gatherings", "incidents", "sites"  # in the order in which they are cut short


class Reporter:
    def __init__(self, shard: Shard, shards: int) -> None:
        self._shard, self._shards = shard, shards
        self._overview, self._due = FeedOverview(shard.feed), 0.0
        self.latest: dict[str, Any] = {}

    def report(self) -> bytes | None:
        """If one is due."""
        if time.monotonic() < self._due:
            return None
        began, overview, options = time.thread_time(), self._overview, self._overview.options
        some = overview.some_time()
        report: dict[str, Any] = {
            "event": STATUS,
            "shards": self._shards,
            "behind": self._shard.clock.is_behind,
            "waited": round(max(0.0, machine_clock.wall_clock() - self._shard.clock.wall), 3),
            "settings": json.dumps(options.settings.saved()),  # as text, since moments pass 64 bits
            "rules": [
                {"name": rule.name}
                | {key: [*getattr(rule, key)] for key in ("site", "place", "notify", "mute")}
                for rule in options.rules
            ],
            "rule_texts": overview.rule_texts,
            "places": sorted(self._shard.feed.pipeline.monitor.rules.places),
            "time": some and [str(some.watermark), encode_style(some.style, some.watermark), some.per_second],
            "problems": self._shard.problems(),
            "totals": overview.totals()._asdict(),
            "open": overview.open_items()._asdict(),
        }
        self.latest, data = report, to_json(report)
        for name in _LISTS:
            while len(data) > MOST_EVENT_BYTES and (items := report["open"][name]):
                report["open"][name] = items[: len(items) // 2]
                data = to_json(report)
        pause = (time.thread_time() - began) / SHARE
        self._due = time.monotonic() + min(LONGEST_PAUSE, max(SHORTEST_PAUSE, pause))
        return data
