"""Stores results, sends alerts, judges health and serves the page. A driver calls it in this order:

Publisher(...) -> follow (a saved routing) -> start -> serve
in each turn:  new_mutes, review, note, and when it is due, commit
drain -> close
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from stream_cliques.alerts.mutes import Mute
from stream_cliques.errors import ServiceError
from stream_cliques.model.events import Event
from stream_cliques.notices import log
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.publish.access import Access
from stream_cliques.publish.delivery.notifiers import Delivery
from stream_cliques.publish.delivery.routing import Routing
from stream_cliques.publish.health.problems import Health, Problem
from stream_cliques.publish.origin import Origin
from stream_cliques.publish.review import Review
from stream_cliques.publish.server.overview import Overview
from stream_cliques.publish.server.status import RECENT_CLIQUES, Status
from stream_cliques.publish.storage.mutes import POLL_SECONDS
from stream_cliques.publish.storage.store import COLLECTOR, Store

COMMIT_SECONDS, MAX_UNCOMMITTED_EVENTS = 0.5, 20_000
END_PATIENCE, STOP_PATIENCE = 10.0, 2.0  # seconds to wait for a receiver that takes nothing
REMINDER_SECONDS = 60.0  # after which a receiver that forgets is sent the open incidents again


class Publisher:
    """Without a state file only the outbox is written."""

    def __init__(
        self,
        state: str | os.PathLike[str] | None,
        identity: Mapping[str, Any],
        origin: Origin,
        health: Health,
        routing: Routing,
    ) -> None:
        self._state, self._origin, self._health, self.routing = state, origin, health, routing
        self._program = "collector" if identity == COLLECTOR else "watch"
        self._cleanup = ExitStack()
        self.store = self._cleanup.enter_context(closing(Store(state, identity)))
        self._review = Review(health, origin, self.store, self._program)
        self._delivery = Delivery([], self.store)
        self._cleanup.callback(self._delivery.stop)
        self.status: Status | None = None
        self.events: list[Event] = []  # since the last commit
        self._addressed: list[tuple[str, Event]] = []  # likewise, each with its receiver's key
        self._refused_reload: list[Problem] = []
        self._mutes: list[Mute] = []
        self._next_look_at_mutes = self._next_reminder = 0.0

    # Starting, and changing the receivers

    def follow(self, earlier_routing: dict[str, Any], open_alerts: Iterable[Event]) -> None:
        """New receivers, as after a URL was corrected, will get resolutions and so need the firings."""
        self.routing.follow(earlier_routing)
        self._addressed += [(key, each) for each in open_alerts for key in self.routing.newcomers_for(each)]

    def start(self) -> None:
        """Call it once the checkpoint has been read, so that a file that is refused stays as it was."""
        for unset, keys in self.routing.heirs.items():
            self.store.readdress(unset, keys)
        self._delivery.use(self.routing.receivers)
        self._delivery.wake()
        known = {*self.routing.unset, *(receiver.key for receiver in self.routing.receivers)}
        if count := sum(count for key, count in self.store.undelivered().items() if key not in known):
            log.warning(
                f"{count:,} alert(s) wait in the outbox for a --notify receiver that is no longer given."
            )
        if self._state is not None:
            self.store.note_names("rules", self.routing.rules)

    def use(self, routing: Routing, open_alerts: Iterable[Event]) -> None:
        earlier, self.routing, self._refused_reload = self.routing.state(), routing, []
        self.follow(earlier, open_alerts)
        self.start()

    def refuse_reload(self, error: Exception) -> None:
        self._refused_reload = [refused_reload(error)]

    def serve(
        self, access: Access, overview: Overview, lock: threading.Lock, record: Path | None = None
    ) -> str:
        """Returns the page's address. The driver holds `lock` while the overview changes."""
        from stream_cliques.publish.server.routes import PageServer
        from stream_cliques.publish.storage.history import History

        self.status = Status(
            overview, lock, self._origin, self._delivery, self.store, self._health, self._has_receivers
        )
        self.status.remember(self.store.latest(RECENT_CLIQUES), is_new=False)
        history = None if self._state is None else History(self._state)
        server = self._cleanup.enter_context(closing(PageServer(access, self.status, history, record)))
        log.info(f"the page is at {server.url}")
        return server.url

    def _has_receivers(self, rule: str) -> bool:
        return bool(self.routing.keys_for({"rule": rule}))

    # A turn

    def new_mutes(self, wall: float) -> list[Mute] | None:
        """The orders of the mute command, if they have changed."""
        if self._state is None or time.monotonic() < self._next_look_at_mutes:
            return None
        self._next_look_at_mutes = time.monotonic() + POLL_SECONDS
        before, self._mutes = self._mutes, self.store.mutes(wall)
        return None if before == self._mutes else self._mutes

    def note(self, events: list[Event], messages: Iterable[Event]) -> None:
        """Take results to store and show, and messages to send, for the next commit."""
        if self.status is not None:
            self.status.remember(events)
        if self._state is not None:
            self.events += events
        self._addressed += [(key, each) for each in messages for key in self.routing.keys_for(each)]

    def review(
        self, wall: float, received: int, problems: Sequence[Problem], options: PipelineOptions
    ) -> None:
        """Judge the health. `problems` are those that the driver has found."""
        awaited = self._review.awaited(self.routing.receivers)
        others = [*self._refused_reload, *self.routing.problems, *problems]
        if change := self._health.review(wall, received, awaited, others, options.roster):
            self._review.say_change()
            self.note([], [change] if options.notify_health else [])

    def remind(self, open_alerts: Callable[[], Iterable[Event]], wall: float, *, of_health: bool) -> None:
        """Tell the receivers that forget what is still open, unless they have a backlog."""
        if not self.routing.forgetful or time.monotonic() < self._next_reminder:
            return
        self._next_reminder = time.monotonic() + REMINDER_SECONDS
        due = self.routing.forgetful - self.store.undelivered().keys() - {key for key, _ in self._addressed}
        messages = [
            *open_alerts(),
            *([self._health.event(wall)] if of_health and self._health.problems else []),
        ]
        self._addressed += [
            (key, each) for each in messages for key in self.routing.keys_for(each) if key in due
        ]

    @property
    def has_messages(self) -> bool:
        return bool(self._addressed)

    @property
    def needs_reviews(self) -> bool:
        """Whether time alone can bring a change, so that the driver must not sleep for long."""
        return bool(self._health.may_change or self._addressed or self._mutes or self.routing.forgetful)

    def commit(
        self, checkpoint: Mapping[str, bytes], horizons: Mapping[str | None, float], read_from_inbox: int = 0
    ) -> None:
        """Save the driver's checkpoint, the results and the messages in one transaction."""
        if self._state is not None:
            self.store.commit(checkpoint, self.events, self._addressed, horizons, read_from_inbox)
        elif self._addressed:
            self.store.commit({}, (), self._addressed, {})
        if self._addressed:
            self._delivery.wake()
        self.events, self._addressed = [], []

    # Ending

    def drain(self, is_stopping: Callable[[], bool], *, has_input_ended: bool) -> None:
        """Give the receivers time to take what is left."""
        stopped_at = None
        while self._delivery.is_working(END_PATIENCE if has_input_ended else STOP_PATIENCE):
            if is_stopping():
                stopped_at = stopped_at or time.monotonic()
                if time.monotonic() > stopped_at + STOP_PATIENCE:
                    break
        keys = {receiver.key for receiver in self.routing.receivers}
        if count := sum(count for key, count in self.store.undelivered().items() if key in keys):
            if self._state is None and self._program == "watch":  # a collector would read them again
                raise ServiceError(
                    f"{count:,} alert(s) could not be delivered. "
                    "Check the receiver; with --state they are kept."
                )
            log.warning(
                f"{count:,} alert(s) are not delivered yet. "
                f"They go out when the {self._program} starts again."
            )

    def close(self) -> None:
        self._cleanup.close()


def refused_reload(error: Exception) -> Problem:
    """Warns of it too."""
    text = f"The reload was refused, so the old rules go on: {error}"
    log.warning(f"t{text[1:]}")
    return {"cause": "reload", "message": text, "devices": []}
