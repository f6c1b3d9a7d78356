"""The regular look at a running watch's or collector's health."""

from collections import Counter
from collections.abc import Sequence

from stream_cliques.notices import log
from stream_cliques.publish.delivery.receivers import Receiver
from stream_cliques.publish.health.problems import Health, problem_text
from stream_cliques.publish.origin import Origin
from stream_cliques.publish.storage.store import Store

REVIEW_SECONDS = 1.0


class Review:
    def __init__(self, health: Health, source: Origin, store: Store, program: str) -> None:
        self._health, self._source, self._store, self._program = health, source, store, program
        self._lost = 0  # of the source's messages, as far as health knows

    def awaited(self, receivers: Sequence[Receiver]) -> dict[str, list[str]]:
        """As `Health.review` takes it. This also tells health what the source has lost."""
        self._health.faults += Counter(lost=self._source.lost - self._lost)
        self._lost = self._source.lost
        oldest = (self._store.next_message(receiver.key, 0) for receiver in receivers)
        return {
            "delivery": [f"message {message[0]}" for message in oldest if message],
            "source": [] if self._source.connected else ["a connection"],
        }

    def say_change(self) -> None:
        """Rules and reloads have had their own warnings, and so has a file's bad input."""
        news = [p for p in self._health.problems if p["cause"] not in ("rule", "reload")]
        news = [p for p in news if self._source.is_live or p["cause"] == "silent"]
        if news:
            log.warning(f"the {self._program} is degraded. {' '.join(map(problem_text, news))}")
        elif self._source.is_live and not self._health.problems:
            log.info(f"the {self._program} is well again")
