"""Empties the outbox, off the ingest path: one thread a receiver, in order, at least once."""

import threading
import time
from collections.abc import Sequence
from typing import Protocol

from stream_cliques.errors import ServiceError, StateError, shown
from stream_cliques.live.delivery.receivers import Receiver, RefusedError
from stream_cliques.live.ledger import log

FIRST_RETRY, LONGEST_RETRY = 0.5, 60.0
REFUSALS = 3  # after which a message stands aside for the later ones, until the next start


class Outbox(Protocol):
    def next_message(self, receiver: str, after: int) -> tuple[int, bytes] | None: ...

    def remove_message(self, number: int) -> None: ...


class Courier:
    def __init__(self, receiver: Receiver, outbox: Outbox) -> None:
        self._receiver, self._outbox = receiver, outbox
        self.delivered = self.failures = 0
        self._changed = threading.Condition()
        self._has_work, self._is_busy, self._stopping = True, False, False
        self._hurry = threading.Event()
        threading.Thread(target=self._run, name="stream-cliques delivery", daemon=True).start()

    def wake(self) -> None:
        with self._changed:
            self._has_work = True
            self._changed.notify_all()

    def _run(self) -> None:
        after = 0
        while True:
            with self._changed:
                self._is_busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._has_work or self._stopping)
                if self._stopping:
                    return
                self._has_work, self._is_busy = False, True
            try:
                while not self._stopping and (
                    message := self._outbox.next_message(self._receiver.key, after)
                ):
                    after, body = message
                    if self._deliver(body):
                        self._outbox.remove_message(after)
                        self.delivered += 1
            except StateError as error:  # the watch meets the same fault at its next commit
                if not self._stopping:
                    log.warning(str(error))

    def _deliver(self, body: bytes) -> bool:
        attempts, delay, label = 0, FIRST_RETRY, self._receiver.label
        while not self._stopping:
            try:
                self._receiver.send(body)
            except Exception as error:  # a user's function may raise anything
                attempts, self.failures = attempts + 1, self.failures + 1
                reason = str(error) if isinstance(error, ServiceError) else shown(error, 200)
                if isinstance(error, RefusedError) and attempts >= REFUSALS:
                    log.warning(
                        f"{label} refuses an alert: {reason}. It stays in the outbox; later ones go on."
                    )
                    return False
                if attempts == 1 or attempts % 60 == 0:
                    log.warning(f"cannot reach {label}: {reason}. Its alerts wait, and will be tried again.")
                self._hurry.wait(delay)
                self._hurry.clear()
                delay = min(2 * delay, LONGEST_RETRY)
            else:
                if attempts:
                    log.info(f"{label} takes alerts again")
                return True
        return False

    def wait_until_empty(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not (self._has_work or self._is_busy), seconds)

    def retry_now(self) -> None:
        self._hurry.set()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._hurry.set()


class Delivery:
    def __init__(self, receivers: Sequence[Receiver], outbox: Outbox) -> None:
        self.couriers = [Courier(receiver, outbox) for receiver in receivers]
        self._patience: tuple[int, float] | None = None

    def wake(self) -> None:
        for courier in self.couriers:
            courier.wake()

    def is_working(self, patience: float) -> bool:
        """Wait a moment. False once the outbox is empty, or nothing has gone out for `patience` seconds."""
        if self._patience is None:
            for courier in self.couriers:
                courier.retry_now()
        delivered = sum(courier.delivered for courier in self.couriers)
        if self._patience is None or delivered != self._patience[0]:
            self._patience = delivered, time.monotonic()
        if all(courier.wait_until_empty(0.05) for courier in self.couriers):
            return False
        return time.monotonic() < self._patience[1] + patience

    def stop(self) -> None:
        for courier in self.couriers:
            courier.stop()
