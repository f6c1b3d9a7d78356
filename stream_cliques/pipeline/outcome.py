"""What the pipeline has to tell its driver, as values."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

from stream_cliques.model.batch import Contact, Devices
from stream_cliques.model.events import Event
from stream_cliques.model.saved_rows import restored_rows, saved_rows


class Rejection(NamedTuple):
    """A row that was not used. With the causes `unit` and `settings`, the options may suit no row at all."""

    cause: Literal["late", "ahead", "bad", "unit", "settings"]
    row: Contact
    devices: Devices  # that are to blame
    reason: str = ""
    watermark: int = 0  # which a late row came after
    clock_error: float | None = None  # the seconds by which a late row's time, or one that was ahead, is off


class Notice(NamedTuple):
    """A warning. A driver gives only a few of each `topic`."""

    topic: str
    text: str
    devices: Devices = ()  # whose clock is ahead, by so many `seconds`
    seconds: float = 0.0
    site: str | None = None


class SiteError(NamedTuple):
    """An error that nobody expected, after which a site has begun afresh. It may have lost the `rows`."""

    error: Exception
    site: str | None
    rows: list[Contact]


@dataclass
class Outcome:
    events: list[Event] = field(default_factory=list)
    messages: list[Event] = field(default_factory=list)  # to be delivered to the receivers
    rejections: list[Rejection] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    # Listings that take long. The driver must call each once, on any thread, and then take the next outcome.
    searches: list[Callable[[], None]] = field(default_factory=list)

    def take(self) -> "Outcome":
        """All that it holds, after which it is empty."""
        taken = Outcome(self.events, self.messages, self.rejections, self.warnings, self.searches)
        self.events, self.messages, self.rejections, self.warnings, self.searches = [], [], [], [], []
        return taken

    def extend(self, other: "Outcome") -> None:
        self.events += other.events
        self.messages += other.messages
        self.rejections += other.rejections
        self.warnings += other.warnings
        self.searches += other.searches

    def state(self) -> dict[str, Any]:
        return {
            "events": self.events,
            "messages": self.messages,
            "rejections": [each._asdict() | {"row": saved_rows([each.row])} for each in self.rejections],
            "warnings": [each._asdict() for each in self.warnings],
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        rejections = [
            Rejection(**each | {"row": restored_rows(each["row"])[0], "devices": tuple(each["devices"])})
            for each in state["rejections"]
        ]
        warnings = [Notice(**each | {"devices": tuple(each["devices"])}) for each in state["warnings"]]
        return cls(state["events"], state["messages"], rejections, warnings)
