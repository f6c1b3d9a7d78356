"""Empties the outbox, off the ingest path: one thread a receiver, in order, at least once.

In an outage the oldest alert is tried until it is taken. An alert that is refused is postponed instead,
so that later ones can pass. The oldest postponed alert is tried before each new one, which keeps the order
if the refusal was an outage after all, and all of them are tried from time to time.
"""

import threading
import time
from collections.abc import Sequence
from typing import Protocol

from stream_cliques.errors import ServiceError, StateError, shown
from stream_cliques.notices import log
from stream_cliques.publish.delivery.failures import NotTakenError
from stream_cliques.publish.delivery.receivers import Receiver

FIRST_RETRY, LONGEST_RETRY = 0.5, 60.0
REFUSALS = 3  # after which an alert is postponed
POSTPONED_PAUSE = 10.0  # seconds between rounds, for each postponed alert; so many cost no more than one
_FAILURES_A_WARNING = 60


class Outbox(Protocol):
    def next_message(self, receiver: str, after: int) -> tuple[int, bytes] | None: ...

    def remove_message(self, number: int) -> None: ...

    def undelivered(self) -> dict[str, int]: ...


class Notifier:
    def __init__(self, receiver: Receiver, outbox: Outbox) -> None:
        self.receiver, self._outbox = receiver, outbox
        self.delivered = self.failures = 0
        self._failing: set[int] = set()  # the numbers of alerts
        self._postponed: list[int] = []
        self._next_round = self._not_before = 0.0
        self._changed = threading.Condition()
        self._has_work, self._is_busy, self._stopping = True, False, False
        self._hurry = threading.Event()
        threading.Thread(target=self._run, name="stream-cliques delivery", daemon=True).start()

    def wake(self) -> None:
        with self._changed:
            self._has_work = True
            self._changed.notify_all()

    @property
    def waiting(self) -> int:
        return self._outbox.undelivered().get(self.receiver.key, 0)

    @property
    def handled(self) -> int:
        """The alerts that no longer hold up later ones."""
        return self.delivered + len(self._postponed)

    def _run(self) -> None:
        after = 0
        while self._wait_for_work():
            try:
                while not self._stopping and (message := self._outbox.next_message(self.receiver.key, after)):
                    after = message[0]
                    self._deliver(after)
                if time.monotonic() >= self._next_round:
                    self._retry_postponed()
            except StateError as error:  # the watch meets the same fault at its next commit
                self._next_round = time.monotonic() + LONGEST_RETRY
                if not self._stopping:
                    log.warning(str(error))

    def _wait_for_work(self) -> bool:
        with self._changed:
            self._is_busy = False
            self._changed.notify_all()
            pause = max(0.0, self._next_round - time.monotonic()) if self._postponed else None
            self._changed.wait_for(lambda: self._has_work or self._stopping, pause)
            self._has_work, self._is_busy = False, not self._stopping
            return self._is_busy

    def _deliver(self, number: int) -> None:
        failures, delay, label = 0, FIRST_RETRY, self.receiver.label
        while not self._stopping:
            while self._postponed and self._attempt(self._postponed[0]) is None:
                pass
            if (error := self._attempt(number)) is None or self._stopping:
                return
            failures += 1
            reason = str(error) if isinstance(error, ServiceError) else shown(error, 200)
            is_refusal = isinstance(error, NotTakenError) and error.is_refusal
            if is_refusal and (failures >= REFUSALS or self._postponed):
                self._postpone(number, reason)
                return
            if failures == 1 or failures % _FAILURES_A_WARNING == 0:
                log.warning(
                    f"cannot reach {label}: {reason}. {self.waiting:,} alert(s) wait to be tried again."
                )
            self._hurry.wait(delay)
            self._hurry.clear()
            delay = min(2 * delay, LONGEST_RETRY)

    def _postpone(self, number: int, reason: str) -> None:
        if not self._postponed:
            self._next_round = time.monotonic() + POSTPONED_PAUSE
        self._postponed.append(number)
        if (count := len(self._postponed)).bit_count() == 1:  # at 1, 2, 4, 8 and so on
            log.warning(
                f"{self.receiver.label} refuses an alert: {reason}. "
                f"{count:,} refused alert(s) stay in the outbox and will be tried again; later ones go on."
            )

    def _retry_postponed(self) -> None:
        for number in list(self._postponed):
            if self._has_work or self._stopping:  # new alerts come first
                return
            self._attempt(number)
        self._next_round = time.monotonic() + POSTPONED_PAUSE * len(self._postponed)

    def _attempt(self, number: int) -> Exception | None:
        """Send one alert once. Returns why it was not taken."""
        with self._changed:
            if self._changed.wait_for(lambda: self._stopping, max(0.0, self._not_before - time.monotonic())):
                return ServiceError("the watch is stopping")
        message = self._outbox.next_message(self.receiver.key, number - 1)
        if message is not None and message[0] == number:  # or the user has deleted it from the outbox
            try:
                self.receiver.send(message[1])
            except Exception as error:  # a user's function may raise anything
                self._note_failure(number, error)
                return error
            self._outbox.remove_message(number)
            self.delivered += 1
        if number in self._postponed:
            self._postponed.remove(number)
        if number in self._failing:
            self._failing.remove(number)
            if not self._failing:
                log.info(f"{self.receiver.label} takes alerts again")
        return None

    def _note_failure(self, number: int, error: Exception) -> None:
        self.failures += 1
        self._failing.add(number)
        if isinstance(error, NotTakenError):
            self._not_before = time.monotonic() + error.wait

    def wait_until_empty(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not (self._has_work or self._is_busy), seconds)

    def retry_now(self) -> None:
        """Cut short the notifier's own pauses, but not one that the receiver asked for."""
        self._next_round = 0.0
        self.wake()
        self._hurry.set()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._hurry.set()


class Delivery:
    def __init__(self, receivers: Sequence[Receiver], outbox: Outbox) -> None:
        self._outbox = outbox
        self.notifiers: list[Notifier] = []
        self._patience: tuple[int, float] | None = None
        self.use(receivers)

    def use(self, receivers: Sequence[Receiver]) -> None:
        """A receiver that stays keeps its notifier, so that nothing is sent twice."""
        spare, notifiers = {each.receiver.key: each for each in self.notifiers}, []
        for receiver in receivers:
            is_known = receiver.key in spare
            notifiers.append(spare.pop(receiver.key) if is_known else Notifier(receiver, self._outbox))
            notifiers[-1].receiver = receiver
        self.notifiers = notifiers
        for notifier in spare.values():
            notifier.stop()

    def wake(self) -> None:
        for notifier in self.notifiers:
            notifier.wake()

    def is_working(self, patience: float) -> bool:
        """Wait a moment. False once the outbox is empty, or nothing has gone out for `patience` seconds."""
        if self._patience is None:
            for notifier in self.notifiers:
                notifier.retry_now()
        handled = sum(notifier.handled for notifier in self.notifiers)
        if self._patience is None or handled != self._patience[0]:
            self._patience = handled, time.monotonic()
        if all(notifier.wait_until_empty(0.05) for notifier in self.notifiers):
            return False
        return time.monotonic() < self._patience[1] + patience

    def stop(self) -> None:
        for notifier in self.notifiers:
            notifier.stop()
