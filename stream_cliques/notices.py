"""What a watch says to its user, at a bounded rate."""

import logging
import time
from collections import Counter

log = logging.getLogger("stream_cliques")
NOTICES_IN_A_BURST = 5
QUIET_SECONDS = 60.0


class Notices:
    """Warnings. Of each topic the first few in a minute are given, and then a count of the rest."""

    def __init__(self) -> None:
        self._given: Counter[str] = Counter()
        self._unlisted: Counter[str] = Counter()
        self._devices: set[tuple[str, str | None]] = set()
        self._since = time.monotonic()

    def allows(self, topic: str, device: str | None = None) -> bool:
        """A device gets one warning of a topic, so that it does not crowd out the others."""
        self.sum_up()
        if self._given[topic] >= NOTICES_IN_A_BURST or (device and (topic, device) in self._devices):
            self._unlisted[topic] += 1
            return False
        self._given[topic] += 1
        self._devices.add((topic, device))
        return True

    def warn(self, topic: str, message: str) -> None:
        if self.allows(topic):
            log.warning(message)

    def sum_up(self, *, final: bool = False) -> None:
        if final or time.monotonic() - self._since >= QUIET_SECONDS:
            for topic, count in self._unlisted.items():
                log.warning(f"{count:,} more {topic} were not listed")
            self._given, self._unlisted, self._devices = Counter(), Counter(), set()
            self._since = time.monotonic()
