"""A watch's health in Prometheus' format. No metric carries a node's or a site's name."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector, CollectorRegistry

from stream_cliques.model.events import KINDS
from stream_cliques.publish.health.problems import CAUSES

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Health(Collector):
    def __init__(self, health: dict[str, Any]) -> None:
        self._health = health

    def collect(self) -> Iterator[Metric]:
        health, contacts = self._health, dict(self._health["contacts"])
        for name, meaning, value in (
            ("received", "Contacts and bad messages that arrived.", contacts.pop("received")),
            ("deliveries", "Alerts that a receiver took.", health.get("delivered")),
            ("delivery_failures", "Attempts at delivery that failed.", health.get("delivery_failures")),
        ):
            if value is not None:
                yield CounterMetricFamily(f"stream_cliques_{name}", meaning, value)
        for name, meaning, value in (
            ("waiting", "Contacts held back for lateness or a doubtful clock.", contacts.pop("waiting")),
            ("connected", "1 unless the source is disconnected.", health["status"] != "disconnected"),
            ("behind", "1 while the source has a backlog.", health["behind"]),
            ("lag_seconds", "This machine's clock less the newest contact's time.", health["lag_seconds"]),
            ("sites", "Independent streams.", health["sites"]),
            ("open_incidents", "Incidents that are not resolved.", health["open_incidents"]),
            ("outbox", "Alerts that wait for a receiver.", health.get("outbox")),
            (
                "lag_messages",
                "Messages of the topic that no worker has taken yet.",
                health.get("lag_messages"),
            ),
            (
                "shard_lag_seconds",
                "How long the worker's latest input had waited.",
                health.get("shard_lag_seconds"),
            ),
            ("shards", "The shards that this worker has.", health.get("shards")),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"stream_cliques_{name}", meaning, float(value))
        degraded = GaugeMetricFamily(
            "stream_cliques_degraded", "1 while the watch is degraded by this cause.", labels=["cause"]
        )
        for cause in CAUSES:
            degraded.add_metric([cause], any(each["cause"] == cause for each in health["problems"]))
        yield degraded
        events = {kind: health["events"].get(kind, 0) for kind in KINDS}
        for name, meaning, label, counts in (
            ("contacts", "What became of the contacts.", "outcome", contacts),
            ("events", "Events since the watch started.", "event", events),
        ):
            family = CounterMetricFamily(f"stream_cliques_{name}", meaning, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            yield family


def metrics_text(health: dict[str, Any]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Health(health))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
