"""Which of the workers' alerts a collector sends: those that the `mute` command does not hold back."""

import math
from collections.abc import Collection
from typing import Any

from stream_cliques.alerts.mutes import Mute, Mutes
from stream_cliques.alerts.timetable import Timetable
from stream_cliques.model.events import Event
from stream_cliques.output.display import PLAIN

_Source = tuple[str, str | None]  # a rule and a site


class Dispatch:
    """A rule's own quiet times and the rate limit have been applied by the workers."""

    def __init__(self) -> None:
        self._orders: Collection[Mute] = ()
        self.sent: dict[str, Event] = {}  # the open incidents of which the receivers have been told
        self._held: dict[_Source, Mutes] = {}

    def _mutes_of(self, source: _Source) -> Mutes:
        mutes = self._held.setdefault(source, Mutes(Timetable(()), lambda _: PLAIN))
        mutes.order(any(order.covers(*source) for order in self._orders), None)
        return mutes

    def admit(self, message: Event) -> list[Event]:
        mutes = self._mutes_of(source := (message["rule"], message.get("site")))
        if message["event"] == "alert":
            due = [alert for _, alert in mutes.admit(message)]
        else:
            due = [message] * (mutes.next_free(0) < math.inf)
        if not mutes.waiting:
            del self._held[source]
        return self._noted(due)

    def use(self, orders: Collection[Mute]) -> list[Event]:
        """Returns the incidents that are still open where a mute has ended."""
        self._orders = orders
        due = [alert for source in self._held for _, alert in self._mutes_of(source).pass_time(math.inf)]
        self._held = {source: mutes for source, mutes in self._held.items() if mutes.waiting}
        return self._noted(due)

    def _noted(self, messages: list[Event]) -> list[Event]:
        for alert in (each for each in messages if each["event"] == "alert"):
            if alert["state"] == "resolved":
                self.sent.pop(alert["id"], None)
            else:
                self.sent[alert["id"]] = alert | {"state": "firing"}
        return messages

    def is_held(self, incident: Event) -> bool:
        mutes = self._held.get((incident["rule"], incident.get("site")))
        return mutes is not None and incident["id"] in mutes.waiting

    def state(self) -> dict[str, Any]:
        return {
            "sent": self.sent,
            "held": [
                {"rule": rule, "site": site, **each.state()} for (rule, site), each in self._held.items()
            ],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.sent = state["sent"]
        for saved in state["held"]:
            self._mutes_of((saved["rule"], saved["site"])).restore(saved)
