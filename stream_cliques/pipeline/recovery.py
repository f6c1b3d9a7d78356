"""What a site still owes after an unexpected error has made its own state useless.

It owes an account of every row that it was fed, so that the totals add up, and a resolution of every incident
that it has announced, so that no receiver waits for ever. Both are noted from what goes in and comes out.
"""

from collections import Counter

from stream_cliques.model.events import Event
from stream_cliques.model.times import Time
from stream_cliques.pipeline.alerting import as_alert
from stream_cliques.pipeline.outcome import Outcome


class Recovery:
    def __init__(self) -> None:
        self.rows = 0  # that were fed, less those that were handed back as rejected
        self._shown: dict[str, Event] = {}  # the last alert of each open incident among the events, by its id
        self._sent: dict[str, Event] = {}  # likewise among the messages for the receivers

    def resume(self, counts: Counter[str], untaken: Outcome, shown: list[Event], sent: list[Event]) -> None:
        """For a site that has been restored, and whose counts are therefore right."""
        self.rows = _rows_in(counts) + _handed_back(untaken)
        self._shown = {alert["id"]: alert for alert in shown}
        self._sent = {alert["id"]: alert for alert in sent}

    def note(self, taken: Outcome) -> None:
        self.rows -= _handed_back(taken)
        _follow(self._shown, taken.events)
        _follow(self._sent, taken.messages)

    def settle(self, counts: Counter[str], untaken: Outcome, now: Time | None) -> Counter[str]:
        """Add the missing resolutions to `untaken`. Returns the counts, with each lost row as rejected."""
        for incidents, alerts in (self._shown, untaken.events), (self._sent, untaken.messages):
            _follow(incidents, alerts)
            alerts += [_resolution(alert, now) for alert in incidents.values()]
        settled = Counter({name: count for name, count in counts.items() if name != "waiting"})
        settled["rejected"] += self.rows - _rows_in(settled) - _handed_back(untaken)
        return settled


def _rows_in(counts: Counter[str]) -> int:
    """The rows that the counts account for. `received` is the contacts that the site has made of them."""
    return sum(count for name, count in counts.items() if name != "received") - counts["received"]


def _handed_back(outcome: Outcome) -> int:
    """The driver counts these rows. The site counts the late ones itself."""
    return sum(each.cause != "late" for each in outcome.rejections)


def _follow(incidents: dict[str, Event], events: list[Event]) -> None:
    for event in events:
        if event["event"] != "alert":
            continue
        if event["state"] == "resolved":
            incidents.pop(event["id"], None)
        else:
            incidents[event["id"]] = event


def _resolution(alert: Event, now: Time | None) -> Event:
    at = alert["at"] if now is None else now
    return as_alert(alert, "muted") | {"state": "resolved", "at": at, "until": at, "reason": "end of input"}
