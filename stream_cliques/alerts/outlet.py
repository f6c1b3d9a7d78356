"""Which of the alerts of one rule at one site are sent, and when: past its mutes, then its rate limit."""

from collections.abc import Iterable
from typing import Any

from stream_cliques.alerts.limit import RateLimit
from stream_cliques.alerts.mutes import Due, Mutes
from stream_cliques.model.events import Event


class Outlet:
    def __init__(self, mutes: Mutes, limit: RateLimit | None) -> None:
        self.mutes, self._limit = mutes, limit

    def admit(self, alert: Event) -> list[Event]:
        return self._limited(self.mutes.admit(alert))

    def pass_time(self, moment: float) -> list[Event]:
        messages = self._limited(self.mutes.pass_time(moment))
        return messages if self._limit is None else messages + self._limit.pass_time(moment)

    def _limited(self, alerts: Iterable[Due]) -> list[Event]:
        if self._limit is None:
            return [alert for _, alert in alerts]
        return [message for at, alert in alerts for message in self._limit.admit(alert, at)]

    def deadlines(self) -> list[int | None]:
        return [self.mutes.deadline(), None if self._limit is None else self._limit.deadline()]

    @property
    def unsent(self) -> list[str]:
        """The ids of the open incidents of which no receiver has heard."""
        return [*self.mutes.waiting, *self.held_back]

    @property
    def held_back(self) -> list[str]:
        """Those of them that wait for the rate limit."""
        return [] if self._limit is None else self._limit.waiting

    def state(self) -> dict[str, Any]:
        return {"mutes": self.mutes.state(), "limit": self._limit and self._limit.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.mutes.restore(state["mutes"])
        if state["limit"] and self._limit is not None:
            self._limit.restore(state["limit"])
