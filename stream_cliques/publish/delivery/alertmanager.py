"""Incidents as alerts of Prometheus Alertmanager, through version 2 of its API.

Alertmanager keeps alerts only in memory, and takes one that has passed its `endsAt` for resolved. So the
publisher sends open incidents again every minute, and each time they end a day later. A watch that is down
for less than that gives no all-clear.
"""

import json
from collections.abc import Callable
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime

import orjson

from stream_cliques.model.events import Event
from stream_cliques.output.display import Display
from stream_cliques.publish.delivery.webhooks import Endpoint
from stream_cliques.publish.delivery.wording import title_and_body, with_named_members

_LIFETIME = timedelta(days=1)
_OF_HEALTH = {"alertname": "stream-cliques degraded"}


def sender(url: str, display: Display) -> Callable[[bytes], None]:
    """`url` is that of the server, with http or https."""
    server, mark, query = url.partition("?")
    alerts = Endpoint(f"{server.rstrip('/')}/api/v2/alerts{mark}{query}")

    def send(body: bytes) -> None:
        event = orjson.loads(body)
        labels = _labels(event)
        name = "id" if "id" in labels else "alertname"
        answer = alerts.get({"filter": f"{name}={json.dumps(labels[name])}"})
        # Labels are an alert's identity, so an incident that has moved keeps the place at which it fired.
        labels = known[0]["labels"] if (known := answer.json()) else labels
        now = parsedate_to_datetime(answer.headers["Date"])  # the server's own, by which it expires alerts
        alert = {"labels": labels, "annotations": _annotations(event, display), **_span(event, now)}
        alerts.post(orjson.dumps([alert]))

    return send


def _labels(event: Event) -> dict[str, str]:
    if event["event"] == "health":
        return _OF_HEALTH
    name = event["rule"] if event["event"] == "alert" else "stream-cliques suppressed"
    return {"alertname": name} | {
        key: str(event[key]) for key in ("id", "rule", "site", "place") if key in event
    }


def _annotations(event: Event, display: Display) -> dict[str, str]:
    summary, description = title_and_body(with_named_members(event, display), display=display)
    annotations = {"summary": summary, "description": description}
    if "members" in event:
        annotations["members"] = orjson.dumps(event["members"]).decode()
        if display.roster:
            annotations["names"] = orjson.dumps(list(map(display.roster.name, event["members"]))).decode()
    return annotations


def _span(event: Event, now: datetime) -> dict[str, datetime]:
    """A count of suppressed incidents has no resolution, and is left to Alertmanager's own timeout."""
    if event.get("state") == "resolved" or event.get("status") == "ok":
        return {"endsAt": now}
    return {} if event["event"] == "suppressed" else {"startsAt": now, "endsAt": now + _LIFETIME}
